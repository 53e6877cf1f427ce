"""csimg reconstruct."""

from typing import Annotated

import typer

from csimaging.cli import _options as flags
from csimaging.cli._console import remark, say_json, warn
from csimaging.cli._errors import INTERRUPTED
from csimaging.cli._progress import compile_notice, progress


def command(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="Measurements, a capture, or a picture to simulate."),
    ],
    output: flags.Output = None,
    operator: flags.Operator = None,
    transform: flags.Transform = None,
    solver: flags.Solver = "gap",
    ratio: flags.Ratio = None,
    snr: flags.Snr = None,
    seed: flags.Seed = None,
    mask: flags.Mask = None,
    matrix: flags.Matrix = None,
    shape: flags.Shape = None,
    truth: flags.Truth = None,
    iterations: flags.Iterations = None,
    holdout: flags.Holdout = None,
    decimal: flags.Decimal = None,
    force: flags.Force = False,
    json: flags.Json = False,
) -> None:
    """Recover a picture, video or cube from its measurements.

    A picture given with no --mask, --matrix or --shape is a scene: it is measured, recovered and
    scored. Anything else is read as measurements.
    """
    from csimaging.cli._summary import say_summary
    from csimaging.pipeline.loading import load, load_method
    from csimaging.pipeline.request import Request, parse_shape
    from csimaging.pipeline.run import check_name, destination, diagnosed, run

    request = Request(
        operator=operator,
        ratio=ratio,
        seed=seed,
        snr=snr,
        shape=parse_shape(shape),
        mask=mask,
        matrix=matrix,
        truth=truth,
        decimal=decimal,
        transform=transform,
        solver=solver,
        iterations=iterations,
        holdout=holdout,
    )
    with compile_notice():
        method, inputs = load_method(request)
        check_name(output, [file, *inputs], force)
        job = load(file, request)
        path = destination(job, output, inputs, force)
        job = diagnosed(job)
    remark(job.notes, job.warnings)
    with progress("Reconstructing") as advance:
        summary, written = run(job, method, path, advance)
    for warning in summary.warnings:
        warn(warning)
    record = summary.as_dict() | {"output": written[0], "files": written}
    (say_json if json else say_summary)(record)
    if summary.partial:
        warn(f"Interrupted: {written[0]} is a partial result, the best estimate so far.")
        raise typer.Exit(INTERRUPTED)
