"""The result of inspecting a file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from csimaging.core.arrays import Scene, Shape
from csimaging.core.errors import InputError
from csimaging.io.variables import Variable

if TYPE_CHECKING:
    from csimaging.calibration import Calibration


@dataclass(frozen=True)
class Entry:
    """One array of a file. `min` and `max` are of its finite values, or magnitudes if complex."""

    file: str
    name: str
    shape: Shape
    dtype: str
    min: float | None = None
    max: float | None = None
    non_finite: int | None = None

    @classmethod
    def of(cls, variable: Variable) -> "Entry":
        """Describe a variable, without its range if it cannot be read whole."""
        facts = str(variable.path), variable.name, variable.shape, variable.dtype.name
        try:
            values = variable.read_matrix()
        except InputError:
            return cls(*facts)
        if variable.sparse:
            values = np.append(values.data, [0] * int(values.nnz < np.prod(variable.shape)))
        values = np.abs(values) if variable.dtype.kind == "c" else values
        finite = np.isfinite(values)
        if not finite.any():
            return cls(*facts, non_finite=values.size)
        low = values.min(where=finite, initial=np.inf)
        high = values.max(where=finite, initial=-np.inf)
        return cls(*facts, float(low), float(high), values.size - int(np.count_nonzero(finite)))


@dataclass
class Findings:
    """A file's arrays, how `reconstruct` would read it, and what looks wrong.

    `needs` says why `reconstruct` could not go on with these flags, where nothing is at fault.
    `command` is the line that reconstructs the file, with any flags that the readings call for.
    """

    file: str
    variables: list[Entry]
    read_as: str | None = None
    operator: str | None = None
    shape: Shape | None = None
    kind: Scene | None = None
    snapshots: int | None = None
    measurements: int | None = None
    order: str | None = None
    pairing: str | None = None
    needs: str | None = None
    command: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, file: str, variables: Iterable[Variable]) -> "Findings":
        distinct = {(variable.path, variable.name): variable for variable in variables}
        return cls(file, [Entry.of(variable) for variable in distinct.values()])

    def add(self, found: "Calibration") -> None:
        self.order, self.pairing = found.order or self.order, found.pairing or self.pairing
        self.notes += found.notes
        self.warnings += found.sentences
