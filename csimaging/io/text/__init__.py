"""Tables as instruments and spreadsheets save them: bytes → rows → table → readings."""

from pathlib import Path

from csimaging.core.errors import InputError
from csimaging.io.text.readings import pick_readings
from csimaging.io.text.rows import decode, split_rows
from csimaging.io.text.table import find_table
from csimaging.io.variables import Contents, Variable


def scan(path: Path, choice: str | None, decimal: str | None) -> Contents:
    """One variable: a vector for one row or column of readings, else a matrix."""
    if decimal not in (None, ".", ","):
        raise InputError(f"{decimal!r} is not a decimal mark. Give --decimal . or --decimal ,")
    notes: list[str] = []
    rows, delimiter = split_rows(decode(path), decimal, notes)
    table = find_table(rows, delimiter, decimal, notes)
    values = pick_readings(table, choice, notes)
    variable = Variable(path, "table", values.shape, values.dtype, values.copy)
    return Contents.of(path, [variable], notes)
