"""This checkout beside version 0.2, which is taken from git: first runs, the paper, and solving.

Both are installed under build/. They take turns, since the machine's speed drifts, and the least of
several times counts, since other programs can only add to one.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from common import CSIMG, data, picture, process, run_sections, table, timed, variable
from video import SCENES, clip_shots, snapshots

import csimaging as cs
from csimaging.core.metrics import quality

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "9d2b970"
ROUNDS = 2

Case = tuple[cs.Operator, cs.Array, cs.Array]
"""A camera, its readings, and the truth."""


@cache
def versions() -> tuple[Path, Path]:
    """The folders that hold the release and this checkout."""
    folders = ROOT / "build" / "release", ROOT / "build" / "checkout"
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--upgrade", "--target"
    subprocess.run([*pip, folders[0], f"git+{ROOT.as_uri()}@{RELEASE}", "netpbmfile"], check=True)
    subprocess.run([*pip, folders[1], ROOT], check=True)
    return folders


def using(version: Path, kernels: object = None) -> list[str]:
    """The start of a command that runs with this version, and with its own cache of kernels."""
    kernels = kernels or version.with_suffix(".kernels")
    return ["env", f"PYTHONPATH={version}:{ROOT / 'benchmarks'}", f"NUMBA_CACHE_DIR={kernels}"]


def cold_seconds(version: Path, *arguments: object) -> float:
    """The time of `csimg` in an empty folder, with no kernels."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return process(*using(version, folder), *CSIMG, *arguments).seconds


def first_run() -> None:
    def row(name: str, *arguments: object) -> tuple[object, ...]:
        rounds = [
            [cold_seconds(version, "reconstruct", *arguments) for version in versions()]
            for _ in range(ROUNDS)
        ]
        before, now = np.min(rounds, axis=0)
        return name, before, now, now / before

    lines = (
        ("lenna", data("lenna.png")),
        ("data/video.mat", ROOT / "data" / "video.mat"),
        ("lenna with `nonlocal`", data("lenna.png"), "--transform", "nonlocal"),
    )
    table("First run | 0.2, s | Now, s | Ratio", (row(*line) for line in lines))


def paper() -> None:
    before, now = (cold_seconds(version, "paper", "--quick") for version in versions())
    table("0.2, s | Now, s | Ratio", [(before, now, now / before)])


def simulated(spec: str, scene: cs.Array, **options: object) -> Case:
    camera = cs.operator(spec, shape=scene.shape, **options)
    return camera, camera.forward(scene), scene


def stills() -> Iterator[Case]:
    for path in sorted(data("bsd").glob("*.png"))[9:]:
        yield simulated("hadamard", np.ascontiguousarray(picture(path)[:256, :256]))


def cubes() -> Iterator[Case]:
    for name in ("balloons", "glass_tiles-8", "jelly_beans-8", "thread_spools-8"):
        cube = variable(f"cubes/{name}.npz:orig")[:256, :256]
        mask = variable("spectral/mask.mat:mask")[: len(cube), : cube.shape[1]]
        yield simulated("cassi:step=2", cube * (255 / cube.max()), mask=mask)


def standard_videos() -> Iterator[Case]:
    return (next(snapshots(scene)) for scene in SCENES)


def clips() -> Iterator[Case]:
    return (shot for _, shot in clip_shots("test"))


WORK: dict[str, tuple[Callable[[], Iterator[Case]], str | None, int]] = {
    "Test pictures at 10%": (stills, None, 12),
    "The same with `nonlocal`": (stills, "nonlocal", 2),
    "Four test cubes": (cubes, None, 4),
    "First snapshots of the six videos": (standard_videos, None, 4),
    "Test clips": (clips, None, 4),
}
"""The cases, the prior and the rounds."""


def serve(name: str) -> None:
    """For each number that is read, solve that case and print its seconds and PSNR."""
    cases, prior = list(WORK[name][0]()), WORK[name][1]
    for line in sys.stdin:
        camera, y, truth = cases[int(line)]
        result, seconds = timed(partial(cs.reconstruct, y, camera, transform=prior))
        print(seconds, quality(truth, result.image, 255, camera.scene or "grey")[0], flush=True)


def solving() -> None:
    def ask(server: Any, case: int) -> list[float]:
        print(case, file=server.stdin, flush=True)
        return [float(word) for word in server.stdout.readline().split()]

    def row(name: str) -> tuple[object, ...]:
        command = sys.executable, "-Pc", f"from beside_release import serve; serve({name!r})"
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with ExitStack() as stack:
            servers = [
                stack.enter_context(subprocess.Popen([*using(version), *command], **pipes))
                for version in versions()
            ]
            cases = range(len(list(WORK[name][0]())))
            found = [[[ask(it, k) for it in servers] for k in cases] for _ in range(WORK[name][2])]
        (before, score), (now, new_score) = (least := np.min(found, axis=0)).mean(axis=0)
        usual = np.median(least[:, 1, 0] / least[:, 0, 0])
        return name, score, new_score, f"{now:.3g}", now / before, usual

    header = "Scenes | 0.2, dB | Now, dB | Seconds each | Time over 0.2's | For the median scene"
    table(header, map(row, WORK))


if __name__ == "__main__":
    run_sections(first_run, paper, solving)
