"""From rows to a table of numbers: leave out titles, headers, comments and footers."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from csimaging.core.errors import InputError
from csimaging.io import limits
from csimaging.io.text.cells import Cell, classify, is_error, is_number, to_number
from csimaging.io.text.decimal_mark import find_decimal
from csimaging.io.text.rows import Row
from csimaging.io.variables import Array

_WORDS = (Cell.TEXT, Cell.STAMP)
_UNIT = re.compile(r"[(\[].*[)\]]|[kmnuµμ]?[sVAW]|Hz|a\.u\.|-|")
_DAMAGED_NUMBER = re.compile(r"[-+<>~]?[.,]?\d[\d.,]*+\S?\d*")

Pattern = tuple[tuple[int, Cell], ...]  # where a row has words


class Table(NamedTuple):
    values: Array  # NaN in empty cells and in columns of words
    names: list[str]  # of the columns; empty where there is no header
    labels: list[str]  # of the rows, from a first column of words
    words: set[int]  # the columns of words, dates or times
    lacks_a_column: bool  # whether one that is named or delimited is empty all the way down
    alternative: "Table | None" = None  # with the other reading of the empty rows


def find_table(rows: list[Row], delimiter: str, decimal: str | None, notes: list[str]) -> Table:
    """The block of rows that holds the numbers, each reading in its place."""
    filled = [row for row in rows if any(row.cells)]
    data = [row for row in filled if not row.comment]
    pattern, first, last = _find_body(data)
    body = data[first : last + 1]
    above = [row for row in filled if row.line < body[0].line]
    if _numbers_the_columns(body):
        above.append(body.pop(0))
    if first:
        notes.append(f"The readings start on line {body[0].line}, after {_quote(above[-1])}.")
    if footer := data[last + 1 :]:
        notes.append(f"Left out the footer from line {footer[0].line} on: {_quote(footer[0])}.")
    headers = {tuple(row.cells) for row in above if _words(row) != pattern}
    body = [row for row in body if tuple(row.cells) not in headers]
    notes += _odd_lines(body, filled)
    width = _find_width(body, above, delimiter)
    words, names = {column for column, _ in pattern}, _find_names(above, width, pattern)
    indent = min(next(at for at, cell in enumerate(row.cells) if cell) for row in body)
    if len(body) > 1:  # A table need not start in a spreadsheet's first column.
        words |= {at for at in range(indent) if not names[at]}
    lacks = indent > 0 or any(len(row.cells) > width for row in (*above[-1:], body[0]))

    def table(body: list[Row]) -> Table:
        limits.check_count(len(body) * width, limits.MAX_CELLS, "cells")
        grid = [row.cells[:width] + [""] * (width - len(row.cells)) for row in body]
        labels = [cells[0] if 0 in words else "" for cells in grid]
        values = _to_numbers(grid, body, words, delimiter, decimal)
        return Table(values, names, labels, words, lacks)

    missing, otherwise = _settle_blanks(body, rows[above[-1].line if above else 0 :], notes)
    alternative = table(sorted(body + otherwise)) if otherwise != missing else None
    return table(sorted(body + missing))._replace(alternative=alternative)


def _odd_lines(body: list[Row], filled: list[Row]) -> Iterator[str]:
    """Notes on errors and comments among the readings, since one can be mistaken for the other."""
    if errors := [(row.line, it) for row in body for it in row.cells if "#" in it and is_error(it)]:
        line, cell = errors[0]
        yield f"Took errors such as {cell!r} on line {line} for missing readings."
    if inner := [row for row in filled if row.comment and body[0].line < row.line < body[-1].line]:
        yield f"Left out the comments among the readings, the first on line {inner[0].line}."


def _quote(row: Row) -> str:
    return repr(" ".join(row.cells).strip()[:40])


def _words(row: Row) -> Pattern:
    return tuple((at, kind) for at, kind in enumerate(map(classify, row.cells)) if kind in _WORDS)


def _length(row: Row) -> int:
    """Its cells, not counting empty ones at the end."""
    return next((at for at in range(len(row.cells), 0, -1) if row.cells[at - 1]), 0)


def _find_body(rows: list[Row]) -> tuple[Pattern, int, int]:
    """The pattern of the rows with most of the numbers, and the first and last row of readings."""
    patterns = [_words(row) for row in rows]
    votes: Counter[Pattern] = Counter()
    for row, pattern in zip(rows, patterns, strict=True):
        votes[pattern] += list(map(classify, row.cells)).count(Cell.NUMBER)
    if not votes.total():
        raise InputError("it holds no numbers. Save the readings as plain numbers, with no units.")
    usual = votes.most_common(1)[0][0]
    members = [at for at, row in enumerate(rows) if patterns[at] == usual and _has_number(row)]
    first, last = members[0], members[-1]
    while first and _belongs(rows[first - 1], rows[first]) and not _is_units(rows[first - 1]):
        first -= 1
    while rows[last + 1 :] and _belongs(rows[last + 1], rows[last]):
        last += 1
    return usual, first, last


def _has_number(row: Row) -> bool:
    return Cell.NUMBER in map(classify, row.cells)


def _is_units(row: Row) -> bool:
    return all(map(_UNIT.fullmatch, row.cells))


def _belongs(row: Row, neighbour: Row) -> bool:
    """Whether a row at the edge holds missing or spoilt readings, not a header or a footer."""
    if _words(row) == _words(neighbour):
        return (
            Cell.MISSING in map(classify, row.cells) or len(row.cells) == len(neighbour.cells) > 1
        )
    if _length(row) != _length(neighbour):
        return False
    kind = classify(row.cells[0])
    if kind is Cell.TEXT:
        return _DAMAGED_NUMBER.fullmatch(row.cells[0]) is not None
    return kind is classify(neighbour.cells[0]) and kind in (Cell.NUMBER, Cell.STAMP)


def _numbers_the_columns(body: list[Row]) -> bool:
    """Whether the first row is a header such as pandas writes: `,0,1` or `0,1`."""
    cells = body[0].cells[: _length(body[0])]
    if len(body) > 1 and cells[:1] == [""] and body[1].cells[0] in ("0", "1"):
        return cells[1:] in _countings(len(cells) - 1) and len(cells) == len(body[1].cells)
    return cells == _countings(len(cells))[0] and _is_whole_scan(len(body) - 1)


def _countings(count: int) -> list[list[str]]:
    return [[str(number) for number in range(start, start + count)] for start in (0, 1)]


def _is_whole_scan(count: int) -> bool:
    """Full single-pixel acquisitions have a power of two of readings."""
    return count >= 16 and count.bit_count() == 1


def _find_width(body: list[Row], above: list[Row], delimiter: str) -> int:
    lengths = [_length(row) for row in body]
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    width = max(lengths)
    if is_headed := bool(above) and _length(above[-1]) == width:
        usual = max(usual, width)
    for at, (row, length) in enumerate(zip(body, lengths, strict=True)):
        # Blanks do not show which cell is missing, and a short first row may be a title.
        short = length < min(usual, width) and len(row.cells) < usual
        if length > usual or (short and (delimiter == " " or not (at or is_headed))):
            raise InputError(
                f"line {row.line} has {length} cells where the others have {usual}. "
                "Write NaN for a missing reading, or start the line with # to leave it out."
            )
    return width


def _settle_blanks(
    body: list[Row], rows: list[Row], notes: list[str]
) -> tuple[list[Row], list[Row]]:
    """The empty rows to take as missing readings: the likeliest choice, and an alternative.

    A spreadsheet saves a spacer and a row of missing readings alike. Only the count can tell.
    """
    blanks = [row for row in rows if not (any(row.cells) or row.comment)]
    inner = [row for row in blanks if body[0].line < row.line < body[-1].line]
    leading = [row for row in blanks if row.line < body[0].line]
    quoted = [row for row in blanks if row.cells == [""]]  # as pandas writes NaN in one column
    choices: list[list[Row]] = [quoted, [], inner, leading + inner]
    missing = next((rows for rows in choices if _is_whole_scan(len(body) + len(rows))), quoted)
    if missing:
        notes.append(
            f"Took {len(missing):,} empty rows for missing readings, the first on line "
            f"{missing[0].line}, unless the camera's count shows them to be spacers."
        )
    if spacers := {row.line for row in inner} - {row.line for row in missing}:
        notes.append(
            f"Skipped {len(spacers):,} empty rows among the readings, the first on line "
            f"{min(spacers)}, unless the camera's count shows them to be missing readings."
        )
    return missing, [] if missing else inner


def _to_numbers(
    grid: list[list[str]], body: list[Row], words: set[int], delimiter: str, decimal: str | None
) -> Array:
    stored = [(n, *it) for n, row in enumerate(body) for it in row.numbers if it[0] not in words]
    for n, at, _ in stored:  # Stored floats are no evidence of the decimal mark.
        grid[n][at] = ""
    columns = {at: cells for at, cells in enumerate(zip(*grid, strict=True)) if at not in words}
    spelt = [{c for c in set(cells) if classify(c) is Cell.NUMBER} for cells in columns.values()]
    decimal = decimal or find_decimal(spelt, delimiter)
    numbers = {c: to_number(c, decimal) for c in set().union(*spelt) if is_number(c, decimal)}
    values = np.full((len(grid), len(grid[0])), np.nan)
    for at, cells in columns.items():
        others = set(cells).difference(numbers)
        if wrong := {cell for cell in others if classify(cell) not in (Cell.EMPTY, Cell.MISSING)}:
            line, cell = next((body[n].line, it) for n, it in enumerate(cells) if it in wrong)
            spelling = f" with --decimal {decimal}" if classify(cell) is Cell.NUMBER else ""
            raise InputError(
                f"{cell[:40]!r} on line {line} is not a number{spelling}. Write NaN for a missing "
                "reading, or start the line with # to leave it out."
            )
        values[:, at] = [numbers.get(cell, math.nan) for cell in cells]
    for n, at, number in stored:
        values[n, at] = number
    return np.where(np.isinf(values), np.nan, values)


def _find_names(above: list[Row], width: int, pattern: Pattern) -> list[str]:
    """The nearest row above that has a name for each column, passing over a row of units."""
    for row in reversed(above[-2:]):
        cells = row.cells[: _length(row)]
        if len(cells) == width - 1 and pattern[:1] == ((0, Cell.TEXT),):  # as R writes it
            cells = ["", *cells]
        is_units = row is not above[0] and _is_units(row)
        if len(cells) == width and not is_units:
            return cells
    return [""] * width
