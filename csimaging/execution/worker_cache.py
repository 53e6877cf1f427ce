"""Specs that a worker keeps, so that a mask travels to it once and an operator is built once."""

import os
import tempfile
import threading
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from csimaging.core.spec import PluginSpec

_KEPT = 4
"""Specs with arrays, for each kind. Only one light spec is kept, as it may build a huge matrix."""

_caches: dict[tuple[str, bool], dict[str, PluginSpec]] = defaultdict(dict)
_lock = threading.Lock()


@dataclass(frozen=True)
class CacheEntry:
    """A spec, with the contents of the files that its options name."""

    key: str
    spec: PluginSpec
    files: dict[str, bytes]

    @classmethod
    def of(cls, key: str, spec: PluginSpec) -> "CacheEntry":
        paths = {k: Path(v) for k, v in spec.options.items() if isinstance(v, os.PathLike)}
        return cls(key, spec, {k: path.read_bytes() for k, path in paths.items() if path.is_file()})


def keep(entry: CacheEntry) -> PluginSpec:
    """Put an entry's spec in the cache, unless it is there, and return the one that is."""
    if kept := find(entry.key):
        return kept
    spec = entry.spec
    if copies := {k: _local_path(Path(spec.options[k]), data) for k, data in entry.files.items()}:
        spec = replace(spec, options=spec.options | copies)
    with _lock:
        held = _caches[spec.kind, spec.light]
        kept = held.setdefault(entry.key, spec)
        if len(held) > (1 if spec.light else _KEPT):
            del held[next(iter(held))]
    return kept


def find(key: str) -> PluginSpec | None:
    """The spec kept under `key`, which becomes the last to be dropped."""
    with _lock:
        for held in _caches.values():
            if key in held:
                held[key] = held.pop(key)
                return held[key]
    return None


def lacks(key: str) -> bool:
    return find(key) is None


def clear(prefix: str) -> None:
    """Drop the specs whose keys begin so."""
    with _lock:
        for held in _caches.values():
            for key in [key for key in held if key.startswith(prefix)]:
                del held[key]


def _local_path(path: Path, data: bytes) -> Path:
    """`path` if it holds `data` on this machine too, and else a copy."""
    if os.access(path, os.R_OK) and path.is_file() and path.read_bytes() == data:
        return path
    copy = Path(tempfile.mkdtemp(dir=_scratch().name), path.name)
    copy.write_bytes(data)
    return copy


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="csimg-")
