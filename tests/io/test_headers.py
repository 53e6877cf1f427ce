"""Headers that say what the values mean, where the picture is, or something that is not so."""

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

from csimaging.core.errors import InputError
from csimaging.io.read import open_file

CUBE = np.random.default_rng(0).integers(1, 4096, (32, 48, 4)).astype(np.uint16)
FRAME, BYTES = CUBE[..., 0], (CUBE >> 4).astype(np.uint8)
HOLED = np.where(CUBE[3, 4, 0] == CUBE, np.nan, CUBE)


def check(path, values, note=None):
    """The file gives the `values`, whole and in parts, with a note that has these words or none."""
    variable = (contents := open_file(path)).only()
    np.testing.assert_allclose(variable.read(), values, rtol=1e-6)
    np.testing.assert_allclose(variable.read_slice(1), values[..., 1], rtol=1e-6)
    np.testing.assert_allclose(variable.read_row(3), values[3], rtol=1e-6)
    assert note in " ".join(contents.notes) if note else not contents.notes


def test_a_raw_file_gives_its_picture_and_not_its_thumbnail(tmp_path):
    curve = np.arange(256) ** 2
    with tifffile.TiffWriter(path := tmp_path / "a.dng") as tiff:
        tiff.write(BYTES[:4, :6, :3], photometric="rgb", subfiletype=1, subifds=2, metadata=None)
        tags = [(50712, "H", 256, curve.tolist(), True)]
        tiff.write(BYTES[..., 0], photometric="cfa", metadata=None, extratags=tags)
        tiff.write(BYTES[..., :3], photometric="rgb", subfiletype=1, metadata=None)
    check(path, curve[BYTES[..., 0]], "mosaic")


def test_a_thumbnail_on_the_first_page_is_left_out_unless_it_is_all(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAME[:8, :8], subfiletype=1, metadata=None)
    check(path, FRAME[:8, :8], "preview")
    tifffile.imwrite(path, FRAME, metadata=None, append=True)
    check(path, FRAME)


def test_the_calibration_of_imagej(tmp_path):
    line = {"cf": 0, "c0": -32768.0, "c1": 0.5, "axes": "TYX"}
    tifffile.imwrite(
        path := tmp_path / "a.tif", np.moveaxis(CUBE, 2, 0), imagej=True, metadata=line
    )
    check(path, CUBE / 2 - 32768, "0.5 × stored -32768")
    tifffile.imwrite(path, FRAME, imagej=True, metadata={"cf": 4, "c0": 1, "c1": 2})
    check(path, FRAME, "not applied")


def test_the_missing_values_of_gdal(tmp_path):
    lowest = np.finfo(np.float32).min
    stored, tag = np.nan_to_num(HOLED[..., 0], nan=lowest).astype("f4"), "-3.40282346638529e+38"
    tifffile.imwrite(path := tmp_path / "a.tif", stored, extratags=[(42113, "s", 0, tag, True)])
    check(path, HOLED[..., 0], "NaN")


@pytest.mark.parametrize("compression", [None, "jpeg", "lzw", "packbits"])
@pytest.mark.parametrize("layout", [{}, {"tile": (16, 16)}, {"rowsperstrip": 8}])
def test_a_tiff_that_is_cut_short_is_refused(tmp_path, compression, layout):
    tifffile.imwrite(path := tmp_path / "a.tif", BYTES[..., 0], compression=compression, **layout)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="a part of the picture is missing"):
        open_file(path).only().read()


def test_a_tiff_may_overstate_its_length_but_not_have_an_unknown_compression(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", FRAME, metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["StripByteCounts"].overwrite(2 * FRAME.nbytes)
    check(path, FRAME)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(34713)
    with pytest.raises(InputError, match="compression, NIKON_NEF, is not supported"):
        open_file(path)


def pgm(frame, end=b"\n", order=">u2"):
    return end.join([b"P5", b"%d %d" % frame.shape[::-1], b"4095", frame.astype(order).tobytes()])


def plain_pgm(frame):
    return b"P2 48 32 4095#\n" + b" # a comment\n".join(b"%d" % it for it in frame.flat) + b"\n"


@pytest.mark.parametrize(
    ("content", "values", "note"),
    [
        (b"".join(map(pgm, np.moveaxis(CUBE, 2, 0))), CUBE, None),
        (b"".join(map(plain_pgm, np.moveaxis(CUBE, 2, 0))), CUBE, None),
        (b"\n".join(pgm(it, b"\r\n") for it in np.moveaxis(CUBE, 2, 0)), CUBE, None),
        (pgm(FRAME, b"\r\n"), FRAME, None),
        (pgm(FRAME & 0xFF | 0x0A00, b"\r"), FRAME & 0xFF | 0x0A00, None),
        (pgm(FRAME, order="<u2"), FRAME, "little-endian"),
        (pgm(FRAME * 16), FRAME * 16, "above the header's maxval"),
        (pgm(FRAME) + CUBE[..., 1].astype(">u2").tobytes(), CUBE[..., :2], "read as 2"),
        (pgm(FRAME) + b"more", FRAME, "4 bytes"),
    ],
    ids=range(9),
)
def test_netpbm(tmp_path, content, values, note):
    (path := tmp_path / "a.pgm").write_bytes(content)
    check(path, values, note)


def test_values_that_are_written_as_text_have_no_order_of_bytes(tmp_path):
    (path := tmp_path / "a.pgm").write_bytes(b"P2 2 1 300 256 512")
    assert open_file(path).only().read().tolist() == [[256, 512]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P5\n" + b"#c\r" * 4000 + b"oops", "lacks the size"),
        (pgm(FRAME) + pgm(FRAME)[:-1], "is missing"),
        (b"P5 99999 99999 255\n", "limit of 134,217,728 pixels"),
    ],
    ids=range(3),
)
def test_netpbm_that_is_refused(tmp_path, content, cause):
    (path := tmp_path / "a.pgm").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_file(path)


