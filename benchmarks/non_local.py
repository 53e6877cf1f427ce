"""The `nonlocal` prior beside the default: in noise, where nothing repeats, and in colour."""

from collections.abc import Iterator

import numpy as np
import skimage.data
from common import data, picture, run_sections, table, variable
from scipy import ndimage

import csimaging as cs
from csimaging.core.metrics import scene_psnr
from csimaging.core.operator import scene_kind

Rows = Iterator[tuple[object, ...]]

TEST_PICTURES = range(37, 69, 4)
GAINS = "Default | `nonlocal` | Least gain"


def both(scene: cs.Array, camera: cs.Operator, snr: float | None = None) -> list[float]:
    """The PSNR of the default and of `nonlocal`."""
    y = cs.simulate(scene, camera, snr=snr)
    results = (cs.reconstruct(y, camera, transform=prior) for prior in (None, "nonlocal"))
    return [scene_psnr(scene, result.image, 255, scene_kind(camera)) for result in results]


def gains(scenes: list[cs.Array], spec: str, snr: float | None) -> tuple[float, ...]:
    """The figures of `GAINS`: two means, and the least difference on any scene."""
    scores = np.array([both(x, cs.operator(spec, shape=x.shape), snr) for x in scenes])
    return *scores.mean(axis=0), np.diff(scores).min()


def unseen_pictures(side: int) -> list[cs.Array]:
    """The middle of each picture that played no part in tuning."""
    whole = [picture(data(f"bsd/test{number:03}.png")) for number in TEST_PICTURES]
    return [x[(len(x) - side) // 2 :, (x.shape[1] - side) // 2 :][:side, :side] for x in whole]


def noise() -> None:
    scenes = unseen_pictures(256)
    rows = ((snr, *gains(scenes, "hadamard", snr)) for snr in (None, 40, 30, 20, 10, 0))
    table(f"SNR | {GAINS}", rows)


def cameras() -> None:
    scenes = unseen_pictures(128)
    specs = "hadamard:ratio=0.03", "hadamard:ratio=0.4", "hadamard:order=multilevel", "block"
    rows = ((spec, snr, *gains(scenes, spec, snr)) for spec in specs for snr in (None, 20))
    table(f"Camera | SNR | {GAINS}", rows)


def plain() -> None:
    """Star fields and smooth pictures, in which few patches have any structure to share."""
    random, shape = np.random.default_rng(1), (256, 256)
    stars = (random.random(shape) < 0.003) * 200 * (1 + random.pareto(1.5, shape))
    scenes = {
        "Simulated stars": np.minimum(ndimage.gaussian_filter(stars, 1), 240) + 10,
        "Simulated clouds": ndimage.gaussian_filter(random.normal(0, 1200, shape), 10) + 128,
    }
    scenes = {name: scene + random.normal(0, 1, shape) for name, scene in scenes.items()}
    for name in ("hubble_deep_field", "clock", "cell", "immunohistochemistry"):
        scenes[name] = getattr(skimage.data, name)()[:256, :256].astype(np.float32)

    def rows() -> Rows:
        for name, scene in scenes.items():
            camera = cs.operator("hadamard", shape=scene.shape)
            yield name, *both(scene, camera), *both(scene, camera, 20)

    table("Picture | Default | `nonlocal` | Default, SNR 20 | `nonlocal`, SNR 20", rows())


def clip(name: str) -> cs.Array:
    """The first eight frames, in colour."""
    return variable(f"clips/{name}.npz:orig")[..., :8]


def colour_video() -> None:
    def rows() -> Rows:
        for name in ("foliage", "tennis"):
            scene = clip(name)[64:192, 64:192]
            for spec in ("cacti", "cacti:bayer=rggb"):
                yield name, spec, *both(scene, cs.operator(spec, shape=scene.shape))

    table("Clip | Camera | Default | `nonlocal`", rows())


if __name__ == "__main__":
    run_sections(noise, cameras, plain, colour_video)
