"""csimg reconstruct."""

import os
from typing import Annotated

import typer

from csimaging.cli import _options as flags

_OUTPUT = "A file, whose suffix picks the format, or a folder. Default: a new one here."
_FORMAT = "Of the results in a folder, such as png. Default: npy."
_TILE = "Solve in tiles of about this many pixels a side, to save memory."


def command(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Measurements, captures, pictures to simulate, or folders."
        ),
    ],
    operator: flags.Operator = None,
    mask: flags.Mask = None,
    matrix: flags.Matrix = None,
    psf: flags.Psf = None,
    shape: flags.Shape = None,
    ratio: flags.Ratio = None,
    seed: flags.Seed = None,
    wavelengths: flags.Wavelengths = None,
    dark: flags.Dark = None,
    samples: flags.Samples = None,
    noise: flags.Noise = None,
    raw: flags.Raw = False,
    decimal: flags.Decimal = None,
    snr: flags.Snr = None,
    photons: flags.Photons = None,
    transform: flags.Transform = None,
    solver: flags.Solver = "gap",
    iterations: flags.Iterations = None,
    holdout: flags.Holdout = None,
    truth: flags.Truth = None,
    output: Annotated[str | None, flags.output(_OUTPUT, "FILE|FOLDER/")] = None,
    format: Annotated[str | None, flags.flag(_FORMAT, "SUFFIX", group=flags.OUTPUT)] = None,
    report: flags.Report = None,
    force: flags.Force = False,
    json: flags.Json = False,
    tile: Annotated[int | None, flags.flag(_TILE, "N", group=flags.WORKERS)] = None,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
) -> None:
    """Recover a picture, video or cube from its measurements.

    A picture alone is a scene: it is measured, recovered and scored. With --mask, --matrix, --psf
    or --shape, it is read as measurements, as any other file is. A lab's measurements are
    calibrated first, and each correction is reported.

    Several files or a folder make a batch. Running it again does only what is left or has changed.

    Examples:
      csimg reconstruct photo.png --ratio 0.1
      csimg reconstruct snapshot.mat -o frames.gif --report report.html
      csimg reconstruct counts.csv --shape 32x32 --operator hadamard:order=natural,split=true
      csimg reconstruct raw.tif --psf psf.tif -o picture.png
      csimg reconstruct captures/ --mask mask.mat -o results/ --format tif
    """
    from csimaging.acquisition.request import Request
    from csimaging.cli._setting import Setting
    from csimaging.io.portable import expand_wildcards

    request = Request.among(context.params)
    setting = Setting(context.obj, jobs, scheduler, report, force, json)
    files = [file for argument in files for file in expand_wildcards(argument)]
    if _is_batch(files, output):
        from csimaging.cli._batch import reconstruct_batch

        reconstruct_batch(files, output, request, setting, tile, format or "npy")
    else:
        from csimaging.cli._one import reconstruct_one

        reconstruct_one(files[0], output, request, setting, tile, format)


def _is_batch(files: list[str], output: str | None) -> bool:
    """Whether there are several inputs, or a folder on either side."""
    named = output is not None and output.endswith(("/", os.sep))
    return len(files) > 1 or named or any(map(os.path.isdir, [files[0], output or ""]))
