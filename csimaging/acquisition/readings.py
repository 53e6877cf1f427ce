"""From what an instrument logged to one reading for each pattern."""

import math

import numpy as np

from csimaging.acquisition.layouts import Layout, snapshots_in
from csimaging.core.arrays import Array, Shape, describe, finite_array, squeezed
from csimaging.core.errors import InputError
from csimaging.core.spec import PluginSpec
from csimaging.io.variables import Variable


def averaged(trace: Variable, samples: int, warnings: list[str]) -> Variable:
    """The mean of each run of `samples` along the longest axis. Missing samples are left out."""
    if samples == 1:
        return trace
    values = np.atleast_1d(trace.read().squeeze()).astype(np.result_type(trace.dtype, float))
    values = np.moveaxis(values, axis := int(np.argmax(values.shape)), 0)
    count, left = divmod(len(values), samples)
    if not count or trace.kind:
        raise InputError(
            f"--samples {samples} needs a trace of at least that many values, but {trace.path} "
            f"holds {'a picture of ' * bool(trace.kind)}{describe(trace.shape)}."
        )
    if left:
        warnings.append(f"Left out the last {left} samples: a pattern has {samples}.")
    runs = values[: count * samples].reshape(count, samples, *values.shape[1:])
    usable = np.isfinite(runs)
    with np.errstate(invalid="ignore"):
        means = runs.sum(axis=1, where=usable) / usable.sum(axis=1)
    return _holding(trace, np.moveaxis(means, 0, axis))


def channels_of(readings: Variable, count: int, pairs: bool) -> list[Variable]:
    """The list of readings, or of pairs, of each of `count` detectors, if the file has them so."""
    sides = squeezed(readings.shape)
    if pairs and sides[1:] == (2 * count,):
        table = readings.read().reshape(sides)
        ways = table.reshape(-1, 2, count), table.reshape(-1, count, 2).swapaxes(1, 2)
        # A pair adds up to the same light every time, which shows which columns belong together.
        table = min(ways, key=lambda way: np.nanstd(way.sum(axis=1), axis=0).sum())
        return [_holding(readings, table[..., channel]) for channel in range(count)]
    if len(sides) >= 2 and sides[1:] in ((count,), (2, count)):
        axis = -1
    elif len(sides) == 2 and sides[0] == count:
        axis = 0
    else:
        return []
    return [_holding(readings, it) for it in np.moveaxis(readings.read().reshape(sides), axis, 0)]


def unpaired(readings: Variable, camera: PluginSpec, paired: bool) -> Variable:
    """Positive and negative readings from two variables, in the form that the camera takes.

    A matrix has a row for each reading of a pair. Signed patterns read the pair's difference.
    """
    if camera.options.get("split") and _lacks_partners(readings):
        raise InputError(
            f"One column of {readings.path} is empty, so its readings have no partners. If each "
            "pattern was read once, give the options split=false,signed=false. If one column holds "
            "both readings in turn, name it, as in FILE:1."
        )
    if not paired or camera.options.get("split"):
        return readings
    values = readings.read()
    if "matrix" in camera.options:
        return _holding(readings, values.reshape(-1, *values.shape[2:]))
    return _holding(readings, values[:, 0] - values[:, 1])


def _lacks_partners(readings: Variable) -> bool:
    """Whether a table of pairs has an empty column.

    So does a list of both readings in turn, if each line ends in a comma. But in that, the sums of
    neighbours are steadier than their differences.
    """
    if len(sides := squeezed(readings.shape)) == 2 and sides[1] == 2:
        return bool(np.isnan(readings.read().reshape(sides)).all(axis=0).sum() == 1)
    if not (readings.lacks_a_column and len(sides) == 1 and sides[0] > 2):
        return False
    pairs = readings.read().ravel()[: sides[0] // 2 * 2].reshape(-1, 2)
    return bool(np.nanvar(pairs @ [1, 1]) > np.nanvar(pairs @ [1, -1]) / 2)


def padded(readings: Variable, wanted: Shape) -> Layout | None:
    """A list of readings that ends too soon, with NaN for the rest. None if it is no such list."""
    sides, size = squeezed(readings.shape), math.prod(wanted)
    is_list = wanted[1:] in ((), (2,)) and sides and sides[1:] in ((), wanted[1:])
    if not is_list or (lacking := size - math.prod(sides)) <= 0:
        return None
    values = np.pad(readings.read().ravel(), (0, lacking), constant_values=np.nan)
    return Layout(1, lambda _: values.reshape(wanted).copy())


def subtract_dark(layout: Layout, dark: Variable, sensor: Shape) -> Layout:
    """Subtract `dark`: one level, a level for each channel, a frame, or the mean of several."""
    sides = squeezed(dark.shape)
    if frames := snapshots_in(dark, sensor):
        level = sum(map(frames.read, range(frames.parts))) / frames.parts
    elif not sides or (len(sensor) > 1 and sides == sensor[-1:]):
        level = dark.read().ravel()
    else:
        raise InputError(
            f"The dark frame in {dark.path} is {describe(dark.shape)}, but a snapshot is "
            f"{describe(sensor)}. Give a frame of that size, or one number."
        )
    level = finite_array(level, "dark frame", np.float64)
    note = f"Subtracted a dark {'frame with a mean' if sides else 'level'} of {level.mean():.6g}."
    return Layout(layout.parts, lambda at: layout.read(at) - level, (*layout.notes, note))


def _holding(variable: Variable, values: Array) -> Variable:
    return Variable.of(variable.path, variable.name, values)
