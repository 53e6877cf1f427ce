"""csimg sense."""

import math
from pathlib import Path
from typing import Annotated

import typer

from csimaging.cli import _options as flags
from csimaging.cli._console import log_findings, show_json, show_table
from csimaging.core.errors import InputError

_SHAPE = (
    "HxWxFRAMES is the part of a longer video that one snapshot takes. HxW gives a pattern camera "
    "a detector for each colour or band."
)


def command(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A picture, video or cube.")],
    operator: flags.Operator = None,
    mask: flags.Mask = None,
    matrix: flags.Matrix = None,
    psf: flags.Psf = None,
    shape: Annotated[str | None, flags.flag(_SHAPE, "HxW[xFRAMES]", group=flags.CAMERA)] = None,
    ratio: flags.Ratio = None,
    seed: flags.Seed = None,
    wavelengths: flags.Wavelengths = None,
    snr: flags.Snr = None,
    photons: flags.Photons = None,
    output: Annotated[
        Path | None, flags.output("The capture. Default: a new file here.", "FILE.npz")
    ] = None,
    decimal: flags.Decimal = None,
    force: flags.Force = False,
    json: flags.Json = False,
) -> None:
    """Simulate a camera, and save its measurements as a capture that reconstruct opens.

    Examples:
      csimg sense photo.png --ratio 0.25 --snr 30 -o capture.npz
      csimg sense video.npy --shape 256x256x8 --operator cacti:bayer=rggb
      csimg sense cube.npy --operator cassi:step=2 --wavelengths 450:650
    """
    from csimaging.acquisition.captured import capture_of
    from csimaging.acquisition.loading import acquire_scene
    from csimaging.acquisition.request import Request
    from csimaging.cli._progress import compile_notice
    from csimaging.core.arrays import describe
    from csimaging.execution.interrupts import interruptibly
    from csimaging.io.captures import write_capture
    from csimaging.io.outputs import check_destination, fresh_name
    from csimaging.io.read import split_argument

    request = Request.among(context.params)
    path = output or fresh_name(f"{split_argument(file)[0].stem}-capture", ".npz")
    if path.suffix.lower() != ".npz":
        raise InputError(f"Cannot write {path}: a capture is a .npz file. Give it that suffix.")
    check_destination(path, inputs=[file], force=force)
    with compile_notice():
        acquisition = interruptibly(lambda: acquire_scene(file, request))
        check_destination(path, inputs=acquisition.saving.inputs, force=force)
        log_findings(acquisition.notes, acquisition.warnings)
        capture = interruptibly(lambda: capture_of(acquisition, snr))
    write_capture(path, capture)

    count = math.prod(capture.measurements.shape)
    reached = count / (acquisition.snapshots * math.prod(capture.shape))
    if json:
        facts: dict[str, object] = {
            "shape": capture.shape,
            "kind": acquisition.kind,
            "snapshots": acquisition.snapshots,
        }
        facts |= {"operator": str(acquisition.camera), "measurements": count, "ratio": reached}
        show_json(
            facts | {"output": path, "notes": acquisition.notes, "warnings": acquisition.warnings}
        )
        return
    several = f", in each of {acquisition.snapshots} snapshots" if acquisition.snapshots > 1 else ""
    show_table(
        [
            ("Scene", f"{describe(capture.shape)} {acquisition.kind}{several}"),
            ("Operator", acquisition.camera),
            ("Measurements", f"{count} (ratio {reached:.4g})"),
            ("Wrote", path),
        ]
    )
