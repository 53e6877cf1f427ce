"""Two workers against one, memory at ten times the work, and large scenes.

It makes its own scenes. Times are those of whole commands, from start-up to the last file.
"""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

import numpy as np
from common import CSIMG, Process, process, run_sections, table
from PIL import Image

import csimaging as cs

SAMPLE = Path(__file__).resolve().parents[1] / "data" / "camera.png"
ONE_THREAD = [f"{name}_THREADS=1" for name in ("CSIMG", "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM")]
SIDE, FRAMES, USUAL = 256, 8, 20
STILL, VIDEO = 2048, (1080, 1920)
BATCH_SECONDS = 70
"""How long the solving alone of the long batch takes one worker."""

Rows = Iterator[tuple[object, ...]]


def reconstruct(line: str, single: bool = False) -> Process:
    settings = ONE_THREAD if single else []
    return process("env", *settings, *CSIMG, "reconstruct", *line.split(), "--json", "--force")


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


def late_rate(run: Process) -> float:
    """Results a second after the first tenth of them, by when every worker is at work."""
    times = sorted(Path(result["output"]).stat().st_mtime for result in run.record["results"])
    late = times[len(times) // 10 :]
    return (len(late) - 1) / (late[-1] - late[0])


def scaling() -> None:
    two_against_one("patch-dct")
    table("The most that this machine gives: two separate commands over one", [[ceiling()]])


def costly() -> None:
    two_against_one("nonlocal")


def two_against_one(prior: str) -> None:
    def run(folder: str, flags: str) -> Process:
        return reconstruct(f"{folder}-{prior} --transform {prior} {flags}", single=True)

    write_pictures(f"trial-{prior}", 4, SIDE)
    each = run("trial", "-o out/").record["seconds"] / 4  # It also compiles.
    count = max(round(BATCH_SECONDS / each), 8)
    write_pictures(f"long-{prior}", count, SIDE)
    runs = [run("long", f"-o {prior}-{jobs}/ --jobs {jobs}") for jobs in (1, 2)]
    table(
        f"Workers, {count} pictures with `{prior}` | Seconds | Speed-up | After start-up",
        (
            (jobs, it.seconds, runs[0].seconds / it.seconds, late_rate(it) / late_rate(runs[0]))
            for jobs, it in enumerate(runs, 1)
        ),
    )


def ceiling() -> float:
    """The solving speed of two processes that share nothing but the machine, over that of one."""
    write_pictures("short", 100, SIDE)

    def rate(name: str) -> float:
        return 1 / float(reconstruct(f"short -o short-{name}/", single=True).record["seconds"])

    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(rate, "ab")) / rate("alone")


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
            runs = [reconstruct(f"{line} --mask mask.npy") for line in lines]
            yield count, *(round(1024 * run.gibibytes) for run in runs)

    compile_kernels()
    table(f"Snapshots of {SIDE}×{SIDE}×{FRAMES} | Peak MiB, a file each | All in one file", rows())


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
        run_sections(scaling, costly, memory, large)
