"""Many files into one folder of results. Each fails alone, and a second run does what is left."""

import errno
import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from csimaging.acquisition.acquisition import Acquisition
from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.loading import acquire, shared_files
from csimaging.acquisition.request import Request
from csimaging.core.errors import InputError, explain
from csimaging.execution.interrupts import interruptibly
from csimaging.execution.scheduler import Scheduler, TaskGroup
from csimaging.execution.summary import combined, known
from csimaging.execution.tiles import check_side
from csimaging.io import outputs
from csimaging.io.read import split_argument
from csimaging.workflows.manifest import Entry, Manifest
from csimaging.workflows.resume import Resume, digest_of, packages_of
from csimaging.workflows.run import Run, destination
from csimaging.workflows.sources import entries_for, expanded

FileRecord = dict[str, Any]
"""What `--json` prints for a file alone, with its `status` and `error`."""


class Batch:
    """Reconstructs files into a folder, which stays locked until `close`."""

    def __init__(
        self,
        arguments: Iterable[str],
        folder: Path,
        request: Request,
        *,
        format: str = "npy",
        tile: int | None = None,
        force: bool = False,
    ) -> None:
        check_side(tile)
        self.folder, self._suffix = folder, outputs.suffix_of(format)
        self._request, self._tile, self._force = request, tile, force
        inputs = Inputs(request)
        self._method = inputs.method()
        self.inputs = inputs.files + shared_files(request)
        self.notes: list[str] = []
        self.sources = expanded(arguments, self.inputs, self.notes)
        self._manifest = Manifest(folder)
        self._resume = Resume(self._manifest, request, format=self._suffix[1:], tile=tile)
        entries = self._manifest.entries
        ours = {os.path.realpath(folder / name) for it in entries.values() for name in it.files}
        self.sources = [source for source in self.sources if os.path.realpath(source) not in ours]
        self._entries = entries_for(self.sources, folder, self._suffix, entries)
        self._by_inode = {_inode(split_argument(source)[0]): source for source in self.sources}
        self._latest: Acquisition | None = None  # It keeps its operator alive for the next file.
        self._on_file: Callable[[FileRecord], object] = len
        self.records: list[FileRecord] = [_bare(source, "waiting") for source in self.sources]
        self.only_bad_input = True
        """Whether each file so far was refused as bad input."""

    def run(
        self,
        executor: object,
        advance: Callable[[float], object] = float,
        on_file: Callable[[FileRecord], object] = len,
    ) -> None:
        """Fill in `records`, and pass each to `on_file`. Ctrl-C keeps partial results."""
        self._on_file = on_file
        with Scheduler(executor, lambda done: advance(done / len(self.sources))) as scheduler:
            for number in range(len(self.sources)):
                try:
                    group = self._begin(number)
                except Exception as error:
                    self._fail(number, error)
                    group = None
                if group:
                    scheduler.add(group)
                else:
                    scheduler.skip()

    def close(self) -> None:
        self._manifest.close()

    def totals(self) -> dict[str, Any]:
        """What `--json` prints for the batch. Scores are means over the files."""
        statuses = Counter(known(self.records, "status"))
        left = statuses["partial"] + statuses["waiting"]
        return {
            **combined(self.records),
            "measurements": sum(known(self.records, "measurements")),
            **{status: statuses[status] for status in ("done", "skipped", "failed")},
            "left": left,
            "partial": left > 0,
            "notes": self.notes,
            "results": self.records,
            "output": self.folder,
        }

    def _begin(self, number: int) -> TaskGroup | None:
        """A file's tasks, or None if its result is up to date."""
        source, entry, method = self.sources[number], self._entries[number], self._method
        digest = digest_of(source)
        if not self._force and (record := self._resume.current_record(entry, digest)):
            self._record(number, record, "skipped")
            return None
        acquisition = self._latest = interruptibly(lambda: acquire(source, self._request))
        path = self.folder / f"{entry.name}{self._suffix}"
        self._check_output(entry, acquisition, path)
        # Calibration can take longer than solving, so a lone snapshot's is left to its worker.
        if self._tile or acquisition.snapshots > 1:
            acquisition = interruptibly(partial(acquisition.calibrated, method))
        others = [name for name in (*acquisition.saving.inputs, *self.inputs) if name != source]
        packages = packages_of(acquisition.camera, method.transform, method.solver)
        made_from = self._resume.made_from(digest, others, packages)
        spool = self._manifest.spool(entry, made_from)
        self._manifest.drop_spools(entry, but=None if self._force else spool)
        run = Run(acquisition, method, path, spool)
        try:
            return replace(
                run.group(self._tile), close=partial(self._finish, number, run, made_from)
            )
        except BaseException:
            run.close()
            raise

    def _check_output(self, entry: Entry, acquisition: Acquisition, path: Path) -> None:
        files = outputs.output_files(path, acquisition.joined(acquisition.snapshots)[1])
        sources = [
            self._by_inode[key] for key in map(_inode, files) if key and key in self._by_inode
        ]
        destination(acquisition, path, [*self.inputs, *sources], force=True)
        if not self._force:
            self._resume.check_replacing(entry, files)

    def _finish(
        self, number: int, run: Run, made_from: dict[str, Any], error: Exception | None
    ) -> None:
        try:
            if error:
                raise error
            if run.summary.solved:
                kind = run.acquisition.joined(run.summary.solved)[1]
                files = outputs.output_files(run.target(), kind)
                entry = self._resume.mark_pending(self._entries[number], files)
                record = run.write()
                run.close()
                self._resume.mark_written(entry, record, made_from)
                self._record(number, record, "partial" if record["partial"] else "done")
        except Exception as failure:
            self._fail(number, failure)
        finally:
            run.close()

    def _fail(self, number: int, error: Exception) -> None:
        """A full disk would fail every file after it too, and so ends the batch."""
        if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise error
        self._record(number, {"error": explain(error)}, "failed", isinstance(error, InputError))

    def _record(self, number: int, record: FileRecord, status: str, refused: bool = False) -> None:
        source = self.sources[number]
        self.records[number] = _bare(source, status) | record | {"input": source}
        self.only_bad_input &= refused
        self._on_file(self.records[number])


def _bare(source: str, status: str) -> FileRecord:
    return {"input": source, "status": status, "error": None, "output": None, "files": []}


def _inode(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
