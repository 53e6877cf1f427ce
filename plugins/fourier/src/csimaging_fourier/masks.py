"""Which frequencies are measured. Masks are centred: frequency zero is at (H // 2, W // 2).

Captures store only the options, so no mask may ever change. They are made from PCG64's raw words,
which NumPy keeps fixed, with arithmetic that is exact on every machine.
"""

import itertools
import math

import numpy as np

import csimaging as cs

_GOLDEN_ANGLE = math.pi * (math.sqrt(5) - 1) / 2


def mirror(height: int, width: int) -> cs.Array:
    """The flat index of −k for each flat index k. For a real scene, the two are conjugates."""
    rows, columns = ((side // 2 * 2 - np.arange(side)) % side for side in (height, width))
    return np.add.outer(rows * width, columns).ravel()


def variable_density(height: int, width: int, count: int, seed: int) -> cs.Array:
    """Random frequencies, with a density that falls as the cube of their radius."""
    rows, columns = ((np.arange(side) - side // 2) / side for side in (height, width))
    squared = np.add.outer(rows * rows, columns * columns).ravel()
    draws = (np.random.PCG64(seed).random_raw(squared.size) >> np.uint64(12)) + 0.5
    return _first(draws * squared * np.sqrt(squared), height, width, count)


def radial(height: int, width: int, count: int) -> cs.Array:
    """Lines through the centre, each a golden angle from the last. The final one is cut short."""
    reach, pairs = max(height, width), mirror(height, width)
    steps = np.arange(reach // 2 + 1)
    turn, reached = np.full(height * width, np.inf), 0
    for line in itertools.count():
        # Rounding the direction hides the last bits of sin and cos, which differ among machines.
        direction = [round(2**20 * f(line * _GOLDEN_ANGLE)) for f in (math.sin, math.cos)]
        longest = max(map(abs, direction)) * reach
        row, column = (
            ((2 * steps * part * side + longest) // (2 * longest) + side // 2) % side
            for part, side in zip(direction, (height, width), strict=True)
        )
        places = row * width + column
        places = np.maximum(places, pairs[places])
        reached += len(np.unique(places[np.isinf(turn[places])]))
        np.minimum.at(turn, places, line * reach + steps)
        if reached >= count or line > 8 * reach:
            break
    return _first(turn, height, width, count)


def _first(turn: cs.Array, height: int, width: int, count: int) -> cs.Array:
    """The mask of the `count` frequencies with the lowest `turn`, one of each conjugate pair."""
    half = np.flatnonzero(mirror(height, width) <= np.arange(height * width))
    mask = np.zeros((height, width), bool)
    mask.flat[half[np.argsort(turn[half], kind="stable")[:count]]] = True
    return mask
