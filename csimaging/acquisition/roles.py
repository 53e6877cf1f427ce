"""Which array of a file is the measurements, the mask, the matrix or the truth."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from csimaging.acquisition.request import IN_MEMORY
from csimaging.core.arrays import REAL_SCENES_ONLY, squeezed
from csimaging.core.errors import InputError
from csimaging.io.formats import TEXT_SUFFIXES
from csimaging.io.pixels import is_grey
from csimaging.io.read import open_file, split_argument
from csimaging.io.variables import NUMERIC, Contents, Variable

Role = str
"""One of those below, or the name of any other array option of an operator."""

# These count alone, or as a word of a longer name such as meas_real.
_WORDS: dict[Role, str] = {
    "measurements": "meas measurement measurements snapshot snapshots readings counts",
    "mask": "mask masks aperture",
    "matrix": "phi matrix sensmat patterns",
    "psf": "psf",
    "truth": "orig original truth gt groundtruth",
    "dark": "dark",
    "wavelengths": "wavelength wavelengths",
}
_CORE_ROLES = "measurements", "mask", "matrix", "truth"
"""These win within a name, so that meas_dark is measurements."""
# These count only alone, and only where there is nothing better.
_VAGUE: dict[Role, str] = {
    "measurements": "y b data",
    "mask": "c code codes",
    "matrix": "a h",
    "truth": "x x0 x_true xtrue img image scene cube video",
    "wavelengths": "wl wls lambdas",
}
_SIGNS = "pos|positive|plus", "neg|negative|minus"
_MOST_NUMBERS = 100


@dataclass
class VariablePicker:
    """Picks variables out of one file, and adds a sentence to `notes` on each that it picks."""

    source: str
    contents: Contents
    notes: list[str]
    chosen: list[Variable] = field(default_factory=list)
    """The variable that the user named, or the two of `FILE:POSITIVE,NEGATIVE`."""
    paired: bool = False
    """Whether the measurements came as a variable of positive and one of negative readings."""
    _taken: set[str] = field(default_factory=set)

    @classmethod
    def open(cls, source: Any, decimal: str | None, notes: list[str]) -> "VariablePicker":
        """Open `FILE`, `FILE:VARIABLE` or an array. A file's other variables stay within reach."""
        if not isinstance(source, str):
            return cls(IN_MEMORY, _in_memory(source), notes)
        path, name = split_argument(source)
        whole = name is not None and path.suffix.lower() not in TEXT_SUFFIXES
        contents = open_file(path if whole else source, decimal=decimal)
        notes += contents.notes
        names = [] if not (whole and name) else name.split(",", name not in contents.variables)
        return cls(source, contents, notes, [contents.named(it.strip()) for it in names])

    def main(self, role: Role, called: str | None = None) -> Variable:
        """The variable that the file was given for. `called` is the user's word for it."""
        found = self.chosen or (self._signed_pair() if role == "measurements" else [])
        if len(found) == 2:
            return self._take_pair(*found)
        called = called or role
        one = found[0] if found else self._by_name(role) or self._by_elimination(role, called)
        return self._take(one, called)

    def beside(self, role: Role) -> Variable | None:
        """A further variable that has one of the role's usual names."""
        found = self._by_name(role)
        return self._take(found, role) if found else None

    def camera_array(self, readings: Variable, wanted: list[Role]) -> tuple[Role, Variable] | None:
        """The mask, matrix or PSF that is stored with `readings`, by its name or by its shape."""
        if "mask" in wanted and (mask := self.beside("mask")):
            return "mask", mask
        codes = [role for role in wanted if role != "psf"]
        fitting = [v for v in self._unknown() if _role_by_shape(v, readings) in codes]
        if codes and (found := self._by_name("matrix") or (len(fitting) == 1 and fitting[0])):
            # Phi is the field's name for either.
            role = codes[0] if len(codes) == 1 else _role_by_shape(found, readings) or "matrix"
            return role, self._take(found, role)
        return ("psf", psf) if "psf" in wanted and (psf := self.beside("psf")) else None

    def numbers(self) -> dict[str, float]:
        """The single real numbers in the file, by name."""
        single = (v for v in self.contents.variables.values() if not squeezed(v.shape))
        real = [v for v in single if v.dtype.kind != "c"][:_MOST_NUMBERS]
        return {_last_name(variable): variable.read().item() for variable in real}

    def _signed_pair(self) -> list[Variable]:
        """Two variables whose names differ only as pos and neg do, if none is the measurements."""
        arrays = [v for v in self._arrays() if _usual_role(v) != ("measurements", 0)]
        positive, negative = (
            {
                stem: variable
                for variable in arrays
                if (stem := re.sub(f"({signs})(?![a-z])", "±", variable.name.casefold())).count("±")
                and (_usual_role(variable) or ["measurements"])[0] == "measurements"
            }
            for signs in _SIGNS
        )
        stems = list(positive.keys() & negative.keys())
        unique = len(stems) == 1 and len(arrays) == len(self._arrays())
        return [positive[stems[0]], negative[stems[0]]] if unique else []

    def _take_pair(self, positive: Variable, negative: Variable) -> Variable:
        if squeezed(positive.shape) != squeezed(negative.shape):
            raise InputError(
                f"{positive} and {negative} in {positive.path} cannot be the positive and negative "
                "readings of the same patterns, since their sizes differ."
            )
        self.paired = True
        parts = self._take(positive, "positive readings"), self._take(negative, "negative readings")
        sides = squeezed(positive.shape) or (1,)
        values = np.stack([part.read().reshape(sides) for part in parts], axis=1)
        return Variable.of(positive.path, f"{positive.name},{negative.name}", values)

    def _take(self, variable: Variable, role: str) -> Variable:
        if variable.dtype.kind == "c" and role not in ("measurements", "matrix"):
            raise InputError(
                f"{variable.path} holds complex numbers in {variable.name}, but the {role} must "
                f"be real. {REAL_SCENES_ONLY}"
            )
        self._taken.add(variable.name)
        if len(self.contents.variables) > 1:
            self.notes.append(f"Took {variable} in {variable.path.name} as the {role}.")
        return variable if role in ("truth", "scene") else _as_grey_if_possible(variable)

    def _arrays(self) -> list[Variable]:
        free = [v for v in self.contents.variables.values() if v.name not in self._taken]
        return [v for v in free if squeezed(v.shape) or len(self.contents.variables) == 1]

    def _unknown(self) -> list[Variable]:
        return [variable for variable in self._arrays() if _usual_role(variable) is None]

    def _by_name(self, role: Role) -> Variable | None:
        if role not in _WORDS:
            return next((v for v in self._arrays() if _last_name(v) == role.casefold()), None)
        ranks = {
            v.name: usual[1]
            for v in self._arrays()
            if (usual := _usual_role(v)) and usual[0] == role
        }
        best = [self.contents.variables[n] for n in ranks if ranks[n] == min(ranks.values())]
        if len(best) > 1:
            raise self._ambiguous(role, best[0])
        return best[0] if best else None

    def _by_elimination(self, role: Role, called: str) -> Variable:
        arrays, unknown = self._arrays(), self._unknown()
        if len(arrays) == 1:
            usual, weakness = _usual_role(arrays[0]) or (role, 2)
            if weakness == 2 or "measurements" not in (role, usual):
                return arrays[0]
        if role == "measurements" and len(unknown) == 2:
            pairs = [(y, a) for y, a in (unknown, unknown[::-1]) if _role_by_shape(a, y)]
            if len(pairs) > 1:
                pairs = [(y, a) for y, a in pairs if np.isin(a.read(), (0, 1)).all()]
            unknown = [y for y, _ in pairs] or unknown
        if len(unknown) == 1:
            return unknown[0]
        if role == "measurements" and not unknown and self._by_name("truth"):
            raise InputError(
                f"{self.contents.path} holds a scene but no measurements: "
                f"{self.contents.listing()}. Simulate some with csimg sense, or name them as "
                "FILE:VARIABLE."
            )
        raise self._ambiguous(called, (unknown or [*self.contents.variables.values()])[0])

    def _ambiguous(self, role: str, example: Variable) -> InputError:
        path = self.contents.path
        flag = "" if role == "measurements" or not self._taken else f"--{role} "
        pair = ", or two that hold positive and negative readings as FILE:FIRST,SECOND"
        return InputError(
            f"Cannot tell which array of {path} is the {role}. It holds "
            f"{self.contents.listing()}. Name one, as in {flag}{path}:{example.name}"
            + (pair if role == "measurements" else "")
        )


