"""Tables as instruments and spreadsheets save them: bytes → rows → table → readings."""

from contextlib import suppress
from pathlib import Path

from csimaging.core.errors import InputError
from csimaging.io.text.cells import Cell, classify
from csimaging.io.text.readings import pick_readings
from csimaging.io.text.rows import Row, decode, split_rows
from csimaging.io.text.table import find_table
from csimaging.io.variables import Contents, Variable


def scan(path: Path, choice: str | None = None, decimal: str | None = None) -> Contents:
    """A variable for each table: a vector for one row or column of readings, else a matrix."""
    if decimal not in (None, ".", ","):
        raise InputError(f"{decimal!r} is not a decimal mark. Give --decimal . or --decimal ,")
    notes: list[str] = []

    def variable(name: str, rows: list[Row], delimiter: str, choice: str | None) -> Variable:
        table, alternative = find_table(rows, delimiter, decimal, notes), None
        values = pick_readings(table, choice, notes)
        if table.alternative:
            with suppress(InputError):
                alternative = Variable.of(path, name, pick_readings(table.alternative, choice, []))
        lacks = table.lacks_a_column and choice is None
        return Variable.of(path, name, values, alternative=alternative, lacks_a_column=lacks)

    if path.suffix.lower() != ".xlsx":
        rows, delimiter = split_rows(decode(path), decimal, notes)
        return Contents.of(path, [variable("table", rows, delimiter, choice)], notes)

    sheets, choice = _sheets(path, choice)
    variables = []
    for name, rows in sheets.items():
        try:
            variables.append(variable(name, rows, ",", choice))
        except InputError as error:
            others = f" Or name another sheet, as FILE:SHEET: {', '.join(sheets)}."
            raise InputError(f"in the sheet {name}, {error}{others * (len(sheets) > 1)}") from None
    return Contents.of(path, variables, notes)


def write_sample(path: Path) -> Path:
    if path.suffix.lower() == ".xlsx":
        from csimaging.io.text import workbook

        workbook.write_sample(path)
    else:
        path.write_text("3\n1\n4\n")
    return path


def _sheets(path: Path, choice: str | None) -> tuple[dict[str, list[Row]], str | None]:
    """The sheet that `SHEET` or `SHEET/COLUMNS` names, or all with numbers; and the columns."""
    from csimaging.io.text.workbook import read_sheets

    sheets = read_sheets(path)
    wanted, _, columns = (choice or "").partition("/")
    if named := {name: sheets[name] for name in sheets if name.casefold() == wanted.casefold()}:
        return named, columns or None
    filled = {
        name: rows
        for name, rows in sheets.items()
        if any(Cell.NUMBER in map(classify, row.cells) for row in rows)
    }
    return filled or sheets, choice
