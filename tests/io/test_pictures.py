import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageOps

from csimaging.acquisition.scenes import read_scene
from csimaging.core.errors import InputError
from csimaging.io.read import open_file

RGB = np.random.default_rng(0).integers(0, 256, (6, 9, 3), dtype=np.uint8)
GREY = RGB[..., 0]


def png_bytes(width, height, depth, colour, rows, interlaced=0):
    header = struct.pack(">IIBBBBB", width, height, depth, colour, 0, 0, interlaced)
    chunks = [b"IHDR" + header, b"IDAT" + zlib.compress(rows), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


@pytest.mark.parametrize("suffix", [".png", ".PNG", ".bmp", ".tif"])
@pytest.mark.parametrize(
    ("pixels", "kind", "data_range"),
    [(GREY, "grey", 255), (RGB, "colour", 255), (GREY > 99, "grey", 1)],
)
def test_plain_pictures(tmp_path, suffix, pixels, kind, data_range):
    Image.fromarray(pixels).save(path := tmp_path / f"a{suffix}")
    scene = read_scene(path)
    np.testing.assert_array_equal(scene.values, pixels)
    assert (scene.values.dtype, scene.kind, scene.data_range) == (np.float32, kind, data_range)


@pytest.mark.parametrize(
    ("colour", "channels", "kept"), [(0, 1, 1), (2, 3, 3), (4, 2, 1), (6, 4, 3)]
)
def test_16_bit_png_keeps_every_bit(tmp_path, colour, channels, kept):
    pixels = np.random.default_rng(1).integers(0, 2**16, (6, 9, channels)).astype(">u2")
    raw = pixels.view(np.uint8).reshape(6, -1)
    filtered = raw.copy()
    filtered[:, 2 * channels :] -= raw[:, : -2 * channels]  # PNG's filter 1
    rows = b"".join(b"\1" + row.tobytes() for row in filtered)
    (path := tmp_path / "a.png").write_bytes(png_bytes(9, 6, 16, colour, rows))
    scene = read_scene(path)
    np.testing.assert_array_equal(scene.values, pixels[..., :kept].squeeze())
    assert (scene.data_range, scene.bits) == (65535, 16)


def test_interlaced_png(tmp_path):
    rows = bytes([0, 10, 0, 20, 0, 30, 40])  # passes 1, 6 and 7 of a 2×2 picture
    (path := tmp_path / "a.png").write_bytes(png_bytes(2, 2, 8, 0, rows, interlaced=1))
    assert read_scene(path).values.tolist() == [[10, 20], [30, 40]]
    path.write_bytes(png_bytes(2, 2, 8, 0, rows[:-1], interlaced=1))
    with pytest.raises(InputError, match="is missing"):
        open_file(path)


@pytest.mark.parametrize("suffix", [".png", ".gif", ".bmp", ".tif"])
@pytest.mark.parametrize("grey", [True, False])
def test_palettes_are_looked_up(tmp_path, suffix, grey):
    palette = np.random.default_rng(2).integers(0, 256, (256, 3), dtype=np.uint8)
    if grey:
        palette[GREY] = palette[GREY][..., :1]  # The unused entries stay coloured.
    image = Image.fromarray(GREY)
    image.putpalette(palette.tobytes())
    image.save(path := tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(read_scene(path).values, palette[GREY, 0 if grey else slice(3)])


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("pixels", [GREY, RGB])
@pytest.mark.parametrize("alpha", [255, 100])
def test_alpha_is_dropped_and_noted(tmp_path, suffix, pixels, alpha):
    image = Image.fromarray(pixels)
    image.putalpha(alpha)
    image.save(path := tmp_path / f"a{suffix}")
    scene = read_scene(path)
    np.testing.assert_array_equal(scene.values, pixels)
    assert bool(scene.notes) == (alpha < 255)


@pytest.mark.parametrize("suffix", [".jpg", ".tif"])
def test_cmyk_becomes_rgb(tmp_path, suffix):
    Image.new("CMYK", (8, 8), (255, 0, 105, 51)).save(path := tmp_path / f"a{suffix}", quality=100)
    np.testing.assert_allclose(read_scene(path).values[3, 3], [0, 204, 120], atol=1)


@pytest.mark.parametrize(("suffix", "mode"), [(".jpg", "RGB"), (".png", "P"), (".tif", "L")])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied(tmp_path, suffix, mode, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(RGB).convert(mode).save(path := tmp_path / f"a{suffix}", exif=exif)
    with path.open("rb") as file, Image.open(file) as image:
        expected = ImageOps.exif_transpose(image).convert("L" if mode == "L" else "RGB")
    np.testing.assert_array_equal(read_scene(path).values, expected)


@pytest.mark.parametrize("suffix", [".gif", ".png", ".tif"])
def test_frames_go_on_the_last_axis(tmp_path, suffix):
    first, *others = (Image.fromarray(RGB[..., at]) for at in range(3))
    first.save(path := tmp_path / f"a{suffix}", save_all=True, append_images=others)
    scene = read_scene(path)
    np.testing.assert_array_equal(scene.values, RGB)
    assert scene.kind == "video"


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".gif", ".tif", ".webp"])
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_cut_files_are_refused(tmp_path, suffix, share):
    pixels = np.random.default_rng(3).integers(0, 256, (64, 64), dtype=np.uint8)
    Image.fromarray(pixels).save(path := tmp_path / f"a{suffix}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="cut short"):
        read_scene(path)


def test_png_with_rows_missing_is_refused(tmp_path):
    (path := tmp_path / "a.png").write_bytes(png_bytes(4, 9, 8, 0, b"\0abcd" * 5))
    with pytest.raises(InputError, match="cut short"):
        open_file(path)


@pytest.mark.parametrize("side", [12_000, 100_000])
def test_too_many_pixels(tmp_path, side):
    (path := tmp_path / "a.png").write_bytes(png_bytes(side, side, 8, 0, b""))
    with pytest.raises(InputError, match="limit of 134,217,728 pixels"):
        open_file(path)


def test_the_content_decides_the_format(tmp_path):
    Image.fromarray(RGB).save(path := tmp_path / "a.jpg", format="PNG")
    np.testing.assert_array_equal(read_scene(path).values, RGB)
