"""From bytes to rows of cells: the encoding and the delimiter."""

import codecs
import csv
import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.text.cells import Cell, classify

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(
    "−＋，－．０１２３４５６７８９", "-+,-.0123456789", "\ufeff\u200b\u200e\u200f"
)
_DELIMITERS = "\t;|, "  # A tie goes to the first. The space stands for any run of blanks.
_COMMENT = re.compile(r"\s*(#(?![,;\t])|%|//)[#%/\s]*")
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2000
# Among so many lines, the digits after a decimal mark would start with a zero somewhere.
_CONVINCING_LINES = 64


class Row(NamedTuple):
    line: int
    cells: list[str]  # none for a blank line
    comment: bool
    numbers: tuple[tuple[int, float], ...] = ()
    """The columns and values of a workbook's floats, to which no decimal mark applies."""


def decode(path: Path) -> str:
    """The file's text. Digits are the same in every legacy code page, so any one of them does."""
    limits.check_count(path.stat().st_size, limits.MAX_TEXT_BYTES, "bytes of text")
    data = path.read_bytes()
    encoding = next((name for bom, name in _BOMS.items() if data.startswith(bom)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it is not whole {encoding} text. Save it again as CSV.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.translate(_PLAIN).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("it is binary, not text. Save it as .npy or as CSV.")
    return text


def split_rows(text: str, decimal: str | None, notes: list[str]) -> tuple[list[Row], str]:
    """The rows, and the delimiter under which they make the most sense as numbers."""
    limits.check_count(max(map(text.count, "\n\r")), limits.MAX_LINES, "lines")
    limits.check_count(max(map(text.count, "\t;|,")), limits.MAX_CELLS, "cells")
    if text.count(" ") > limits.MAX_CELLS:
        is_blank = np.frombuffer(text.encode(), np.uint8) <= ord(" ")
        limits.check_count(int(np.diff(is_blank).sum()) // 2, limits.MAX_CELLS, "cells")
    lines = re.split(r"\r{0,2}\n|\r", text)
    if declared := re.fullmatch(r'"?sep=([\t;|, ])"?', lines[0]):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines, decimal, notes)
    rows = []
    for number, line in enumerate(lines, 1):
        comment = _comment(line)
        cells = _split(line[comment.end() :] if comment else line, delimiter)
        rows.append(Row(number, cells, comment is not None))
    return rows, delimiter


def cell_row(line: int, cells: list[str]) -> Row:
    """A row from cells that are apart already, as a workbook's are."""
    cells = [cell.translate(_PLAIN).strip() for cell in cells]
    comment = _comment("\t".join(cells)) if cells and cells[0] else None
    if comment:
        cells[0] = cells[0][comment.end() :]
    return Row(line, cells, comment is not None)


def _comment(line: str) -> re.Match[str] | None:
    """The mark that makes the line a comment, unless that begins a spreadsheet's error."""
    if not (mark := _COMMENT.match(line)):
        return None
    first = re.split(r"[,;|\t]|\s+(?![!?])", line.strip(), maxsplit=1)[0]
    return None if classify(first.strip()) is Cell.MISSING else mark


def _split(line: str, delimiter: str) -> list[str]:
    if not line.strip():
        return []
    line = re.split(r"(?<=\d)\s+#\s", line, maxsplit=1)[0] if "#" in line else line
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' in line or delimiter == " ":
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _find_delimiter(lines: list[str], decimal: str | None, notes: list[str]) -> str:
    lines = [line for line in lines if line.strip() and not _comment(line)]
    sample = [line[:_SAMPLE_CHARACTERS] for line in lines[:: len(lines) // _SAMPLE_LINES + 1]]
    if any(len(line) == _SAMPLE_CHARACTERS for line in sample):  # Leave out the cut cell.
        sample = [re.sub(r"[-+.,\deE]{0,30}$", "", line, count=1) for line in sample]
    plain = [line for line in sample if not re.search(r"[^\W\d_]{4}", line)]
    if 2 * len(plain) >= len(sample):  # Numbers in titles say nothing about the table.
        sample = plain
    scores = {delimiter: _digits_read(sample, delimiter) for delimiter in _DELIMITERS}
    best = [delimiter for delimiter in _DELIMITERS if scores[delimiter] == max(scores.values())]
    delimiter = next((d for d in best if any(_splits_numbers(line, d) for line in sample)), best[0])
    with_units = sum(bool(re.fullmatch(r"\s*\d+,\d+ +[^\W\d]+\s*", line)) for line in sample)
    if delimiter == " " and 2 * with_units > len(sample) and decimal != ",":
        raise InputError(
            "a line like '0,15 V' could hold one number or two. Remove the units, or give "
            "--decimal , for one number."
        )
    whole = _digits_read(sample, "\0") == scores[delimiter]
    if delimiter in ", " and whole and not _separates(lines, delimiter, decimal, notes):
        return "\t"
    return delimiter


def _digits_read(lines: list[str], delimiter: str) -> int:
    """How many digits fall in cells that are numbers, with dates and times counting for less."""
    weights = {Cell.NUMBER: 4, Cell.STAMP: 1}
    cells = (cell for line in lines for cell in _split(line, delimiter))
    return sum(weights.get(classify(cell), 0) * sum(map(str.isdigit, cell)) for cell in cells)


def _splits_numbers(line: str, delimiter: str) -> bool:
    kinds = [classify(cell) for cell in _split(line, delimiter)]
    return len(kinds) > 1 and Cell.NUMBER in kinds and (delimiter != " " or Cell.TEXT not in kinds)


def _separates(lines: list[str], mark: str, decimal: str | None, notes: list[str]) -> bool:
    """Whether `mark` separates columns, where each line is also one number: 12,345 or 12 345."""
    numeric = [at for at, line in enumerate(lines) if classify(line.strip()) is Cell.NUMBER]
    if not numeric:
        return True
    rows = [_split(lines[at], mark) for at in numeric]
    pairs = [row for row in rows if len(row) > 1]
    if not pairs or mark == decimal:
        return False
    if not all(row[1] for row in pairs):
        return True
    above = _split(lines[numeric[0] - 1], mark) if numeric[0] else []
    if mark == "," and len(above) == len(pairs[0]):
        return True
    firsts = [row[0] for row in rows]
    counts = len(pairs) == len(rows) > 2 and all(map(str.isdecimal, firsts))
    if counts and all(float(b) - float(a) == 1 for a, b in pairwise(firsts)):
        return True
    # A last line may be short because it was cut.
    ragged = len({len(row) for row in rows[:-1]}) > 1
    zero_led = any(re.match(r"0\d", row[1]) for row in pairs)
    if mark == "," and decimal == "." and not all(len(row[1]) == 3 for row in pairs):
        return True
    if ragged or (zero_led and not any(re.match(r"0\d", first) for first in firsts)):
        return False
    varied = len(rows) >= _CONVINCING_LINES and len({row[1] for row in pairs}) > 10
    if mark == " " or decimal == "." or varied:
        notes.append(f"Read {mark.join(pairs[0])!r} and the lines like it as separate columns.")
        return True
    raise InputError(
        f"{','.join(pairs[0])!r} could be two columns, or one number with a decimal comma. "
        "Give --decimal . for columns, or --decimal , for one number."
    )
