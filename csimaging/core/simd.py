"""Sixteen floats as one value, for kernels whose speed cannot be left to the auto-vectoriser.

LLVM maps a `Vector` to whatever the processor has: one AVX-512 register, two of AVX2, four of
NEON. Vectors take `+`, `-`, `*` and `/`. Indices are flat offsets into contiguous float32 arrays
and are not checked.
"""

import inspect
import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from csimaging.core.arrays import Array, Shape
from csimaging.core.compiled import inline

LANES = 16
BLOCK = 8
"""The side of the squares that are transposed at once, which fit any processor's registers."""


def _processor_features() -> str:
    """What Numba compiles for: `NUMBA_CPU_FEATURES`, or else this processor."""
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES)
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on some systems.
        return ""


WIDE = "+avx512f" in _processor_features()
"""Whether one register holds a whole vector. If not, kernels must keep fewer vectors live."""

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_ZEROS = ir.Constant(_FLOATS, None)


Vector: TypeAlias = Any
"""A vector in annotations. It exists only inside kernels."""


class _VectorType(types.Type):  # type: ignore[misc]
    """Numba's type for `LANES` floats."""


_vector = _VectorType("Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def aligned_empty(shape: Shape) -> Array:
    """Floats that start on a cache line, which halves the cost of loading a vector."""
    size = math.prod(shape)
    spare = np.empty(size + LANES, np.float32)
    first = -spare.__array_interface__["data"][0] // 4 % LANES
    return spare[first : first + size].reshape(shape)


def aligned_zeros(shape: Shape) -> Array:
    zeros = aligned_empty(shape)
    zeros.fill(0)
    return zeros


def whole_vectors(count: int) -> int:
    """`count` rounded up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


def _allocator(element: Any) -> Any:
    """A function that gives a kernel so many aligned zeros. NumPy's is slow to compile."""
    kind = types.Array(element, 1, "C")

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        (count,), array = arguments, context.make_array(kind)(context, builder)
        step = count.type(element.bitwidth // 8)
        size = builder.mul(count, step)
        block = context.nrt.meminfo_alloc_aligned(builder, size, 4 * LANES)
        data = builder.bitcast(context.nrt.meminfo_data(builder, block), array.data.type)
        cgutils.memset(builder, data, size, 0)
        layout = {"shape": [count], "strides": [step], "itemsize": step}
        context.populate_array(array, data=data, meminfo=block, **layout)
        return array._getvalue()

    return intrinsic(lambda _, count: (kind(types.intp), generate))


scratch: Callable[[int], Array] = _allocator(types.float32)
"""`aligned_zeros` of one axis, for use inside a kernel."""
scratch_integers: Callable[[int], Array] = _allocator(types.intp)


def _instruction(result: Any, *parameters: Any) -> Callable[[Any], Any]:
    """Turn `emit(builder, *values)` into a function that kernels can call.

    A parameter of None stands for an array, which reaches `emit` as a pointer to its data.
    """

    def define(emit: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = zip(signature.args, arguments, strict=True)
            values = [
                context.cast(builder, value, kind, wanted)
                if wanted
                else data_of(context, builder, kind, value)
                for (kind, value), wanted in zip(given, parameters, strict=True)
            ]
            return emit(builder, *values)

        def typer(_: Any, *kinds: Any) -> Any:
            return result(*kinds), generate

        # Numba counts arguments by this signature. That of `emit` has the right number.
        typer.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
        return intrinsic(typer)

    return define


def data_of(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The pointer to the data of an array, for code that emits instructions."""
    if isinstance(kind, types.CPointer):
        return value
    return builder.extract_value(value, context.data_model_manager[kind].get_field_position("data"))


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _call(builder: Any, name: str, result: Any, *values: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f32", fnty=signature)
    return builder.call(function, values, **flags)


@_instruction(types.CPointer(types.float32))
def registers(builder: Any) -> Any:
    """Room for 32 vectors, for `load` and `store`, that the compiler may keep in registers."""
    with builder.goto_entry_block():
        room = builder.alloca(ir.ArrayType(_FLOATS, 32))
    return builder.bitcast(room, ir.FloatType().as_pointer())


@_instruction(_vector, None, types.intp)
def load(builder: Any, data: Any, index: Any) -> Any:
    """The vector that starts at `array.flat[index]`."""
    return builder.load(_address(builder, data, index), align=4)


@_instruction(_vector, None, types.intp)
def load_bytes(builder: Any, data: Any, index: Any) -> Any:
    """The signed bytes that start at `array.flat[index]` of an int8 array, as floats."""
    octets = ir.VectorType(ir.IntType(8), LANES)
    address = builder.bitcast(builder.gep(data, [index]), octets.as_pointer())
    return builder.sitofp(builder.load(address, align=1), _FLOATS)


@_instruction(_vector, None, types.intp, types.intp)
def load_halves(builder: Any, data: Any, first: Any, second: Any) -> Any:
    """Half a vector from `array.flat[first]` on, then half from `array.flat[second]` on."""
    half = ir.VectorType(ir.FloatType(), LANES // 2).as_pointer()
    places = (builder.bitcast(builder.gep(data, [index]), half) for index in (first, second))
    lanes = ir.VectorType(ir.IntType(32), LANES)(list(range(LANES)))
    return builder.shuffle_vector(*(builder.load(place, align=4) for place in places), lanes)


@_instruction(types.none, None, types.intp, _vector)
def store(builder: Any, data: Any, index: Any, value: Any) -> Any:
    """Write a vector from `array.flat[index]` on."""
    builder.store(value, _address(builder, data, index), align=4)
    return ir.Constant(ir.IntType(8).as_pointer(), None)


@_instruction(_vector, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """One number in every lane."""
    first = builder.insert_element(_ZEROS, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, _ZEROS, ir.VectorType(ir.IntType(32), LANES)(None))


@_instruction(_vector, None, types.intp)
def spread(builder: Any, data: Any, index: Any) -> Any:
    """`array.flat[index]` in every lane."""
    first = builder.insert_element(
        _ZEROS, builder.load(builder.gep(data, [index])), ir.IntType(32)(0)
    )
    return builder.shuffle_vector(first, _ZEROS, ir.VectorType(ir.IntType(32), LANES)(None))


@_instruction(types.intp, _vector, _vector)
def exceeds(builder: Any, a: Any, b: Any) -> Any:
    """A bit for each lane, set where a > b or either is NaN."""
    flags = builder.bitcast(builder.fcmp_unordered(">", a, b), ir.IntType(LANES))
    return builder.zext(flags, ir.IntType(64))


@_instruction(_vector, types.intp, _vector)
def keep(builder: Any, bits: Any, value: Any) -> Any:
    """The lanes whose bit is set, and zero in the others."""
    flags = builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), _FLAGS)
    return builder.select(flags, value, _ZEROS)


@_instruction(_vector, _vector, _vector)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The larger of each pair of lanes."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(_vector, _vector, _vector)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """The smaller of each pair of lanes."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_instruction(_vector, _vector)
def absolute(builder: Any, value: Any) -> Any:
    """Each lane without its sign."""
    return _call(builder, "fabs", _FLOATS, value)


@inline
def clamp(value: Vector, limit: Vector) -> Vector:
    """Each lane brought within ±limit."""
    return maximum(minimum(value, limit), splat(0) - limit)


@_instruction(_vector, _vector)
def reciprocal_root(builder: Any, value: Any) -> Any:
    """1/√value in each lane, to within a few units of rounding. Lanes must be positive."""
    root = _call(builder, "sqrt", _FLOATS, value, fastmath=("fast",))
    return builder.fdiv(_FLOATS([1] * LANES), root, flags=("fast",))


@_instruction(_vector, _vector)
def butterflies(builder: Any, value: Any) -> Any:
    """The Walsh-Hadamard transform of the lanes, in Sylvester's order."""
    for gap in (1, 2, 4, 8):
        partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ gap for lane in range(LANES)])
        signs = _FLOATS([-1 if lane & gap else 1 for lane in range(LANES)])
        own = builder.fmul(value, signs, flags=("contract",))
        swapped = builder.shuffle_vector(value, value, partners)
        value = builder.fadd(own, swapped, flags=("contract",))
    return value


@_instruction(types.float32, _vector)
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes."""
    zero = ir.FloatType()(0)
    return _call(builder, "vector.reduce.fadd", zero.type, zero, value, fastmath=("reassoc", "nsz"))


@_instruction(types.uint64, types.uint64)
def count_ones(builder: Any, word: Any) -> Any:
    """How many bits of a word are set."""
    return builder.ctpop(word)


@_instruction(types.none, None, types.intp, types.intp, None, types.intp, types.intp)
def transpose_block(
    builder: Any, source: Any, at: Any, pitch: Any, target: Any, to: Any, target_pitch: Any
) -> Any:
    """Copy the `BLOCK`×`BLOCK` floats at `source[at]`, transposed, to `target[to]`, row by row.

    Swapping the off-diagonal squares of side 4, then 2, then 1 transposes them.
    """
    row_type, order = ir.VectorType(ir.FloatType(), BLOCK), ir.VectorType(ir.IntType(32), BLOCK)

    def address(data: Any, start: Any, step: Any, row: int) -> Any:
        first = builder.gep(data, [builder.add(start, builder.mul(step, step.type(row)))])
        return builder.bitcast(first, row_type.as_pointer())

    rows = [builder.load(address(source, at, pitch, n), align=4) for n in range(BLOCK)]
    for side in (4, 2, 1):
        low = [n + BLOCK - side if n & side else n for n in range(BLOCK)]
        rows = [
            builder.shuffle_vector(
                rows[n & ~side], rows[n | side], order([lane + (n & side) for lane in low])
            )
            for n in range(BLOCK)
        ]
    for n, row in enumerate(rows):
        builder.store(row, address(target, to, target_pitch, n), align=4)
    return ir.Constant(ir.IntType(8).as_pointer(), None)


@_instruction(types.none, None, types.intp, None, types.intp, types.intp)
def copy(builder: Any, source: Any, at: Any, target: Any, to: Any, count: Any) -> Any:
    """Copy `count` floats from `source.flat[at]` on to `target.flat[to]` on. None may overlap."""
    cgutils.raw_memcpy(builder, builder.gep(target, [to]), builder.gep(source, [at]), count, 4)
    return ir.Constant(ir.IntType(8).as_pointer(), None)


@inline
def mirrored(index: int, side: int) -> int:
    """The index within `side` that a line shows at `index`, if it is mirrored at both ends."""
    while not 0 <= index < side:
        index = -1 - index if index < 0 else 2 * side - 1 - index
    return index


def _arithmetic(name: str, *symbols: Any) -> None:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return getattr(builder, name)(*values, flags=("contract",))

    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _vector if a == b == _vector else None)
        lower_builtin(symbol, _vector, _vector)(emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv, operator.itruediv)
