"""A fault that may be in a capture, with the change that would correct it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from csimaging.core.arrays import Array
from csimaging.core.operator import Operator

Step = Callable[[Array], Array]
"""From one snapshot's readings to better ones. It is picklable, and leaves its argument alone."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Proposal:
    """What a module of `faults` found, for the judge to decide on.

    Attributes:
        fault: A sentence that names the fault and its size.
        action: A sentence on what the correction does. Without one, only the user can mend the
            fault, and the change below merely serves to test it.
        remedy: A sentence on what the user can do, for when nothing is corrected.
        report: The sentences to use in place of `fault` and `action`, such as a camera's own.
        step: The change to the readings.
        operator: The camera to use in place of the given one.
        noise: The error in a reading to solve with.
        slope: The factor by which the `step` stretches each reading.
        non_negative: Whether the correction presumes a scene that is nowhere negative.
        imitable: Whether a scene could give the same readings as the fault does.
        evidence: The z-score with which a redundancy, such as the steady sums of pairs, shows the
            fault with no picture at all. It is infinite for a fault that is certain.
        shared: Whether it holds for every snapshot and detector of the file.
        partial: Whether to look for the fault again after a later correction.
        final: Whether other faults cannot be judged until the user has mended this one.
    """

    fault: str
    action: str = ""
    remedy: str = ""
    report: tuple[str, ...] | None = None
    step: Step | None = None
    operator: Operator | None = None
    noise: float | None = None
    slope: Array | float = 1.0
    non_negative: bool = False
    imitable: bool = False
    evidence: float = 0.0
    shared: bool = False
    partial: bool = False
    final: bool = False


@dataclass(frozen=True, eq=False)
class Rescale:
    """Multiplies the readings by `gain` and subtracts `offset`: numbers, or arrays that fit."""

    gain: Array | float = 1.0
    offset: Array | float = 0.0

    def __call__(self, y: Array) -> Array:
        return np.asarray(y * self.gain - self.offset)


@dataclass(frozen=True, eq=False)
class Reorder:
    """Puts the reading of flat index `sources[i]` in place i, or NaN where that is −1."""

    sources: Array

    def __call__(self, y: Array) -> Array:
        return np.append(y, np.nan)[self.sources].reshape(y.shape)


@dataclass(frozen=True, eq=False)
class Replace:
    """Puts `values` in the flat `places`. NaN leaves those readings out."""

    places: Array
    values: Array | float = np.nan

    def __call__(self, y: Array) -> Array:
        y = y.astype(np.result_type(y, np.float32), order="C")
        y.flat[self.places] = self.values
        return y


@dataclass(frozen=True, eq=False)
class LeaveOut:
    """Sets the readings that `find` marks to NaN. Held-out readings do not affect the others."""

    find: Callable[[Array], Array]
    held: Array

    def __call__(self, y: Array) -> Array:
        found = self.find(y)
        if self.held.any():
            found = np.where(self.held, found, self.find(np.where(self.held, np.nan, y)))
        return np.where(found, np.nan, y)
