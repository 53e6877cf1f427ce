"""Inpainting: the camera is a mask that keeps one pixel in five."""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import csimaging as cs

scene = skimage.data.camera()[::2, ::2]
kept = np.random.RandomState(0).random_sample(scene.shape) < 0.2


def mask(x: cs.Array) -> cs.Array:
    return kept * x


plain = mask(scene)
result = cs.reconstruct(plain, (mask, mask))  # A mask is its own adjoint.

pictures = {
    "Scene": scene,
    "20% of its pixels": plain,
    f"Result: {cs.psnr(scene, result):.1f} dB": result.image,
}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=255)
    panel.set_title(title)
    panel.set_axis_off()
figure.savefig("missing_pixels.png")
