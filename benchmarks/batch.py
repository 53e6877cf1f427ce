"""Batches and large scenes: scaling to two workers, memory at ten times the work, and big frames.

Run it on a quiet Linux or macOS machine with two cores or more. `--quick` checks that it works.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

import csimaging as cs

SAMPLE = Path(__file__).parents[1] / "data" / "camera.png"
ONE_THREAD = {f"{name}_THREADS": "1" for name in ("CSIMG", "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM")}
FRAMES = 8
# A child's peak starts from its parent's memory, so a small process in between starts each run.
METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)

Row = tuple[str, str, str, str]


class Sizes(NamedTuple):
    batch_seconds: float
    """How long the long batch is to keep one worker busy."""
    usual: int
    side: int
    still: int
    video: tuple[int, int]


FULL, QUICK = Sizes(70, 20, 256, 2048, (1080, 1920)), Sizes(2, 2, 64, 128, (72, 128))


class Run(NamedTuple):
    seconds: float
    mebibytes: float
    record: dict[str, Any]

    def row(self, case: str, remark: str = "") -> Row:
        return case, f"{self.seconds:.1f} s", f"{self.mebibytes:.0f} MiB", remark


def reconstruct(line: str, single: bool = False) -> Run:
    """Time a whole command, from start-up to the last file, and take its largest process's peak."""
    code = "import sys; from csimaging.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "reconstruct", *line.split(), "--json", "--force"]
    began = time.perf_counter()
    ended = subprocess.run(
        [sys.executable, "-c", METER, *command],
        env=os.environ | (ONE_THREAD if single else {}),
        capture_output=True,
        text=True,
    )
    seconds = time.perf_counter() - began
    if ended.returncode:
        sys.exit(ended.stderr)
    record, peak = ended.stdout.splitlines()
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Run(seconds, int(peak) / unit, json.loads(record))


def scene(height: int, width: int, shift: int = 0) -> cs.Array:
    """The sample picture, mirrored to fill any size, so that its detail stays as fine."""
    picture = np.asarray(Image.open(SAMPLE))
    filled = np.pad(picture, [(0, height), (0, width)], "symmetric")
    return np.roll(filled, shift, axis=1)[:height, :width]


def write_pictures(folder: str, count: int, side: int) -> None:
    Path(folder).mkdir()
    for number in range(count):
        Image.fromarray(scene(side, side, number)).save(f"{folder}/{number}.png", compress_level=1)


def write_snapshots(name: str, count: int, height: int, width: int) -> None:
    """A camera's file, and its mask in mask.npy. The first snapshot's truth is in truth.npy."""
    mask = np.random.default_rng(0).integers(0, 2, (height, width, FRAMES), np.uint8)
    video = np.dstack([scene(height, width, t) for t in range(FRAMES)])
    snapshots = [(np.roll(video, k, axis=0) * mask).sum(axis=2, dtype="u2") for k in range(count)]
    np.save(name, np.dstack(snapshots))
    np.save("mask.npy", mask)
    np.save("truth.npy", video)


def scaling(sizes: Sizes) -> Iterator[Row]:
    write_pictures("trial", 8, sizes.side)
    reconstruct("trial/0.png -o out.npy")  # This compiles, if need be.
    each = reconstruct("trial -o out/", single=True).record["seconds"] / 8
    count = min(max(round(sizes.batch_seconds / each), 8), 5000)
    write_pictures("long", count, sizes.side)
    one, two = (reconstruct(f"long -o long-{n}/ --jobs {n}", single=True) for n in (1, 2))
    case = f"{count} pictures of {sizes.side}×{sizes.side}"
    yield one.row(f"{case}, `--jobs 1`", f"{count / one.seconds:.1f} a second")
    steady = writing_time(one) / writing_time(two)
    remark = f"**{one.seconds / two.seconds:.2f}×** the throughput; {steady:.2f}× after start-up"
    yield two.row(f"{case}, `--jobs 2`", remark)


def writing_time(run: Run) -> float:
    """For the last nine tenths of the results, by when every worker is at work."""
    times = sorted(Path(result["output"]).stat().st_mtime for result in run.record["results"])
    return times[-1] - times[len(times) // 10]


def memory(sizes: Sizes) -> Iterator[Row]:
    size, counts = f"{sizes.side}×{sizes.side}", (sizes.usual, 10 * sizes.usual)
    write_snapshots("y.npy", 1, sizes.side, sizes.side)
    reconstruct("y.npy --mask mask.npy -o out.npy")  # This compiles, if need be.
    for count in counts:
        Path(folder := f"files-{count}").mkdir()
        for number in range(count):
            np.save(f"{folder}/{number}.npy", np.roll(np.load("y.npy"), number, axis=0))
        run = reconstruct(f"{folder} --mask mask.npy -o {folder}-out/")
        yield run.row(f"{count} files of one {size}×{FRAMES} snapshot")
    for count in counts:
        write_snapshots("y.npy", count, sizes.side, sizes.side)
        run = reconstruct("y.npy --mask mask.npy -o out.npy")
        yield run.row(f"One file of {count} such snapshots")


def large(sizes: Sizes) -> Iterator[Row]:
    Image.fromarray(scene(sizes.still, sizes.still)).save("still.png", compress_level=1)
    write_snapshots("y.npy", 1, *sizes.video)
    video = f"{sizes.video[1]}×{sizes.video[0]}×{FRAMES} snapshot"
    for case, line in (
        (f"{sizes.still}×{sizes.still} still at 10%", "still.png"),
        (video, "y.npy --mask mask.npy"),
        (f"{video}, `--tile 512`", "y.npy --mask mask.npy --tile 512"),
    ):
        run = reconstruct(f"{line} -o out.npy")
        decibels = run.record["psnr_db"] or cs.psnr(np.load("truth.npy"), np.load("out.npy"))
        yield run.row(case, f"{run.record['seconds']:.1f} s of solving; {decibels:.2f} dB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="use tiny sizes")
    sizes = QUICK if parser.parse_args().quick else FULL
    print("| Case | Whole command | Peak memory of one process | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for part in (scaling, memory, large):
            for row in part(sizes):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
