"""csimg compare."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csimaging.cli import _options as flags
from csimaging.cli._console import FAILED, INTERRUPTED, log, show, show_json, show_table, warn
from csimaging.core.errors import InputError

if TYPE_CHECKING:
    from csimaging.report.comparison import ComparisonReport
    from csimaging.report.means import Cell

_AXES = "ratio", "operator", "transform", "solver"
_TABLES = ".csv", ".json", ".md", ".tex"
_FILES = "Pictures, videos, cubes or folders to simulate, or a camera's measurements."
_RATIOS = "Measurements for each pixel, as in 0.05,0.1 or 5%,10%."
_OUTPUT = "Also write every cell as .csv or .json, or the table of means as .md or .tex."
_PLOT = "Also write the plots, as .png, .svg or .pdf."


def _several(what: str, group: str, *names: str) -> Any:
    return flags.flag(f"{what}. Repeat it to compare several.", "NAME", *names, group=group)


def command(
    context: typer.Context,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help=_FILES)],
    operator: Annotated[list[str] | None, _several("The camera", flags.CAMERA)] = None,
    ratio: Annotated[list[str] | None, flags.flag(_RATIOS, "SHARES", group=flags.CAMERA)] = None,
    transform: Annotated[
        list[str] | None, _several("The prior", flags.METHOD, *flags.PRIOR)
    ] = None,
    solver: Annotated[list[str] | None, _several("The algorithm", flags.METHOD)] = None,
    snr: flags.Snr = None,
    photons: flags.Photons = None,
    seed: flags.Seed = None,
    mask: flags.Mask = None,
    matrix: flags.Matrix = None,
    psf: flags.Psf = None,
    shape: flags.Shape = None,
    dark: flags.Dark = None,
    samples: flags.Samples = None,
    raw: flags.Raw = False,
    iterations: flags.Iterations = None,
    holdout: flags.Holdout = None,
    output: Annotated[Path | None, flags.output(_OUTPUT, "FILE")] = None,
    plot: Annotated[Path | None, flags.flag(_PLOT, "FILE", group=flags.OUTPUT)] = None,
    report: flags.Report = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    force: flags.Force = False,
    json: flags.Json = False,
) -> None:
    """Score every combination of ratio, operator, prior and solver.

    All methods get the same measurements. A scene is simulated, and scored against itself. A real
    capture has no truth, so methods are ranked by how well they predict held-out readings.

    Examples:
      csimg compare photos/ --ratio 5%,10%,20% --prior tv --prior patch-dct --plot psnr.pdf
      csimg compare photo.png --operator block --solver gap --solver ait --report page.html
      csimg compare snapshot.png --mask mask.mat --prior tv --prior motion
    """
    from csimaging.acquisition.request import Request, parsed_share
    from csimaging.cli._setting import Setting
    from csimaging.io.outputs import check_destination, partial_name
    from csimaging.report.comparison import ComparisonReport
    from csimaging.report.means import Cell
    from csimaging.report.plots import SUFFIXES
    from csimaging.workflows.comparison import Comparison

    setting = Setting(context.obj, jobs, scheduler, report, force, json)
    request = Request.among({k: v for k, v in context.params.items() if k not in _AXES})
    ratios = [parsed_share("ratio", it) for text in ratio or () for it in text.split(",")]
    axes = ratios, operator or (), transform or (), solver or ()
    outputs = [path for path in (output, plot) if path]
    grid = Comparison(files, request, *axes, outputs, keep_images=bool(report))
    setting.check_report(grid.inputs)
    for path, suffixes in (output, _TABLES), (plot, SUFFIXES):
        if path and path.suffix.lower() not in suffixes:
            raise InputError(
                f"Cannot write {path}: use one of {' '.join(suffixes)}. For a page, give --report."
            )
    for path in outputs:
        check_destination(path, inputs=grid.inputs, force=force)
    with setting.working("Comparing") as (executor, advance):
        grid.run(executor, advance)

    cells = [Cell(**cell) for cell in grid.cells]
    if cells and grid.only_bad_input:
        raise InputError(cells[0].error)
    comparison = ComparisonReport(
        cells=cells,
        planned=grid.planned,
        warnings=list(grid.warnings),
        command=setting.command,
        settings={"Seed": seed or 0, "SNR (dB)": snr, "Photons": photons, "Iterations": iterations},
    )
    partial = len(cells) < grid.planned
    if partial:
        output, plot, report = (path and partial_name(path) for path in (output, plot, report))
    _conclude(comparison, output, plot, report, json)
    if partial:
        raise typer.Exit(INTERRUPTED)
    if any(cell.error for cell in cells):
        raise typer.Exit(FAILED)


def _conclude(
    comparison: "ComparisonReport",
    output: Path | None,
    plot: Path | None,
    report: Path | None,
    json: bool,
) -> None:
    """The figures are printed first, so that a failed write loses none."""
    from csimaging.io.atomic import atomic_write
    from csimaging.io.export import strict_json
    from csimaging.report.plots import chart_file

    cells, means, chart = comparison.cells, comparison.means, comparison.chart()
    record = {
        "cells": [cell.record() for cell in cells],
        "means": [asdict(row) for row in means.rows],
        "failed": sum(cell.error is not None for cell in cells),
        "partial": len(cells) < comparison.planned,
        "notes": comparison.notes,
        "files": (files := [path for path in (output, chart and plot, report) if path]),
    }
    if json:
        show_json(record)
    else:
        _show_tables(comparison)
    for reason in dict.fromkeys(f"{it.picture}: {it.error}" for it in cells if it.error):
        log(f"Failed: {reason}")
    for note in comparison.notes:
        log(note)
    if output and (suffix := output.suffix.lower()) == ".csv":
        comparison.write_csv(output)
    elif output:
        text = {".md": means.markdown(), ".tex": means.latex()}.get(suffix)
        with atomic_write(output) as file:
            file.write((text or f"{strict_json(record)}\n").encode(errors="backslashreplace"))
    if plot and chart:
        with atomic_write(plot) as file:
            file.write(chart_file(chart, plot.suffix.lower()))
    elif plot:
        warn(f"Did not write {plot}, since no method has a finite score on every file.")
    if report:
        comparison.write(report)
    for path in files:
        log(f"Wrote {path}")


def _show_tables(comparison: "ComparisonReport") -> None:
    """Every cell, and then the means if there are several pictures."""
    rows = [_row(cell) for cell in comparison.cells]
    header = "Picture", *map(str.title, _AXES), "PSNR", "SSIM", "Hold-out", "Time", "Iterations"
    used = [at for at in range(len(header)) if any(row[at] for row in rows)]
    show_table([row[at] for at in used] for row in (header, *rows))
    if comparison.means.pictures > 1 and comparison.means.rows:
        show(f"\n{comparison.means.caption}:")
        show_table(comparison.means.table())


def _row(cell: "Cell") -> list[object]:
    def figure(value: float | None, style: str) -> str:
        return "" if value is None else style.format(value)

    return [
        *(cell.picture, f"{cell.ratio:g}", cell.operator, cell.transform, cell.solver),
        "failed" if cell.error else figure(cell.psnr_db, "{:.2f} dB"),
        figure(cell.ssim, "{:.4f}"),
        figure(cell.holdout_db, "{:.2f} dB"),
        figure(cell.seconds, "{:.3f} s"),
        figure(cell.iterations, "{}"),
    ]
