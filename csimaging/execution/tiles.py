"""Cut a scene into tiles that overlap, and blend their results into one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from statistics import fmean, median

import numpy as np

from csimaging.core.arrays import Array, Shape
from csimaging.core.errors import InputError
from csimaging.core.operator import Operator
from csimaging.recon.result import Record, Result

_MARGIN = 24
"""The least overlap on each side of a tile, in pixels. Neighbours are blended across it."""


@dataclass(frozen=True, eq=False)
class Tile:
    window: tuple[slice, slice]
    """Its rows and columns of the scene, margins included."""
    readings: tuple[slice, ...]
    """The index of its measurements."""
    fades: tuple[Array, Array]
    """Its weight in each row and each column. Over all tiles, their products sum to one."""


def check_side(side: int | None) -> None:
    if side is not None and not (isinstance(side, int | np.integer) and side >= 16):
        raise InputError(f"A tile's side is a number of pixels, 16 or more, not {side!r}. Try 256.")


def cut(operator: Operator, side: int | None, name: str) -> list[Tile]:
    """Tiles of about `side` pixels a side, without margins. Empty if the scene stays whole."""
    if side is None:
        return []
    refusal = InputError(
        f"The operator {name} is not local: a reading may depend on any pixel, so the scene cannot "
        "be solved in tiles. Leave --tile out."
    )
    if len(operator.input_shape) < 2:
        raise refusal
    axes = zip(operator.input_shape, operator.window_step(), strict=False)
    tiles = []
    for (rows, down), (columns, across) in product(*(_spans(n, side, step) for n, step in axes)):
        if (part := operator.window(rows, columns)) is None:
            raise refusal
        tiles.append(Tile((rows, columns), part[1], (down, across)))
    return tiles if len(tiles) > 1 else []


def blend(shape: Shape, tiles: Sequence[Tile], results: Sequence[Result]) -> Result:
    """The whole scene's result. Seconds are summed, noise is a median, and hold-out a mean."""
    image = np.zeros(shape, results[0].image.dtype)
    for tile, result in zip(tiles, results, strict=True):
        weights = np.outer(*tile.fades).astype(image.dtype)
        image[tile.window] += result.image * weights.reshape(*weights.shape, *[1] * len(shape[2:]))
    noises = [result.noise_std for result in results if result.noise_std is not None]
    scores = [result.holdout_db for result in results if result.holdout_db is not None]
    reasons = {result.stop_reason for result in results}
    return Result(
        image=image,
        history=_history([result.history for result in results if result.history]),
        stop_reason="interrupted" if "interrupted" in reasons else max(reasons),
        seconds=sum(result.seconds for result in results),
        noise_std=median(noises) if 2 * len(noises) > len(results) else None,
        holdout_db=fmean(scores) if scores else None,
        notes=tuple(dict.fromkeys(note for result in results for note in result.notes)),
        transform=next(filter(None, (result.transform for result in results)), None),
        warnings=tuple(dict.fromkeys(f"In a tile, {w}" for it in results for w in it.warnings)),
    )


def _spans(length: int, side: int, step: int) -> list[tuple[slice, Array]]:
    """Windows along one axis, of even size and on multiples of `step`, each with its weights."""
    steps = math.ceil(length / step)
    count = min(math.ceil(length / side), steps)
    bounds = [min(steps * k // count * step, length) for k in range(count + 1)]
    margin = step * math.ceil(_MARGIN / step)
    spans, total = [], np.zeros(length)
    for first, last in pairwise(bounds):
        window = slice(max(first - margin, 0), min(last + margin, length))
        places = np.arange(window.start, window.stop) + 0.5
        inside = np.minimum(places - first, last - places)
        # The outer part of a margin is spoilt by the window's edge, and gets no weight.
        weights = np.clip(0.5 + inside / (1.5 * margin), 0, 1)
        total[window] += weights
        spans.append((window, weights))
    return [(window, weights / total[window]) for window, weights in spans]


def _history(histories: list[tuple[Record, ...]]) -> tuple[Record, ...]:
    """The tiles' mean residual and total time. One that stopped early stays at its last record."""
    records = []
    for at in range(max(map(len, histories), default=0)):
        now = [history[min(at, len(history) - 1)] for history in histories]
        records.append(Record(at + 1, fmean(r.residual for r in now), sum(r.seconds for r in now)))
    return tuple(records)
