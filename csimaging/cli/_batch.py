"""csimg reconstruct, on many files."""

import os
import warnings
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import typer

from csimaging.acquisition.request import Request
from csimaging.cli._console import (
    BAD_INPUT,
    FAILED,
    INTERRUPTED,
    log,
    log_findings,
    show,
    show_json,
    show_table,
    warn,
)
from csimaging.cli._setting import Setting
from csimaging.core.errors import DataWarning, InputError, prefixed
from csimaging.execution.spare_cores import WithSpareCores
from csimaging.io.outputs import KNOWN_SUFFIXES, fresh_name
from csimaging.workflows.batch import Batch


def reconstruct_batch(
    files: Sequence[str],
    output: str | None,
    request: Request,
    setting: Setting,
    tile: int | None,
    format: str,
) -> None:
    folder = _folder(output)
    batch = Batch(files, folder, request, format=format, tile=tile, force=setting.force)
    with closing(batch):
        _check_report(batch, setting)
        log_findings(batch.notes, ())
        warnings.simplefilter("ignore", DataWarning)  # Each is shown with the name of its file.
        with setting.working("Reconstructing") as (executor, advance):
            batch.run(executor or WithSpareCores(len(batch.sources)), advance, _FileLog())
    whole = batch.totals()
    try:
        if setting.report:
            from csimaging.report.batch import write_batch_report

            write_batch_report(setting.report, whole, setting.command)
    finally:
        (show_json if setting.json else _show_totals)(whole)
    if whole["partial"]:
        warn(f"Interrupted. To go on, run the same command with -o {folder}{os.sep}")
        raise typer.Exit(INTERRUPTED)
    if whole["failed"]:
        raise typer.Exit(BAD_INPUT if batch.only_bad_input else FAILED)


def _folder(output: str | None) -> Path:
    if output is None:
        return fresh_name("reconstructed", "")
    if output.lower().endswith(KNOWN_SUFFIXES) and not os.path.isdir(output):  # noqa: PTH112
        raise InputError(
            f"Several results cannot go to the one file {output}. Name a folder, as in -o out/ "
            f"--format {Path(output).suffix[1:]}"
        )
    return Path(output)


def _check_report(batch: Batch, setting: Setting) -> None:
    """A batch that is run again replaces its own page."""
    if setting.report:
        from csimaging.report.batch import is_report_of

        ours = is_report_of(setting.report, batch.folder)
        setting.check_report([*batch.sources, *batch.inputs], replace=ours)


class _FileLog:
    """Logs each file as it ends. Notes on automatic choices are logged for the first only."""

    def __init__(self) -> None:
        self._first = True

    def __call__(self, record: dict[str, Any]) -> None:
        source = record["input"]
        if record["error"]:
            log(f"Failed: {source}: {record['error']}")
        elif record["status"] != "skipped":
            notes, self._first = record["notes"] if self._first else (), False
            log_findings(notes, (prefixed(f"{source}: ", text) for text in record["warnings"]))


def _show_totals(whole: dict[str, Any]) -> None:
    def figure(record: dict[str, Any], key: str, unit: str) -> str:
        return "" if record.get(key) is None else f"{record[key]:.2f} {unit}"

    rows = [
        (
            record["input"],
            record["status"],
            figure(record, "psnr_db", "dB"),
            figure(record, "holdout_db", "dB"),
            figure(record, "seconds", "s"),
            record["output"] or record["error"].partition("\n")[0],
        )
        for record in whole["results"]
        if record["status"] != "waiting"
    ]
    header = "Input", "Status", "PSNR", "Hold-out", "Time", "Result"
    used = [at for at in range(len(header)) if any(row[at] for row in rows)]
    show_table([row[at] for at in used] for row in ([header, *rows] if rows else []))
    counts = (
        f"{whole['done']} done, {whole['skipped']} skipped as up to date, {whole['failed']} failed"
    )
    left = f", {whole['left']} left" if whole["left"] else ""
    show(f"{counts}{left}. Results are in {whole['output']}")
