"""Classify the text of a cell, and parse it as a number."""

import re
from enum import Enum
from functools import lru_cache


class Cell(Enum):
    EMPTY = "empty"
    MISSING = "missing"
    NUMBER = "number"
    STAMP = "date or time"
    TEXT = "text"


_SPACES = " '’\u00a0\u2009\u202f"  # between thousands
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞|nan\(ind\)|1\.#(inf|ind|qnan)0*)|n/?a|<na>|null|none|-"
    r"|#(n/a|nv|div/0!|num!|value!|ref!)|err:\d{3}",
    re.IGNORECASE,
)
# In every language, a spreadsheet's errors are in capitals and end in ! or ?, but for a few.
_ERROR = re.compile(
    r"#(?:[¡¿]?[^\W\d][\w./-]*\s?[!?]|[^\W\d]/[^\W\d]{1,4}|NV|YOK|HIÁNYZIK|NEDOSTUPNÝ|NENÍ_K_DISPOZICI"
    r"|GETTING_DATA)"
)
_STAMP = re.compile(
    r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}([ T,].*)?"
    r"|-?(\d+ days?,? \+?|\d+\.)?\d+:\d\d.*|P(\d+D)?T[\d.HMS]+"  # a time, or a duration
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    )
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eEdD][-+]?\d+)?", re.ASCII)


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    decimal: str.maketrans({decimal: ".", "d": "e", "D": "e"} | dict.fromkeys(group + _SPACES))
    for decimal, group in (".,", ",.")
}


@lru_cache(maxsize=2**12)
def classify(cell: str) -> Cell:
    """The kind of cell. It is a number if it parses with either decimal mark."""
    if not cell:
        return Cell.EMPTY
    if is_number(cell, ".") or is_number(cell, ","):
        return Cell.NUMBER
    if _MISSING.fullmatch(cell) or is_error(cell):
        return Cell.MISSING
    return Cell.STAMP if _STAMP.fullmatch(cell) else Cell.TEXT


def is_error(cell: str) -> bool:
    """Whether the cell is a spreadsheet's error, such as #N/A or #DIV/0!."""
    return _ERROR.fullmatch(cell) is not None and cell.isupper()


def is_number(cell: str, decimal: str) -> bool:
    """Whether the cell is a number where `decimal` is the decimal mark."""
    return _NUMBER[decimal].fullmatch(cell) is not None


def to_number(cell: str, decimal: str) -> float:
    """The value of a cell for which `is_number` holds."""
    return float(cell.translate(_PLAIN[decimal]))