def envi(folder, more="", encoding="utf-8", values=CUBE):
    sides = "lines = 32\nsamples = 48\nbands = 4\n"
    header = f"ENVI\n{sides}data type = 12\ninterleave = bip\nbyte order = 0\n{more}\n"
    (folder / "a.hdr").write_text(header, encoding)
    values.tofile(folder / "a.img")
    return folder / "a.img"


@pytest.mark.parametrize(
    ("more", "values", "note"),
    [
        (f"data ignore value = {CUBE[3, 4, 0]}", HOLED, "NaN"),
        ("data ignore value = 0", CUBE, "as they are"),
        ("data gain values = {1, 2, 3, 4}", CUBE * [1, 2, 3, 4], "calibrates"),
        ("data offset values = {1,\n 2, 3, 4}", np.add(CUBE, [1, 2, 3, 4]), "calibrates"),
        ("data gain values = {1, 1, 1, 1}", CUBE, None),
        ("reflectance scale factor = 10000", CUBE / 1e4, "0.0001"),
        ("bbl = {1, 1, 0, 1}", CUBE, "band 3"),
        ("wavelength units = Index\nwavelength = {1, 2, 3, 4}", CUBE, "Index"),
    ],
)
def test_what_envi_says_of_its_values(tmp_path, more, values, note):
    check(envi(tmp_path, more), values, note)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("units", "listed"),
    [
        ("µm", "0.4,0.5,0.625,1"),
        ("Wavenumber", "25000,20000,16000,1e4"),
        ("m", "4e-7,5e-7,6.25e-7,1e-6"),
    ],
)
def test_envi_in_any_encoding_and_unit(tmp_path, encoding, units, listed):
    more = f"description = {{25 °C}}\nwavelength units = {units}\nwavelength = {{{listed}}}"
    check(path := envi(tmp_path, more, encoding), CUBE)
    np.testing.assert_allclose(open_file(path).wavelengths, [400, 500, 625, 1000])


def test_envi_of_another_size(tmp_path):
    for values in CUBE.astype("f4"), CUBE[1:], np.pad(CUBE, [(0, 0), (0, 1), (0, 0)]):
        with pytest.raises(InputError, match="header states 32×48×4 uint16"):
            open_file(envi(tmp_path, values=values))
    check(envi(tmp_path, values=np.append(CUBE, CUBE[0, 0])), CUBE, "last 8")
    with pytest.raises(InputError, match="'file compression = 1', which is not read"):
        open_file(envi(tmp_path, "file compression = 1"))


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "f4"])
def test_fits_keeps_its_type(tmp_path, dtype):
    fits.writeto(path := tmp_path / "a.fits", BYTES[..., 0].astype(dtype))
    assert open_file(path).only().dtype.name == np.dtype(dtype).name


@pytest.mark.parametrize(("scale", "zero"), [(1, 0), (2, 5), (1, 32768)])
def test_the_calibration_and_the_missing_values_of_fits(tmp_path, scale, zero):
    unit = fits.PrimaryHDU(np.moveaxis(CUBE, 2, 0).astype("i2"))
    unit.header.update(BLANK=int(CUBE[3, 4, 0]), BSCALE=scale, BZERO=zero)
    unit.writeto(path := tmp_path / "a.fits")
    check(path, HOLED * scale + zero)


def test_the_attributes_of_netcdf_and_a_recording_that_stopped(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["x"] = CUBE
        file["x"].attrs.update(_FillValue=CUBE[3, 4, 0], scale_factor=0.25, add_offset=3)
    check(path, HOLED / 4 + 3, "NaN")
    with h5py.File(path, "w") as file:
        file.create_dataset("x", CUBE.shape, "u2", chunks=(32, 48, 1))[..., :3] = CUBE[..., :3]
    check(path, CUBE * [1, 1, 1, 0], "never written")


def test_arrays_that_were_saved_one_after_another_are_noted(tmp_path):
    with (path := tmp_path / "a.npy").open("wb") as file:
        np.save(file, CUBE)
        np.save(file, CUBE)
    check(path, CUBE, "savez")


def test_an_animation_without_its_still_and_with_its_gaps(tmp_path):
    still, *frames = (Image.fromarray(it) for it in np.moveaxis(BYTES, 2, 0))
    still.save(path := tmp_path / "a.png", save_all=True, append_images=frames, default_image=True)
    check(path, BYTES[..., 1:])
    still.save(
        path := tmp_path / "a.gif", save_all=True, append_images=frames, duration=[50, 150, 50, 50]
    )
    check(path, BYTES, "2 dropped or repeated frames")


def test_a_jpeg_of_twelve_bits(tmp_path):
    data = imagecodecs.jpeg8_encode(FRAME.copy(), lossless=True, bitspersample=12)
    (path := tmp_path / "a.jpg").write_bytes(data)
    check(path, FRAME)
    assert open_file(path).only().bits == 12
    path.write_bytes(data[:-99])
    with pytest.raises(InputError, match="is missing"):
        open_file(path)
