"""A camera of your own: each sensor pixel sums four pixels of the scene, through a mask."""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import csimaging as cs


class MaskedSensor(cs.Operator):
    """A random grey mask in front of a sensor that has half the scene's rows and columns."""

    def __init__(self, shape: cs.Shape) -> None:
        self.input_shape, self.output_shape = shape, (shape[0] // 2, shape[1] // 2)
        self.mask = np.random.RandomState(0).random_sample(shape).astype(np.float32)

    def forward(self, x: cs.Array) -> cs.Array:
        return (self.mask * x).reshape(len(x) // 2, 2, -1, 2).sum(axis=(1, 3))

    def adjoint(self, y: cs.Array) -> cs.Array:
        return self.mask * y.repeat(2, axis=0).repeat(2, axis=1)


scene = skimage.data.camera()[::2, ::2]
camera = MaskedSensor(scene.shape)
readings = cs.simulate(scene, camera, snr=40)
plain = readings.repeat(2, axis=0).repeat(2, axis=1) / 2
result = cs.reconstruct(readings, camera)

pictures = {
    "Scene": scene,
    "What the sensor records": plain,
    f"Result: {cs.psnr(scene, result):.1f} dB": result.image,
}
figure, panels = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=255)
    panel.set_title(title)
    panel.set_axis_off()
figure.savefig("own_camera.png")
