"""cs.load is the command's own route, and cameras of other packages share it."""

import base64
import re
from io import BytesIO
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from scipy.io import loadmat, savemat

import csimaging as cs
from csimaging.core import registry

_CAMERAS = '''
import numpy as np
from scipy import ndimage

import csimaging as cs
from csimaging.operators.cassi import Cassi


class Prism(Cassi):
    """A subclass that changes nothing."""


class Blur(cs.Operator):
    """It knows nothing of the optional methods."""

    def __init__(self, shape: tuple[int, ...], kernel: np.ndarray) -> None:
        self.input_shape = self.output_shape = shape
        self._kernel = kernel

    def forward(self, x):
        return ndimage.convolve(x, self._kernel, mode="wrap")

    def adjoint(self, y):
        return ndimage.correlate(y, self._kernel, mode="wrap")


class Lens(Blur):
    """Its psf has no type, and is a word."""

    def __init__(self, shape, psf=None) -> None:
        super().__init__(shape, {"box": np.full((3, 3), 1 / 9)}[psf])


class Shutter(cs.Operator):
    """A gain for each row."""

    def __init__(self, mask: np.ndarray, shape: tuple[int, ...]) -> None:
        self.input_shape = self.output_shape = shape
        self._gains = mask[:, None].astype(np.float32)

    def forward(self, x):
        return self._gains * x

    adjoint = forward

    @classmethod
    def fits_files(cls, clues):
        return "mask" in clues.arrays and clues.options["mask"].ndim == 1

    @classmethod
    def infer_options(cls, clues):
        return {"shape": clues.readings[:2]}

    def reading_warnings(self, y):
        return ["The shutter stuck."] * bool(y[0].max() < 0)


class Shuffled(cs.Operator):
    """A single-pixel camera, whose files look just like those of hadamard."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._own = cs.operator("hadamard", shape=shape, ratio=0.5, seed=5)
        self.input_shape, self.output_shape = shape, self._own.output_shape

    def forward(self, x):
        return self._own.forward(x)

    def adjoint(self, y):
        return self._own.adjoint(y)

    @staticmethod
    def fits_files(clues):
        return clues.readings == (512,)

    @classmethod
    def infer_options(cls, clues, side=32):
        return {"shape": (side, side)}


class Namesake(Blur):
    """Written for the first release, with its own uses for later names."""

    fits_files, default_bounds, approximation = True, "any", None

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape, np.eye(1))
        self.shape, self.T, self.H = "square", 8, 3

    def infer_options(self):
        raise AssertionError

    def reading_warnings(self, level, limit):
        raise AssertionError

    without_dark = property(lambda self: 1 / 0)
'''


