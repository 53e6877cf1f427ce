"""Colour video in every format that can hold it, and cubes in true colour and as ENVI."""

import sys

import numpy as np
import pytest
from PIL import Image
from spectral.io import envi

from csimaging.core.errors import InputError
from csimaging.io.colour import cube_picture, is_true_colour
from csimaging.io.outputs import check_output
from csimaging.io.read import open_file
from csimaging.io.video import video_writer
from csimaging.io.write import write_scene

ROWS, COLUMNS, COLOURS, FRAMES = np.ogrid[:10, :14, :3, :4]
CLIP = (20 + 3 * ROWS + 2 * COLUMNS + 50 * COLOURS + 12 * FRAMES).astype(np.float32)
CUBE = np.random.default_rng(0).integers(0, 4000, (4, 5, 6)).astype(np.uint16)
ERRORS = {".npy": 0, ".mat": 0, ".tif": 0, ".gif": 0, ".avi": 0, ".mp4": 9}


@pytest.mark.parametrize("suffix", ERRORS)
@pytest.mark.parametrize("clip", [CLIP, CLIP[:9, :13], CLIP[:, :, 1]], ids=["even", "odd", "grey"])
def test_video_comes_back_whole_or_in_chunks(tmp_path, suffix, clip):
    write_scene(tmp_path / f"whole{suffix}", clip, "video", data_range=255)
    with video_writer(tmp_path / f"chunks{suffix}", clip.shape, data_range=255) as writer:
        for start in (2, 0):
            writer.write(start, clip[..., start : start + 2])
    for path in tmp_path.iterdir():
        video = open_file(path).only()
        assert video.shape == clip.shape
        assert video.kind in (None, "video")
        np.testing.assert_allclose(video.read(), clip, atol=ERRORS[suffix])
        np.testing.assert_array_equal(video.read_slice(2), video.read()[..., 2])


def test_a_contact_sheet_in_colour(tmp_path):
    write_scene(path := tmp_path / "a.png", CLIP, "video", data_range=255)
    rows = [np.hstack([CLIP[..., at], CLIP[..., at + 1]]) for at in (0, 2)]
    np.testing.assert_array_equal(Image.open(path), np.vstack(rows))


def test_without_the_video_extra_the_message_names_it(tmp_path, monkeypatch):
    write_scene(path := tmp_path / "a.mp4", CLIP, "video")
    monkeypatch.setitem(sys.modules, "av", None)
    for attempt in lambda: open_file(path), lambda: check_output("b.avi", CLIP.shape, "video"):
        with pytest.raises(InputError, match=r'clone.*pip install "\.\[video\]"'):
            attempt()


def test_true_colour_agrees_with_the_tables_of_the_standard():
    """The expected values come from the CIE's tabulated 2° observer, not from the fitted curves."""
    nm = np.arange(400, 701, 10)
    spectra = [np.ones(31), np.full(31, 0.18), nm > 585, nm < 495, abs(nm - 540) < 45]
    cube = np.array([spectra], float).repeat(50, axis=0)
    cube[:, 2:] = 0.2 + 0.5 * cube[:, 2:]
    expected = [[255, 255, 255], [118, 118, 118], [231, 128, 119], [111, 122, 224], [104, 216, 115]]
    np.testing.assert_allclose(cube_picture(cube, nm)[0], expected, atol=3)
    np.testing.assert_allclose(cube_picture(cube[..., ::-1], nm[::-1])[0], expected, atol=3)


def test_infrared_bands_are_shown_in_false_colour():
    nm = np.linspace(900, 1700, 6)
    assert not is_true_colour(nm)
    np.testing.assert_array_equal(cube_picture(CUBE, nm), cube_picture(CUBE))
    with pytest.raises(InputError, match="5 wavelengths for 6 bands"):
        cube_picture(CUBE, nm[:5])


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize(("unit", "scale"), [("Micrometers", 1e-3), ("nm", 1), ("Unknown", 1e-3)])
def test_envi_is_read_by_either_of_its_files(tmp_path, interleave, unit, scale):
    nm = np.linspace(450, 650, 6)
    metadata = {"wavelength": (nm * scale).tolist(), "wavelength units": unit}
    options = {"interleave": interleave, "byteorder": 1, "ext": ".dat", "metadata": metadata}
    envi.save_image(str(tmp_path / "a.hdr"), CUBE, **options)
    for name in "a.hdr", "a.dat":
        contents = open_file(tmp_path / name)
        np.testing.assert_array_equal(contents.only().read(), CUBE)
        np.testing.assert_array_equal(contents.only().read_slice(4), CUBE[..., 4])
        np.testing.assert_allclose(contents.wavelengths, nm)
        assert contents.only().kind == "spectral"


def test_envi_is_written_with_its_wavelengths(tmp_path):
    nm = np.linspace(450, 650, 6)
    files = write_scene(tmp_path / "a.hdr", CUBE, "spectral", wavelengths=nm)
    assert [file.name for file in files] == ["a.hdr", "a.img", "a-colour.png"]
    assert set(files) == set(tmp_path.iterdir())
    image = envi.open(files[0])
    np.testing.assert_array_equal(image.open_memmap(), CUBE)
    assert image.bands.centers == nm.tolist()
    np.testing.assert_array_equal(Image.open(files[2]), cube_picture(CUBE, nm))
    with pytest.raises(InputError, match="is an input"):
        check_output(files[0], CUBE.shape, "spectral", inputs=[files[1]], force=True)
    files[1].unlink()
    with pytest.raises(InputError, match="values are missing"):
        open_file(files[0])
