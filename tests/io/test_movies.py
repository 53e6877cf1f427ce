"""MP4 and AVI as cameras and editors save them."""

import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from csimaging.core.errors import InputError
from csimaging.io.read import open_file

VIDEO = np.random.default_rng(0).integers(0, 256, (16, 32, 6), dtype=np.uint8)
COLOUR = np.stack([VIDEO, VIDEO[::-1], VIDEO[:, ::-1]], axis=2)


def save(path, codec, layout, video=VIDEO, source="gray", times=None, **options):
    with av.open(path, "w") as movie:
        movie.metadata["title"] = "TITLE"
        stream = movie.add_stream(codec, 10, options=options)
        context = stream.codec_context
        (context.height, context.width), context.pix_fmt = video.shape[:2], layout
        for at, pixels in enumerate(np.moveaxis(video, -1, 0)):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), source)
            frame.pts, frame.time_base = times[at] if times else at, Fraction(1, 10)
            movie.mux(stream.encode(frame))
        movie.mux(stream.encode())
    return path


def lossless_mp4(path, video=VIDEO, **options):
    return save(path, "libx264", "gray", video, qp="0", color_range="pc", **options)


def patch(path, mark, offset, new):
    data = path.read_bytes()
    at = data.index(mark) + offset
    path.write_bytes(data[:at] + new + data[at + len(new) :])


def check(path, values, bits=8):
    video = (contents := open_file(path)).only()
    np.testing.assert_array_equal(video.read(), values)
    assert (video.bits, contents.notes) == (bits, ())


@pytest.mark.parametrize(
    ("name", "codec", "layout", "bits"),
    [
        ("a.mp4", "libx264", "gray10le", 10),
        ("a.avi", "ffv1", "gray12le", 12),
        ("a.avi", "ffv1", "gbrp10le", 10),
        ("a.avi", "ffv1", "gbrp16le", 16),
    ],
)
def test_deep_samples_keep_every_bit(tmp_path, name, codec, layout, bits):
    video = (VIDEO if "gray" in layout else COLOUR).astype(np.uint16) * 4 + 1
    options = {"qp": "0", "color_range": "pc"} if codec == "libx264" else {}
    check(save(tmp_path / name, codec, layout, video, layout, **options), video, bits)


def test_the_colours_follow_the_declared_standard(tmp_path):
    red = np.ones((3, 16, 16, 1), np.uint8) * np.uint8([63, 102, 240]).reshape(3, 1, 1, 1)
    path = save(tmp_path / "a.mp4", "libx264", "yuv444p", red, "yuv444p", colorspace="bt709")
    np.testing.assert_allclose(open_file(path).only().read()[0, 0, :, 0], [255, 0, 0], atol=2)


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((0, 1, -1, 0), np.rot90(VIDEO, -1)),
        ((0, -1, 1, 0), np.rot90(VIDEO)),
        ((-1, 0, 0, -1), np.rot90(VIDEO, 2)),
        ((-1, 0, 0, 1), VIDEO[:, ::-1]),
        ((1, 0, 0, -1), VIDEO[::-1]),
        ((0, 1, 1, 0), VIDEO.swapaxes(0, 1)),
        ((0, -1, -1, 0), VIDEO[::-1, ::-1].swapaxes(0, 1)),
    ],
)
def test_the_display_matrix_turns_and_mirrors(tmp_path, matrix, shown):
    a, b, c, d = (it << 16 for it in matrix)
    patch(path := lossless_mp4(tmp_path / "a.mp4"), b"tkhd", 44, struct.pack(">5i", a, b, 0, c, d))
    check(path, shown)


def test_a_trimmed_movie_has_the_frames_that_a_player_shows(tmp_path):
    path = lossless_mp4(tmp_path / "a.mp4", video := np.tile(VIDEO, 5), g="5")
    data = path.read_bytes()
    duration = int.from_bytes(data[data.index(b"elst") + 12 :][:4])
    patch(path, b"elst", 12, (duration * 2 // 5).to_bytes(4))
    check(path, video[..., :12])


@pytest.mark.parametrize("name", ["a.avi", "a.mp4"])
def test_dropped_frames_are_noted_and_a_slow_rate_is_not(tmp_path, name):
    codec = "rawvideo" if name == "a.avi" else "libx264"
    (note,) = open_file(save(tmp_path / name, codec, "gray", times=[0, 1, 2, 5, 6, 7])).notes
    assert "2 dropped" in note
    assert "before frame 4" in note
    assert not open_file(save(tmp_path / name, codec, "gray", times=range(0, 18, 3))).notes


def test_y16_is_read_and_an_unknown_codec_is_named(tmp_path):
    path = save(tmp_path / "a.avi", "rawvideo", "gray16le", 257 * VIDEO.astype("u2"), "gray16le")
    patch(path, b"strf", 24, b"Y16 ")
    check(path, 257.0 * VIDEO, 16)
    patch(path, b"strf", 24, b"QQQ7")
    patch(path, b"vids", 4, b"QQQ7")
    patch(other := lossless_mp4(tmp_path / "a.mp4"), b"stsd", 16, b"QQQ7")
    for movie in path, other:
        with pytest.raises(InputError, match=r"codec, 'QQQ7', is not supported\. Export"):
            open_file(movie)


def test_a_title_in_a_code_page_and_bytes_at_the_end_do_no_harm(tmp_path):
    for path in save(tmp_path / "a.avi", "rawvideo", "gray"), lossless_mp4(tmp_path / "a.mp4"):
        path.write_bytes(
            path.read_bytes().replace(b"TITLE", b"25 \xb0C") + b"a phone's own trailer"
        )
        check(path, VIDEO)


@pytest.mark.parametrize("share", [0.5, 0.97])
def test_a_movie_that_is_cut_short_is_refused(tmp_path, share):
    for path in save(tmp_path / "a.avi", "rawvideo", "gray"), lossless_mp4(tmp_path / "a.mp4"):
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(InputError, match="is cut short or damaged: frames are missing"):
            open_file(path)


def test_sound_alone_is_no_video(tmp_path):
    with av.open(path := tmp_path / "a.mp4", "w") as movie:
        stream = movie.add_stream("aac", 8000, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 1024), np.float32), "fltp", "mono")
        frame.sample_rate = 8000
        movie.mux([*stream.encode(frame), *stream.encode()])
    with pytest.raises(InputError, match="holds no video"):
        open_file(path)
