"""The page of a batch: a small picture and a row for each file."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from csimaging.core.errors import InputError, prefixed
from csimaging.io import display
from csimaging.io.read import open_file
from csimaging.report import page, viewer
from csimaging.report.markup import Content, tag

_MOST_PICTURES, _LONGEST_SIDE = 120, 192
_GALLERY = "grid-template-columns: repeat(auto-fill, minmax(140px, 1fr)); overflow-wrap: anywhere"
_HEADER = "Input", "Status", "Result", "PSNR", "SSIM", "Hold-out", "Time"
_PAGE_HEAD = 2**16


def write_batch_report(path: Path, whole: Mapping[str, Any], command: str) -> None:
    """Write the page atomically, from the record that `--json` prints."""
    records = whole["results"]
    notes = [f"{it['input']} failed. {it['error']}" for it in records if it["error"]]
    if whole["partial"]:
        notes.append(f"The run was interrupted, and {whole['left']} files are not complete.")
    counts = {key.title(): f"{whole[key]:,}" for key in ("done", "skipped", "failed")}
    means = {
        "Mean PSNR": page.number(whole["psnr_db"], ".2f", "dB"),
        "Mean SSIM": page.number(whole["ssim"], ".3f"),
        "Mean hold-out": page.number(whole["holdout_db"], ".1f", "dB"),
        "Time": page.duration(whole["seconds"]),
    }
    warnings = [
        prefixed(f"{it['input']}: ", text) for it in records for text in it.get("warnings", ())
    ]
    page.write_page(
        path,
        "Partial batch" if whole["partial"] else "Batch",
        f"Results in {Path(whole['output']).resolve().name}",
        tag("div", id=_mark(whole["output"])),
        page.notices(notes),
        page.tiles(counts | means),
        _gallery([record for record in records if record["output"]]),
        page.section("All files", _table(records)),
        page.section("Corrections and warnings", page.notices(warnings)) if warnings else None,
        page.provenance(command, _methods(records)),
    )


def is_report_of(path: Path, folder: Path) -> bool:
    """Whether `path` is the page of an earlier batch in `folder`."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):  # noqa: PTH113 (never raises)
        return False
    with path.open("rb") as file:
        return _mark(folder).encode() in file.read(_PAGE_HEAD)


def _mark(folder: Path) -> str:
    return f"batch-{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:16]}"


def _table(records: list[dict[str, Any]]) -> Content:
    rows = [_row(record) for record in records]
    used = [at for at in range(len(_HEADER)) if any(row[at] for row in rows)]
    kept = [[row[at] or "–" for at in used] for row in rows]
    return page.table([_HEADER[at] for at in used], kept, "cells")


def _row(record: dict[str, Any]) -> list[Content]:
    return [
        record["input"],
        tag("span", record["status"], class_="failed") if record["error"] else record["status"],
        record["output"] and record["output"].name,
        page.number(record.get("psnr_db"), ".2f", "dB"),
        page.number(record.get("ssim"), ".3f"),
        page.number(record.get("holdout_db"), ".1f", "dB"),
        page.duration(record.get("seconds")),
    ]


def _methods(records: list[dict[str, Any]]) -> dict[str, str | None]:
    return {
        key.title(): ", ".join(dict.fromkeys(it[key] for it in records if key in it)) or None
        for key in ("operator", "transform", "solver")
    }


def _gallery(records: list[dict[str, Any]]) -> Content:
    places = np.linspace(0, len(records) - 1, min(len(records), _MOST_PICTURES))
    figures = [figure for at in places if (figure := _figure(records[round(at)]))]
    remark = "Each picture is scaled for display. A video shows its first frame."
    if len(places) < len(records):
        remark += f" {len(places)} of the {len(records):,} results are shown, evenly spaced."
    gallery = tag("div", figures, class_="gallery", style=_GALLERY)
    return page.section("Results", gallery, tag("p", remark, class_="aside")) if figures else None


def _figure(record: dict[str, Any]) -> Content:
    """A thumbnail, read back from the result so that a file which was skipped has one too."""
    if record["kind"] == "signal":
        return None
    try:
        variable = open_file(record["files"][-1]).only()
        stacked = record["kind"] == "video" and variable.kind in (None, "video")
        stacked = stacked and len(variable.shape) > 2
        values = variable.read_slice(0) if stacked else variable.read()
    except InputError:
        return None
    scale = min(_LONGEST_SIDE / max(values.shape[:2]), 1)
    width, height = (max(round(side * scale), 1) for side in values.shape[1::-1])
    address = viewer.png_uri(display.to_8bit(values), (width, height))
    return viewer.picture(record["output"].name, address)
