"""Make the pictures of the tutorial, by running its own code, and that of the block camera."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import csimaging as cs

DOCS = Path(__file__).resolve().parent
SIDE = 192


def strip(name: str, *pictures: cs.Array) -> None:
    """Save pictures in 0..255 side by side."""
    sheet = Image.new("L", ((SIDE + 6) * len(pictures) - 6, SIDE), 255)
    for place, values in enumerate(pictures):
        picture = Image.fromarray(np.clip(values, 0, 255).round().astype(np.uint8))
        method = Image.Resampling.NEAREST if len(values) < SIDE else Image.Resampling.LANCZOS
        sheet.paste(picture.resize((SIDE, SIDE), method), ((SIDE + 6) * place, 0))
    sheet.save(DOCS / "images" / f"{name}.png", optimize=True)


def stretched(values: cs.Array) -> cs.Array:
    return np.asarray(255 * (values - values.min()) / np.ptp(values))


def main() -> None:
    page: dict[str, Any] = {"__name__": __name__}
    text = (DOCS / "tutorial.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, page)
    scene, capture, frames = page["scene"], page["capture"], page["video"].image

    ratios = (cs.load("data/camera.png", ratio=ratio) for ratio in (0.02, 0.1, 0.3))
    strip("tutorial-ratios", scene, *(it.reconstruct().image for it in ratios))
    priors = ("tv", "patch-dct", "nonlocal")
    images = [cs.reconstruct(page["y"], page["A"], transform=prior).image for prior in priors]
    crop = slice(24, 120), slice(70, 166)
    strip("tutorial-priors", stretched(page["back_projection"][crop]), *(x[crop] for x in images))
    snapshot, masks = capture.measurements[..., 0], capture.operator.T @ np.ones((64, 64))
    strip(
        "tutorial-video", stretched(snapshot), 255 * masks[..., 0], frames[..., 0], frames[..., 7]
    )
    videos = page["raw"].image, page["calibrated"].image, page["frames"]
    strip("tutorial-calibration", *(video[:96, :96, 3] for video in videos))

    blocks = cs.load("data/blocks.mat", matrix="data/phi.mat")
    readings = blocks.measurements.reshape(6, 6, 8, 8).swapaxes(1, 2).reshape(48, 48)
    pattern = (blocks.operator.T @ np.broadcast_to(np.eye(64)[0], (6, 6, 64))) > 0
    strip("block", 255 * pattern, stretched(readings), blocks.reconstruct().image)


if __name__ == "__main__":
    (DOCS / "images").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(DOCS.parent / "data", "data")
        main()
