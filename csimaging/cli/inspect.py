"""csimg inspect."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from csimaging.cli import _options as flags
from csimaging.cli._console import show, show_json, show_table
from csimaging.core.errors import labelled

if TYPE_CHECKING:
    from csimaging.acquisition.findings import Entry, Findings

_READ_AS = {"scene": "a scene to simulate", "capture": "a capture", "measurements": "measurements"}


def command(
    context: typer.Context,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="Measurements, a capture, or any other file.")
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
    raw: flags.Raw = False,
    decimal: flags.Decimal = None,
    json: flags.Json = False,
) -> None:
    """Say what a file holds, and what looks wrong.

    It lists the arrays, says how reconstruct would read them, and reports what calibration finds
    in the mask and the readings. It ends with the command that reconstructs the file. Give it any
    flags of reconstruct that you know.

    Examples:
      csimg inspect snapshot.mat
      csimg inspect counts.csv --shape 32x32 --operator hadamard:order=natural,split=true
    """
    from csimaging.acquisition.inspection import inspect_file
    from csimaging.acquisition.request import Request
    from csimaging.cli._progress import compile_notice

    request = Request.among(context.params)
    with compile_notice():
        findings = inspect_file(file, request)
    if json:
        show_json(asdict(findings))
    else:
        _show_findings(findings)


def _show_findings(findings: "Findings") -> None:
    from csimaging.core.arrays import describe

    for file in dict.fromkeys(entry.file for entry in findings.variables):
        entries = [entry for entry in findings.variables if entry.file == file]
        show(file)
        show_table([("", e.name, describe(e.shape), e.dtype, _range(e)) for e in entries])
    show()
    lines = {
        "Read as": _READ_AS.get(findings.read_as or ""),
        "Operator": findings.operator,
        "Scene": findings.shape and f"{describe(findings.shape)} {findings.kind}",
        "Snapshots": findings.snapshots,
        "Measurements": findings.measurements and f"{findings.measurements} a snapshot",
    }
    show_table([line for line in lines.items() if line[1]])
    for note in findings.notes:
        show(note)
    if findings.needs:
        show(f"Not ready to reconstruct: {findings.needs}")
    show()
    for warning in findings.warnings:
        show(labelled(warning))
    if not findings.warnings:
        show("Nothing looks wrong" + (" in what could be checked." if findings.needs else "."))
    if findings.command:
        show(f"\nTo reconstruct it:\n  {findings.command}")


def _range(entry: "Entry") -> str:
    parts = [] if entry.min is None else [f"{entry.min:.6g} to {entry.max:.6g}"]
    if entry.non_finite:
        parts.append(f"{entry.non_finite} NaN or infinite")
    return ", ".join(parts) or "not read"
