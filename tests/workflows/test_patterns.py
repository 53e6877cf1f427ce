"""The lab's loop: show the exported patterns, save the readings as CSV, reconstruct."""

from pathlib import Path
from types import SimpleNamespace

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy.linalg import hadamard


@pytest.mark.parametrize(
    ("operator", "dtype"),
    [
        ("hadamard", "float32"),
        ("hadamard:order=cake-cutting,signed=false", "int8"),
        ("hadamard:order=zigzag,split=true", "int8"),
        ("binary", "int8"),
        ("gaussian", "float32"),
        ("block:size=8", "float32"),
        ("coded-aperture", "int8"),
    ],
)
def test_arrays_close_the_loop_in_the_scenes_units(csimg, picture, decibels, operator, dtype):
    camera = f"--operator {operator} --shape 32x32"
    record = csimg.json(f"patterns {camera} --ratio 0.25 -o p.npy")
    patterns = np.load("p.npy")
    assert (patterns.dtype, patterns.shape) == (dtype, (record["patterns"], 32, 32))
    np.savetxt("y.csv", (patterns * picture.astype(float)).sum(axis=(1, 2)))
    image = csimg.solved(f"y.csv {camera}")[1]
    direct = csimg.solved(f"scene.png --operator {operator} --ratio 0.25")[0]["psnr_db"]
    assert decibels(picture, image.clip(0, 255)) == pytest.approx(direct, abs=0.5)
    assert direct > 17


def test_natural_order_is_sylvesters(csimg):
    csimg.json("patterns --operator hadamard:order=natural --shape 4x4 --ratio 1")
    assert np.array_equal(np.load("patterns.npy").reshape(16, 16), hadamard(16) / 4)


@pytest.mark.parametrize("output", ["shown", "shown.tif"])
def test_pictures_are_read_back_as_the_command_says(csimg, picture, decibels, output):
    scene = picture[:12, :10].astype(float)
    run = csimg(f"patterns --shape 12x10 --ratio 1 --seed 5 -o {output}")
    assert "hadamard:signed=false" in run.err
    assert "hadamard:split=true" in run.err
    files = sorted(Path(output).glob("*.png"))
    shown = np.stack([iio.imread(file) for file in files]) if files else tifffile.imread(output)
    assert shown.dtype == bool
    np.savetxt("y.csv", (shown * scene).sum(axis=(1, 2)))
    image = csimg.solved("y.csv --operator hadamard:signed=false --shape 12x10 --seed 5")[1]
    assert decibels(scene, image) > 40


def test_late_fractions_are_not_rounded(csimg):
    matrix = np.array([[1, 0, 2, 0], [0, 1, 0, 0.5]])
    np.save("a.npy", matrix)
    csimg.json("patterns --matrix a.npy --shape 2x2 -o p.npy")
    assert np.array_equal(np.load("p.npy"), matrix.reshape(2, 2, 2))


def test_more_patterns_than_the_disk_holds(csimg, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=4000))
    assert "free" in csimg.refuses("patterns --shape 8x8 --ratio 1")
