"""Times on a machine where two other processes compete for each core, over those on an idle one."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from common import CSIMG, data, picture, process, run_sections, table, timed

import csimaging as cs

CAMERAS = {
    "block": (256, 256),
    "hadamard": (256, 256),
    "separable": (256, 256),
    "coded-aperture": (256, 256),
    "lensless": (256, 256),
    "gaussian": (96, 96),
    "binary": (96, 96),
    "block:size=16": (128, 128, 3),
    "cacti": (256, 256, 8),
    "cassi": (128, 128, 16),
    "cup": (128, 128, 16),
}


@contextmanager
def rivals() -> Iterator[None]:
    """Two processes for each core, which end by themselves if this one is killed."""
    spin = "import os; parent = os.getppid()\nwhile os.getppid() == parent: sum(range(10**5))"
    count = 2 * len(os.sched_getaffinity(0))
    processes = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(count)]
    try:
        yield
    finally:
        for rival in processes:
            rival.kill()
            rival.wait()


def slowdown(work: Callable[[], object], repeats: int) -> tuple[str, float]:
    """The seconds on the idle machine, and how many times as long the busy one takes."""
    idle = timed(work, repeats)[1]
    with rivals():
        return f"{idle:.3g}", timed(work, repeats)[1] / idle


def cameras() -> None:
    still = picture(data("lenna.png")).astype(np.float32)

    def row(spec: str, shape: tuple[int, ...]) -> tuple[object, ...]:
        slices = [np.roll(still, k, 1)[: shape[0], : shape[1]] for k in range([*shape, 1][2])]
        y = cs.operator(spec, shape=shape) @ np.dstack(slices).reshape(shape)

        def solve() -> None:
            cs.reconstruct(y, cs.operator(spec, shape=shape))

        solve()
        return f"`{spec}`", "×".join(map(str, shape)), *slowdown(solve, 5)

    table("Camera | Scene | Idle, s | Busy over idle", map(row, CAMERAS, CAMERAS.values()))


def paper() -> None:
    with TemporaryDirectory() as folder:
        work = partial(process, *CSIMG, "paper", "--quick", "-o", folder, "--force")
        table("Idle, s | Busy over idle", [slowdown(work, 1)])


if __name__ == "__main__":
    run_sections(cameras, paper)
