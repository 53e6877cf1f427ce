"""Calibration: its harm to any sound capture, and its gains and cost in snapshot cameras."""

import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np
from common import data, picture, run_sections, table, variable
from scipy import ndimage
from sound_captures import sound_capture

import csimaging as cs
from csimaging import Array
from csimaging.calibration import calibrate

Rows = Iterator[tuple[object, ...]]
T = TypeVar("T")

CAMERAS = {
    "video": "cacti",
    "spectral, step 2": "cassi:bands=8,step=2",
    "coded aperture": "coded-aperture:cell=2x2",
    "block": "block:size=16,ratio=0.25",
}
SOUND = range(1_000_000, 1_003_000)
PICTURES = slice(9, None)
CLIPS, CUBES = ("foliage", "tennis"), ("glass_tiles-8", "jelly_beans-8", "thread_spools-8")


class Fault(NamedTuple):
    """What happens to the mask on its way to the sensor, and then to the readings."""

    mask: Callable[[Array], Array] = lambda mask: mask
    readings: Callable[[Array], Array] = lambda y: y


def shifted(mask: Array, down: float, across: float) -> Array:
    return np.asarray(ndimage.shift(mask, (down, across, 0)[: mask.ndim], order=1, mode="nearest"))


def blurred(mask: Array, sigma: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(mask, (sigma, sigma, 0)[: mask.ndim]))


def with_hot_pixels(y: Array) -> Array:
    random = np.random.default_rng(1)
    return np.where(random.random(y.shape) < 0.002, y.max() * random.uniform(1, 2, y.shape), y)


def saturated(y: Array) -> Array:
    return np.asarray(np.minimum(y, np.quantile(y, 0.97)))


FAULTS = {
    "dark level of 5%": Fault(readings=lambda y: y + 0.05 * y.max()),
    "0.2% hot pixels": Fault(readings=with_hot_pixels),
    "3% saturated": Fault(readings=saturated),
    "shift of 0.5": Fault(lambda mask: shifted(mask, 0, 0.5)),
    "shift of 1.3 and 0.3": Fault(lambda mask: shifted(mask, -1.3, 0.3)),
    "blur of 0.6": Fault(lambda mask: blurred(mask, 0.6)),
    "all at once": Fault(
        lambda mask: blurred(shifted(mask, 0.3, -0.4), 0.6),
        lambda y: saturated(with_hot_pixels(y) + 0.05 * y.max()),
    ),
}


def cpu_timed(work: Callable[..., T], *arguments: object, **options: object) -> tuple[T, float]:
    began = time.process_time()
    return work(*arguments, **options), time.process_time() - began


def natural_scene(camera: str, side: int, random: np.random.Generator) -> Array:
    """A crop of a picture, clip or cube on which nothing was tuned, in 0..255."""
    if "spectral" in camera:
        scene = variable(f"cubes/{random.choice(CUBES)}.npz:orig")
    elif camera == "video":
        scene = variable(f"clips/{random.choice(CLIPS)}.npz:orig")[..., :8].mean(axis=2)
    else:
        files = sorted(data("bsd").iterdir())[PICTURES]
        scene = picture(files[random.integers(len(files))])
    top, left = (random.integers(length - side + 1) for length in scene.shape[:2])
    return np.asarray(scene[top : top + side, left : left + side] * (255 / scene.max()))


def drawn_mask(camera: str, side: int, random: np.random.Generator) -> Array:
    shape = (side, side, 8) if camera == "video" else (side, side)
    return random.integers(2, size=shape).astype(float)


def camera_of(camera: str, mask: Array) -> cs.Operator:
    if camera == "block":
        return cs.operator(CAMERAS[camera], shape=mask.shape, seed=int(mask.sum()))
    return cs.operator(CAMERAS[camera], mask=mask)


