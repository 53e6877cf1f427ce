"""A plugin's options: read from its constructor's signature, and converted from text."""

import inspect
import math
import re
import sys
import types
import typing
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from pathlib import Path
from typing import Any, Literal

import numpy as np

from csimaging.core.errors import InputError

REQUIRED = inspect.Parameter.empty
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}

Loader = Callable[[str], Any]
"""Reads the array that a `FILE` or `FILE:VARIABLE` names."""


@dataclass(frozen=True)
class Option:
    """One keyword argument of a plugin's constructor."""

    name: str
    annotation: Any
    default: Any

    @property
    def expects(self) -> str:
        """The values that it takes, in words."""
        return " or ".join(dict.fromkeys(map(_describe, _alternatives(self.annotation))))

    @property
    def takes_array(self) -> bool:
        return any(map(_is_array, _alternatives(self.annotation)))

    @property
    def words(self) -> list[str]:
        """The words among its values, if its type lists them."""
        values = (it for kind in _alternatives(self.annotation) for it in typing.get_args(kind))
        return [value for value in values if isinstance(value, str)]

    def parse(self, text: str, load: Loader | None = None) -> Any:
        """Convert `text` to the option's type. An array is read from a file by `load`."""
        for kind in _alternatives(self.annotation):
            if load and _is_array(kind):
                return load(text)
            try:
                return _convert(text, kind)
            except (ValueError, KeyError):
                continue
        raise InputError(f"The option {self.name} takes {self.expects}, not {text!r}.")

    def check(self, value: Any) -> None:
        """Refuse a value that is plainly not of the option's type."""
        if not any(_fits(value, kind) for kind in _alternatives(self.annotation)):
            raise InputError(f"The option {self.name} takes {self.expects}, not {value!r}.")


def options_of(plugin: type) -> dict[str, Option]:
    """The options of a plugin class, in the order of its signature."""
    scope = vars(sys.modules[plugin.__module__]) if plugin.__module__ in sys.modules else {}
    return {
        name: Option(name, _annotation(parameter, scope), parameter.default)
        for name, parameter in inspect.signature(plugin).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """Split `NAME:key=value,key=value`. A hyphen in a key stands for an underscore."""
    name, _, rest = spec.partition(":")
    settings: dict[str, str] = {}
    for item in re.split(r",(?=\s*[\w-]+\s*=)", rest) if rest.strip() else ():
        key, equals, value = (part.strip() for part in item.partition("="))
        key = key.replace("-", "_")
        if not (key and equals):
            raise InputError(f"Cannot read {item!r} in {spec!r}. Write NAME:key=value,key=value.")
        if key in settings:
            raise InputError(f"The option {key} is given twice in {spec!r}. Keep one.")
        settings[key] = value
    return name.strip(), settings


def suggestion(word: str, choices: Iterable[str], meant: Sequence[str] = ()) -> str:
    """A sentence that lists the choices, after what was likely `meant` or is close to `word`."""
    choices = list(choices)
    close = meant or get_close_matches(word.lower(), choices)
    guess = f"Did you mean {' or '.join(close)}? " if close else ""
    return f"{guess}The choices are: {', '.join(choices)}." if choices else "There are none."


def _annotation(parameter: inspect.Parameter, scope: dict[str, Any]) -> Any:
    """The parameter's type, or its default's where the annotation is missing or unresolvable."""
    if parameter.annotation is not REQUIRED:
        holder = types.SimpleNamespace(__annotations__={"value": parameter.annotation})
        try:
            return typing.get_type_hints(holder, scope)["value"]
        except (NameError, TypeError, AttributeError):
            if re.search(r"ndarray|Array", str(parameter.annotation)):  # imported for typing alone
                return np.ndarray | None
    default = parameter.default
    return type(default) if isinstance(default, bool | int | float | str) else Any


def _alternatives(annotation: Any) -> list[Any]:
    """The members of a union, with None first and text last, as they must be tried."""
    union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    members = typing.get_args(annotation) if union else (annotation,)
    return sorted(members, key=lambda kind: (kind is not types.NoneType, kind is str))


def _is_array(kind: Any) -> bool:
    origin = typing.get_origin(kind) or kind
    return origin is np.ndarray or getattr(origin, "__name__", "") in ("NDArray", "_SupportsArray")


def _is_sequence(kind: Any) -> bool:
    return (typing.get_origin(kind) or kind) in (tuple, list, Sequence)


def _choices(kind: Any) -> dict[str, Any] | None:
    if typing.get_origin(kind) is Literal:
        return {str(value): value for value in typing.get_args(kind)}
    if isinstance(kind, type) and issubclass(kind, Enum):
        return {str(member.value): member for member in kind}
    return None


def _convert(text: str, kind: Any) -> Any:
    if choices := _choices(kind):
        return choices[text]
    if kind is types.NoneType:
        return {"none": None}[text.lower()]
    if kind is bool:
        return _TRUTHS[text.lower()]
    if kind in (int, float, str, Path) and _fits(value := kind(text), kind):
        return value
    if _is_sequence(kind):
        element = (*typing.get_args(kind), Any)[0]
        values = [_convert(part.strip(), element) for part in re.split("[x×,]", text)]
        return values if typing.get_origin(kind) is list else tuple(values)
    if kind is Any:
        return Option(
            "", bool | int | float | str if text.isalpha() else int | float | str, None
        ).parse(text)
    raise ValueError(text)


def _fits(value: Any, kind: Any) -> bool:
    if typing.get_origin(kind) is Literal:
        return value in typing.get_args(kind)
    if kind is types.NoneType:
        return value is None
    if kind is bool:
        return isinstance(value, bool | np.bool_)
    if kind is int:
        return isinstance(value, int | np.integer)
    if kind is float:
        return isinstance(value, int | float | np.integer | np.floating) and not math.isnan(value)
    return True


def _describe(kind: Any) -> str:
    if choices := _choices(kind):
        return " | ".join(choices)
    if _is_array(kind):
        return "an array"
    if _is_sequence(kind):
        return "values such as 4x4"
    words = {bool: "true | false", int: "a whole number", float: "a number", str: "text"}
    return (words | {Path: "a path", types.NoneType: "none"}).get(kind, "a value")
