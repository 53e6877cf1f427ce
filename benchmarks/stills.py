"""Pictures at 10%: quality on Set11, speed beside PyLops and BM3D, noise, start-up and scaling."""

import importlib.util
import statistics
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import skimage.data
from common import CSIMG, data, keep_points, picture, process, run_sections, table, timed, variable
from peers import gap_bm3d, split_bregman
from PIL import Image

import csimaging as cs

Rows = Iterator[tuple[object, ...]]


def score(scene: cs.Array, image: cs.Array) -> float:
    return cs.psnr(scene, np.clip(image, 0, 255), 255)


def solve(
    scene: cs.Array, camera: cs.Operator, repeats: int = 1, **settings: Any
) -> tuple[float, float]:
    """Seconds and PSNR, once the kernels are loaded."""
    y = camera.forward(scene)
    with warnings.catch_warnings(action="ignore"):  # The run is too short to fit.
        cs.reconstruct(y, camera, iterations=1, **settings)
    result, seconds = timed(partial(cs.reconstruct, y, camera, **settings), repeats)
    return seconds, score(scene, result.image)


def set11() -> None:
    options: dict[str, dict[str, Any]] = {
        "hadamard": {},
        "hadamard:order=multilevel": {},
        "block": {"matrix": variable("set11/phi_0_10_1089.mat:phi")},
    }

    def rows() -> Rows:
        scores = []
        for path in sorted(data("set11").glob("*.tif"), key=lambda path: path.name.lower()):
            scene = picture(path)
            cameras = [
                cs.operator(spec, shape=scene.shape, **more) for spec, more in options.items()
            ]
            scores.append(
                [solve(scene, A, transform=t)[1] for A in cameras for t in (None, "nonlocal")]
            )
            yield path.stem, *scores[-1]
        yield "**Mean**", *np.mean(scores, axis=0)

    table(
        "Picture | Permuted | `nonlocal` | Multilevel | `nonlocal` | 33×33 blocks | `nonlocal`",
        rows(),
    )


def speed() -> None:
    scene = picture(data("lenna.png"))
    camera = cs.operator("hadamard", shape=scene.shape)
    y = camera.forward(scene)
    peers = {"PyLops split Bregman TV": (split_bregman, 3)}
    if importlib.util.find_spec("bm3d"):
        peers["GAP with `bm3d`"] = gap_bm3d, 1
    points = {}
    for name, (peer, repeats) in peers.items():
        image, seconds = timed(partial(peer, y, camera), repeats)
        points[name] = [(seconds, score(scene, image))]
    theirs = [found[0][0] for found in points.values()]
    points["default"] = [solve(scene, camera, 15)]
    efforts = [f"nonlocal:effort={effort}" for effort in (0.25, 1, 4)]
    points["nonlocal"] = [solve(scene, camera, 3, transform=spec) for spec in efforts]
    keep_points("lenna", points)

    names = [*peers, "Default", *(f"`{spec}`" for spec in efforts)]
    found = [point for series in points.values() for point in series]
    for solver in ("ait", "fista", "admm"):
        names.append(f"`--solver {solver}`")
        found.append(solve(scene, camera, 5, solver=solver))
    table(
        f"Method | PSNR | Seconds | {' | '.join(f'Speed over {name}' for name in peers)}",
        (
            (name, decibels, f"{seconds:.3g}", *(f"{other / seconds:.1f}×" for other in theirs))
            for name, (seconds, decibels) in zip(names, found, strict=True)
        ),
    )


def unseen() -> None:
    """Pictures that played no part in tuning."""

    def rows() -> Rows:
        scores = []
        for path in sorted(data("bsd").glob("*.png"))[9:]:
            scene = np.ascontiguousarray(picture(path)[:256, :256])
            camera = cs.operator("hadamard", shape=scene.shape)
            peer = score(scene, split_bregman(camera.forward(scene), camera))
            ours = (solve(scene, camera, transform=t)[1] for t in (None, "nonlocal"))
            scores.append([peer, *ours])
            yield path.stem, *scores[-1]
        yield "**Mean**", *np.mean(scores, axis=0)

    table("Picture | PyLops | Default | `nonlocal`", rows())


def noise() -> None:
    scenes = [
        scene for scene in map(picture, sorted(data("set11").glob("*.tif"))) if len(scene) == 256
    ]
    camera = cs.operator("hadamard", shape=(256, 256))

    def rows() -> Rows:
        for snr in (40, 30, 20, 10):
            ours, theirs, found = [], [], []
            for scene in scenes:
                y = cs.simulate(scene, camera, snr=snr)
                result = cs.reconstruct(y, camera)
                ours.append(score(scene, result.image))
                theirs.append(score(scene, cs.reconstruct(y, camera, transform="nonlocal").image))
                if result.noise_std:
                    found.append(result.noise_std / np.std(y - camera.forward(scene)))
            spread = f"{min(found):.2f} to {max(found):.2f}" if found else ""
            yield snr, np.mean(ours), np.mean(theirs), f"{len(found)} of {len(scenes)}", spread

    table("SNR | Default | `nonlocal` | `noise_std` given | Over the truth", rows())


def startup() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours = *CSIMG, "reconstruct", data("lenna.png"), "-o", f"{folder}/out.png", "--force"
        floor = sys.executable, "-c", "import numba, scipy.linalg"
        times = [[process(*command).seconds for command in (ours, floor)] for _ in range(9)]
    command, imports = map(statistics.median, zip(*times, strict=True))
    table(
        "Whole command, s | Importing Numba and SciPy, s | Ratio",
        [(command, imports, command / imports)],
    )


def scaling() -> None:
    def rows() -> Rows:
        first = None
        for copies in (1, 2, 4):
            scene = np.tile(picture(data("lenna.png")), (copies, copies))
            camera = cs.operator("hadamard", shape=scene.shape)
            seconds, _ = solve(scene, camera, 5)
            first = first or seconds
            tracemalloc.start()
            cs.reconstruct(camera.forward(scene), camera)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield f"{len(scene)}²", seconds, f"{seconds / first:.1f}×", round(peak / scene.size)

    table("Pixels | Seconds | Over the first | Peak bytes a pixel", rows())


def photograph() -> None:
    """The whole command on a colour photograph of 12 megapixels."""
    with tempfile.TemporaryDirectory() as folder:
        large = Image.fromarray(skimage.data.astronaut()).resize((4000, 3000))
        large.save(source := f"{folder}/large.png", compress_level=1)
        run = process(*CSIMG, "reconstruct", source, "-o", f"{folder}/out.png", "--json")
    table(
        "PSNR | Seconds | Processor seconds | Peak GiB",
        [(run.record["psnr_db"], run.seconds, run.cpu_seconds, run.gibibytes)],
    )


if __name__ == "__main__":
    run_sections(set11, speed, unseen, noise, startup, scaling, photograph)
