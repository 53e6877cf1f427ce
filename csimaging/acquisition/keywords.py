"""Advice is written for the command line. In Python it names the keywords of `load` instead."""

import re
from dataclasses import fields, replace
from typing import Any, TypeVar, cast

from csimaging.acquisition.request import Request

_Advising = TypeVar("_Advising")

_NAMES = "|".join(field.name for field in fields(Request))
_FLAG = re.compile(rf"(?<!\S)--({_NAMES})\b(?: (\d+(?:x\d+)*\b|(?<=--operator )[\w:=,.-]*\w))?")
"""A flag, with the number, the shape or the operator that may follow it."""


def in_python(sentence: str) -> str:
    """The sentence with a keyword for each flag. A `Correction` keeps its type.

    Example:
        >>> in_python("Leave out --raw, and give --shape 8x8 or --operator cacti:bayer=rggb.")
        'Leave out raw=True, and give shape=(8, 8) or operator="cacti:bayer=rggb".'
    """
    return type(sentence)(_FLAG.sub(_keyword, sentence))


def with_keywords(advising: _Advising) -> _Advising:
    """A copy of a dataclass, with keywords in its `notes` and `warnings`."""
    given: Any = advising
    notes, warnings = (type(it)(map(in_python, it)) for it in (given.notes, given.warnings))
    return cast(_Advising, replace(given, notes=notes, warnings=warnings))


def _keyword(flag: re.Match[str]) -> str:
    name, value = flag[1], flag[2] or "True" * (flag[1] == "raw")
    if name == "operator" and value:
        return f'{name}="{value}"'
    return f"{name}=({value.replace('x', ', ')})" if "x" in value else f"{name}={value}"
