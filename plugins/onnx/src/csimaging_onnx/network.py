"""An ONNX file as a function from an H×W×C image and a noise level to an image."""

import itertools
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

import csimaging as cs

_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16, "tensor(double)": np.float64}
_MULTIPLE = 16
"""Free sides are padded to a multiple of this, for networks that halve the image four times."""
_MARGIN = 16
"""Pixels dropped at each edge of a tile, for networks that take one size only."""


def load(path: Path) -> "Network":
    """The network in a file. It is read once, and again if the file changes."""
    if not path.is_file():
        raise cs.InputError(f"There is no model file {path}. Give onnx:model=FILE.onnx.")
    status = path.stat()
    return _cached(path, (status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=4)
def _cached(path: Path, version: tuple[int, int]) -> "Network":
    return Network(path)


class Network:
    """Takes the layout, and the way that the noise level enters, from the model's own signature."""

    def __init__(self, path: Path) -> None:
        self._name, self._session = path.name, _session(path)
        inputs = self._session.get_inputs()
        if not (
            len(inputs) in (1, 2)
            and len(inputs[0].shape) == 4
            and all(each.type in _TYPES for each in inputs)
        ):
            found = ", ".join(f"{each.type} {each.shape}" for each in inputs)
            raise cs.InputError(
                f"{self._name} takes {found}. A denoiser takes a batch of float images, and "
                "perhaps a float noise level after it. Export it so."
            )
        self._image, self._level = inputs[0], inputs[1] if len(inputs) == 2 else None
        _, first, _, last = sizes = _fixed(self._image.shape)
        self._channels_last = last in (1, 2, 3, 4) and first not in (1, 2, 3, 4)
        self._tile = sizes[1:3] if self._channels_last else sizes[2:]
        depth = (last if self._channels_last else first) or 1
        self._level_channel = self._level is None and depth in (2, 4) and self._gives() != depth
        self.channels = depth - self._level_channel
        self.run(np.zeros((_MULTIPLE, _MULTIPLE, self.channels), np.float32), 0.1)

    def run(self, image: cs.Array, level: float) -> cs.Array:
        """Run the network on overlapping tiles, or on one if it takes any size."""
        (down, rows), (across, columns) = map(_tiling, image.shape[:2], self._tile)
        padded = np.pad(image, [down, across, (0, 0)], "symmetric")
        output = np.empty(padded.shape, np.float32)
        for (top, height), (left, width) in itertools.product(rows, columns):
            result = self._infer(padded[top : top + height, left : left + width], level)
            # Each tile overwrites the far margin of the one before it.
            output[top + down[0] : top + height, left + across[0] : left + width] = result[
                down[0] :, across[0] :
            ]
        return output[down[0] :, across[0] :][: image.shape[0], : image.shape[1]]

    def _infer(self, tile: cs.Array, level: float) -> cs.Array:
        planes = np.dstack([tile, np.full(tile.shape[:2], level)]) if self._level_channel else tile
        batch = (planes if self._channels_last else np.moveaxis(planes, 2, 0))[None]
        feed = {self._image.name: np.ascontiguousarray(batch, _TYPES[self._image.type])}
        if self._level is not None:
            sizes = _fixed(self._level.shape)
            free = batch.shape if len(sizes) == 4 else [1] * len(sizes)
            shape = [size or other for size, other in zip(sizes, free, strict=True)]
            feed[self._level.name] = np.full(shape, level, _TYPES[self._level.type])
        try:
            output = np.asarray(self._session.run(None, feed)[0])
        except Exception as error:  # onnxruntime's errors share no narrower base.
            raise cs.InputError(f"{self._name} cannot run on {batch.shape}: {error}") from error
        if output.ndim == 4 and not self._channels_last:
            output = np.moveaxis(output, 1, 3)
        if output.shape != (1, *tile.shape):
            raise cs.InputError(
                f"{self._name} does not return an image of the size that it is given, so it is "
                "not a denoiser. Name another model."
            )
        return np.asarray(output[0])

    def _gives(self) -> int | None:
        """The number of channels in the output, if the model says."""
        sizes = _fixed(self._session.get_outputs()[0].shape)
        return sizes[3 if self._channels_last else 1] if len(sizes) == 4 else None


def _session(path: Path) -> Any:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    if (threads := os.environ.get("CSIMG_THREADS", "")).isdecimal():
        options.intra_op_num_threads = int(threads)
    try:
        return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise cs.InputError(f"Cannot load {path} ({error}). Export it as ONNX again.") from error


def _fixed(shape: list[Any]) -> list[int | None]:
    """A tensor's sides, with None for each that is free."""
    return [side if isinstance(side, int) and side > 0 else None for side in shape]


def _tiling(side: int, tile: int | None) -> tuple[tuple[int, int], list[tuple[int, int]]]:
    """The padding before and after one axis, and the start and length of each tile along it."""
    if tile is None or side <= tile:
        tile = tile or side + -side % _MULTIPLE
        return (0, tile - side), [(0, tile)]
    margin = min(_MARGIN, tile // 4)
    step = tile - 2 * margin
    return (margin, margin + -side % step), [(start, tile) for start in range(0, side, step)]
