"""A picture from some lines through its Fourier transform, as in magnetic resonance imaging."""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.transform import resize

import csimaging as cs

scene = 255 * resize(skimage.data.shepp_logan_phantom(), (200, 200))
rows, columns = np.meshgrid(*2 * [np.fft.fftfreq(200, 1 / 200)], indexing="ij")
angles = np.linspace(0, np.pi, 24, endpoint=False)
kept = np.any([abs(rows * np.cos(a) - columns * np.sin(a)) < 0.5 for a in angles], axis=0)


def forward(x: cs.Array) -> cs.Array:
    return kept * np.fft.fft2(x, norm="ortho")


def adjoint(k: cs.Array) -> cs.Array:
    return np.fft.ifft2(kept * k, norm="ortho")


plain = adjoint(forward(scene)).real
result = cs.reconstruct(forward(scene), (forward, adjoint), transform="tv")

pictures = {
    f"{kept.mean():.0%} of the frequencies": 255 * np.fft.fftshift(kept),
    f"Zeros for the rest: {cs.psnr(scene, plain, 255):.1f} dB": plain,
    f"Result: {cs.psnr(scene, result, 255):.1f} dB": result.image,
}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=255)
    panel.set_title(title)
    panel.set_axis_off()
figure.savefig("fourier_samples.png")
