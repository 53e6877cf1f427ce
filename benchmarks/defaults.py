"""The default against the priors that could be named, and the wavelets.

python benchmarks/defaults.py [kinds] [photographs] [wavelets]
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from common import data, picture, run_sections, table, timed
from scene_kinds import CELLS, Case, case

import csimaging as cs
from csimaging import Array

NUMBERS = range(10 * len(CELLS), 11 * len(CELLS))
QUICK = ["patch-dct", "tv", "identity", "identity:ground=true", "dct", "wavelet", "diffusion"]
Rows = Iterator[list[object]]


def unseen() -> list[Array]:
    """The photographs that played no part in tuning."""
    return [picture(path).astype(float) for path in sorted(data("bsd").iterdir())[9:]]


def score(given: Case, prior: str | None) -> float:
    try:
        return given.score(cs.reconstruct(given.readings, given.operator, transform=prior).image)
    except cs.DivergenceError:
        return -np.inf


def kinds() -> None:
    """What the default loses against the best prior of each case, as the truth picks it."""
    pictures, losses = unseen(), defaultdict[str, list[list[float]]](list)
    for given in (case(number, pictures) for number in NUMBERS):
        ours, best = score(given, None), max(score(given, prior) for prior in QUICK)
        usual = score(given, "identity" if given.truth.ndim == 1 else "patch-dct")
        costly = score(given, "nonlocal") if given.truth.ndim > 1 else best
        for group in (given.kind, "All"):
            losses[group].append([best - ours, best - usual, max(best, costly) - ours])

    def row(group: str) -> list[object]:
        each = np.array(losses[group])
        within = (f"{share:.0%}" for share in np.mean(each <= 1.5, axis=0))
        return [group, len(each), *within, each[:, 0].mean(), each[:, 0].max()]

    table(
        "Scenes | Cases | Within 1.5 dB | With the usual prior | Counting `nonlocal` | Mean loss | "
        "Greatest loss",
        map(row, sorted(losses, key="All".__eq__)),
    )


def mean_of(camera: cs.Operator, snr: float | None, **settings: Any) -> tuple[float, float]:
    """The mean PSNR and seconds over the middles of the unseen photographs."""
    figures = []
    for x in (whole[32:288, 32:288] for whole in unseen()):
        work = partial(cs.reconstruct, cs.simulate(x, camera, snr=snr), camera, **settings)
        result, seconds = timed(work, repeats=3)
        figures.append((cs.psnr(x, result.image, 255), seconds))
    quality, seconds = np.mean(figures, axis=0)
    return float(quality), float(seconds)


def photographs() -> None:
    """What the choice costs on photographs, against 60 iterations of their usual prior."""

    def rows() -> Rows:
        for spec, snr in product(("hadamard", "hadamard:ratio=0.3", "block"), (None, 30)):
            camera = cs.operator(spec, shape=(256, 256))
            usual = mean_of(camera, snr, transform="patch-dct", iterations=60)
            ours = mean_of(camera, snr)
            yield [f"`{spec}`", snr or "none", usual[0], ours[0], ours[1] / usual[1]]

    table("Camera | SNR | `patch-dct` | Default | Time ratio", rows())


def wavelets() -> None:
    """Operators × transforms × solvers, at a ratio of about 10%. Times are over the first's."""

    def rows() -> Rows:
        for spec in ("hadamard", "hadamard:order=multilevel", "block", "coded-aperture"):
            camera = cs.operator(spec, shape=(256, 256))
            methods = product(("patch-dct", "wavelet"), ("gap", "ait"))
            each = [mean_of(camera, None, transform=it[0], solver=it[1]) for it in methods]
            yield [f"`{spec}`", *(f"{db:.2f} ({took / each[0][1]:.1f})" for db, took in each)]

    table(
        "Camera | `patch-dct`, `gap` | `patch-dct`, `ait` | `wavelet`, `gap` | `wavelet`, `ait`",
        rows(),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.DataWarning)
    run_sections(kinds, photographs, wavelets)
