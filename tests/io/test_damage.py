"""The project's samples, in each format, cut and corrupted: each is read or refused in words."""

import os
import re
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
import tifffile
from astropy.io import fits
from PIL import Image

from csimaging.core.errors import CsimagingError, InputError
from csimaging.io.read import open_file
from csimaging.io.variables import Contents
from csimaging.io.write import write_scene

DATA = Path(__file__).parents[2] / "data"
PICTURE = np.asarray(Image.open(DATA / "coffee.png"))[:16, :24]
VIDEO = np.dstack([PICTURE, PICTURE[::-1]])
COUNTS = (DATA / "counts.csv").read_text().splitlines()[:20]
TRIALS = int(os.environ.get("CSIMG_DAMAGE_TRIALS", 25))


def save_mat(path, **options):
    cell = np.array([VIDEO[0], "text", 1j * VIDEO[1]], object)
    arrays = {"x": VIDEO[..., 0], "s": scipy.sparse.csc_array(np.eye(4))}
    extra = {} if "format" in options else {"nested": {"cell": cell, "y": VIDEO[:2]}}
    scipy.io.savemat(path, arrays | extra, **options)


def save_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("group/x", data=VIDEO, chunks=(8, 8, 2), compression="gzip")
        file["y"] = PICTURE
        file["y"].attrs["MATLAB_class"] = np.bytes_("uint8")


def save_workbook(path):
    book = openpyxl.Workbook()
    for line in COUNTS:
        book.active.append(line.split(","))
    book.save(path)


def save_tiff(path, **options):
    tifffile.imwrite(path, VIDEO.T, **options)


SAVERS = {
    **dict.fromkeys(
        ("a.png", "a.jpg", "a.bmp", "a.webp", "a.ppm"), Image.fromarray(PICTURE).copy().save
    ),
    **dict.fromkeys(
        ("a.npy", "a.gif", "a.tif", "a.mp4", "a.avi", "a.hdr"),
        partial(write_scene, values=VIDEO, kind="spectral"),
    ),
    "a.npz": lambda path: np.savez_compressed(path, x=VIDEO),
    "4.mat": partial(save_mat, format="4"),
    "6.mat": save_mat,
    "7.mat": partial(save_mat, do_compression=True),
    "a.h5": save_hdf5,
    "imagej.tif": partial(save_tiff, imagej=True, truncate=True),
    "lzw.tif": partial(save_tiff, compression="lzw"),
    "a.ome.tif": partial(save_tiff, compression="zlib"),
    "a.fits": lambda path: fits.writeto(path, VIDEO.T),
    "a.csv": lambda path: path.write_text("\n".join(COUNTS)),
    "a.xlsx": save_workbook,
}


def damaged(data, rng):
    """Cut short, or with a few bytes changed: mostly near the ends, where the headers are."""
    if rng.random() < 0.25:
        return data[: rng.integers(len(data))]
    spoilt = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at = int(rng.random() ** 2 * len(data)) * rng.choice([1, 1, -1])
        spoilt[at] = rng.choice([0, 0x39, 0x7F, 0xFF, rng.integers(256)])
    return bytes(spoilt)


def read_everything(path):
    for variable in open_file(path).variables.values():
        assert variable.read().shape == variable.shape
        if variable.shape:
            assert variable.read_slice(-1).shape == variable.shape[:-1]


@pytest.mark.parametrize("name", SAVERS)
def test_damage_gives_values_or_a_message(tmp_path, capfd, name):
    SAVERS[name](path := tmp_path / name)
    read_everything(path)
    sound, messages = path.read_bytes(), []
    for seed in range(TRIALS):
        path.write_bytes(damaged(sound, np.random.default_rng(seed)))
        try:
            read_everything(path)
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert all(name in message for message in messages)
    assert not re.search("out of range|NoneType|object|attribute|Errno", " ".join(messages))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SAVERS)
def test_a_fault_of_the_program_is_not_put_down_to_the_file(tmp_path, monkeypatch, name):
    SAVERS[name](path := tmp_path / name)
    monkeypatch.setattr(Contents, "of", lambda *_: ()[0])
    with pytest.raises(CsimagingError, match="is at fault, not the file") as caught:
        open_file(path)
    assert not isinstance(caught.value, InputError)
    assert "tuple index" not in str(caught.value)


@pytest.mark.parametrize(
    ("start", "named"),
    [
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"\x0e\x03\x13\x01", "HDF4"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"II*\0\x10\0\0\0CR\x02", "Canon"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, start, named):
    (path := tmp_path / "a.xlsx").write_bytes(start + bytes(99))
    with pytest.raises(InputError, match=named):
        open_file(path)


def test_a_compression_that_hdf5_lacks_is_named(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        options = {"chunks": (4,), "compression": 32999, "allow_unknown_filter": True}
        file.create_dataset("x", (4,), "u1", **options).id.write_direct_chunk((0,), b"abcd")
    with pytest.raises(InputError, match=r"filter 32999.*pip install hdf5plugin"):
        read_everything(path)