def _in_memory(values: Any) -> Contents:
    sparse, path = hasattr(values, "tocsr"), Path(IN_MEMORY)
    values = values if sparse else np.atleast_1d(values)
    if values.dtype.kind not in NUMERIC or not math.prod(values.shape):
        raise InputError(f"Give a file's name or an array of numbers, not {values!r:.60}.")
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(np.result_type(values, np.float32)), np.nan)
    variable = Variable(path, "array", values.shape, values.dtype, values.copy, sparse=sparse)
    return Contents.of(path, [variable], [])


def _last_name(variable: Variable) -> str:
    return variable.name.rpartition("/")[2].casefold()


def _usual_role(variable: Variable) -> tuple[Role, int] | None:
    """The role that the name suggests, and a rank: 0 exact, 1 part of a longer name, 2 vague."""
    name = _last_name(variable)
    for roles in (_CORE_ROLES, _WORDS):
        for word in reversed(re.findall("[a-z]+", name)):
            for role in roles:
                if word in _WORDS[role].split():
                    return role, int(word != name)
    return next(((role, 2) for role, names in _VAGUE.items() if name in names.split()), None)


def _role_by_shape(array: Variable, readings: Variable) -> Role | None:
    """What `array` must be, going by shapes alone, if it made `readings`."""
    sides, sensor = squeezed(array.shape), squeezed(readings.shape)
    if len(sides) == 3 and (sides[:2] == sensor[:2] or sides[1:] == sensor[-2:]):
        return "mask"
    if len(sides) == len(sensor) == 2 and sides[0] == sensor[0] and sides[1] < sensor[1]:
        return "mask" if sensor[1] < 2 * sides[1] else None
    return (
        "matrix" if len(sides) == 2 and len(sensor) in (1, 3) and sides[0] == sensor[-1] else None
    )


def _as_grey_if_possible(variable: Variable) -> Variable:
    """A grey picture that was saved with three equal channels, as grey."""
    if variable.kind != "colour" or not is_grey(values := variable.read()):
        return variable
    grey = values[..., 0]
    return replace(variable, shape=grey.shape, load=grey.copy, load_slice=None, kind="grey")
