"""Calibration of single-pixel scans: the quality won back, and the time it takes.

python benchmarks/single_pixel.py [faults] [delay] [column_major] [real]
"""

import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from common import data, picture, run_sections, table, variable
from scipy import ndimage, signal
from skimage.transform import resize

import csimaging as cs
from csimaging import Array
from csimaging.calibration import Calibration, calibrate
from csimaging.core.spec import PluginSpec

HADAMARD = [
    ("natural,signed=false", 1),
    ("natural,split=true", 1),
    ("zigzag,signed=false", 0.3),
    ("cake-cutting,split=true", 0.3),
    ("permuted,signed=false", 0.3),
]
Random = np.random.Generator


def photographs(side: int) -> list[Array]:
    """Set11 and the first of BSD68 were used to choose the thresholds, and the others were not."""
    paths = [path for path in sorted(data("bsd").iterdir()) if path.stem >= "test037"]
    return [resize(picture(path).astype(float), (side, side)) for path in paths]


def cameras(side: int, random: Random) -> dict[str, Callable[[], cs.Operator]]:
    """A function that builds each camera, since the dense ones are too large for some sides."""

    def named(spec: str, ratio: float) -> Callable[[], cs.Operator]:
        return lambda: cs.operator(spec, shape=(side, side), ratio=ratio)

    def speckle() -> cs.Operator:
        field = random.normal(size=(400, side, side, 2)) @ [1, 1j]
        patterns = abs(ndimage.gaussian_filter(field, (0, 1.5, 1.5), mode="wrap")) ** 2
        return cs.operator("matrix", matrix=patterns.reshape(400, -1), shape=(side, side))

    hadamard = {f"{it} {ratio:.0%}": named(f"hadamard:order={it}", ratio) for it, ratio in HADAMARD}
    return hadamard | {"random 0/1 40%": named("binary:signed=false", 0.4), "speckle": speckle}


def calibrated(y: Array, camera: cs.Operator, holdout: float | None = None) -> Calibration:
    return calibrate(y[..., None], camera, holdout=holdout)


def noisy(y: Array, random: Random) -> Array:
    """The readings with noise of 3% of their swing."""
    y = y.astype(np.float64)
    return np.asarray(y + random.normal(0, 0.03 * y.ravel()[2:].std(), y.shape))


