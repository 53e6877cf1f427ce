"""csimg reconstruct, on one file."""

import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import typer

from csimaging.acquisition.inputs import Inputs
from csimaging.acquisition.loading import acquire
from csimaging.acquisition.request import Request
from csimaging.cli._console import INTERRUPTED, log, log_findings, show_json, show_table, warn
from csimaging.cli._progress import compile_notice, progress
from csimaging.cli._setting import Setting
from csimaging.core.arrays import describe
from csimaging.core.errors import DataWarning, InputError
from csimaging.execution.interrupts import ctrl_c_deferred, interruptibly
from csimaging.execution.scheduler import Scheduler
from csimaging.execution.tiles import check_side
from csimaging.io.outputs import partial_name, suffix_of
from csimaging.recon.orthogonal import gap_equals_ait_note, has_orthonormal_rows
from csimaging.workflows.run import Run, check_name, destination

_BEST_PRIOR_COST = {"grey": 20, "colour": 10, "video": 10, "spectral": 7}
"""Roughly how many times the default's time the prior `nonlocal` takes."""


def reconstruct_one(
    file: str,
    output: str | None,
    request: Request,
    setting: Setting,
    tile: int | None,
    format: str | None,
) -> None:
    named, suffix = None if output is None else Path(output), format and suffix_of(format)
    if named and suffix:
        raise InputError(
            f"--format does not apply: the suffix of {named} picks the format. Leave it out, or "
            "end a folder's name with a slash."
        )
    check_side(tile)
    if tile:  # Tiles' warnings are printed later, from the result, marked as a tile's.
        warnings.simplefilter("ignore", DataWarning)
    with compile_notice():
        inputs = Inputs(request)
        method = inputs.method()
        check_name(named, [file, *inputs.files], setting.force)
        setting.check_report([file, *inputs.files])
        try:
            acquisition = interruptibly(lambda: acquire(file, request))
        except InputError as error:
            # Imported late, as it loads calibration, which a simulated run does without.
            from csimaging.acquisition.completion import completed

            if not (whole := completed(file, request)):
                raise
            outputs = {"-o": output, "--format": format, "--report": setting.report}
            more = [str(word) for flag in outputs.items() if flag[1] for word in flag]
            line = whole.command(file, *more, *["--force"] * setting.force)
            raise InputError(f"{error}\nThe readings fit this command:\n  {line}") from error
        path = destination(acquisition, named, inputs.files, setting.force, suffix)
        setting.check_report(acquisition.saving.inputs)
        run = Run(interruptibly(lambda: acquisition.calibrated(method)), method, path)
    with closing(run):
        group = run.group(tile, trace=bool(setting.report))
        log_findings(run.notes, run.acquisition.warnings)
        if method.solver.name == "ait" and has_orthonormal_rows(acquisition.operator):
            log(gap_equals_ait_note(str(acquisition.camera)))
        with setting.working("Reconstructing") as (executor, advance):  # noqa: SIM117
            with Scheduler(executor, advance) as scheduler:
                scheduler.add(group)
        if not run.summary.solved:
            warn("Interrupted before there was an estimate. Nothing was written.")
            raise typer.Exit(INTERRUPTED)
        _conclude(run, setting)


def _conclude(run: Run, setting: Setting) -> None:
    """The result is written and its figures are printed, whatever becomes of the report."""
    with ctrl_c_deferred():
        record = run.write()
    log_findings(chosen := record["notes"][len(run.notes) :], run.summary.warnings)
    try:
        if setting.report:
            from csimaging.report.run import write_run_report

            page = setting.report
            if record["partial"]:
                page = partial_name(page)
            with progress("Writing the report") as advance:
                write_run_report(page, run, setting.command, advance)
            record["files"].append(page)
    finally:
        (show_json if setting.json else _show_summary)(record)
    if record["partial"]:
        warn(f"Interrupted: {record['output']} is a partial result, the best estimate so far.")
        raise typer.Exit(INTERRUPTED)
    if (request := run.acquisition.request).transform is None and not (setting.json or chosen):
        _suggest_the_best_prior(record, request)


def _show_summary(record: dict[str, Any]) -> None:
    """Print the record that `--json` would, leaving out what is not known."""
    snapshots, scored = record["snapshots"], record["scored_snapshots"]
    several = f", from {snapshots} snapshots" if snapshots > 1 else ""
    some = f" ({scored} of {snapshots} snapshots have truth)" if scored < snapshots else ""
    simulated = ", simulated" * record["simulated"]
    lines = (
        ("Scene", "shape", f"{describe(record['shape'])} {record['kind']}{several}"),
        ("Operator", "operator", "{operator}"),
        ("Method", "solver", "{solver} with {transform}"),
        ("Measurements", "measurements", "{measurements} (ratio {ratio:.4g})" + simulated),
        ("Iterations", "iterations", "{iterations}" + " a snapshot" * (snapshots > 1)),
        ("Time", "seconds", "{seconds:.2f} s"),
        ("Noise", "noise_std", "{noise_std:.3g} in each measurement"),
        ("Hold-out", "holdout_db", "{holdout_db:.2f} dB"),
        ("PSNR", "psnr_db", "{psnr_db:.2f} dB" + some),
        ("SSIM", "ssim", "{ssim:.4f}"),
        ("Spectral angle", "spectral_angle", "{spectral_angle:.2f} degrees"),
    )
    rows = [(label, text.format(**record)) for label, key, text in lines if record[key] is not None]
    show_table([*rows, *(("Wrote", file) for file in record["files"])])


def _suggest_the_best_prior(record: dict[str, Any], request: Request) -> None:
    """Suggest `nonlocal` where it helps: at a ratio below 1, with a solver that has no options."""
    cost = _BEST_PRIOR_COST.get(record["kind"])
    if cost and record["ratio"] < 1 and ":" not in request.solver:
        seconds = float(f"{max(cost * record['seconds'], 0.1):.1g}")
        log(
            f"For a better picture, add --transform nonlocal. It takes about {cost} times as "
            f"long, or {seconds:g} s."
        )
