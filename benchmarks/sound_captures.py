"""Captures with no fault, many of which resemble one. Each is drawn from its number alone.

The benchmark gives them public photographs, and the tests give them the project's own.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal
from skimage.transform import resize

import csimaging as cs
from csimaging import Array
from csimaging.acquisition.inputs import Inputs

Random = np.random.Generator

ORDERS = ["natural", "sequency", "walsh", "zigzag", "cake-cutting", "multilevel", "permuted"]
SCENES = ["photograph", "object on black", "points", "test chart", "signed"]


class Sound(NamedTuple):
    """A capture's `readings`, the `flags` that load them, and the scene that they show."""

    camera: str
    scene: str
    noise: str
    truth: Array
    readings: Array
    flags: dict[str, Any]

    def outcome(self) -> tuple[tuple[str, ...], float]:
        """What calibration says, and the dB that the picture loses against `--raw`."""
        capture = cs.load(self.readings, **self.flags)
        with warnings.catch_warnings(action="ignore", category=cs.DataWarning):
            raw, default = (capture.reconstruct(raw=raw) for raw in (True, False))
        before, after = (cs.psnr(self.truth, it.image, 255) for it in (raw, default))
        said = capture.calibrated(Inputs(capture.request).method()).warnings
        return said, 0.0 if before == after else before - after


class Setup(NamedTuple):
    """A camera before any noise is added. `flags` load its readings."""

    name: str
    truth: Array
    readings: Array
    flags: dict[str, Any]


