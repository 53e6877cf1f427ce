"""Which Hadamard patterns a camera shows, and in what order.

Stored captures depend on every order here, so none may change. A shorter acquisition is always
the beginning of a longer one.
"""

import math
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from csimaging.core.arrays import Array, Shape
from csimaging.core.errors import InputError
from csimaging.core.stream import Stream

Order = Literal["permuted", "natural", "sequency", "walsh", "zigzag", "cake-cutting", "multilevel"]


class Design(NamedTuple):
    """The scene's `pixels` are lined up and cut into blocks of these `sizes`, each a power of two.

    Every block has its own Sylvester matrix. `rows` numbers the patterns through all blocks.
    """

    pixels: Array
    sizes: Array
    rows: Array


def design(order: Order, shape: Shape, seed: int) -> Design:
    """All the patterns of an order, first to last."""
    if order == "permuted":
        return _permuted(math.prod(shape), seed)
    height, width, channels = (*shape, 1, 1)[:3]
    if order == "multilevel":
        return _multilevel(height, width, channels, seed)
    size = height * width
    if size & (size - 1):
        raise InputError(
            f"The {order} order needs sides that are powers of two, not {height}×{width}. "
            "Correct the shape, or use the order permuted or multilevel, which fit any."
        )
    pixels = np.arange(size * channels).reshape(size, channels).T.ravel()
    rows = _classic_rows(order, height, width)[:, None] + size * np.arange(channels)
    return Design(pixels, np.full(channels, size), rows.ravel())


def _permuted(size: int, seed: int) -> Design:
    """Shuffled pixels and shuffled rows, after the all-ones rows that carry the mean."""
    sizes = _powers_of_two(size)
    means = np.cumsum(sizes) - sizes
    # Four bytes an index keep the design of a large photograph small.
    rows = Stream(seed, "hadamard rows").permutation(size).astype(np.uint32)
    is_mean = np.zeros(size, bool)
    is_mean[means] = True
    rows = np.concatenate([means.astype(np.uint32), rows[~is_mean[rows]]])
    pixels = Stream(seed, "hadamard pixels").permutation(size).astype(np.uint32)
    return Design(pixels, sizes, rows)


def _classic_rows(order: Order, height: int, width: int) -> Array:
    if order == "natural":
        return np.arange(height * width)
    if order == "sequency":
        return np.argsort(_sign_changes(height * width))
    u, v = _sequencies(height, width)
    rank = {"walsh": u, "zigzag": u + v, "cake-cutting": (u + 1) * (v + 1)}[order]
    return np.lexsort((v, u, rank))


def _multilevel(height: int, width: int, channels: int, seed: int) -> Design:
    """2-D Walsh patterns, drawn at random with a density ∝ (u + v)^-2.5 in their sequencies.

    The power is spelt with operations that round alike on every machine.
    """
    grid = np.arange(height * width * channels).reshape(height, width, channels)
    tiles, frequencies = [], []
    for channel, rows, columns in product(range(channels), _spans(height), _spans(width)):
        tile = grid[rows, columns, channel]
        u, v = _sequencies(*tile.shape)
        tiles.append(tile.ravel())
        frequencies.append(u / tile.shape[0] + v / tile.shape[1])
    frequency = np.concatenate(frequencies)
    turn = (
        Stream(seed, "multilevel").uniform(grid.size) * frequency * frequency * np.sqrt(frequency)
    )
    sizes = np.array([len(tile) for tile in tiles])
    return Design(np.concatenate(tiles), sizes, np.argsort(turn, kind="stable"))


def _powers_of_two(total: int) -> Array:
    """The powers of two that add up to `total`, largest first."""
    return np.array([1 << k for k in reversed(range(total.bit_length())) if total >> k & 1])


def _spans(side: int) -> list[slice]:
    sizes = _powers_of_two(side)
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def _sign_changes(size: int) -> Array:
    """How often each row of the Sylvester matrix changes sign."""
    changes = np.zeros(1, np.intp)
    while len(changes) < size:
        # Doubling each entry keeps a row's changes; following each by its negative mirrors them.
        changes = np.column_stack([changes, 2 * len(changes) - 1 - changes]).ravel()
    return changes


def _sequencies(height: int, width: int) -> tuple[Array, Array]:
    """The sign changes down and across each natural-order pattern of a tile."""
    return np.repeat(_sign_changes(height), width), np.tile(_sign_changes(width), height)
