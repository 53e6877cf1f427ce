"""Products and sums of small square matrices, for use inside kernels.

Each row of a matrix is one machine vector, whatever its length, and the inner loops are written out
in full. The size, a power of two, is the length of the tuple `taps`, which makes it a constant for
the compiler. As in `core.simd`, indices are flat offsets into contiguous float32 arrays, and are
not checked.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from csimaging.core.simd import data_of

_FUSED = ("contract",)
_FLOATS_IN_REGISTERS = 64
"""The part of a product that is summed at once. It takes half of AVX2's registers."""


class _Rows:
    """Emits the instructions that move rows of `size` floats."""

    def __init__(self, builder: Any, size: int) -> None:
        self.builder, self.size = builder, size
        self._kind = ir.VectorType(ir.FloatType(), size)

    def load(self, data: Any, at: Any, row: int, pitch: Any = None) -> Any:
        return self.builder.load(self._address(data, at, row, pitch), align=4)

    def store(self, value: Any, data: Any, at: Any, row: int, pitch: Any = None) -> None:
        self.builder.store(value, self._address(data, at, row, pitch), align=4)

    def scaled(self, row: Any, factor: Any, plus: Any = None) -> Any:
        """row · factor + plus."""
        builder, blank = self.builder, self._kind(None)
        first = builder.insert_element(blank, factor, ir.IntType(32)(0))
        lanes = ir.VectorType(ir.IntType(32), self.size)(None)
        product = builder.fmul(row, builder.shuffle_vector(first, blank, lanes), flags=_FUSED)
        return product if plus is None else builder.fadd(plus, product, flags=_FUSED)

    def _address(self, data: Any, at: Any, row: int, pitch: Any) -> Any:
        down = self.builder.mul(at.type(row), at.type(self.size) if pitch is None else pitch)
        first = self.builder.gep(data, [self.builder.add(at, down)])
        return self.builder.bitcast(first, self._kind.as_pointer())


def _routine(emit: Any) -> Callable[..., None]:
    """Turn `emit(rows, *values)` into `routine(taps, *values)`, which kernels can call."""

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        def lowered(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return data_of(context, builder, kind, value)
            wanted = types.intp if isinstance(kind, types.Integer) else types.float32
            return context.cast(builder, value, kind, wanted)

        taps, *kinds = signature.args[0]
        values = [builder.extract_value(packed[0], 1 + at) for at in range(len(kinds))]
        emit(_Rows(builder, len(taps)), *map(lowered, kinds, values))
        return context.get_dummy_value()

    def typer(_: Any, *arguments: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(arguments)), generate

    routine: Callable[..., None] = intrinsic(typer)
    return routine


@_routine
def multiply(
    rows: _Rows, left: Any, left_at: Any, right: Any, right_at: Any, pitch: Any, out: Any, at: Any
) -> None:
    """out = left · right. The rows of `right` lie `pitch` apart, and the others' end to end."""
    builder, size = rows.builder, rows.size
    block = min(_FLOATS_IN_REGISTERS // size, size)
    with cgutils.for_range(builder, at.type(size // block)) as loop:
        done = builder.mul(loop.index, at.type(block * size))
        corner, sums = builder.gep(left, [builder.add(left_at, done)]), [None] * block
        for k in range(size):
            row = rows.load(right, right_at, k, pitch)
            for i in range(block):
                factor = builder.load(builder.gep(corner, [at.type(i * size + k)]))
                sums[i] = rows.scaled(row, factor, sums[i])
        for i, row in enumerate(sums):
            rows.store(row, out, builder.add(at, done), i)


@_routine
def accumulate(
    rows: _Rows, patch: Any, patch_at: Any, weight: Any, image: Any, at: Any, pitch: Any
) -> None:
    """Add `weight` times a patch to an image whose rows lie `pitch` apart."""
    for i in range(rows.size):
        row = rows.scaled(rows.load(patch, patch_at, i), weight, rows.load(image, at, i, pitch))
        rows.store(row, image, at, i, pitch)
