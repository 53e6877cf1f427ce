"""What MATLAB's formats have in common: cell arrays and sparse matrices."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from csimaging.io import limits
from csimaging.io.failures import damaged
from csimaging.io.variables import Contents, Variable


@dataclass
class Inventory:
    """What a walk through a file has found. The entries of a cell `c` are named `c/1`, `c/2`, …"""

    path: Path
    plain: list[Variable] = field(default_factory=list)
    in_cells: list[Variable] = field(default_factory=list)
    cells: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _counted: int = 0
    _entries: int = 0

    def count(self, name: str, in_cell: bool) -> None:
        """Count a node, numeric or not, against the limits on variables and on nesting."""
        self._counted += not in_cell
        limits.check_count(self._counted, limits.MAX_ENTRIES, "variables")
        limits.check_count(name.count("/"), limits.MAX_DEPTH, "levels of nesting")

    def add(self, variable: Variable, in_cell: bool) -> None:
        (self.in_cells if in_cell else self.plain).append(variable)

    def enter_cell(self, name: str, entries: int) -> bool:
        """Whether there is room to list this cell array."""
        if self._entries + entries > limits.MAX_ENTRIES:
            self.notes.append(f"Left out {name}: it has too many cells.")
            return False
        self._entries += entries
        self.cells[name] = entries
        return True

    def contents(self) -> Contents:
        """Cells of one shape become one array, with the cells on its last axis."""
        pieces = {piece.name: piece for piece in self.in_cells if all(piece.shape)}
        stacks, uneven = [], []
        for name, count in self.cells.items():
            parts = [pieces[key] for at in range(count) if (key := f"{name}/{at + 1}") in pieces]
            if len(parts) == count and len({part.shape for part in parts}) == 1:
                stacks.append(Variable.stack(self.path, name, parts))
            elif parts:
                uneven.append(f"The cells of {name} differ. Name one, as in {parts[0].name}")
        # Cells of single numbers are mostly settings, which must not be taken for the data.
        listed = self.plain + [stack for stack in stacks if len(stack.shape) > 1]
        found = listed or stacks or list(pieces.values())
        contents = Contents.of(self.path, found, self.notes + uneven[:3])
        return replace(contents, pieces=pieces | {stack.name: stack for stack in stacks})


def checked_sparse(matrix: Any) -> Any:
    """A matrix of compressed columns, checked in full: SciPy's compiled code trusts every index."""
    if np.any(np.diff(matrix.indptr) < 0):
        raise damaged("a sparse matrix has impossible column starts")
    matrix.data = matrix.data.astype(matrix.dtype.newbyteorder("="))
    matrix.check_format(full_check=True)
    return matrix
