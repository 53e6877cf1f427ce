"""Whether a result in a folder is up to date, and which files there a batch may replace."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from csimaging.acquisition.request import Request
from csimaging.core.errors import Correction, InputError
from csimaging.core.spec import PluginSpec
from csimaging.io.export import strict_json
from csimaging.io.formats import files_of
from csimaging.io.read import split_argument
from csimaging.workflows.manifest import Entry, Manifest, file_digest


class Resume:
    """Compares one run's options with the manifest, and updates the manifest."""

    def __init__(self, manifest: Manifest, request: Request, **more: object) -> None:
        self._manifest, self._folder = manifest, manifest.folder
        given = {key: value for key, value in (asdict(request) | more).items() if value is not None}
        self._options = json.loads(strict_json(given))
        self._digest, self._version = cache(digest_of), cache(_version)

    def made_from(
        self, digest: str | None, others: Iterable[str], packages: Iterable[str]
    ) -> dict[str, Any]:
        """All that a result depends on, given its input's digest and the other files read."""
        return {
            "sha256": digest,
            "others": {name: found for name in others if (found := self._digest(name))},
            "options": self._options,
            "packages": {name: self._version(name) for name in {"csimaging", *packages}},
        }

    def current_record(self, entry: Entry, digest: str | None) -> dict[str, Any] | None:
        """The record of the entry's result, if that is there and would come out the same."""
        before, names = entry.made_from or {}, entry.summary.get("files")
        if not names or not digest:
            return None
        if before != self.made_from(digest, before.get("others", ()), before.get("packages", ())):
            return None
        if not all(name in entry.files and self._untouched(entry, name) for name in names):
            return None
        files = [self._folder / name for name in names]
        record = entry.summary | {"output": files[0], "files": files}
        if corrections := record.pop("corrections", ()):
            said = record["warnings"]
            record["warnings"] = [Correction(it) if it in corrections else it for it in said]
        return record

    def check_replacing(self, entry: Entry, files: Iterable[Path]) -> None:
        """Refuse to overwrite a file, unless a batch wrote it and nobody has changed it since."""
        for file in filter(Path.is_file, files):
            if file.name not in entry.files:
                fault = "exists, and is not a result of this input"
            elif entry.files[file.name] and not self._untouched(entry, file.name):
                fault = "has been changed since it was written"
            else:
                continue
            raise InputError(f"{file} {fault}. Move or delete it, or overwrite it with --force.")

    def mark_pending(self, entry: Entry, files: Iterable[Path]) -> Entry:
        """Record files before they are written, so that a run after a kill may replace them."""
        names = dict.fromkeys(file.name for file in files)
        entry = replace(entry, files=entry.files | names, made_from=None, summary={})
        self._manifest.add(entry)
        return entry

    def mark_written(self, entry: Entry, record: dict[str, Any], made_from: dict[str, Any]) -> None:
        """Note what was written. A complete result takes the place of partial ones."""
        names = [file.name for file in record["files"]]
        files = entry.files | {name: file_digest(self._folder / name) for name in names}
        if record["partial"]:
            self._manifest.add(replace(entry, files=files))
            return
        for name in entry.files:
            if name.startswith(f"{entry.name}-partial") and self._untouched(entry, name):
                (self._folder / name).unlink()
                del files[name]
        corrections = [it for it in record["warnings"] if isinstance(it, Correction)]
        summary = record | {"output": names[0], "files": names, "corrections": corrections}
        self._manifest.add(replace(entry, files=files, made_from=made_from, summary=summary))
        self._manifest.drop_spools(entry)

    def _untouched(self, entry: Entry, name: str) -> bool:
        return bool(entry.files[name]) and entry.files[name] == file_digest(self._folder / name)


def digest_of(argument: str) -> str | None:
    """The SHA-256 of the file in `FILE[:VARIABLE]` and any read with it. None if unreadable."""
    digests = [file_digest(file) for file in files_of(split_argument(argument)[0])]
    if not digests or not all(digests):
        return None
    return digests[0] if len(digests) == 1 else hashlib.sha256(repr(digests).encode()).hexdigest()


def packages_of(*specs: PluginSpec | None) -> list[str]:
    return [spec.plugin.package for spec in specs if spec]


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        return None
