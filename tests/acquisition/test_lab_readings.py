"""Colour, several detectors, traces, dark frames and short scans, each made in plain NumPy."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy.io import savemat
from scipy.linalg import hadamard

import csimaging as cs

NATURAL = "--operator hadamard:order=natural"


@pytest.fixture
def colours(csimg, samples):
    """A 32×32 colour picture."""
    return iio.imread(samples / "coffee.png")[:, 32:224].reshape(32, 6, 32, 6, 3).mean(axis=(1, 3))


@pytest.fixture
def patterns():
    return np.random.default_rng(0).integers(0, 2, (150, 16, 12)).astype(float)


class TestColourVideo:
    @pytest.fixture
    def clip(self, colours):
        return np.stack([np.roll(colours, t // 2, axis=1) for t in range(8)], axis=-1)

    @pytest.fixture
    def mask(self):
        return np.random.default_rng(0).integers(0, 2, (32, 32, 4))

    @pytest.mark.parametrize("bayer", ["rggb", "bggr", "grbg", "gbrg"])
    def test_each_mosaic(self, csimg, clip, mask, bayer, decibels):
        mosaic = np.empty((32, 32, 8))
        for place, colour in enumerate(bayer):
            cells = slice(place // 2, None, 2), slice(place % 2, None, 2)
            mosaic[cells] = clip[cells][:, :, "rgb".index(colour)]
        meas = (mosaic.reshape(32, 32, 2, 4) * mask[:, :, None]).sum(axis=-1)
        savemat("v.mat", {"meas": meas, "mask": mask, "orig": clip})
        record, video = csimg.solved(f"v.mat --operator cacti:bayer={bayer}")
        assert (video.shape, record["kind"], record["scored_snapshots"]) == (clip.shape, "video", 2)
        assert decibels(clip, video) > 21
        csimg.json(f"sense v.mat:orig --mask v.mat --operator cacti:bayer={bayer} -o c.npz")
        assert np.allclose(np.load("c.npz")["measurements"], meas)

    def test_a_colour_picture_is_a_snapshot_of_three_channels(self, csimg, clip, mask, decibels):
        y = (clip[..., :4] * mask[:, :, None]).sum(axis=-1).round()
        tifffile.imwrite("y.tif", y.astype("u2"), photometric="rgb")
        np.savez("y.npz", meas=y, mask=mask)
        video = csimg.solved("y.tif --mask y.npz")[1]
        assert decibels(clip[..., :4], video) > 23
        assert np.allclose(csimg.solved("y.npz --shape 32x32x3x4")[1], video)
        assert "--shape 32x32x3x4" in " ".join(csimg.json("inspect y.npz")["notes"])
        csimg.json("reconstruct y.tif --mask y.npz --tile 16 -o v.gif --report v.html")
        assert iio.imread("v.gif", index=None).shape == (4, 32, 32, 3)


class TestDetectors:
    @pytest.mark.parametrize("lay", [np.asarray, np.transpose])
    def test_three_photodiodes(self, csimg, colours, lay, decibels):
        np.save("y.npy", lay(hadamard(1024) @ colours.reshape(1024, 3) / 32))
        record, image = csimg.solved(f"y.npy {NATURAL} --shape 32x32x3")
        assert (record["kind"], record["snapshots"], record["warnings"]) == ("colour", 1, [])
        assert decibels(colours, image) > 45

    @pytest.mark.parametrize("axis", [1, 2])
    def test_pairs_of_three_photodiodes(self, csimg, colours, axis, decibels):
        shown, scene = hadamard(1024) > 0, colours.reshape(1024, 3)
        np.save("y.npy", np.stack([shown @ scene, ~shown @ scene], axis).reshape(1024, 6))
        assert (
            decibels(colours, csimg.solved(f"y.npy {NATURAL},split=true --shape 32x32x3")[1]) > 45
        )

    def test_a_spectrometer_behind_the_users_patterns(self, csimg, colours, patterns, decibels):
        cube = colours[::2, 4:28:2] @ np.random.default_rng(1).dirichlet(np.ones(3), 5).T
        y = np.einsum("kij,ijc->kc", patterns, cube)
        np.savez("y.npz", meas=y, patterns=patterns, cube=cube)
        record, found = csimg.solved("y.npz --shape 16x12x5")
        assert (record["kind"], found.shape) == ("spectral", cube.shape)
        matrix = patterns.reshape(150, -1)
        apart = np.dstack([cs.reconstruct(band, matrix, shape=(16, 12)).image for band in y.T])
        assert decibels(cube, found) > decibels(cube, apart) - 0.5
        csimg.json("sense y.npz:cube --matrix y.npz -o c.npz")
        assert np.allclose(np.load("c.npz")["measurements"], y)
        assert csimg.solved("c.npz")[1].shape == cube.shape


class TestLists:
    @pytest.fixture
    def scene(self, picture):
        return picture[::2, 4:28:2].astype(float)

    def test_pairs_in_two_variables(self, csimg, picture, decibels):
        shown = hadamard(1024) > 0
        plus, minus = (it @ picture.ravel().astype(float) for it in (shown, ~shown))
        savemat("named.mat", {"y_pos": plus, "y_neg": minus})
        savemat("other.mat", {"on": plus, "off": minus})
        for source in ("named.mat", "other.mat:on,off"):
            record, image = csimg.solved(f"{source} {NATURAL} --shape 32x32")
            assert (decibels(picture, image) > 45, record["warnings"]) == (True, [])

    def test_pairs_in_two_variables_with_patterns(self, csimg, scene, patterns):
        plus, minus = ((it * scene).sum(axis=(1, 2)) for it in (patterns, 1 - patterns))
        savemat("y.mat", {"pos": plus, "neg": minus, "patterns": patterns})
        rows = np.stack([patterns, 1 - patterns], axis=1).reshape(300, -1)
        expected = cs.reconstruct(rows @ scene.ravel(), rows, shape=scene.shape).image
        assert np.allclose(csimg.solved("y.mat")[1], expected, atol=0.01)

    @pytest.mark.parametrize("axis", [0, -1])
    def test_a_scan_that_stopped_early(self, csimg, scene, patterns, axis):
        np.save("y.npy", (patterns * scene).sum(axis=(1, 2))[:110])
        np.save("all.npy", np.moveaxis(patterns, 0, axis))
        np.save("shown.npy", patterns[:110])
        record, image = csimg.solved("y.npy --matrix all.npy")
        assert "110 readings for 150" in record["warnings"][0]
        assert np.array_equal(image, csimg.solved("y.npy --matrix shown.npy")[1])

    def test_samples_are_averaged_and_suggested(self, csimg, scene, patterns):
        y = (patterns * scene).sum(axis=(1, 2))
        np.savez("trace.npz", meas=(y[:, None] + [-30, 10, 20]).ravel(), patterns=patterns)
        np.savez("means.npz", meas=y, patterns=patterns)
        assert "--samples 3" in csimg.refuses("reconstruct trace.npz")
        expected = csimg.solved("means.npz")[1]
        assert np.allclose(csimg.solved("trace.npz --samples 3")[1], expected, atol=0.01)

    def test_two_columns_that_are_no_pairs(self, csimg, picture):
        y = (hadamard(1024) > 0) @ picture.ravel().astype(float)
        np.save("y.npy", np.column_stack([y, 0.5 * y]))
        found = csimg.json("inspect y.npy")
        assert (found["pairing"], "not pairs" in found["notes"][-1]) == (None, True)
        assert csimg.solved(f"y.npy {NATURAL},split=true --shape 32x32")[0]["warnings"]


def test_a_dark_level_or_frame(csimg, frames):
    random = np.random.default_rng(0)
    mask, dark = random.integers(0, 2, (24, 28, 4)), random.integers(20, 60, (24, 28))
    y = (frames[..., :4] * mask).sum(axis=2)
    np.savez("y.npz", meas=y, level=y + 40, framed=y + dark, mask=mask, dark=dark)
    expected = csimg.solved("y.npz")[1]
    for line in ("y.npz:level --dark 40", "y.npz:framed --dark y.npz"):
        assert np.allclose(csimg.solved(line)[1], expected, atol=0.01)
    np.save("small.npy", dark[:9, :9])
    assert "9×9" in csimg.refuses("reconstruct y.npz --dark small.npy")


def test_wavelengths_give_true_colour(csimg, frames):
    np.save("cube.npy", frames[..., :1] * (np.arange(6) == 5))
    for bands, strongest in (("450:640", 0), ("640:450", 2)):
        csimg.json(f"sense cube.npy --wavelengths {bands} -o c.npz --force")
        record = csimg.solved("c.npz --truth cube.npy")[0]
        assert (record["kind"], record["operator"]) == ("spectral", "cassi")
        assert "false colour" not in " ".join(record["notes"])
        assert 0 <= record["spectral_angle"] < 90
        assert iio.imread("result-colour.png").mean(axis=(0, 1)).argmax() == strongest
    Path("three.txt").write_text("450\n550\n650\n")
    assert "6 bands" in csimg.refuses("reconstruct c.npz --wavelengths three.txt")
    csimg.json("sense cube.npy --operator cassi -o plain.npz")
    assert "false colour" in " ".join(csimg.solved("plain.npz")[0]["notes"])


def test_files_that_fit_no_camera_or_several_list_the_choices(csimg, samples):
    np.savez("odd.npz", meas=np.ones((9, 30)), mask=np.ones((20, 20)))
    assert "--operator coded-aperture: " in csimg.refuses("reconstruct odd.npz")
    np.savez("two.npz", meas=np.ones((16, 5)), phi=np.ones((16, 64)))
    message = csimg.refuses("reconstruct two.npz")
    assert "--operator block: " in message
    assert "--operator matrix: " in message
    assert "also fit --operator cup" in csimg.refuses("reconstruct", samples / "streak.mat")


@pytest.mark.parametrize(
    ("camera", "shape", "masks"),
    [
        ("cacti", (12, 10, 4), (12, 10, 4)),
        ("cacti:bayer=rggb", (12, 10, 3, 4), (12, 10, 4)),
        ("cassi:step=1.5", (12, 10, 5), (12, 10)),
        ("cassi:step=2,shots=2", (12, 10, 5), (12, 10, 2)),
        ("cup", (12, 10, 4), (12, 10)),
    ],
)
def test_exported_masks_are_those_of_the_camera(csimg, camera, shape, masks):
    flags = f"--operator {camera} --shape {'x'.join(map(str, shape))}"
    for name in ("mask.npy", "mask.tif"):
        csimg.json(f"patterns {flags} --seed 3 -o {name}")
    assert np.load("mask.npy").shape == masks
    pages = np.moveaxis(np.atleast_3d(np.load("mask.npy")), -1, 0)
    assert np.array_equal(tifffile.imread("mask.tif").reshape(pages.shape), pages)
    np.save("scene.npy", np.random.default_rng(0).random(shape))
    csimg.json(f"sense scene.npy {flags} --seed 3 -o drawn.npz")
    csimg.json(f"sense scene.npy {flags} --mask mask.npy -o given.npz")
    assert np.allclose(*(np.load(f"{it}.npz")["measurements"] for it in ("drawn", "given")))


class TestColumnMajor:
    @pytest.mark.parametrize(
        ("width", "option"), [(48, ""), (32, "--operator block:column_major=true")]
    )
    def test_blocks_as_im2col_lists_them(self, csimg, samples, width, option, decibels):
        scene = iio.imread(samples / "camera.png")[20:148:4, 40:232:4][:, :width].astype(float)
        phi = np.random.default_rng(0).normal(size=(40, 64))
        columns = scene.reshape(4, 8, -1, 8).transpose(2, 0, 3, 1).reshape(-1, 64).T
        savemat("y.mat", {"meas": phi @ columns, "phi": phi})
        record, image = csimg.solved(f"y.mat --shape 32x{width} {option}")
        assert decibels(scene, image) > 22
        assert bool(record["warnings"]) == (not option)

    @pytest.mark.parametrize(("height", "option"), [(16, ""), (32, ",column_major=true")])
    def test_a_hadamard_scan(self, csimg, picture, height, option, decibels):
        scene = picture[:height].astype(float)
        np.save("y.npy", hadamard(scene.size) @ scene.ravel("F") / scene.size**0.5)
        record, image = csimg.solved(f"y.npy {NATURAL}{option} --shape {height}x32")
        assert decibels(scene, image) > 45
        assert ("column_major" in "".join(record["warnings"])) == (not option)
