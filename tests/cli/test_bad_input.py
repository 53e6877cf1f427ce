"""Bad input ends with status 2, a cause and a remedy, and no work done."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reconstruct missing.png", "missing.png"),
        ("reconstruct cut.png", "cut short"),
        ("reconstruct scene.png --ratio 0", "(0, 1]"),
        ("reconstruct scene.png --ratio 10", "give 0.1"),
        ("reconstruct scene.png --ratio nan", "(0, 1]"),
        ("reconstruct scene.png --ratio much", "--ratio"),
        ("reconstruct scene.png --iterations 0", "--iterations"),
        ("reconstruct scene.png --holdout 1", "--holdout"),
        ("reconstruct scene.png --seed -1", "--seed"),
        ("reconstruct scene.png --snr nan", "--snr"),
        ("reconstruct scene.png --solver gapp", "Did you mean gap?"),
        ("reconstruct scene.png --transform wavelet:nme=db4", "Did you mean name?"),
        ("reconstruct scene.png --transform wavelet:name=nope", "nope"),
        ("reconstruct scene.png --operator hadamard:rows=missing.csv", "missing.csv"),
        ("reconstruct scene.png --operator cacti", "frames or bands"),
        ("reconstruct scene.png --operator hadamard:ratio=0.2 --ratio 0.3", "--ratio"),
        ("reconstruct scene.png --operator coded-aperture:cell=2x2 --ratio 0.3", "--ratio"),
        ("reconstruct scene.png -o out.xyz", ".xyz"),
        ("reconstruct scene.png -o out.gif", ".gif"),
        ("reconstruct scene.png -o nowhere/out.png", "no folder"),
        ("reconstruct scene.png -o cut.png", "--force"),
        ("reconstruct scene.png -o scene.png --force", "is an input"),
        ("reconstruct scene.png --truth y.npy", "The truth"),
        ("reconstruct scene.png --mask scene.png", "csimg sense"),
        ("reconstruct scene.png --shape 32x32", "csimg sense"),
        ("reconstruct y.npy", "--shape 16x16"),
        ("reconstruct y.npy --shape 32by32", "64x48"),
        ("reconstruct y.npy --shape 0x32", "positive"),
        ("reconstruct y.npy --shape 100000x100000", "limit"),
        ("reconstruct y.npy --shape 8x8", "split=true"),
        ("reconstruct y.npy --shape 32x32 --ratio 0.5", "holds 256"),
        ("reconstruct y.npy --shape 32x32 --snr 30", "--snr"),
        ("reconstruct y.npy --shape 32x32 --operator gaussian --mask scene.png", "--mask"),
        ("reconstruct y.npy --shape 32x32 --mask scene.png --matrix scene.png", "--matrix"),
        ("reconstruct y.npy --shape 32x32 --truth scene.png -o scene.png --force", "is an input"),
        ("reconstruct complex.npy --shape 32x32", "complex"),
        ("sense scene.png -o capture.png", ".npz"),
        ("sense scene.png --shape 16x16", "--shape"),
        ("patterns", "--shape"),
        ("patterns --shape 8x8 -o out.csv", ".npy"),
        ("patterns --shape 8x8 -o y.npy", "--force"),
        ("patterns --shape 8x8x3 -o out.tif", ".npy"),
        ("patterns --shape 8x8 --operator gaussian -o out", "shades of grey"),
    ],
)
def test_refusal(csimg, picture, line, cause):
    Path("cut.png").write_bytes(Path("scene.png").read_bytes()[:200])
    np.save("y.npy", np.ones(256))
    np.save("complex.npy", np.ones(256, complex))
    assert cause in csimg.refuses(line)


def test_a_dense_matrix_beyond_memory(csimg):
    iio.imwrite("large.png", np.zeros((2048, 2048), np.uint8))
    assert "hadamard" in csimg.refuses("reconstruct large.png --operator gaussian --ratio 0.5")


def test_a_file_in_a_plugin_option_is_an_input(csimg, picture):
    np.save("rows.npy", np.arange(100))
    line = "reconstruct scene.png --operator hadamard:rows=rows.npy -o rows.npy --force"
    assert "is an input" in csimg.refuses(line)
