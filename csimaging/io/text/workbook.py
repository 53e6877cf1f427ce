"""The sheets of an .xlsx workbook as rows of cells, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import Any

import openpyxl

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.text.rows import Row, cell_row

# A run of cells that have a format and nothing else. It can go unless the next cell's place is
# known only by counting. Likewise the empty rows at the end. Matching any other run whole spares
# the search from starting again within it.
_EMPTY_CELLS = rb'(?:<(?:\w+:)?c\b(?![^>]*\bt="[^n])[^>/]*+(?:/>|></(?:\w+:)?c>)\s*+)++'
_EMPTY_ROWS = rb"(?:<(?:\w+:)?row\b[^>/]*+(?:/>|>\s*+</(?:\w+:)?row>)\s*+)++"
_FORMATTING = (
    re.compile(rb"%b(?=</|<[^>]*\br=)|(%b)" % (_EMPTY_CELLS, _EMPTY_CELLS)),
    re.compile(rb"%b(?=</)|(%b)" % (_EMPTY_ROWS, _EMPTY_ROWS)),
)


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """The rows of each sheet. A formula gives the value that was saved with it."""
    file = _without_formatting(path)
    with warnings.catch_warnings(action="ignore"):
        values, formulas = (
            openpyxl.load_workbook(file, True, data_only=it) for it in (True, False)
        )
        with closing(values), closing(formulas):
            if not values.worksheets:
                raise InputError(
                    "it has only charts, or is Strict Open XML. Save it as an ordinary workbook."
                )
            return {it.title: list(_rows(it, formulas[it.title])) for it in values.worksheets}


def write_sample(path: Path) -> None:
    book = openpyxl.Workbook()
    book.active.append([3, 1, 4])
    book.save(path)


def _without_formatting(path: Path) -> BytesIO:
    """A copy without the empty cells, each of which would take openpyxl as long as a reading."""
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(file := BytesIO(), "w") as copy:
        parts = archive.infolist()
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError("it is a zip archive, but no Excel workbook. Save it as .xlsx or CSV.")
        for part in parts:
            limits.check_member(part, path)
            limits.check_count(part.file_size, limits.MAX_TEXT_BYTES, "bytes of text")
        limits.check_bytes([sum(part.file_size for part in parts)], 1)
        for part in parts:
            if b"sheetData" in (text := archive.read(part)):
                limits.check_count(text.count(b"<c") + text.count(b":c"), limits.MAX_CELLS, "cells")
                limits.check_count(text.count(b"<row"), limits.MAX_LINES, "lines")
                for formatting in _FORMATTING:
                    text = formatting.sub(rb"\1", text)
            copy.writestr(part.filename, text)
    return file


def _rows(sheet: Any, formulas: Any) -> Iterator[Row]:
    stored, cells = [], 0
    for view in sheet, formulas:
        view.reset_dimensions()  # Many programs state a wrong size.
    for values in sheet.values:  # The limits come before the slower work on each cell.
        stored.append(values)
        limits.check_count(cells := cells + len(values), limits.MAX_CELLS, "cells")
        limits.check_count(len(stored), limits.MAX_LINES, "lines")
    for line, (values, written) in enumerate(zip(stored, formulas.values, strict=True), 1):
        row = cell_row(line, [_text(*pair) for pair in zip(values, written, strict=True)])
        floats = tuple((at, value) for at, value in enumerate(values) if isinstance(value, float))
        yield row._replace(numbers=floats)


def _text(value: Any, written: Any) -> str:
    if value is None:  # A formula with no saved value stays text, so it is not taken as empty.
        return "" if written is None or '""' in str(written) else str(written)
    return str(int(value) if isinstance(value, bool) else value)