def spoilers(random: Random) -> dict[str, Callable[[Array], Array]]:
    """Faults of a flat list of readings."""

    def clock(y: Array) -> Array:
        return np.linspace(0, 1, len(y))

    def about_one(gain: Array) -> Array:
        return np.asarray(gain / gain.mean())

    def spikes(y: Array) -> Array:
        y = y.copy()
        y[random.integers(20, len(y), 5)] += random.uniform(0.3, 1, 5) * y.mean()
        return y

    def missed(y: Array) -> Array:
        return np.append(np.delete(y, random.integers(len(y) // 10, len(y) * 3 // 4)), y[-1])

    def doubled(y: Array) -> Array:
        place = random.integers(len(y) // 10, len(y) * 3 // 4)
        return np.insert(y, place, y[place])[:-1]

    def warm_up(y: Array) -> Array:
        return y * about_one(1 - 0.1 * np.exp(-4 * clock(y)))

    return {
        "ambient 20%": lambda y: y + 0.2 * y.mean(),
        "ambient 300%": lambda y: y + 3 * y.mean(),
        "gain ±1%": lambda y: y * (1.01 - 0.02 * clock(y)),
        "warm-up 10%": warm_up,
        "gain wave 5%": lambda y: y * (1 + 0.05 * np.sin(6 * np.pi * clock(y))),
        "flicker 3%": lambda y: y * (1 + 0.03 * np.sin(0.37 * np.arange(len(y)))),
        "daylight 30%": lambda y: y + 0.3 * y.mean() * clock(y) ** 2,
        "light turned on": lambda y: y + 0.1 * y.mean() * (clock(y) > 0.6),
        "spikes": spikes,
        "missed trigger": missed,
        "doubled trigger": doubled,
        "inverted": lambda y: -y,
        "inverted, offset": lambda y: 3 * y.mean() - y,
        "together": lambda y: -spikes(warm_up(y) + 0.2 * y.mean()),
        "slow detector 25%": lambda y: signal.lfilter([0.75], [1, -0.25], y),
        "curved response 25%": lambda y: y / (1 + y / y.max() / 3),
    }


FAULTY = [
    "natural,signed=false 100%",
    "zigzag,signed=false 30%",
    "permuted,signed=false 30%",
    "natural,split=true 100%",
    "cake-cutting,split=true 30%",
    "random 0/1 40%",
    "speckle",
]


def faults() -> None:
    """Mean PSNR of three photographs at 32×32: ignored → corrected, below that of a sound scan."""
    random, pictures = np.random.default_rng(2), photographs(32)[:3]
    built = {name: build() for name, build in cameras(32, random).items()}
    scans = {
        name: [(x, noisy(camera.forward(x), random)) for x in pictures]
        for name, camera in built.items()
    }

    def quality(name: str, x: Array, y: Array) -> float:
        return cs.psnr(x, cs.reconstruct(y, built[name]).image, 255)

    def cell(name: str, spoil: Callable[[Array], Array]) -> str:
        scores = []
        for x, y in scans[name]:
            y = spoil(y.ravel()).reshape(y.shape)
            repaired = calibrated(y, built[name]).apply(y)
            scores.append([quality(name, x, y), quality(name, x, repaired)])
        return "{:.1f} → {:.1f}".format(*np.mean(scores, axis=0))

    sound = [f"{np.mean([quality(name, *scan) for scan in scans[name]]):.1f}" for name in FAULTY]
    rows = ([fault, *(cell(n, spoil) for n in FAULTY)] for fault, spoil in spoilers(random).items())
    table(" | ".join(["Fault", *FAULTY]), [["none", *sound], *rows])


def seconds(work: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def delay() -> None:
    """The processor time of calibration, as a share of the default reconstruction's."""

    def rows() -> Iterator[list[object]]:
        for side in (32, 64, 256):
            random, pictures = np.random.default_rng(3), photographs(side)[:3]
            spoils = [spoilers(random)[fault] for fault in ("warm-up 10%", "together")]
            for name, build in cameras(side, random).items():
                if side > 64 and "," not in name:
                    continue
                camera, times = build(), []
                for x in [pictures[0], *pictures]:
                    y = noisy(camera.forward(x), random)
                    spoiled = [spoil(y.ravel()).reshape(y.shape) for spoil in spoils]
                    works = (cs.reconstruct, y), *((calibrated, it) for it in (y, *spoiled))
                    times.append([seconds(work, readings, camera) for work, readings in works])
                solve, *others = np.mean(times[1:], axis=0)
                yield [f"{side}×{side}", name, f"{1000 * solve:.0f}", *np.divide(others, solve)]

    table("Scene | Camera | Solve, ms | Sound | One fault | Four faults", rows())


def column_major() -> None:
    """How often the other order of pixels is chosen, where it is right and where it is wrong."""

    def is_changed(y: Array, spec: PluginSpec) -> bool:
        return calibrate(y[..., None], spec.built, spec=spec).operator is not None

    def rows() -> Iterator[list[object]]:
        random = np.random.default_rng(4)
        for name, shape, size, ratio in (
            ("block", (128, 128), 16**2, 0.25),
            ("block", (264, 264), 33**2, 0.1),
            ("block", (264, 264), 33**2, 0.02),
            ("matrix", (24, 40), 960, 0.2),
        ):
            matrix = random.normal(size=(round(ratio * size), size)).astype(np.float32)
            wrong = PluginSpec("operator", name, {"matrix": matrix, "shape": shape})
            right = wrong.with_options(column_major=True)
            pictures = [x[: shape[0]] for x in photographs(shape[1])]
            scans = [noisy(right.built.forward(x), random) for x in pictures]
            found, alarms = (sum(is_changed(y, it) for y in scans) for it in (wrong, right))
            yield [f"{name} {shape} {ratio:.0%}", f"{found} of {len(scans)}", alarms]

    table("Camera | Found | False alarms", rows())


def real() -> None:
    """The hold-out score of each real capture, without and with calibration."""

    def rows() -> Iterator[list[object]]:
        folder = data("single-pixel-real")
        for path in sorted([*folder.glob("*.npy"), *folder.glob("touch*_[23]??.mat")]):
            paired = path.suffix == ".npy"
            y = np.load(path) if paired else variable(f"{folder.name}/{path.name}").ravel()
            options = "order=natural,split=true" if paired else "order=walsh"
            camera = cs.operator(f"hadamard:{options}", shape=(32, 32), ratio=1)
            found = calibrated(y.astype(float), camera, 0.1)
            scores = [
                cs.reconstruct(v, camera, holdout=0.1).holdout_db for v in (y, found.apply(y))
            ]
            yield [path.name, *scores, " ".join(found.corrections + found.warnings) or "nothing"]

    table("Capture | Raw, dB | Calibrated, dB | Said", rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.DataWarning)  # Faults are also solved uncorrected.
    run_sections(faults, delay, column_major, real)
