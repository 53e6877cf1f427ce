"""`csimg paper`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from csimaging.cli import _options
from csimaging.cli._console import show, show_table, warn
from csimaging.cli._options import flag
from csimaging.cli._progress import progress
from csimaging.core.errors import InputError

if TYPE_CHECKING:
    from csimaging.core.arrays import Array

_NAMES = "convergence, m-sweep, k-sweep, steps, noise, theorems or image"


def command(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(help=f"Any of {_NAMES}. Default: all.", metavar="[EXPERIMENT...]"),
    ] = None,
    output: Annotated[
        Path | None, _options.output("The folder to write in. Default: a new one here.", "DIR")
    ] = None,
    picture: Annotated[
        str | None, flag("For the image experiment. Default: scikit-image's camera.", "FILE")
    ] = None,
    quick: Annotated[
        bool, flag("Use a 64x64 picture, not 256x256 with its 1.7 GB matrix.", None, "--quick")
    ] = False,
    draws: Annotated[int, flag("Random draws behind each verdict. Default: 20.", "N")] = 20,
    seed: _options.Seed = None,
    force: _options.Force = False,
) -> None:
    """Repeat the experiments of the GAP paper, and test its claims.

    Examples:
      csimg paper --quick -o figures
      csimg paper convergence noise --draws 50
      csimg paper image --picture photo.png
    """
    from csimaging.analysis.paper import EXPERIMENTS, image
    from csimaging.analysis.paper.findings import ENOUGH_DRAWS
    from csimaging.analysis.paper.study import Study
    from csimaging.core.blas import one_blas_thread
    from csimaging.io.outputs import check_destination, fresh_name
    from csimaging.report.paper import PaperFolder

    names = list(dict.fromkeys(experiments or EXPERIMENTS))
    if unknown := [name for name in names if name not in EXPERIMENTS]:
        raise InputError(
            f"There is no experiment {unknown[0]!r}. Name {_NAMES}, and a picture with --picture."
        )
    if picture is not None and "image" not in names:
        raise InputError(
            "Only the experiment image uses --picture. Name it, or leave the flag out."
        )
    study = Study(draws, seed or 0, None if picture is None else _grey(picture), quick)
    if "image" in names:
        image.check(study)

    output = output or fresh_name("paper", "")
    words = ["csimg", "paper", *(experiments or ()), "-o", str(output)]
    words += ["--draws", str(draws), "--seed", str(study.seed), *["--quick"] * quick]
    words += ["--picture", picture] if picture else []
    folder = PaperFolder(output, names, shlex.join(words))
    _make_folder(output)
    for file in folder.files():
        check_destination(file, inputs=[picture] if picture else (), force=force)
    if draws < ENOUGH_DRAWS:
        warn(f"Verdicts from fewer than {ENOUGH_DRAWS} draws are only a preview.")

    for name in names:
        with one_blas_thread(), progress(name) as study.progress:
            folder.add(name, EXPERIMENTS[name].run(study))
    show_table((c.verdict, f"{c.passed}/{c.draws}", c.statement) for _, c in folder.claims)
    show(f"Wrote {folder.page}, with plots and CSV files beside it.")


def _grey(argument: str) -> "Array":
    """A still picture in 0..255, as its luma if it has colours."""
    import numpy as np

    from csimaging.acquisition.scenes import read_scene

    scene = read_scene(argument)
    if scene.kind not in ("grey", "colour"):
        raise InputError(f"{argument} holds a {scene.kind}. Name a still picture with --picture.")
    for note in scene.notes:
        warn(note)
    grey = scene.values @ [0.299, 0.587, 0.114] if scene.kind == "colour" else scene.values
    if not np.ptp(grey):
        raise InputError(f"{argument} is one flat shade. Name a picture that shows something.")
    return np.asarray(grey * (255 / scene.data_range))


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another with -o."
        ) from None
