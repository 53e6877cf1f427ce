"""csimg compare."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from csimaging.cli import _options as flags
from csimaging.cli._console import FAILED, INTERRUPTED, log, show_json, show_table
from csimaging.core.errors import InputError

if TYPE_CHECKING:
    from csimaging.report.comparison import Cell, ComparisonReport

_AXES = "ratio", "operator", "transform", "solver"
_PICTURE_FIELDS = "image", "truth", "kind", "data_range"


def _several(what: str, metavar: str, group: str) -> Any:
    return flags.flag(f"{what}. Repeat it to compare several.", metavar, group=group)


def command(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Pictures, videos, cubes, or folders.")
    ],
    operator: Annotated[list[str] | None, _several("The camera", "NAME", flags.CAMERA)] = None,
    ratio: Annotated[
        list[float] | None, _several("Measurements for each pixel", "SHARE", flags.CAMERA)
    ] = None,
    transform: Annotated[list[str] | None, _several("The prior", "NAME", flags.METHOD)] = None,
    solver: Annotated[list[str] | None, _several("The algorithm", "NAME", flags.METHOD)] = None,
    snr: flags.Snr = None,
    photons: flags.Photons = None,
    seed: flags.Seed = None,
    mask: flags.Mask = None,
    matrix: flags.Matrix = None,
    psf: flags.Psf = None,
    iterations: flags.Iterations = None,
    output: Annotated[
        Path | None, flags.output("Also write the table, as .csv or .json.", "FILE")
    ] = None,
    report: flags.Report = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    force: flags.Force = False,
    json: flags.Json = False,
) -> None:
    """Score every combination of ratio, operator, transform and solver on known scenes.

    All methods get the same measurements. What is not given has the default of reconstruct.

    Examples:
      csimg compare photo.png --ratio 0.05 --ratio 0.1 --transform tv --transform patch-dct
      csimg compare photos/ --operator block --solver gap --solver ait --report page.html
    """
    from csimaging.acquisition.request import Request
    from csimaging.cli._setting import Setting
    from csimaging.io.outputs import check_destination, partial_name
    from csimaging.report.comparison import Cell, ComparisonReport
    from csimaging.workflows.comparison import Comparison

    setting = Setting(context.obj, jobs, scheduler, report, force, json)
    request = Request.among({k: v for k, v in context.params.items() if k not in _AXES})
    axes = ratio or (), operator or (), transform or (), solver or ()
    grid = Comparison(files, request, *axes, keep_images=bool(report))
    setting.check_report(grid.inputs)
    if output:
        if output.suffix.lower() not in (".csv", ".json"):
            raise InputError(
                f"Cannot write {output}: use .csv or .json. For a page, give --report."
            )
        check_destination(output, inputs=grid.inputs, force=force)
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
        output, report = (path and partial_name(path) for path in (output, report))
    _conclude(comparison, output, report, json)
    if partial:
        raise typer.Exit(INTERRUPTED)
    if any(cell.error for cell in cells):
        raise typer.Exit(FAILED)


def _conclude(
    comparison: "ComparisonReport", output: Path | None, report: Path | None, json: bool
) -> None:
    """The figures are printed first, so that a failed write loses none."""
    from csimaging.io.atomic import atomic_write
    from csimaging.io.export import strict_json

    cells = comparison.cells
    record = {
        "cells": [{k: v for k, v in vars(it).items() if k not in _PICTURE_FIELDS} for it in cells],
        "failed": sum(cell.error is not None for cell in cells),
        "partial": len(cells) < (comparison.planned or 0),
        "notes": comparison.notes,
        "files": [path for path in (output, report) if path],
    }
    if json:
        show_json(record)
    else:
        header = "Picture Ratio Operator Transform Solver PSNR SSIM Time Iterations"
        show_table([header.split(), *map(_row, cells)])
    for reason in dict.fromkeys(f"{it.picture}: {it.error}" for it in cells if it.error):
        log(f"Failed: {reason}")
    for note in comparison.notes:
        log(note)
    if output and output.suffix.lower() == ".csv":
        comparison.write_csv(output)
    elif output:
        with atomic_write(output) as file:
            file.write(f"{strict_json(record)}\n".encode())
    if report:
        comparison.write(report)
    for path in filter(None, (output, report)):
        log(f"Wrote {path}")


def _row(cell: "Cell") -> list[object]:
    labels = cell.picture, f"{cell.ratio:g}", cell.operator, cell.transform, cell.solver
    if cell.error:
        return [*labels, "failed", "", "", ""]
    ssim = "" if cell.ssim is None else f"{cell.ssim:.4f}"
    return [*labels, f"{cell.psnr_db:.2f} dB", ssim, f"{cell.seconds:.3f} s", cell.iterations]
