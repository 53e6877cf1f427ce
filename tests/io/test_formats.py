"""MATLAB's cells and version 4, FITS, Netpbm, workbooks, folders, and files that are in use."""

import datetime
import errno
import subprocess
import sys
from unittest import mock

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from astropy.io import fits
from PIL import Image

from csimaging.core.errors import InputError
from csimaging.io.portable import expand_wildcards, lock_folder
from csimaging.io.read import open_file

STACK = np.random.default_rng(0).integers(0, 4096, (6, 9, 12)).astype(np.uint16)
FRAMES = list(np.moveaxis(STACK, -1, 0))


def read(argument):
    return open_file(argument).only().read()


def save_cell(path, entries, version):
    if version != "7.3":
        cell = np.empty((1, len(entries)), object)
        for at, entry in enumerate(entries):
            cell[0, at] = entry
        scipy.io.savemat(path, {"c": cell}, do_compression=version == "7")
        return
    with h5py.File(path, "w", userblock_size=512) as file:
        stored = [file.create_dataset(f"#refs#/{at}", data=it.T) for at, it in enumerate(entries)]
        file.create_dataset("c", data=[[it.ref] for it in stored], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_cells_of_one_shape_stack_and_others_are_named(tmp_path, version):
    save_cell(path := tmp_path / "a.mat", FRAMES, version)
    np.testing.assert_array_equal(read(path), STACK)
    np.testing.assert_array_equal(read(f"{path}:c/11"), FRAMES[10])
    save_cell(path, [FRAMES[0], FRAMES[1][:2]], version)
    with pytest.raises(InputError, match=r"c/1 \(6×9.*c/2 \(2×9"):
        read(path)


def test_settings_in_cells_and_structs_do_not_hide_the_one_array(tmp_path):
    runs = np.array([(1.5, "a"), (2.5, "b")], [("gain", object), ("name", object)])
    notes = np.array([np.arange(3), "text"], object)
    scipy.io.savemat(path := tmp_path / "a.mat", {"x": STACK, "runs": runs, "notes": notes})
    np.testing.assert_array_equal(read(path), STACK)
    assert read(f"{path}:runs.gain").tolist() == [1.5, 2.5]


def test_mat_version_4(tmp_path):
    arrays = {"x": FRAMES[0], "z": 1j * FRAMES[1], "s": scipy.sparse.csc_array(np.eye(3))}
    scipy.io.savemat(path := tmp_path / "a.mat", arrays | {"title": "text"}, format="4")
    contents = open_file(path)
    assert list(contents.variables) == list(arrays)
    np.testing.assert_array_equal(contents.named("x").read(), FRAMES[0])
    np.testing.assert_array_equal(contents.named("s").read(), np.eye(3))


@pytest.mark.parametrize("libver", [None, "latest"])
def test_hdf5_that_is_open_for_writing(tmp_path, libver):
    code = (
        "import sys; from csimaging.io.read import *; print(open_file(sys.argv[1]).only().read())"
    )
    with h5py.File(path := tmp_path / "a.h5", "w", libver=libver) as file:
        file["x"] = [1, 2]
        file.flush()
        assert read(path).tolist() == [1, 2]
        assert subprocess.check_output([sys.executable, "-c", code, path]).strip() == b"[1. 2.]"


def test_fits(tmp_path):
    images = [fits.ImageHDU(np.array(FRAMES), name="MASK"), fits.CompImageHDU(FRAMES[2], name="Y")]
    table = fits.BinTableHDU.from_columns([fits.Column("t", "E", array=[1.0])])
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto(path := tmp_path / "a.fits")
    mask = open_file(f"{path}:mask").only()
    np.testing.assert_array_equal(mask.read(), STACK)
    np.testing.assert_array_equal(mask.read_slice(7), FRAMES[7])
    np.testing.assert_array_equal(read(f"{path}:y"), FRAMES[2])
    fits.writeto(path, STACK[..., :2] / 7, overwrite=True)
    np.testing.assert_array_equal(read(path), STACK[..., :2] / 7)


@pytest.mark.parametrize(
    ("content", "values", "bits"),
    [
        (b"P5\n# 12 bits\n2 1\n4095\n\x0f\xff\x00\x07", [[4095, 7]], 12),
        (b"P2 1 2 255 3 200\n", [[3], [200]], 8),
        (b"P4\n2 1\n\x80", [[0, 1]], 1),
        (b"P6 1 1 65535 \1\2\3\4\5\6", [[[258, 772, 1286]]], 16),
    ],
)
def test_netpbm_keeps_its_counts(tmp_path, content, values, bits):
    (path := tmp_path / "a.pgm").write_bytes(content)
    assert (read(path).tolist(), open_file(path).only().bits) == (values, bits)


@pytest.mark.parametrize("suffix", [".png", ".bmp"])
def test_a_one_bit_palette(tmp_path, suffix):
    image = Image.fromarray((FRAMES[0] % 2).astype("u1"))
    image.putpalette([255, 255, 255, 0, 0, 0])
    image.save(path := tmp_path / f"a{suffix}", bits=1)
    np.testing.assert_array_equal(read(path), 255 * (1 - FRAMES[0] % 2))


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_a_workbook_with_a_title_a_header_and_a_clock(tmp_path):
    pairs = [[1.234, 987], [2.5e-7, None], [-3, 4]]
    start = datetime.datetime(2024, 3, 1, 12)
    rows = [[start.replace(second=at), at + 1, *pair] for at, pair in enumerate(pairs)]
    head = [["Scan 7"], [], ["Clock", "No.", "pos", "neg"]]
    save_workbook(path := tmp_path / "a.xlsx", About=[["words"]], Scan=head + rows)
    np.testing.assert_array_equal(read(path), np.array(pairs, float))
    for choice in "pos", "scan/pos":
        assert read(f"{path}:{choice}").tolist() == [1.234, 2.5e-7, -3]


def test_a_workbook_that_could_be_misread_is_refused(tmp_path):
    save_workbook(path := tmp_path / "a.xlsx", A=[[5], [3], [4]], B=[[9], [2]])
    with pytest.raises(InputError, match=r"several arrays.*a.xlsx:A"):
        read(path)
    assert read(f"{path}:B").tolist() == [9, 2]
    save_workbook(path, A=[[5], ["=A1+1"], [4]])
    with pytest.raises(InputError, match=r"'=A1\+1' on line 2"):
        read(path)


@pytest.mark.parametrize("count", [63, 50])
def test_the_camera_settles_what_an_empty_row_is(tmp_path, count):
    values = STACK.ravel()[:count].tolist()
    (path := tmp_path / "a.csv").write_text("\n".join(map(str, [*values[:9], "", *values[9:]])))
    table = open_file(path).only()
    assert table.holding(count).read().tolist() == values
    np.testing.assert_array_equal(
        table.holding(count + 1).read(), np.insert(1.0 * np.array(values), 9, np.nan)
    )


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_a_folder_is_a_stack_in_numeric_order(tmp_path, mode):
    for number, frame in enumerate(FRAMES, 1):
        Image.fromarray(frame.astype("u1")).convert(mode).save(tmp_path / f"m{number}.png")
    (tmp_path / "notes.txt").touch()
    np.testing.assert_array_equal(read(tmp_path), STACK.astype("u1"))
    (tmp_path / "m5.png").rename(tmp_path / "dark.png")
    with pytest.raises(InputError, match=r"dark\.png has no number"):
        read(tmp_path)
    (tmp_path / "dark.png").unlink()
    assert "missing after m4.png" in open_file(tmp_path).notes[-1]
    Image.new("1", (9, 6)).save(tmp_path / "m5.png")
    with pytest.raises(InputError, match=r"m5\.png holds"):
        read(tmp_path)


def test_wildcards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "a10.mat", "a2.mat", "a[2].mat":
        (tmp_path / name).touch()
    assert expand_wildcards("a[0-9]*.mat:meas") == ["a2.mat:meas", "a10.mat:meas"]
    for literal in "a[2].mat", "none*.mat":
        assert expand_wildcards(literal) == [literal]


def test_a_locked_folder_keeps_a_second_run_out(tmp_path):
    unlock = lock_folder(tmp_path, tmp_path / "lock")
    with pytest.raises(InputError, match="Another run"):
        lock_folder(tmp_path, tmp_path / "lock")
    unlock()
    lock_folder(tmp_path, tmp_path / "lock")()


@pytest.mark.parametrize("answer", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_keeps_no_run_out(tmp_path, answer):
    pytest.importorskip("fcntl")
    (tmp_path / "lock").touch()
    with mock.patch("fcntl.flock", side_effect=OSError(answer, "no locks")) as flock:
        lock_folder(tmp_path, tmp_path / "lock")()
    assert flock.called