@pytest.fixture
def cameras(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cameras")
    (info := folder / "lab_cameras-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-cameras\nVersion: 1.0\n")
    names = {
        "lens": "Lens",
        "prism": "Prism",
        "blur": "Blur",
        "shutter": "Shutter",
        "shuffled": "Shuffled",
        "lensless": "Namesake",
    }
    lines = "".join(f"{name} = lab_cameras:{cls}\n" for name, cls in names.items())
    (info / "entry_points.txt").write_text(f"[csimaging.operators]\n{lines}")
    (folder / "lab_cameras.py").write_text(_CAMERAS)
    monkeypatch.syspath_prepend(folder)
    registry.installed.cache_clear()
    yield
    registry.installed.cache_clear()


@pytest.mark.usefixtures("cameras")
@pytest.mark.parametrize(
    ("seed", "shape", "camera"),
    [(5, (32, 32), "Shuffled"), (5, None, "Shuffled"), (0, (32, 32), "Hadamard")],
)
def test_the_readings_decide_between_a_plugin_and_hadamard(seed, shape, camera, photograph):
    y = cs.operator("hadamard", shape=(32, 32), ratio=0.5, seed=seed)(photograph[::4, ::4])
    assert type(cs.load(y, shape=shape).operator).__name__ == camera


@pytest.mark.parametrize("command", ["reconstruct", "compare"])
def test_a_grey_picture_that_was_saved_in_colour_is_named(command, csimg, photograph):
    iio.imwrite("grey.png", np.dstack([photograph[::4, ::4].astype(np.uint8)] * 3))
    assert "The picture is grey" in csimg(f"{command} grey.png").err


def test_the_library_and_the_command_give_the_same(csimg, samples):
    record, video = csimg.solved("--transform diffusion --holdout 0.05", samples / "video.mat")
    capture, stored = cs.load(samples / "video.mat"), loadmat(samples / "video.mat")
    result = capture.reconstruct(transform="diffusion", holdout=0.05)
    assert np.array_equal(result.image, video)
    for name in ("psnr_db", "ssim", "holdout_db", "kind"):
        assert getattr(result, name) == record[name]
    assert np.array_equal(capture.measurements, stored["meas"])
    assert np.array_equal(capture.truth, stored["orig"])
    assert np.allclose(capture.operator @ capture.truth[..., 8:], stored["meas"][..., 1])


@pytest.mark.parametrize("name", ["out.gif", "out.tif", "out.png"])
def test_save_writes_what_the_command_writes(csimg, samples, name):
    csimg.json("reconstruct --transform diffusion -o", name, samples / "video.mat")
    result = cs.load(samples / "video.mat", transform="diffusion").reconstruct()
    assert result.save(f"saved-{name}") == [Path(f"saved-{name}")]
    assert Path(f"saved-{name}").read_bytes() == Path(name).read_bytes()


def test_save_spares_the_inputs(csimg, picture):
    with pytest.raises(cs.InputError, match="is an input"):
        cs.load("scene.png").reconstruct(iterations=2).save("scene.png")


def test_arrays_and_operators_stand_for_files_and_names(csimg, samples):
    stored = loadmat(samples / "video.mat")
    camera = cs.operator("cacti", mask=stored["mask"])
    images = [
        cs.load(source, **flags).reconstruct(transform="diffusion").image
        for source, flags in (
            (samples / "video.mat", {}),
            (stored["meas"], {"mask": stored["mask"]}),
            (stored["meas"], {"operator": camera}),
        )
    ]
    assert np.array_equal(images[0], images[1])
    assert np.array_equal(images[0], images[2])


def test_inspect_says_what_the_command_says(csimg, samples):
    np.save("flipped.npy", loadmat(samples / "video.mat")["mask"][::-1])
    capture = cs.load(samples / "video.mat", mask="flipped.npy")
    said = csimg.json("inspect --mask flipped.npy", samples / "video.mat")["warnings"]
    assert any("flip" in warning for warning in said)
    assert capture.inspect().warnings == said


def test_a_result_shows_its_picture_and_keeps_text_as_text(csimg, picture):
    result = cs.load("scene.png", ratio=0.5).reconstruct()
    (data,) = re.findall('base64,([^"]*)', result._repr_html_())
    assert np.array_equal(Image.open(BytesIO(base64.b64decode(data))), result.image.round())
    assert f"PSNR {result.psnr_db:.2f} dB" in result._repr_html_()
    odd = cs.Result(
        image=np.ones(5), history=(), stop_reason="converged", seconds=0, warnings=["<b>"]
    )
    assert "&lt;b&gt;" in odd._repr_html_()


def test_the_truth_changes_no_written_picture(csimg, picture):
    iio.imwrite("dim.png", dim := picture // 3)
    np.save("y.npy", cs.simulate(dim, "hadamard:ratio=0.5"))
    csimg.json("reconstruct y.npy --shape 32x32 -o plain.png")
    assert csimg.json("reconstruct y.npy --shape 32x32 --truth dim.png -o scored.png")["psnr_db"]
    assert Path("plain.png").read_bytes() == Path("scored.png").read_bytes()


class TestOtherPackages:
    def test_a_subclass_opens_the_files_of_its_parent(self, csimg, samples, cameras):
        line = f"{samples}/spectral-snapshot.png --mask {samples}/spectral-mask.png --iterations 4"
        parent, child = (
            csimg.solved(f"{line} --operator {it}:step=2") for it in ("cassi", "prism")
        )
        assert np.array_equal(parent[1], child[1])
        assert csimg.solved(f"{line} --shape 64x64x8")[0]["operator"].startswith("cassi")

    def test_a_raw_picture_is_not_simulated_in_silence(self, csimg, picture, cameras):
        np.save("k.npy", kernel := np.full((3, 3), 1 / 9))
        iio.imwrite("raw.png", raw := ndimage.convolve(picture, kernel, mode="wrap"))
        line = "raw.png --operator blur:kernel=k.npy --iterations 9"
        (warning,) = csimg.solved(line)[0]["warnings"]
        assert "simulated" in warning
        assert warning.endswith("--shape 32x32")
        record, image = csimg.solved(f"{line} --shape 32x32")
        assert record["psnr_db"] is None
        savemat("both.mat", {"meas": raw, "kernel": kernel})
        found = csimg.solved("both.mat --operator blur --shape 32x32 --iterations 9")[1]
        assert np.array_equal(found, image)

    def test_a_camera_claims_its_files_and_checks_them(self, csimg, picture, cameras, decibels):
        gains = np.linspace(1, 2, 32)
        np.savez("y.npz", meas=gains[:, None] * picture, mask=gains)
        record, image = csimg.solved("y.npz")
        assert (record["operator"], record["warnings"]) == ("shutter", [])
        assert decibels(picture, image) > 35
        stuck = cs.load(-gains[:, None] * (1.0 + picture), mask=gains, raw=True)
        assert "The shutter stuck." in stuck.inspect().warnings

    def test_a_released_plugin_keeps_its_name_and_its_members(self, csimg, picture, cameras):
        camera = cs.operator("lensless", shape=(32, 32))
        assert (camera.shape, camera.T, camera.H) == ("square", 8, 3)
        image = csimg.solved("scene.png --operator lensless --shape 32x32 --noise 0")[1]
        assert np.allclose(image, picture, atol=2)

    def test_an_untyped_psf_keeps_its_text(self, csimg, picture, cameras):
        record = csimg.solved("scene.png --operator lens:psf=box --iterations 9")[0]
        assert record["operator"] == "lens:psf=box"
