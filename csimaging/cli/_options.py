"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def flag(help: str, metavar: str | None = None, *names: str) -> Any:
    """A flag whose help states its own default."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Operator = Annotated[
    str | None,
    flag("The camera, as NAME or NAME:key=value,... Default: what fits, else hadamard.", "SPEC"),
]
Transform = Annotated[str | None, flag("The prior. Default: the one that suits the scene.", "SPEC")]
Solver = Annotated[str, flag("The algorithm. Default: gap.", "SPEC")]
Ratio = Annotated[float | None, flag("Measurements per pixel, in (0, 1]. Default: 0.1.", "SHARE")]
Seed = Annotated[int | None, flag("Fixes random patterns and simulated noise. Default: 0.", "N")]
Snr = Annotated[float | None, flag("Add white noise at this signal-to-noise ratio.", "DB")]
Shape = Annotated[str | None, flag("The scene's rows and columns, as 64x64 or 64x64x3.", "HxW")]
Mask = Annotated[str | None, flag("The camera's mask, as FILE or FILE:VARIABLE.", "FILE")]
Matrix = Annotated[str | None, flag("The sensing matrix, as FILE or FILE:VARIABLE.", "FILE")]
Truth = Annotated[str | None, flag("The true scene, to score the result against.", "FILE")]
Iterations = Annotated[int | None, flag("How many to run. Default: the prior's schedule.", "N")]
Holdout = Annotated[
    float | None, flag("Leave out this share of the measurements, and predict them.", "FRACTION")
]
Decimal = Annotated[str | None, flag("The decimal mark of text files, if it is unclear.", ".|,")]
Force = Annotated[bool, flag("Overwrite an existing output.", None, "--force")]
Json = Annotated[bool, flag("Print one JSON object instead of text.", None, "--json")]
Jobs = Annotated[int | None, flag("Start this many worker processes. Needs Dask.", "N")]
Scheduler = Annotated[str | None, flag("Use the workers of this Dask scheduler.", "ADDRESS")]
Report = Annotated[Path | None, flag("Also write a page to open in a browser.", "FILE.html")]
