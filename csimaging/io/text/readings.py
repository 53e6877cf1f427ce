"""From a table to its readings: the columns asked for, or all but index and time columns."""

import re

import numpy as np

from csimaging.core.errors import InputError
from csimaging.io.text.table import Table
from csimaging.io.variables import Array

_INDEX_NAME = re.compile(
    r"(\w+[ _])?(index|idx|id|no|nr)\.?|#|unnamed: 0"
    r"|(elapsed[ _]?)?(time|timestamp|date|datetime|zeit|temps|tiempo)([ _/]?[(\[]?\w{1,3}[)\]]?)?"
)
# These may as well name readings, so the values must also rise.
_LIKELY_INDEX_NAME = re.compile(r"([ikntx]|pattern|sample|frame|row|number|seconds)s?(\W.*|_.*)?")
_SIGNS = r"(?<![a-z])(pos|plus(?![a-z]))", r"(?<![a-z])(neg|minus(?![a-z]))"
_COLOURS = tuple(
    rf"(?<![^\W\d_])({words})(?![^\W\d_])"
    for words in ("r|red|rot|rouge|rojo", "g|green|grün|vert|verde", "b|blue|blau|bleu|azul")
)
_UNIT = re.compile(r"[(\[]([kmnpuµμ]?[VAW])[)\]]")
_MIN_RISING = 12  # Fewer readings than this may well rise by chance.
_FEW = 8  # More columns than this are a matrix, where only the first can be an index.


def pick_readings(table: Table, choice: str | None, notes: list[str]) -> Array:
    """A vector for one column or row, else a matrix. A few long rows are treated as columns."""
    values, names = table.values, table.names
    columns = [at for at in range(values.shape[1]) if at not in table.words]
    lies_in_rows = len(values) <= _FEW < len(columns)
    if choice is not None:
        first = _key(choice.split(",")[0])
        if lies_in_rows and (first.isdecimal() or first not in map(_key, names)):
            rows = _chosen(choice, table.labels, "row")
            return _squeeze(
                values[np.ix_(rows, _readings(values, names, columns, "column", notes))]
            )
        return _squeeze(values[:, _chosen_columns(choice, table)])

    if table.words:
        notes.append(f"Left out {_show(sorted(table.words), names, 'column')}: not numbers.")
    columns = _readings(values, names, columns, "column", notes)
    columns = _in_usual_order(columns, names, "column", notes)
    values = values[:, columns]
    if len(units := sorted({unit for at in columns for unit in _UNIT.findall(names[at])})) > 1:
        notes.append(f"The columns are in different units, {' and '.join(units)}, and stay so.")
    if len(columns) > 3 and (lies_in_rows or len(values) > _FEW):
        rows = _readings(values.T, table.labels, list(range(len(values))), "row", notes)
        values = values[_in_usual_order(rows, table.labels, "row", notes)]
    if len(columns) <= _FEW and any(names):
        notes.append(f"Took the readings from {_show(columns, names, 'column')}.")
    return _squeeze(values)


def _in_usual_order(places: list[int], names: list[str], word: str, notes: list[str]) -> list[int]:
    """Colours run from red to blue, and a pair has its positive reading first."""
    ordered = places
    for patterns in _SIGNS, _COLOURS:
        ranks = {at: _matching(patterns, names[at]) for at in places}
        if set(ranks.values()) == {(rank,) for rank in range(len(patterns))}:
            ordered = sorted(ordered, key=ranks.__getitem__)
    if ordered != places:
        notes.append(f"Put the {word}s in the order {', '.join(names[at] for at in ordered[:6])}.")
    return ordered


def _matching(patterns: tuple[str, ...], name: str) -> tuple[int, ...]:
    return tuple(at for at, pattern in enumerate(patterns) if re.search(pattern, _key(name)))


