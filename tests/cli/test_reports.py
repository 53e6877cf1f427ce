"""reconstruct --report. How the pages look and slide is tested with the pages."""

import base64
import re
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest


def layer(name, page="page.html"):
    """The frames of one of the viewer's layers."""
    found = re.search(f'<figure data-layer="{name}">(.*?)<figcaption', Path(page).read_text())
    pictures = re.findall('base64,([^"]+)"', found[1]) if found else []
    return [iio.imread(base64.b64decode(picture)) for picture in pictures]


def test_the_page_shows_the_run(csimg, picture, plugins):
    record, image = csimg.solved("scene.png --operator bare --ratio 0.5 --report page.html")
    page = Path("page.html").read_text()
    assert record["files"] == ["result.npy", "page.html"]
    assert f"{record['psnr_db']:.2f} dB" in page
    assert "csimg reconstruct scene.png --operator bare --ratio 0.5 --report page.html" in page
    assert "PSNR (dB) against Iteration" in page
    assert np.array_equal(layer("Result"), [image.round()])
    assert np.array_equal(layer("Truth"), [picture])
    assert np.mean(layer("Before")[0] == 0) == pytest.approx(0.5, abs=0.1)
    assert np.array_equal(csimg.solved("scene.png --operator bare --ratio 0.5")[1], image)


def test_a_long_video_is_shown_from_end_to_end(csimg, frames):
    mask, video = np.random.default_rng(0).integers(0, 2, (24, 28, 4)), np.tile(frames, 5)
    y = (video.reshape(24, 28, 20, 4) * mask[:, :, None]).sum(axis=-1)
    np.savez("long.npz", meas=y, mask=mask, orig=video[..., :8])
    _, image = csimg.solved("long.npz --iterations 3 --report page.html")
    shown = np.linspace(0, 79, 48).round().astype(int)
    assert np.array_equal(np.dstack(layer("Result")), image[..., shown].clip(0, 255).round())
    assert np.array_equal(np.dstack(layer("Truth")), video[..., shown[shown < 8]])
    assert len(layer("Before")) == 48


@pytest.mark.parametrize(
    ("shape", "flags", "frames"),
    [
        ((10,), "--operator gaussian --shape 40", 1),
        ((8, 8, 5), "--operator coded-aperture:cell=2x2 --shape 16x16", 5),
        ((8, 8, 3, 2), "--operator coded-aperture:cell=2x2 --shape 16x16x3", 1),
        ((40, 43, 2), "--operator cassi --shape 40x40x4 --tile 16", 4),
    ],
)
def test_every_kind_of_scene(csimg, shape, flags, frames):
    np.save("y.npy", np.random.default_rng(0).random(shape))
    csimg.solved(f"y.npy {flags} --iterations 3 --report page.html")
    assert Path("page.html").read_text().count('alt="Result" ') == frames


def test_the_page_is_checked_before_solving(csimg, picture):
    Path("page.html").write_text("the user's")
    assert "--force" in csimg.refuses("reconstruct scene.png --report page.html")
    assert "no folder" in csimg.refuses("reconstruct scene.png --report nowhere/page.html")
    assert csimg("reconstruct scene.png -o out/ --report page.html").status == 2
    assert Path("page.html").read_text() == "the user's"


def test_a_partial_page_says_so(csimg, picture, interrupt):
    interrupt(5)
    assert csimg("reconstruct scene.png --report page.html").status == 130
    assert "Partial result" in Path("page-partial.html").read_text()
    assert not Path("page.html").exists()


@pytest.mark.parametrize("format", ["npy", "png", "tif", "mat"])
def test_a_batch_has_one_page_which_it_renews(csimg, picture, samples, format):
    Path("<b>.png").write_text("not a picture")
    Path("in").mkdir()
    for file in (Path("scene.png"), Path("<b>.png"), samples / "video.mat"):
        Path("in", file.name).write_bytes(file.read_bytes())
    for status in ("done", "skipped"):
        run = csimg(f"reconstruct in --iterations 2 -o out --format {format} --report out/all.html")
        page = Path("out/all.html").read_text()
        assert (run.status, page.count(f">{status}</td>"), page.count("image/png")) == (1, 2, 2)
    assert "in/&lt;b&gt;.png" in page
    assert "<b>.png" not in page
