"""Random numbers that stay the same in every release, so that stored captures outlive NumPy's.

NumPy fixes the raw output of PCG64 for a seed, but not what `Generator` methods make of it.
Everything here is therefore derived from raw words. Changing any of it breaks stored captures.
"""

import math
import zlib

import numpy as np
from numpy.typing import DTypeLike

from csimaging.core.arrays import Array, Shape
from csimaging.core.errors import InputError


class Stream:
    """The numbers for one `seed` and `purpose`. Each `part` is an independent stream."""

    def __init__(self, seed: int, purpose: str, part: int = 0) -> None:
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise InputError(f"The seed must be a whole number, zero or more, not {seed!r}.")
        self._source = np.random.PCG64([zlib.crc32(purpose.encode()), part, int(seed)])

    def words(self, count: int) -> Array:
        """Uniform 64-bit integers."""
        return np.asarray(self._source.random_raw(count), dtype="<u8")

    def uniform(self, count: int) -> Array:
        """Doubles in (0, 1)."""
        return ((self.words(count) >> np.uint64(12)) + 0.5) * 2.0**-52

    def bits(self, count: int) -> Array:
        """Fair zeros and ones."""
        octets = self.words(-(-count // 64)).view(np.uint8)
        return np.unpackbits(octets, count=count, bitorder="little")

    def normal(self, count: int) -> Array:
        """Independent N(0, 1) floats, by the Box-Muller transform."""
        return self.fill_normal(np.empty(count + count % 2, np.float32))[:count]

    def fill_normal(self, out: Array) -> Array:
        """`normal`, written into a float32 vector of even length, which is returned.

        It works in place, because fresh memory costs more than the arithmetic.
        """
        out[:] = self.words(len(out) // 2).view("<u4")
        radius, angle = out.reshape(2, -1)
        radius += 0.5
        radius *= 2.0**-32
        np.log(radius, out=radius)
        radius *= -2
        np.sqrt(radius, out=radius)
        angle *= 2 * np.pi * 2.0**-32
        cosine = np.cos(angle)
        np.sin(angle, out=angle)
        angle *= radius
        radius *= cosine
        return out

    def permutation(self, count: int) -> Array:
        """The numbers below `count`, shuffled."""
        # The index fills each key's low bits. Keys are then distinct, so any sort agrees.
        low = np.uint64((1 << count.bit_length()) - 1)
        keys = self.words(count)
        keys &= ~low
        keys |= np.arange(count, dtype=np.min_scalar_type(count))
        keys.sort()
        keys &= low
        return keys.view("<i8").astype(np.intp, copy=False)


def signs(shape: Shape, part: int, dtype: DTypeLike) -> Array:
    """Random values of ±1 to probe an operator with. Each `part` is independent of the others."""
    bits = Stream(0, "signs", part).bits(math.prod(shape)).reshape(shape)
    return np.asarray(2 * bits.astype(dtype) - 1)