def _readings(
    values: Array, names: list[str], columns: list[int], word: str, notes: list[str]
) -> list[int]:
    """Those of `columns` that are not an index or a time."""
    named = [at for at in columns[:_FEW] if _is_named_index(values[:, at], names[at], at, names)]
    dropped = sorted({*named, *_indices_by_value(values, columns, named, word)})
    if len(dropped) == len(columns):
        raise InputError(
            f"its only numbers are an index or a time, in {_show(dropped, names, word)}. "
            f"If those are the readings, say so: FILE:{dropped[-1] + 1}"
        )
    if dropped:
        notes.append(
            f"Left out {_show(dropped, names, word)} as an index or a time. "
            f"To choose {word}s yourself, write FILE:NAME or FILE:NUMBER."
        )
    for at in dropped:
        steps = np.diff(values[:, at])
        skips = np.any(steps != 1) and np.mean(steps == 1) > 0.9
        if skips or not np.all(steps >= 0):
            notes.append(
                f"The index in {_show([at], names, word)} has gaps or is out of order. "
                "The readings are taken as they stand in the file."
            )
    return [at for at in columns if at not in dropped]


def _indices_by_value(values: Array, columns: list[int], named: list[int], word: str) -> list[int]:
    """The columns whose values alone show them to be an index or a time."""
    steady = [at for at in columns[:_FEW] if _is_ramp(values[:, at]) or _rises(values[:, at])]
    if len(columns) > _FEW:  # A smooth picture rises too, but then so does the next column.
        return columns[:1] if columns[0] in steady and columns[1] not in steady else []
    if len({*named, *steady}) < len(columns):
        return steady
    if named or len(columns) == 1:
        return []
    if len(columns) == 2 and np.all(np.diff(values[:, columns[0]]) == 1):
        return columns[:1]
    first, last = columns[0] + 1, columns[-1] + 1
    raise InputError(
        f"every {word} rises steadily, so any could be an index or a time. "
        f"Name the readings, as in FILE:{last} or FILE:{first}-{last}"
    )


def _is_named_index(column: Array, name: str, at: int, names: list[str]) -> bool:
    if _INDEX_NAME.fullmatch(_key(name)):
        return True
    is_corner = at == 0 and not name and any(names)
    is_likely = is_corner or _LIKELY_INDEX_NAME.fullmatch(_key(name)) is not None
    return is_likely and at < len(names) - 1 and bool(np.all(np.diff(column) > 0))


def _is_ramp(column: Array) -> bool:
    """Whether it goes in equal steps: by one from 0 or 1, or by any over five values or more."""
    steps = np.diff(column)
    if len(column) < 3 or not steps[0]:
        return False
    from_the_start = column[0] in (0, 1) and steps[0] == 1
    return (from_the_start or len(column) >= 5) and np.allclose(steps, steps[0], rtol=1e-3, atol=0)


def _rises(column: Array) -> bool:
    """Whether it keeps rising like a clock, which may jitter or be coarser than the readings."""
    steps = np.diff(column[~np.isnan(column)])
    return len(column) >= _MIN_RISING and bool(np.all(steps >= 0) and np.count_nonzero(steps) > 1)


def _chosen_columns(choice: str, table: Table) -> list[int]:
    columns = _chosen(choice, table.names, "column")
    if wrong := sorted(table.words.intersection(columns)):
        raise InputError(
            f"there are no numbers in {_show(wrong, table.names, 'column')}. Choose another."
        )
    return columns


def _chosen(choice: str, names: list[str], word: str) -> list[int]:
    """The places named by `counts`, `2`, `pos,neg` or `2-5`. Numbers count from 1."""
    keys = [_key(name) for name in names]
    chosen: list[int] = []
    for part in [choice] if _key(choice) in keys else choice.split(","):
        span = re.fullmatch(r"\s*(\d{1,9})(?:-(\d{1,9}))?\s*", part)
        if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            chosen += range(int(span[1]) - 1, int(span[2] or span[1]))
        elif not span and part.strip() and keys.count(_key(part)) == 1:
            chosen.append(keys.index(_key(part)))
        else:
            raise InputError(
                f"{part!r} does not name one {word}. "
                f"Choose from {_show(list(range(len(names))), names, word)}."
            )
    return chosen


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


def _show(places: list[int], names: list[str], word: str) -> str:
    shown = [f"{at + 1} ({names[at][:40]})" if names[at] else f"{at + 1}" for at in places]
    shown = shown if len(shown) <= _FEW else [*shown[: _FEW - 1], f"… {shown[-1]}"]
    return f"{word}{'s' * (len(places) > 1)} {', '.join(shown)}"


def _squeeze(values: Array) -> Array:
    return values.ravel() if 1 in values.shape else values
