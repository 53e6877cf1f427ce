"""How snapshots and their scenes lie within an array."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from csimaging.core.arrays import Shape, describe, squeezed
from csimaging.io.variables import Array, Variable


class Layout(NamedTuple):
    """An array seen as equal parts, each read on demand."""

    parts: int
    read: Callable[[int], Array]
    notes: tuple[str, ...] = ()


def snapshots_in(variable: Variable, shape: Shape) -> Layout | None:
    """The snapshots of `shape` that `variable` holds, or None if it holds something else."""
    given, wanted = squeezed(variable.shape), squeezed(shape)
    if _fits(given, wanted):
        unfolded = f"Unfolded the {describe(given)} values row by row into {describe(shape)}."
        notes = () if given == wanted or wanted[1:] == (2,) else (unfolded,)
        return Layout(1, lambda _: variable.read().reshape(shape), notes)
    # Two long rows of pairs, or a column for each block. A transposed sensor is not corrected.
    if (len(wanted) > 2 or wanted[1:] == (2,)) and given[::-1] == _listed(wanted):
        note = f"Transposed the {describe(given)} values to fit {describe(shape)}."
        return Layout(1, lambda _: variable.read().reshape(given).T.reshape(shape), (note,))
    if variable.kind == "colour":
        return None
    if _fits(given[:-1], wanted):
        return Layout(given[-1], lambda at: _slice(variable, at).reshape(shape))
    if _fits(given[1:], wanted):
        note = "Took the first axis to count the snapshots."
        return Layout(given[0], lambda at: _row(variable, at).reshape(shape), (note,))
    return None


def scenes_in(variable: Variable, shape: Shape, video: bool) -> Layout | None:
    """The scenes of `shape` that `variable` holds. Those of a video follow one another in time."""
    given = squeezed(variable.shape)
    if not video or len(given) != len(shape) or given == shape:
        return snapshots_in(variable, shape)
    (*sides, frames), notes = shape, []
    if given[:-1] == shape[:-1]:
        frame: Callable[[int], Array]
        length, frame = given[-1], lambda at: _slice(variable, at).reshape(sides)
    elif given[1:] == shape[:-1]:
        notes.append(f"Took the first axis of {variable.name} to count its frames.")
        length, frame = given[0], lambda at: _row(variable, at).reshape(sides)
    else:
        return None
    if left := length % frames:
        notes.append(f"Left out the last {left} of {length} frames: a snapshot takes {frames}.")
    layout = Layout(
        length // frames,
        lambda at: np.stack([frame(at * frames + k) for k in range(frames)], axis=-1),
        tuple(notes),
    )
    return layout if layout.parts else None


def _fits(given: Shape, wanted: Shape) -> bool:
    """Whether `given` is `wanted`, or that unrolled into a list of values or of blocks."""
    return given in (wanted, (math.prod(wanted),), _listed(wanted))


def _listed(shape: Shape) -> Shape:
    return (math.prod(shape[:-1]), shape[-1]) if len(shape) > 1 else shape


def _slice(variable: Variable, index: int) -> Array:
    """One index of the last axis that is longer than one."""
    if variable.shape[-1] > 1:
        return variable.read_slice(index)
    return variable.read().squeeze()[..., index]


def _row(variable: Variable, index: int) -> Array:
    """One index of the first axis that is longer than one."""
    if variable.shape[0] > 1:
        return variable.read_row(index)
    return np.asarray(variable.read_row(0).squeeze()[index])
