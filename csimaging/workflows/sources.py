"""Which files a batch reads, and the name of each one's result."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from pathlib import Path

from csimaging.core.errors import InputError
from csimaging.io.formats import SUFFIXES, files_of
from csimaging.io.portable import expand_wildcards
from csimaging.io.read import split_argument
from csimaging.workflows.manifest import HOME, Entry

_RELATIVES = ("", "-colour", "-partial")
"""A result's name also reserves the names with these endings."""
_LONGEST_STEM = 200
"""In bytes. File systems allow 255 for a whole name."""
_SAMPLED_BYTES, _LEAST_NUMBERS, _MOST_WORDS = 2**18, 32, 10
"""A text that starts with more words than numbers is a table only if it has at least
`_LEAST_NUMBERS` numbers, and at most `_MOST_WORDS` words for each."""


def expanded(arguments: Iterable[str], spare: Iterable[str | Path], notes: list[str]) -> list[str]:
    """The files named and those within the folders named, each once.

    A folder gives none of `spare`, nothing hidden, and nothing from a folder of results within it.
    Nor does it give a text file of prose, which is mentioned in the `notes`.
    """
    skipped = {os.path.realpath(file) for it in spare for file in files_of(split_argument(it)[0])}
    sources: dict[tuple[str, str | None], str] = {}
    for argument in chain.from_iterable(map(expand_wildcards, arguments)):
        found = [argument]
        if os.path.isdir(argument):  # noqa: PTH112 (never raises)
            found = [file for file in _within(argument) if os.path.realpath(file) not in skipped]
            prose = [*filter(_is_prose, found)]
            notes += [f"Left out {file}, which holds words and no table." for file in prose]
            found = [file for file in found if file not in prose]
        if not found:
            raise InputError(
                f"The folder {argument} holds nothing to reconstruct. Its files must end in one of "
                f"{' '.join(SUFFIXES)}"
            )
        for source in found:
            path, variable = split_argument(source)
            first = next(iter(files_of(path)), path)  # ENVI's two files are one input.
            sources.setdefault((str(_placed(first)), variable), source)
    return list(sources.values())


def identity(source: str, folder: Path) -> str:
    """How the record in `folder` refers to a source. It holds when the two move together."""
    path, variable = split_argument(source)
    try:
        place = Path(os.path.relpath(_placed(path), folder.resolve()))
    except ValueError:  # another drive
        place = _placed(path)
    return place.as_posix() + (f":{variable}" if variable else "")


def entries_for(
    sources: Sequence[str], folder: Path, suffix: str, known: Mapping[str, Entry]
) -> list[Entry]:
    """Each source's entry. A new one gets a name that no other has, even where case is ignored."""
    keys = [identity(source, folder) for source in sources]
    new = {key: source for key, source in zip(keys, sources, strict=True) if key not in known}
    taken = {f"{entry.name}{end}".casefold() for entry in known.values() for end in _RELATIVES}
    inputs = (_placed(split_argument(source)[0]) for source in sources)
    home = folder.resolve()
    taken |= {
        it.stem.casefold() for it in inputs if (it.parent, it.suffix.lower()) == (home, suffix)
    }
    wanted = Counter(name.casefold() for source in new.values() for name in set(_names(source)))
    entries = dict(known)
    for key, source in new.items():
        names = _names(source)
        unshared = [name for name in names if wanted[name.casefold()] == 1]
        name = next(
            name
            for name in chain(unshared, (f"{names[0]}-{number}" for number in count(1)))
            if taken.isdisjoint(f"{name}{end}".casefold() for end in _RELATIVES)
        )
        taken |= {f"{name}{end}".casefold() for end in _RELATIVES}
        entries[key] = Entry(input=key, name=name)
    return [entries[key] for key in keys]


def _names(source: str) -> list[str]:
    """Names for a source's result, from the plainest to the most specific."""
    path, variable = split_argument(source)
    stem = f"{path.stem}-{variable}" if variable else path.stem
    folders = _placed(path).parent.parts[1:]
    stems = ["-".join([*folders[len(folders) - depth :], stem]) for depth in range(4)]
    stems.insert(1, f"{stem}-{path.suffix[1:] or 'file'}")
    return [_fit(name) for name in stems]


def _fit(name: str) -> str:
    plain = name.translate(dict.fromkeys(map(ord, '/\\:\0*?"<>|'), "-")).lstrip(".")
    return os.fsencode(plain)[-_LONGEST_STEM:].decode(errors="ignore") or "result"


def _placed(path: Path) -> Path:
    """The absolute path. A link keeps its own name."""
    return Path(os.path.realpath(path.parent), path.name)


def _is_prose(file: str) -> bool:
    """Whether a .txt file is mostly words, with too few numbers to be a table."""
    if not file.lower().endswith(".txt"):
        return False
    try:
        with Path(file).open("rb") as stream:
            start = stream.read(_SAMPLED_BYTES).replace(b"\0", b"")  # UTF-16 passes for ASCII.
    except OSError:
        return False
    numbers = len(re.findall(rb"(?<![\w.])\d[\d.]*", start))
    words = len(re.findall(rb"(?<![\d.])[A-Za-z\x80-\xff]{2,}", start))
    return words > numbers and (numbers < _LEAST_NUMBERS or words > _MOST_WORDS * numbers)


def _within(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check its permissions.")

    for root, folders, files in os.walk(folder, onerror=refuse):
        shown = (name for name in folders if not name.startswith("."))
        folders[:] = sorted(name for name in shown if not os.path.lexists(Path(root, name, HOME)))
        for name in sorted(files):
            if not name.startswith(".") and name.lower().endswith(SUFFIXES):
                yield str(Path(root, name))
