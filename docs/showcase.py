"""Draws showcase.png, the README's picture, from the project's own samples."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
from matplotlib.figure import Figure

import csimaging as cs

HERE = Path(__file__).parent


def main() -> None:
    figure = Figure(figsize=(10.8, 5.2), layout="constrained")
    rows = figure.subplots(2, 4, height_ratios=[4, 3])
    for row, name in zip(rows, ("camera.png", "coffee.png"), strict=True):
        scene = iio.imread(HERE.parent / "data" / name)
        camera = cs.operator("hadamard", shape=scene.shape, ratio=0.1)
        y = camera.forward(scene)
        images = {
            "Scene": scene,
            "Least squares": camera.adjoint(y),
            "Default": cs.reconstruct(y, camera).image,
            "nonlocal": cs.reconstruct(y, camera, transform="nonlocal").image,
        }
        for axes, (title, image) in zip(row, images.items(), strict=True):
            shown = np.clip(image, 0, 255)
            score = "" if image is scene else f", {cs.psnr(scene, shown):.1f} dB"
            axes.imshow(np.round(shown).astype(np.uint8), cmap="gray", vmin=0, vmax=255)
            axes.set_title(title + score, fontsize=11)
            axes.set_axis_off()
    figure.savefig(HERE / "showcase.png", dpi=100)


if __name__ == "__main__":
    main()
