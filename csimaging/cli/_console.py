"""Printing. Results go to standard output and all else to standard error, always as plain text."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from csimaging.core.errors import labelled

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
"""The exit statuses."""

_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_ASCII = str.maketrans({"×": "x", "→": "->", "…": "...", "≤": "<=", "≥": ">=", "±": "+-"})

warned: set[str] = set()


def show(text: str = "") -> None:
    """Print a result."""
    _write(text, sys.stdout)


def log(text: str) -> None:
    """Print a line on how the work goes."""
    _write(text, sys.stderr)


def warn(text: str) -> None:
    """Print a warning or a correction, unless this command has printed it already."""
    if text not in warned:
        warned.add(text)
        log(labelled(text))


def log_findings(notes: Iterable[str], warnings: Iterable[str]) -> None:
    """Print notes on automatic choices, and then warnings."""
    for note in notes:
        log(note)
    for warning in warnings:
        warn(warning)


def show_json(value: Any) -> None:
    """Print one strict JSON value."""
    from csimaging.io.export import strict_json

    print(strict_json(value), flush=True)


def show_table(rows: Iterable[Sequence[object]]) -> None:
    """Print rows in aligned columns."""
    cells = [[printable(str(cell)).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        show("  ".join(map(str.ljust, row, widths)).rstrip())


def printable(text: str) -> str:
    """`text` with the characters that control a terminal escaped."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _write(text: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    text = printable(text if encoding.lower().startswith("utf") else text.translate(_ASCII))
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
