"""What the benchmarks share: the public data, clocks, tables and the points of the plot."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from csimaging import Array
from csimaging.acquisition.scenes import read_scene
from csimaging.io.read import open_file

POINTS = Path(__file__).parents[1] / "build" / "benchmarks"
CSIMG = [str(Path(sys.executable).with_name("csimg"))]
# A child's peak starts from its parent's memory, so a small process in between starts each run.
_METER = (
    "import resource, subprocess, sys, time; began = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], check=True); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(time.perf_counter() - began, used.ru_maxrss, used.ru_utime + used.ru_stime)"
)

T = TypeVar("T")


class Process(NamedTuple):
    seconds: float
    gibibytes: float
    output: str
    cpu_seconds: float

    @property
    def record(self) -> Any:
        return json.loads(self.output)


def data(name: str) -> Path:
    if "CSIMG_DATA" not in os.environ:
        sys.exit("Set CSIMG_DATA to the folder of public data: see benchmarks/README.md.")
    return Path(os.environ["CSIMG_DATA"], name)


def picture(path: Path) -> Array:
    return read_scene(str(path)).values


def variable(name: str) -> Array:
    """The array that `FILE:VARIABLE` names among the public data."""
    return np.asarray(open_file(str(data(name))).only().read(), np.float32)


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[T, float]:
    """The result of `work`, and the median of its times.

    With one thread, that is the processor's time, which other programs on the machine do not swell.
    """
    alone = all(os.environ.get(name) == "1" for name in ("CSIMG_THREADS", "OPENBLAS_NUM_THREADS"))
    clock, times = time.process_time if alone else time.perf_counter, []
    for _ in range(repeats):
        began = clock()
        result = work()
        times.append(clock() - began)
    return result, statistics.median(times)


def process(*command: object) -> Process:
    """Run a command to its end, for its time, peak memory and standard output."""
    words = [sys.executable, "-c", _METER, *map(str, command)]
    *lines, last = subprocess.run(
        words, capture_output=True, text=True, check=True
    ).stdout.splitlines()
    seconds, peak, cpu_seconds = map(float, last.split())
    gibibytes = peak / 2 ** (30 if sys.platform == "darwin" else 20)
    return Process(seconds, gibibytes, "\n".join(lines), cpu_seconds)


def table(header: str, rows: Iterable[Iterable[object]]) -> None:
    """Print Markdown, row by row as the rows are measured. `header` has | between its cells."""
    print(f"\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        cells = (
            f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def keep_points(panel: str, series: dict[str, list[tuple[float, float]]]) -> None:
    """Store (seconds, PSNR) points for plot.py."""
    POINTS.mkdir(parents=True, exist_ok=True)
    (POINTS / f"{panel}.json").write_text(json.dumps(series))


def run_sections(*sections: Callable[[], None]) -> None:
    """Run the sections named on the command line, or all of them."""
    by_name = {section.__name__: section for section in sections}
    if set(sys.argv[1:]) - set(by_name):
        sys.exit(f"The sections are: {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        by_name[name]()
