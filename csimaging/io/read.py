"""Open any supported file, named as `FILE` or `FILE:VARIABLE`."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from csimaging.core.errors import InputError
from csimaging.io.failures import reading
from csimaging.io.formats import SUFFIXES, files_of, numeric_order, reader_of
from csimaging.io.limits import check_bytes
from csimaging.io.pixels import is_grey
from csimaging.io.variables import Contents, Variable


def split_argument(argument: str | Path) -> tuple[Path, str | None]:
    """`FILE:VARIABLE` as its two parts. A file that exists wins, so names may hold colons."""
    text = os.fspath(argument)
    colons = [match.start() for match in re.finditer(":", text)]
    cuts = [(text, ""), *((text[:at], text[at + 1 :]) for at in reversed(colons))]
    existing = [cut for cut in cuts if os.path.isfile(cut[0])]  # noqa: PTH113 (never raises)
    likely = [cut for cut in cuts if cut[0].lower().endswith(SUFFIXES)]
    file, variable = (existing or likely or cuts)[0]
    return Path(file), variable or None


def open_file(argument: str | Path, *, decimal: str | None = None) -> Contents:
    """The numeric variables of `FILE`, at least one, or just that of `FILE:VARIABLE`.

    A folder gives the stack of its pictures. For a table, VARIABLE chooses columns
    and `decimal` is the decimal mark, "." or ",".
    """
    path, name = split_argument(argument)
    with reading(path):
        reader = None if path.is_dir() else reader_of(path)
        if reader and reader.__name__ == "csimaging.io.text":
            table: Contents = reader.scan(path, name, decimal)
            return table
        contents: Contents = reader.scan(path) if reader else _scan_folder(path)
        if not contents.variables:
            remedy = "Save the data as a plain array of numbers."
            raise InputError(" ".join(["it holds no numeric array.", *contents.notes[:3], remedy]))
    if name is None:
        return contents
    variable = contents.named(name)
    return replace(contents, variables={variable.name: variable})


def _scan_folder(folder: Path) -> Contents:
    """The pictures of a folder as one stack, in numeric order."""
    if not (files := files_of(folder)):
        raise InputError("it is a folder with no pictures in it. Name a file.")
    numbers = [numeric_order(file.stem)[1::2] for file in files]
    if any(numbers) and not all(numbers):
        raise InputError(
            f"{files[numbers.index([])].name} has no number, so it has no place among the other "
            "pictures. Number it, or move it out of the folder."
        )
    pictures, said = list[Variable](), dict[str, str]()
    for file in files:
        pictures.append(picture := (contents := open_file(file)).only())
        said = {note: f"{file.name}: {note}" for note in contents.notes} | said
        first = pictures[0]
        check_bytes((*first.shape, len(files)), first.dtype.itemsize)
        if (picture.shape, picture.bits) != (first.shape, first.bits) or picture.kind == "video":
            raise InputError(
                f"its files must be single pictures of one size and depth, but {files[0].name} "
                f"holds {first} and {file.name} holds {picture}. Move the odd one out."
            )
    if first.kind == "colour" and all(is_grey(picture.read()) for picture in pictures):
        pictures = [Variable.of(folder, it.name, it.load()[..., 0].copy()) for it in pictures]
    notes = [f"Stacked {len(files):,} pictures, from {files[0].name} to {files[-1].name}."]
    steps = np.diff([found[-1] for found in numbers if found])
    if np.count_nonzero(steps == 1) > len(steps) / 2 and any(steps > 1):
        notes.append(f"A number is missing after {files[np.argmax(steps > 1)].name}.")
    stack = Variable.stack(folder, "pictures", pictures, kind="video", bits=first.bits)
    return Contents.of(folder, [stack], notes + list(said.values())[-3:])
