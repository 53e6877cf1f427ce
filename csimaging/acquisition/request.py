"""What a user asks for: the command's flags, checked."""

import math
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from csimaging.core.arrays import (
    Array,
    Shape,
    checked_shape,
    describe,
    measurement_count,
    require_memory,
)
from csimaging.core.errors import InputError
from csimaging.core.options import suggestion
from csimaging.io import limits
from csimaging.recon.simulate import MOST_PHOTONS

ARRAY_FLAGS = ("mask", "matrix", "psf")
"""The flags that give an operator the array option of the same name."""

NOISE_FLAGS = ("snr", "photons")
"""The flags that add noise to simulated readings."""

IN_MEMORY = "the array"
"""Stands for a file's name where an array was given in its place."""

_BYTES_PER_VALUE = 48
"""The memory that the lightest reconstruction needs for each value of the scene."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """Each field is the flag of the same name, and None means that it was not given.

    Plugins are `NAME:key=value,...` and files are `FILE` or `FILE:VARIABLE`. From Python, an
    object may stand for a plugin, and an array for a file.
    """

    operator: Any = None
    ratio: float | None = None
    seed: int | None = None
    snr: float | None = None
    photons: float | None = None
    shape: Shape | None = None
    mask: str | Array | None = None
    matrix: str | Array | None = None
    psf: str | Array | None = None
    truth: str | Array | None = None
    dark: float | str | Array | None = None
    samples: int | None = None
    wavelengths: str | Array | None = None
    decimal: str | None = None
    transform: Any = None
    solver: Any = "gap"
    iterations: int | None = None
    holdout: float | None = None
    noise: float | None = None
    raw: bool | None = None

    @classmethod
    def of(cls, flags: Mapping[str, Any]) -> "Request":
        """The request for a caller's keyword arguments, among which files may be paths."""
        names, plain = [field.name for field in fields(cls)], dict[str, Any]()
        for name, value in flags.items():
            name = "transform" if name == "prior" and "transform" not in flags else name
            if name in ("ratio", "holdout") and isinstance(value, str):
                value = parsed_share(name, value)
            if name not in names:
                raise InputError(f"There is no flag {name!r}. {suggestion(name, names)}")
            plain[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(shape := plain.get("shape"), str):
            plain["shape"] = _parsed_shape(shape)
        elif shape is not None:
            plain["shape"] = checked_shape(shape)
        return cls(**plain | {"raw": plain.get("raw") or None})

    @classmethod
    def among(cls, parameters: Mapping[str, Any]) -> "Request":
        """The request within all of a command's parameters."""
        names = {field.name for field in fields(cls)}
        return cls.of({name: value for name, value in parameters.items() if name in names})

    def __post_init__(self) -> None:
        if self.ratio is not None:
            measurement_count(1, self.ratio)
        if self.shape is not None:
            check_scene(checked_shape(self.shape))
        for name, sound, wanted in (
            ("seed", lambda n: n >= 0, "a whole number, 0 or more"),
            ("snr", lambda n: n > -200, "a number of decibels, such as 40"),
            ("photons", lambda n: 0 < n <= MOST_PHOTONS, "a mean count above 0, such as 1000"),
            ("iterations", lambda n: n > 0, "1 or more"),
            ("samples", lambda n: n > 0 and n % 1 == 0, "a whole number, 1 or more"),
            ("holdout", lambda n: 0 < n < 1, "a share such as 0.05"),
            ("noise", lambda n: 0 <= n < math.inf, "a standard deviation, 0 or more"),
            ("decimal", lambda mark: mark in (".", ","), "a point or a comma"),
        ):
            if (value := getattr(self, name)) is not None and not sound(value):
                raise InputError(f"--{name} must be {wanted}, not {value}.")

    def given(self, *names: str) -> list[str]:
        """Those of these flags that were given."""
        return [name for name in names if getattr(self, name) is not None]

    def command(self, source: str, *more: str) -> str | None:
        """The `csimg reconstruct` line that asks for this, unless arrays or objects were given."""
        words = ["csimg", "reconstruct", f"./{source}" if source.startswith("-") else source]
        for name in self.given(*(field.name for field in fields(self))):
            value = "x".join(map(str, self.shape or ())) if name == "shape" else getattr(self, name)
            if not isinstance(value, str | int | float):
                return None
            if (name, value) != ("solver", "gap"):
                words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
        return None if source == IN_MEMORY else shlex.join([*words, *more])

    def refuse(self, names: tuple[str, ...], reason: str) -> None:
        """Raise InputError if one of these flags was given, since it would do nothing."""
        for name in self.given(*names):
            raise InputError(f"--{name} does not apply: {reason}. Leave it out.")


def check_scene(shape: Shape) -> None:
    """Refuse a scene beyond the limits, before an operator sets memory aside for it."""
    try:
        limits.check_pixels(*(*shape, 1)[:2])
        limits.check_bytes(shape, 4)
    except InputError as error:
        raise InputError(f"The scene is too large: {error}") from None
    size = _BYTES_PER_VALUE * math.prod(shape)
    require_memory(size, f"A scene of {describe(shape)}", "Crop or bin it.")


def parsed_share(flag: str, text: str) -> float:
    """`0.25` or `25%` as 0.25."""
    number = text.strip()
    try:
        return float(f"{number[:-1].rstrip()}e-2" if number.endswith("%") else number)
    except ValueError:
        several = " To try several, use csimg compare." * (flag == "ratio" and "," in text)
        raise InputError(
            f"--{flag} takes one share, such as 0.25 or 25%, not {text!r}.{several}"
        ) from None


def _parsed_shape(text: str) -> Shape:
    """`64x48` or `64x48x1` as (64, 48)."""
    sides = re.split("[x×,]", text.lower())
    if not all(re.fullmatch(r"\s*[0-9]{1,18}\s*", side) for side in sides):
        raise InputError(f"Cannot read the shape {text!r}. Write rows x columns, as in 64x48.")
    shape = tuple(map(int, sides))
    return shape[:2] if shape[2:] == (1,) else shape