def sound() -> None:
    """Captures with no fault. Nothing was tuned on these numbers, or on these photographs."""
    photographs = [picture(path) for path in sorted(data("bsd").iterdir())[PICTURES]]
    losses, warned = defaultdict[str, list[float]](list), Counter[str]()
    for number in SOUND:
        capture = sound_capture(number, photographs)
        try:
            said, loss = capture.outcome()
        except cs.DivergenceError:
            print(f"{number}, {capture.camera}, noise {capture.noise}: the solver diverged.")
            continue
        losses[capture.camera].append(loss)
        warned[capture.camera] += bool(said)
        if said:
            print(f"{number}, {capture.scene}, noise {capture.noise}: {-loss:+.2f} dB.", *said)
    rows = (
        (name, len(each), warned[name], sum(loss > 0.3 for loss in each), max(each))
        for name, each in sorted(losses.items())
    )
    table("Camera | Captures | Warned of or corrected | Lose over 0.3 dB | Greatest loss, dB", rows)


def faults() -> None:
    """The mean PSNR over two scenes of 128×128: with the fault, calibrated, and without it."""

    def scores(camera: str, fault: Fault, seed: int) -> list[float]:
        random = np.random.default_rng(seed)
        scene, mask = natural_scene(camera, 128, random), drawn_mask(camera, 128, random)
        given, true = camera_of(camera, mask), camera_of(camera, fault.mask(mask))
        clean = true.forward(scene)
        y = fault.readings(clean)
        found = calibrate(y[..., None], given)
        runs = (y, given), (found.apply(y), found.operator or given), (clean, true)
        return [cs.psnr(scene, cs.reconstruct(*run).image, 255) for run in runs]

    def rows() -> Rows:
        for camera, name in product(("video", "spectral, step 2", "coded aperture"), FAULTS):
            yield camera, name, *np.mean([scores(camera, FAULTS[name], k) for k in (1, 2)], axis=0)

    table("Camera | Fault | `--raw` | Calibrated | Without the fault", rows())


def real_captures() -> Iterator[tuple[str, Array, cs.Operator]]:
    for name in ("4fan14", "4hand14"):
        y, mask = (variable(f"video-real/{name}_cacti.mat:{key}") for key in ("meas", "mask"))
        yield name, y, cs.operator("cacti", mask=mask)
    blocks = cs.operator("block", shape=(264, 264), matrix=variable("block-real/phi.mat:phi"))
    for name in ("cameraman", "house"):
        yield name, variable(f"block-real/{name}.mat:meas"), blocks
    prism = cs.operator("cassi:bands=28,step=2", mask=variable("spectral-real/mask.mat:mask"))
    for name in ("scene1", "scene2"):
        yield name, variable(f"spectral-real/{name}.mat:meas_real"), prism


def real() -> None:
    """Hold-out scores, and the time of calibrating and solving over that of solving alone."""

    def rows() -> Rows:
        for name, y, camera in real_captures():
            cs.reconstruct(y, camera, iterations=10)
            raw, alone = cpu_timed(cs.reconstruct, y, camera, holdout=0.05)
            found, fitting = cpu_timed(calibrate, y[..., None], camera, holdout=0.05)
            corrected = found.apply(y), found.operator or camera
            result, solving = cpu_timed(cs.reconstruct, *corrected, holdout=0.05, noise=found.noise)
            ratio = (fitting + solving) / alone
            yield name, raw.holdout_db, result.holdout_db, ratio, " ".join(found.corrections)

    table("Capture | `--raw` | Calibrated | Time over `--raw` | Corrections", rows())


def delay() -> None:
    """The time of calibration over that of the default reconstruction of one snapshot."""

    def rows() -> Rows:
        for camera, side in product(CAMERAS, (128, 256)):
            random = np.random.default_rng(3)
            scene = natural_scene(camera, side, random)
            mask, fault = drawn_mask(camera, side, random), FAULTS["all at once"]
            given = camera_of(camera, mask)
            y = given.forward(scene)
            seen = y if camera == "block" else camera_of(camera, fault.mask(mask)).forward(scene)
            faulty = fault.readings(seen)
            works = (cs.reconstruct, y), (calibrate, y[..., None]), (calibrate, faulty[..., None])
            solving, *fitting = (min(cpu_timed(*w, given)[1] for _ in range(3)) for w in works)
            yield camera, f"{side}×{side}", solving, *np.divide(fitting, solving)

    table("Camera | Size | Solve, seconds | Sound capture | Every fault at once", rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", cs.DataWarning)
    run_sections(sound, faults, real, delay)
