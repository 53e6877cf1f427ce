"""What a file holds, whatever its format: named arrays that are read on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from csimaging.core.arrays import describe, squeezed
from csimaging.core.errors import InputError
from csimaging.io.failures import reading
from csimaging.io.limits import check_bytes

Array = NDArray[Any]
Kind = Literal["signal", "grey", "colour", "video", "spectral"]

NUMERIC = "biufc"  # NumPy's dtype kinds


@dataclass(frozen=True)
class Variable:
    """One numeric array of a file. It holds no file open.

    `dtype` is the type in the file. Reading gives floating point, so that sums cannot overflow:
    float32 where that is exact, else float64. Complex stays complex.
    """

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Any] = field(repr=False)
    load_slice: Callable[[int], Array] | None = field(default=None, repr=False)
    sparse: bool = False
    kind: Kind | None = None  # known for pictures only
    bits: int | None = None  # of a picture's unsigned samples
    load_row: Callable[[int], Array] | None = field(default=None, repr=False)
    alternative: "Variable | None" = field(default=None, repr=False)
    """The other way to read a table's empty rows, which are missing readings or else spacers."""
    lacks_a_column: bool = False
    """Whether a table also has a column with nothing in it, which is left out."""

    @classmethod
    def of(cls, path: Path, name: str, values: Array, **facts: Any) -> "Variable":
        """An array that has been read already. `facts` are its other fields."""
        return cls(path, name, values.shape, values.dtype, values.copy, **facts)

    @classmethod
    def stack(cls, path: Path, name: str, parts: "list[Variable]", **facts: Any) -> "Variable":
        """Variables of one shape as one, with a last axis that counts them."""
        sides = squeezed(parts[0].shape)
        dtype = np.result_type(*{part.dtype for part in parts})

        def load_slice(index: int) -> Array:
            return parts[index].read().reshape(sides)

        shape = (*sides, len(parts))
        load = partial(gather, load_slice, shape, dtype)
        return cls(path, name, shape, dtype, load, load_slice, **facts)

    def holding(self, count: int) -> "Variable":
        """This variable, or its `alternative` if only that has `count` readings or rows."""
        ways = [self, self.alternative or self]
        return next((it for it in ways if count in (math.prod(it.shape), *it.shape[:1])), self)

    def __str__(self) -> str:
        return f"{self.name} ({describe(self.shape)} {'sparse ' * self.sparse}{self.dtype.name})"

    def read(self) -> Array:
        """The whole array, dense."""
        with reading(self.path):
            check_bytes(self.shape, self._float.itemsize)
            values = self.load()
            return self._as_float(values.toarray() if self.sparse else values)

    def read_slice(self, index: int) -> Array:
        """`read()[..., index]`, without reading the rest where the format allows."""
        index = range(self.shape[-1])[index]
        if self.load_slice is None:
            return self._whole[..., index].copy()
        with reading(self.path):
            check_bytes(self.shape[:-1], self._float.itemsize)
            return self._as_float(self.load_slice(index))

    def read_row(self, index: int) -> Array:
        """`read()[index]`, without reading the rest where the format allows."""
        index = range(self.shape[0])[index]
        if self.load_row is None:
            return np.array(self._whole[index])
        with reading(self.path):
            check_bytes(self.shape[1:], self._float.itemsize)
            return self._as_float(self.load_row(index))

    def read_matrix(self) -> Any:
        """Like `read`, but a sparse matrix stays a SciPy sparse array."""
        if not self.sparse:
            return self.read()
        with reading(self.path):
            return self.load().astype(self._float)

    @cached_property
    def _whole(self) -> Array:
        return self.read()

    @property
    def _float(self) -> np.dtype[Any]:
        return np.result_type(self.dtype, np.float32)

    def _as_float(self, values: Array) -> Array:
        return np.require(values, self._float, ["C", "W", "E"])


def gather(load_slice: Callable[[int], Array], shape: tuple[int, ...], dtype: Any) -> Array:
    """A whole array, from the slices of its last axis."""
    values = np.empty(shape, dtype)
    for index in range(shape[-1]):
        values[..., index] = load_slice(index)
    return values


@dataclass(frozen=True)
class Contents:
    """A file's variables by name, and sentences for the user on what was picked or left out."""

    path: Path
    variables: dict[str, Variable]
    notes: tuple[str, ...] = ()
    wavelengths: Array | None = None
    """Of a cube's bands, in nm, where the format records them."""
    pieces: dict[str, Variable] = field(default_factory=dict)
    """Entries of MATLAB's cell and struct arrays, such as `runs/2`. They must be named."""

    @classmethod
    def of(
        cls, path: Path, found: list[Variable], notes: list[str], wavelengths: Array | None = None
    ) -> "Contents":
        """Collect the variables that hold anything."""
        return cls(path, {v.name: v for v in found if all(v.shape)}, tuple(notes), wavelengths)

    def only(self) -> Variable:
        """The file's one variable; single numbers and wavelengths stored beside it do not count."""
        everything = list(self.variables.values())
        arrays = [v for v in everything if max(v.shape, default=1) > 1] or everything
        arrays = [v for v in arrays if v.name.casefold() != "wavelengths"] or arrays
        if len(arrays) != 1:
            raise InputError(
                f"{self.path} holds several arrays: {self.listing()}. "
                f"Name one, as in {self.path}:{arrays[0].name}"
            )
        return arrays[0]

    def named(self, name: str) -> Variable:
        """The variable `name`. Inside a struct or group, `a/b`, `a.b` and a unique `b` all do."""
        if exact := self.variables.get(name) or self.pieces.get(name.replace(".", "/")):
            return exact
        ending = "/" + name.replace(".", "/").strip("/").casefold()
        found = [v for v in self.variables.values() if f"/{v.name}".casefold().endswith(ending)]
        if len(found) != 1:
            problem = "several arrays" if found else "no numeric array"
            raise InputError(
                " ".join([f"{self.path} has {problem} named {name!r}.", *self.notes[:3]])
                + f" Choose from: {self.listing()}."
            )
        return found[0]

    def listing(self) -> str:
        """The variables with their shapes and types, for a message."""
        shown = [str(variable) for variable in self.variables.values()]
        return ", ".join(shown[:20]) + (f" and {len(shown) - 20} more" if shown[20:] else "")
