"""Numba's cache of compiled kernels, made safe against upgrades, damage and full disks."""

import hashlib
import inspect
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)


def cached(compiler: Callable[..., Any], function: Any) -> Any:
    """Apply the `compiler`, a Numba decorator, with a cache that knows all of the kernel's source.

    Numba notices changes to the kernel's own file alone. But it names the cache's files after the
    kernel, so a digest of the other files goes into that name.
    """
    plain = f"{Path(inspect.getfile(function)).stem}.{function.__qualname__}"
    try:
        digest = _digest(function.__module__)
        function.__qualname__ += f"-{digest}"
        compiled = compiler(function, cache=True)
    except (OSError, RuntimeError):  # There is no source, or no folder that can be written.
        return compiler(function)
    with suppress(AttributeError, ImportError):
        _guard(compiled._cache, Path(compiled.stats.cache_path), f"{plain}-*.nb[ci]", digest)
    return compiled


@cache
def _digest(module: str) -> str:
    """Of a module's source, and of all that it imports from its own package, however indirectly."""
    package, names = module.partition(".")[0], [module]
    for name in names:
        imported = (it for it in _imports(name) if it.partition(".")[0] == package)
        names += [it for it in imported if it in sys.modules and it not in names]
    return hashlib.sha256("".join(map(_source, names)).encode()).hexdigest()[:12]


@cache
def _source(module: str) -> str:
    return Path(inspect.getfile(sys.modules[module])).read_text("utf-8")


@cache
def _imports(module: str) -> list[str]:
    """The names that a module imports at its top, of which some are modules."""
    names = []
    for parent, listed in _IMPORT.findall(_source(module)):
        names += [parent, *(f"{parent}.{it}".lstrip(".") for it in re.findall(r"[\w.]+", listed))]
    return list(dict.fromkeys(names))


def _guard(store: Any, folder: Path, files: str, digest: str) -> None:
    """Step in where Numba saves and loads, for which it has no public hook.

    If its names change, its own cache stands. Each file gets a checksum at its end, where Numba
    does not read. One that fails it is removed, since damaged machine code could do anything.
    """
    from numba.core.runtime import rtsys

    save, load, initialize = store.save_overload, store._load_overload, rtsys.initialize

    def save_with_checksums(*arguments: Any) -> None:
        with suppress(Exception):  # A full disk costs the cache, not the run.
            save(*arguments)
            for file in folder.glob(files):
                if digest not in file.name:
                    file.unlink()
                elif not _is_whole(data := file.read_bytes()):
                    with file.open("ab") as end:
                        end.write(_checksum(data))

    def load_if_whole(signature: Any, context: Any) -> Any:
        """Numba's own way also sets up the whole compiler, which takes half a second."""
        with suppress(Exception):  # The kernel is then compiled.
            for file in folder.glob(files):
                if not _is_whole(file.read_bytes()):
                    file.unlink()
            initialize(context)
            loaded = load(signature, context)
            # Processes that save different variants at the same moment can pick the same file.
            if loaded and loaded.signature.args == tuple(signature):
                return loaded
        return None

    store.save_overload, store.load_overload = save_with_checksums, load_if_whole


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data, 1).to_bytes(4)


def _is_whole(data: bytes) -> bool:
    return data[-4:] == _checksum(data[:-4])
