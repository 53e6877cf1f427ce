"""Fits a scene of any units, size and depth to what a network was trained on."""

import math
from pathlib import Path

import numpy as np

import csimaging as cs
from csimaging_onnx.network import Network, load


class OnnxDenoiser(cs.Denoiser):
    """A trained denoiser from the ONNX file `model`, run with onnxruntime.

    The scene is mapped onto 0..`data_range`. A model with an input for the noise level is told
    it. For one trained at a single level, give that as `noise_level`, on the same scale. Set
    `residual` if the model returns the noise, not the image.
    """

    def __init__(
        self,
        model: Path,
        noise_level: float | None = None,
        residual: bool = False,
        data_range: float = 1.0,
    ) -> None:
        if not 0 < data_range < math.inf:
            raise cs.InputError(f"The data_range must be positive, not {data_range}.")
        if noise_level is not None and not 0 < noise_level < data_range:
            raise cs.InputError(
                f"The noise_level must lie between 0 and the data_range, {data_range:g}, not "
                f"{noise_level:g}. For 25 of 255, give 0.098."
            )
        # Only the path is kept, so that the prior can be copied and sent to workers.
        self._model = Path(model).expanduser().absolute()
        self._noise_level, self._residual, self._range = noise_level, residual, data_range
        load(self._model)

    def denoise(self, x: cs.Array, sigma: float) -> cs.Array:
        if x.ndim not in (2, 3) or np.iscomplexobj(x):
            raise cs.InputError("An ONNX denoiser takes real images. Give the scene's 2-D shape.")
        x = np.asarray(x, np.float32)
        low, high = float(x.min()), float(x.max())
        if low == high or sigma <= 0:
            return x.copy()
        gain, strength = self._range / (high - low), 1.0
        if self._noise_level is not None:
            # Strong noise is scaled down to the model's level. Weak noise gets part of the cure.
            gain = min(gain, self._noise_level / sigma)
            strength = gain * sigma / self._noise_level
        image = np.atleast_3d((x - (low + high) / 2) * gain + self._range / 2)
        output = _by_channels(load(self._model), image, self._noise_level or gain * sigma)
        noise = output if self._residual else image - output
        return x - (strength / gain) * noise.reshape(x.shape)


def _by_channels(network: Network, image: cs.Array, level: float) -> cs.Array:
    """All channels at once if the network takes as many, and else each as a grey image."""
    if image.shape[2] == network.channels:
        return network.run(image, level)
    planes = (
        network.run(np.repeat(image[..., k, None], network.channels, axis=2), level).mean(axis=2)
        for k in range(image.shape[2])
    )
    return np.stack(list(planes), axis=2)
