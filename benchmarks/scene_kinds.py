"""Scenes of many kinds, and cameras for them. Each case is drawn from its number alone.

The benchmark gives them public photographs, and the tests give them the project's own.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage.draw import ellipse
from skimage.transform import resize

import csimaging as cs
from csimaging import Array

Random = np.random.Generator


def photograph(side: int, random: Random, photographs: list[Array]) -> Array:
    whole = photographs[random.integers(len(photographs))]
    return np.asarray(resize(whole[: min(whole.shape), : min(whole.shape)], (side, side)), float)


def points(side: int, random: Random) -> Array:
    """Points of light on black or grey, which a lens may have blurred."""
    lit = random.random((side, side)) < random.choice([0.003, 0.01, 0.03])
    x = ndimage.gaussian_filter(
        lit * random.uniform(80, 255, lit.shape), random.choice([0, 0, 0.6])
    )
    return np.asarray(random.choice([0, 0, 40]) + 215 * x / x.max())


def phantom(side: int, random: Random) -> Array:
    """Flat ellipses that overlap."""
    x = np.zeros((side, side))
    for size in np.geomspace(0.45, 0.05, random.integers(4, 12)) * side:
        middle, radii = random.uniform(size, side - size, 2), size * random.uniform(0.4, 1, 2)
        x[ellipse(*middle, *radii, x.shape, random.uniform(-3, 3))] = random.uniform(30, 255)
    return x


def text(side: int, random: Random) -> Array:
    """Lines of letters: light on black, or dark on paper."""
    page, height = Image.new("L", (side, side)), int(random.choice([12, 18, 30]))
    for top in range(2, side - height, 3 * height // 2):
        line = "".join(random.choice(list("abcdefghkmnprstuvwxyzABEHKR  "), side // 4))
        ImageDraw.Draw(page).text((2, top), line, 255, ImageFont.load_default(height))
    x = np.asarray(page, float)
    return x if random.random() < 0.5 else 240 - 0.85 * x


def lattice(side: int, random: Random) -> Array:
    """Atoms in a square or a hexagonal grid, at any angle, under uneven light."""
    rows, columns = np.indices((side, side))
    count, period = random.choice([2, 3]), random.uniform(5, 14)
    angles = random.uniform(0, np.pi) + np.pi / count * np.arange(count)
    waves = [np.cos(2 * np.pi * (rows * np.sin(a) + columns * np.cos(a)) / period) for a in angles]
    x = np.exp(sum(waves) * random.uniform(0.3, 1)) * (1 + 0.3 * columns / side)
    return np.asarray(30 + 225 * x / x.max())


def signal(length: int, random: Random) -> Array:
    """Spikes, tones, a smooth curve or steps."""
    spikes = random.normal(size=length) * (random.permutation(length) < random.integers(5, 20))
    cycles = random.uniform(10, length / 4, (random.integers(1, 5), 1))
    tones = np.sin(2 * np.pi * cycles * np.arange(length) / length + cycles).sum(axis=0)
    smooth = ndimage.gaussian_filter1d(random.normal(size=length), random.uniform(5, 15))
    x = (spikes, tones, smooth, spikes.cumsum())[random.integers(4)]
    return np.asarray(255 * x / np.abs(x).max())


def _samples(shape: tuple[int, ...], ratio: float, random: Random) -> cs.Operator:
    size = int(np.prod(shape))
    kept = np.sort(random.permutation(size)[: round(ratio * size)])
    matrix = scipy.sparse.eye(size, format="csr", dtype=np.float32)[kept]
    return cs.operator("matrix", matrix=matrix, shape=shape)


def _blocks(shape: tuple[int, ...], ratio: float, random: Random) -> cs.Operator:
    rows = np.linalg.qr(random.normal(size=(16**2, round(ratio * 16**2))))[0].T
    return cs.operator("block", shape=shape, matrix=rows)


def _named(spec: str) -> Callable[[tuple[int, ...], float, Random], cs.Operator]:
    return lambda shape, ratio, _: cs.operator(spec, shape=shape, ratio=ratio)


DRAWN = {"points": points, "phantom": phantom, "text": text, "lattice": lattice}
CAMERAS = {
    "permuted Hadamard": _named("hadamard"),
    "multilevel Hadamard": _named("hadamard:order=multilevel"),
    "blocks": _blocks,
    "random pixels": _samples,
}
SIGNAL_CAMERAS = {"Gaussian": _named("gaussian"), "random samples": _samples}
RATIOS, NOISES = (0.05, 0.15, 0.4, 1.0), (0.0, 0.03, 0.3)
"""The noise is a share of the standard deviation of the readings that the scene's detail gives."""

CELLS = [
    *product(("photograph", *DRAWN), CAMERAS, RATIOS, NOISES),
    *[*product(["1-D signal"], SIGNAL_CAMERAS, RATIOS, NOISES)] * 2,
]


class Case(NamedTuple):
    kind: str
    camera: str
    ratio: float
    noise: float
    truth: Array
    operator: cs.Operator
    readings: Array

    def score(self, image: Array) -> float:
        """The PSNR. No eye can tell scores over 50 dB apart, so they count as 50."""
        return min(cs.psnr(self.truth, image, 255), 50.0)


def case(number: int, photographs: list[Array]) -> Case:
    """The case of this number. The `CELLS` take turns, and chance does the rest."""
    random = np.random.default_rng(number)
    kind, camera, ratio, noise = cell = CELLS[number % len(CELLS)]
    side = int(random.choice([64, 128]))
    if kind == "photograph":
        x = photograph(side, random, photographs)
    else:
        x = DRAWN[kind](side, random) if kind in DRAWN else signal(4 * side, random)
    operator = (CAMERAS | SIGNAL_CAMERAS)[camera](x.shape, ratio, random)
    y, swing = operator.forward(x), operator.forward(x - x.mean()).std()
    return Case(*cell, x, operator, y + random.normal(0, noise * swing, y.shape).astype(y.dtype))