def sound_capture(number: int, photographs: list[Array]) -> Sound:
    """The capture of this number. Cameras and scenes take turns, and chance does the rest."""
    random = np.random.default_rng(number)
    build, kind = CAMERAS[number % len(CAMERAS)], SCENES[number // len(CAMERAS) % len(SCENES)]
    photograph = photographs[random.integers(len(photographs))]
    setup = build(lambda side: _scene(kind, photograph, side, random), random)
    y, noise = setup.readings.astype(float), random.choice(["none", "white", "white", "photon"])
    if noise == "photon" and y.min() > -1e-3 * y.max():
        unit = y.mean() / (photons := random.choice([20, 300, 5000, 100000]))
        y, noise = unit * random.poisson(np.maximum(y, 0) / unit), f"{photons} photons"
    elif noise != "none":
        share = random.choice([0.003, 0.03, 0.2])
        y, noise = y + random.normal(0, share * y.ravel()[2:].std(), y.shape), f"white, {share}"
        if setup.readings.min() >= 0 and random.random() < 0.25:
            y, noise = np.maximum(y, 0), f"{noise}, cut off at zero"
    return Sound(setup.name, kind, str(noise), setup.truth, y, setup.flags)


def _scene(kind: str, photograph: Array, side: int, random: Random) -> Array:
    crop = random.integers(min(photograph.shape) // 2, min(photograph.shape) + 1)
    top, left = (random.integers(length - crop + 1) for length in photograph.shape)
    x = np.asarray(resize(photograph[top : top + crop, left : left + crop], (side, side)), float)
    if kind == "object on black":
        middle = random.uniform(0.35, 0.65, (2, 1, 1)) * side
        return x * (np.hypot(*(np.indices(x.shape) - middle)) < side * random.uniform(0.15, 0.35))
    if kind == "points":
        points, count = np.zeros(x.shape), random.choice([1, 3, 10, 40])
        points.flat[random.integers(x.size, size=count)] = random.uniform(80, 255, count)
        points[0, 0] += 200 * (random.random() < 0.3)  # Hadamard patterns all pass this pixel.
        if random.random() < 0.3:
            points = 3 * ndimage.gaussian_filter(points, 0.7)
        return np.asarray(points + [0, 0, 30, x * random.uniform(0.2, 1)][random.integers(4)])
    if kind == "signed":
        return x - x.mean() - x.std() * random.uniform(-0.6, 0.6)
    return _chart(side, random) if kind == "test chart" else x


def _chart(side: int, random: Random) -> Array:
    rows, columns = np.indices((side, side))
    down, across = rows - (side - 1) / 2, columns - (side - 1) / 2
    radius, period = np.hypot(down, across), random.choice([1, 2, 3, 4, 5, 8])
    charts = [
        np.cos(random.choice([8, 16, 36]) * np.arctan2(down, across)) > 0,
        np.cos(radius * random.uniform(0.5, 1.8)) > 0,
        np.cos(radius**2 / side * random.uniform(1.5, 3.5)) > 0,
        columns // period % 2,
        rows // period % 2 * (abs(across) < side / 3),
        (rows // period + columns // period) % 2,
        np.maximum(abs(down), abs(across)) < side / random.choice([2.2, 3, 4, 8]),
        rows / side,
        columns * 8 // side / 7,
    ]
    chart = ndimage.gaussian_filter(1.0 * charts[random.integers(9)], random.choice([0, 0, 0.6]))
    lighting = 1 - random.choice([0, 0, 0.8]) * (radius / side) ** 2
    return np.asarray((random.choice([0, 20]) + 220 * chart) * lighting)


Picture = Callable[[int], Array]


def _measured(name: str, x: Array, spec: str, **options: Any) -> Setup:
    camera = cs.operator(spec, shape=x.shape, **options)
    return Setup(name, x, camera.forward(x), {"operator": spec, "shape": x.shape, **options})


def _hadamard(picture: Picture, random: Random, pairing: str | None = None) -> Setup:
    pairing = pairing or random.choice(["signed=true", "signed=false", "split=true"])
    spec, side = f"hadamard:order={random.choice(ORDERS)},{pairing}", random.choice([32, 32, 64])
    if random.random() < 0.2:
        spec, side = f"hadamard:order=multilevel,{pairing}", random.choice([30, 45])
    return _measured("Hadamard", picture(side), spec, ratio=random.choice([0.3, 1]))


def _unsteady_pairs(picture: Picture, random: Random) -> Setup:
    """Diffraction, two unequal detectors, or a lamp that jitters from pair to pair."""
    setup = _hadamard(picture, random, "split=true")
    camera = cs.operator(setup.flags["operator"], shape=setup.truth.shape, ratio=1)
    count, way = len(setup.readings), random.integers(3)
    gain = 1 + random.normal(0, random.choice([0.003, 0.03]), (count, 1))
    if way == 0:
        units = (np.arange(camera.shape[0]) == 2 * k for k in range(count))
        patterns = (camera.adjoint(unit.reshape(-1, 2)) > 0.5 for unit in units)
        flips = np.array([(np.diff(p[0]).sum(), np.diff(p[:, 0]).sum()) for p in patterns])
        gain = 1 + random.uniform(0.1, 1) * np.exp(-np.hypot(*flips.T)[:, None] / 4)
    elif way == 1:
        gain = np.array([1, random.uniform(0.85, 0.98)])
    return setup._replace(name="Pairs with unsteady sums", readings=setup.readings * gain)


def _patterns(picture: Picture, random: Random) -> Setup:
    """Random, paired, speckle, sliding, Gaussian and sinusoidal patterns, as a matrix."""
    bits, field = random.integers(0, 2, (400, 1024)), random.normal(size=(400, 32, 32, 2)) @ [1, 1j]
    code = signal.max_len_seq(11)[0]
    phases = (
        2 * np.pi * (np.mgrid[:10, -10:10].reshape(2, -1).T @ np.mgrid[:32, :32].reshape(2, -1))
    )
    matrices = [
        bits,
        2 * bits - 1,
        np.stack([bits, 1 - bits], axis=1)[:250],
        abs(ndimage.gaussian_filter(field, (0, 1.5, 1.5), mode="wrap")) ** 2,
        np.stack([code[k : k + 1024] for k in range(400)]),
        field.real,
        1 + np.cos(phases[:, None] / 32 + np.pi / 2 * np.arange(4)[:, None]),
    ]
    matrix = matrices[random.integers(7)].reshape(-1, 1024).astype(np.float32)
    return _measured("Pattern matrix", picture(32), "matrix", matrix=matrix)


def _cube(x: Array, bands: int, random: Random) -> Array:
    """Two materials, each with up to three sharp peaks in its spectrum."""
    places, spectra = np.linspace(0, 1, bands), []
    for _ in range(2):
        at, width = random.random((2, random.integers(1, 4), 1))
        spectra.append(0.05 + np.exp(-(((places - at) / (0.04 + 0.15 * width)) ** 2)).sum(axis=0))
    mix = np.linspace(0, random.choice([0, 1]), len(x))[:, None, None]
    return np.asarray(x[..., None] * (spectra[0] + mix * (spectra[1] - spectra[0])))


def _detectors(picture: Picture, random: Random) -> Setup:
    """A spectrometer, or the delays of a terahertz pulse, whose field changes sign."""
    x = picture(32)
    delay = (np.arange(8) - 3 - x[..., None] / 200) / 1.2
    pulse = (np.abs(x[..., None]) + 20) * delay * np.exp(-(delay**2) / 2)
    cube = pulse if x.min() < 0 else _cube(x, 8, random)
    spec = f"hadamard:order={random.choice(ORDERS)},{random.choice(['split=true', 'signed=false'])}"
    camera = cs.operator(spec, shape=x.shape, ratio=1)
    y = np.stack([camera.forward(band).ravel() for band in np.moveaxis(cube, 2, 0)], axis=1)
    return Setup("Several detectors", cube, y, {"operator": spec, "shape": cube.shape})


def _mask(side: int, layers: int, random: Random, kinds: int = 5) -> Array:
    """Random, grey, coarse, sliding or periodic."""
    bits, tile = random.integers(0, 2, (side, side, layers)).astype(float), np.arange(16)
    masks = [
        bits,
        0.05 + 0.9 * ndimage.gaussian_filter(bits, (0.6, 0.6, 0)),
        bits.repeat(2, axis=0).repeat(2, axis=1)[:side, :side],
        np.dstack([np.roll(bits[..., 0], k, axis=0) for k in range(layers)]),
        np.eye(layers)[np.tile(random.permutation(tile).reshape(4, 4) % layers, (side // 4,) * 2)],
    ]
    return np.asarray(masks[random.integers(kinds)])


def _video(picture: Picture, random: Random) -> Setup:
    side, speed = random.choice([48, 64, 96]), random.choice([0, 0.5, 1, 2])
    x, flash = picture(side), 1 + random.choice([0, 0, 2]) * (np.arange(8) == 3)
    frames = (ndimage.shift(x, (0, speed * k), order=1, mode="nearest") for k in range(8))
    video, way = np.dstack(list(frames)) * flash, random.integers(5)
    if way == 0:
        return _measured("Video", video, "cup", mask=_mask(side, 1, random, 3)[..., 0])
    if way == 1:
        video = video[:, :, None] * random.uniform(0.4, 1, (3, 1))
    spec = "cacti:bayer=rggb" if way == 1 else "cacti"
    return _measured("Video", video, spec, mask=_mask(side, 8, random))


def _spectral(picture: Picture, random: Random) -> Setup:
    side, bands = random.choice([48, 64]), random.choice([8, 16])
    step = random.choice(["0", "1", "1", "1.5", "2"])
    mask = _mask(side, bands, random) if step == "0" else _mask(side, 1, random, 3)[..., 0]
    cube = _cube(picture(side), bands, random)
    return _measured("Spectral", cube, f"cassi:step={step}", mask=mask)


def _still(picture: Picture, random: Random) -> Setup:
    x = picture(side := random.choice([64, 96, 128]))
    if random.random() < 0.5:
        mask = _mask(side, 1, random, 3)[..., 0]
        return _measured("Coded aperture or blocks", x, "coded-aperture:cell=2x2", mask=mask)
    matrix = random.normal(size=(64, 256)) if random.random() < 0.5 else _mask(16, 64, random, 1).T
    return _measured("Coded aperture or blocks", x, "block", matrix=matrix.reshape(64, 256))


def _lensless(picture: Picture, random: Random) -> Setup:
    """A diffuser's caustic, a zone plate that is wider than the sensor, or a blur."""
    x = np.pad(np.abs(picture(48)), 8)  # Such a camera sees no signed scene.
    field = ndimage.gaussian_filter(random.normal(size=(32, 32)), 2)
    radius = np.hypot(*(np.indices((128, 128)) - 64))
    psfs = [
        np.pad(np.exp(-((field / field.std() / 0.2) ** 2)), 16),
        1 + np.cos(np.pi * (radius / random.uniform(10, 14)) ** 2),
        1 / (4 + radius[32:96, 32:96] ** 2),
    ]
    setup = _measured("Lensless", x, "lensless", psf=psfs[random.integers(3)])
    return setup._replace(flags={"psf": setup.flags["psf"]})


CAMERAS: list[Callable[[Picture, Random], Setup]] = [
    *[_hadamard] * 3,
    *(_unsteady_pairs, _patterns, _detectors, _video, _video, _spectral, _spectral),
    *(_still, _lensless),
]
