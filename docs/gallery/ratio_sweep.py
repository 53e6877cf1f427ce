"""How the picture improves as the camera takes more readings."""

import matplotlib.pyplot as plt
import skimage.data

import csimaging as cs

scene = skimage.data.camera()[::2, ::2]
figure, panels = plt.subplots(1, 5, figsize=(11, 2.6), layout="constrained")
panels[0].imshow(scene, cmap="gray", vmin=0, vmax=255)
panels[0].set_title("Scene")

scores = []
for panel, ratio in zip(panels[1:], (0.02, 0.05, 0.1, 0.3), strict=True):
    camera = cs.operator("hadamard", shape=scene.shape, ratio=ratio)
    result = cs.reconstruct(camera @ scene, camera)
    scores.append(cs.psnr(scene, result))
    panel.imshow(result.image, cmap="gray", vmin=0, vmax=255)
    panel.set_title(f"{ratio:.0%}: {scores[-1]:.1f} dB")

for panel in panels:
    panel.set_axis_off()
figure.savefig("ratio_sweep.png")
