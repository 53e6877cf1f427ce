"""Two workers against one, memory at ten times the work, and large scenes.

It makes its own scenes. Times are those of whole commands, from start-up to the last file.
"""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from statistics import fmean

import h5py
import numpy as np
from common import CSIMG, Process, process, run_sections, table
from PIL import Image

import csimaging as cs
from csimaging.cli import main

SAMPLE = Path(__file__).resolve().parents[1] / "data" / "camera.png"
ONE_THREAD = [f"{name}_THREADS=1" for name in ("CSIMG", "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM")]
SIDE, FRAMES, USUAL = 256, 8, 20
STILL, VIDEO = 2048, (1080, 1920)
BATCH_SECONDS, ROUNDS, TRIAL = 20, 2, 4
"""How long the solving alone of a long batch takes one worker, going by a trial of a few units."""

Rows = Iterator[tuple[object, ...]]


def reconstruct(line: str, single: bool = False) -> Process:
    settings = ONE_THREAD if single else []
    return process("env", *settings, *CSIMG, "reconstruct", *line.split(), "--json", "--force")


def scene(height: int, width: int, shift: int = 0) -> cs.Array:
    """The sample picture, mirrored to fill any size, so that its detail stays as fine."""
    picture = np.asarray(Image.open(SAMPLE))
    filled = np.pad(picture, [(0, height), (0, width)], "symmetric")
    return np.roll(filled, shift, axis=1)[:height, :width]


def write_snapshots(name: str, count: int, height: int, width: int) -> None:
    """A camera's file, and its mask in mask.npy. The first snapshot's truth is in truth.npy."""
    mask = np.random.default_rng(0).integers(0, 2, (height, width, FRAMES), np.uint8)
    video = np.dstack([scene(height, width, t) for t in range(FRAMES)])
    snapshots = [(np.roll(video, k, axis=0) * mask).sum(axis=2, dtype="u2") for k in range(count)]
    np.save(name, np.dstack(snapshots))
    np.save("mask.npy", mask)
    np.save("truth.npy", video)


def spare_cores() -> None:
    """The plain command on a folder of small captures, held to one core and left to itself."""
    compile_kernels()
    line = f"{captures(count := 300)} -o out/"
    rounds = np.array([[reconstruct(line, it).seconds for it in (True, False)] for _ in range(2)])
    one, every = rounds.mean(axis=0)
    table("Captures | One core, s | Every core, s | Speed-up", [(count, one, every, one / every)])


def scaling() -> None:
    table(
        "Batch | Units | One worker, s | Two, s | Speed-up | Each round | Ceiling",
        (two_against_one(name, write) for name, write in LONG_BATCHES.items()),
    )


def two_against_one(name: str, write: Callable[[int], str]) -> tuple[object, ...]:
    """Runs alternate, since the machine's speed drifts."""

    def run(line: str, jobs: int) -> Process:
        with tempfile.TemporaryDirectory(dir=".") as out:
            return reconstruct(f"{line} -o {out}/ --jobs {jobs}", single=True)

    with tempfile.TemporaryDirectory(dir=".") as folder, chdir(folder):
        trial = write(TRIAL)
        each = min(run(trial, 1).record["seconds"] for _ in range(2)) / TRIAL
        line = write(count := round(BATCH_SECONDS / each))
        rounds = np.array([(run(line, 1).seconds, run(line, 2).seconds) for _ in range(ROUNDS)])
        most = ceiling(write(max(count // 12, 1)))
    one, two = rounds.mean(axis=0)
    return name, count, one, two, one / two, ", ".join(f"{a / b:.2f}" for a, b in rounds), most


def ceiling(line: str) -> float:
    """The solving speed of two commands that share nothing but the machine, over that of one."""

    def rate(name: str) -> float:
        return 1 / float(reconstruct(f"{line} -o {name}/", single=True).record["seconds"])

    with ThreadPoolExecutor(2) as pool:
        return fmean(sum(pool.map(rate, "ab")) / rate("a") for _ in range(4))


def captures(count: int) -> str:
    Path(folder := f"captures-{count}").mkdir(exist_ok=True)
    for number in range(count):
        Image.fromarray(scene(SIDE, SIDE, number)).save("scene.png", compress_level=1)
        with redirect_stdout(StringIO()):
            main(["sense", "scene.png", "-o", f"{folder}/{number}.npz", "--force"])
    return folder


def recording(count: int) -> str:
    write_snapshots("y.npy", count, SIDE, SIDE)
    with h5py.File(name := f"{count}.h5", "w") as file:
        file.create_dataset("meas", data=np.load("y.npy"), compression="gzip")
    return f"{name} --mask mask.npy"


LONG_BATCHES: dict[str, Callable[[int], str]] = {
    "Captures of stills": captures,
    "The same with `nonlocal`": lambda count: f"{captures(count)} --transform nonlocal",
    "Video snapshots in one compressed file": recording,
}


def compile_kernels() -> None:
    Image.fromarray(scene(SIDE, SIDE)).save("still.png")
    reconstruct("still.png -o out.npy")
    write_snapshots("y.npy", 1, SIDE, SIDE)
    reconstruct("y.npy --mask mask.npy -o out.npy")


def memory() -> None:
    def rows() -> Rows:
        for count in (USUAL, 10 * USUAL):
            write_snapshots("y.npy", count, SIDE, SIDE)
            Path(folder := f"files-{count}").mkdir()
            for number, y in enumerate(np.moveaxis(np.load("y.npy"), 2, 0)):
                np.save(f"{folder}/{number}.npy", y)
            lines = f"{folder} -o {folder}-out/", "y.npy -o out.npy"
            runs = [
                reconstruct(f"{line} --mask mask.npy --transform diffusion {jobs}")
                for jobs in ("", "--jobs 2")
                for line in lines
            ]
            yield count, *(round(1024 * run.gibibytes) for run in runs)

    compile_kernels()
    table(
        "Snapshots | Peak MiB, a file each | One file | `--jobs 2`, a file each | One file", rows()
    )


def large() -> None:
    def rows() -> Rows:
        video = f"{VIDEO[1]}×{VIDEO[0]}×{FRAMES} snapshot"
        for case, line in (
            (f"{STILL}×{STILL} still at 10%", "still.png"),
            (video, "y.npy --mask mask.npy"),
            (f"{video}, `--tile 512`", "y.npy --mask mask.npy --tile 512"),
        ):
            run = reconstruct(f"{line} -o out.npy")
            decibels = run.record["psnr_db"] or cs.psnr(np.load("truth.npy"), np.load("out.npy"))
            yield case, run.seconds, run.record["seconds"], run.gibibytes, decibels

    compile_kernels()
    Image.fromarray(scene(STILL, STILL)).save("still.png", compress_level=1)
    write_snapshots("y.npy", 1, *VIDEO)
    table("Scene | Seconds | Solving alone | Peak GiB | PSNR", rows())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        run_sections(spare_cores, scaling, memory, large)
