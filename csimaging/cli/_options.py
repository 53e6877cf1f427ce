"""The flags that several commands share, each with its group in the help."""

from pathlib import Path
from typing import Annotated, Any

import typer

CAMERA, READINGS, SIMULATION = "The camera", "The readings", "Simulation"
METHOD, OUTPUT, WORKERS = "The method", "Output", "Large jobs"
PRIOR = "--transform", "--prior"


def flag(help: str, metavar: str | None = None, *names: str, group: str | None = None) -> Any:
    """A flag whose help states its own default."""
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=False, rich_help_panel=group
    )


def output(help: str, metavar: str) -> Any:
    return flag(help, metavar, "--output", "-o", group=OUTPUT)


def _in(group: str, metavar: str, help: str, *names: str) -> Any:
    return flag(help, metavar, *names, group=group)


Operator = Annotated[
    str | None,
    _in(CAMERA, "NAME", "As NAME or NAME:key=value,... Default: the one that fits the files."),
]
Mask = Annotated[str | None, _in(CAMERA, "FILE", "Its mask: FILE, FILE:VARIABLE or a folder.")]
Matrix = Annotated[str | None, _in(CAMERA, "FILE", "Its matrix, or its stack of patterns.")]
Psf = Annotated[str | None, _in(CAMERA, "FILE", "A lensless camera's point spread function.")]
Shape = Annotated[
    str | None,
    _in(
        CAMERA,
        "HxW",
        "The scene's size: 64x64, 64x64xCHANNELS, or 64x64x3xFRAMES for colour video.",
    ),
]
Ratio = Annotated[
    str | None, _in(CAMERA, "SHARE", "Measurements for each pixel, as 0.25 or 25%. Default: 0.1.")
]
Seed = Annotated[
    int | None, _in(CAMERA, "N", "Fixes random patterns and simulated noise. Default: 0.")
]
Wavelengths = Annotated[
    str | None,
    _in(CAMERA, "FIRST:LAST|FILE", "Of a cube's bands in nm, as in 450:650, for true colour."),
]

Dark = Annotated[str | None, _in(READINGS, "VALUE|FILE", "A dark level or frame to subtract.")]
Samples = Annotated[
    int | None, _in(READINGS, "N", "Each pattern has N samples in a row, which are averaged.")
]
Noise = Annotated[
    float | None,
    _in(READINGS, "STD", "The noise in one reading, as a standard deviation. Default: estimated."),
]
Raw = Annotated[bool, flag("Apply no automatic correction.", None, "--raw", group=READINGS)]
Decimal = Annotated[
    str | None, _in(READINGS, ".|,", "The decimal mark of text files, if it is unclear.")
]

Photons = Annotated[
    float | None, _in(SIMULATION, "N", "Add photon noise, for this mean count in a reading.")
]
Snr = Annotated[
    float | None, _in(SIMULATION, "DB", "Add white noise at this signal-to-noise ratio.")
]

Transform = Annotated[
    str | None,
    _in(METHOD, "NAME", "What scenes look like. Default: chosen by the readings.", *PRIOR),
]
Solver = Annotated[str, _in(METHOD, "NAME", "The algorithm. Default: gap.")]
Iterations = Annotated[int | None, _in(METHOD, "N", "How many to run. Default: the prior's own.")]
Holdout = Annotated[
    str | None,
    _in(
        METHOD,
        "SHARE",
        "Leave out this share of the readings, and score how well they are predicted.",
    ),
]
Truth = Annotated[str | None, _in(METHOD, "FILE", "The true scene, to score the result against.")]

Report = Annotated[Path | None, _in(OUTPUT, "FILE.html", "Also write a page for a browser.")]
Force = Annotated[bool, flag("Overwrite an existing output.", None, "--force", group=OUTPUT)]
Json = Annotated[bool, flag("Print one JSON object, not text.", None, "--json", group=OUTPUT)]

Jobs = Annotated[int | None, _in(WORKERS, "N", "Start this many worker processes. Needs Dask.")]
Scheduler = Annotated[
    str | None, _in(WORKERS, "ADDRESS", "Use the workers of this Dask scheduler.")
]
