"""Whether a table's decimal mark is the point or the comma."""

from csimaging.core.errors import InputError
from csimaging.io.text.cells import is_number


def find_decimal(columns: list[set[str]], delimiter: str) -> str:
    """The mark that the columns' numbers call for: 0,5 does, but 1,234 can be read both ways."""
    marked = sorted({cell for column in columns for cell in column if _is_marked(cell)})
    needs_point = next((cell for cell in marked if not is_number(cell, ",")), None)
    needs_comma = next((cell for cell in marked if not is_number(cell, ".")), None)
    if needs_point and needs_comma:
        raise InputError(
            f"it has both decimal points ({needs_point}) and decimal commas ({needs_comma}). "
            "Save it with one kind."
        )
    if needs_comma:
        return ","
    if needs_point or not marked:
        return "."
    # A fixed three decimals mark every number of a column. Thousands leave the small ones bare.
    mixed = any(len({_is_marked(cell) for cell in column}) > 1 for column in columns)
    points_only = not any("," in cell for cell in marked)
    if points_only and (delimiter == "," or (delimiter != ";" and not mixed)):
        return "."
    raise InputError(
        f"in {marked[0]!r} the mark could start the decimals or group the thousands. "
        "Name the decimal mark with --decimal . or --decimal ,"
    )


def _is_marked(cell: str) -> bool:
    return "." in cell or "," in cell
