"""The few machine operations that numba does not offer. Each has its meaning in plain Python.

They are written in LLVM's portable form, and round exactly as the plain versions do.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, overload, type_callable
from numpy.typing import NDArray

from solvers.checked import array_type, array_value, first_of, rest_of
from solvers.jit import Bytes, Floats, Ints, Longs, Singles, kernel

VECTORS = 4
"""So many right-hand sides are solved at once. Their entries alternate in memory."""
WORD_BITS, WORD = 6, 64
BLOCK_BITS, BLOCK = 5, 32
"""A long vector with few entries is read in blocks of this length."""
_Function = TypeVar("_Function", bound=Callable[..., Any])
_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _lowered(
    signature: Callable[..., Any], generate: Callable[..., Any]
) -> Callable[[_Function], _Function]:
    """In a kernel, the decorated function is the code that `generate` builds."""

    def register(plain: _Function) -> _Function:
        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return generate(context, builder, *values) or context.get_dummy_value()

        type_callable(plain)(lambda _: signature)
        lower_builtin(plain, types.VarArg(types.Any))(lower)
        return plain

    return register


def aligned(size: int, kind: type = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, with a spare word at the end."""
    spare: NDArray[Any] = np.zeros(size + 2 * WORD, kind)
    return spare[-spare.__array_interface__["data"][0] % 64 // spare.itemsize :]


def _vector(builder: Any, pointer: Any, size: int) -> Any:
    return builder.bitcast(pointer, ir.VectorType(pointer.type.pointee, size).as_pointer())


def _splat(builder: Any, value: Any, size: int) -> Any:
    blank = ir.Constant(ir.VectorType(value.type, size), None)
    first = builder.insert_element(blank, value, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_I32, size), None))


def for_kernel(array: NDArray[Any]) -> NDArray[Any]:
    """An entry's flat, contiguous numpy array, as a kernel takes it."""
    return array


@intrinsic
def _for_kernel(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = context.make_array(array)(context, builder, values[0])
        return array_value(builder, parts.data, parts.nitems)

    return (array_type(array.dtype)(array), generate) if array.layout == "C" else None


overload(for_kernel, strict=False)(lambda array: lambda array: _for_kernel(array))


@_lowered(lambda array, _: array(array, types.int64), rest_of)
def tail(array: NDArray[Any], start: int) -> NDArray[Any]:
    return array[start:]


@_lowered(
    lambda counter: types.int64(counter),
    lambda c, b, counter: b.atomic_rmw("add", first_of(c, b, counter, 1), _I64(1), "seq_cst"),
)
def fetch_and_increment(counter: Longs) -> int:
    """Add one to counter[0] and return what it was. In a kernel this is atomic."""
    counter[0] += 1
    return int(counter[0]) - 1


@_lowered(
    lambda word: types.int64(word),
    lambda c, b, word: b.load_atomic(first_of(c, b, word, 1), "monotonic", 8),
)
def poll(word: Longs) -> int:
    """word[0], which another thread may have written."""
    return int(word[0])


@_lowered(lambda _: types.int64(types.float64), lambda _, b, x: b.bitcast(x, _I64))
def bits_of(x: float) -> int:
    """Positive numbers have the same order as their bits, and a maximum of those vectorises."""
    return int(np.float64(x).view(np.int64))


@_lowered(lambda _: types.int64(types.int64), lambda _, b, word: b.cttz(word, ir.IntType(1)(0)))
def lowest_bit(word: int) -> int:
    return (int(word) & -int(word)).bit_length() - 1


@_lowered(
    lambda _: types.int64(types.int64),
    lambda _, b, k: b.shl(_I64(1), b.and_(k, _I64(WORD - 1))),
)
def bit_at(k: int) -> int:
    """The word that has only bit k, counted within its word. The last bit is the sign."""
    return int(np.int64(1) << np.int64(k % WORD))


def _greatest_of_word(context: Any, builder: Any, x: Any) -> Any:
    values = builder.load(_vector(builder, first_of(context, builder, x, WORD), WORD), align=4)
    signature, name = ir.FunctionType(_I32, [values.type]), f"llvm.vector.reduce.smax.v{WORD}i32"
    greatest = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.sext(builder.call(greatest, [values]), _I64)


@_lowered(lambda x: types.int64(x), _greatest_of_word)
def greatest_of_word(x: Ints) -> int:
    return int(x[:WORD].max())


def _subtract_vectors(context: Any, builder: Any, target: Any, factor: Any, source: Any) -> None:
    target = _vector(builder, first_of(context, builder, target, VECTORS), VECTORS)
    source = _vector(builder, first_of(context, builder, source, VECTORS), VECTORS)
    product = builder.fmul(_splat(builder, factor, VECTORS), builder.load(source, align=8))
    builder.store(builder.fsub(builder.load(target, align=8), product), target, align=8)


@_lowered(lambda x, a, y: types.none(x, types.float64, y), _subtract_vectors)
def subtract_vectors(target: Floats, factor: float, source: Floats) -> None:
    target[:VECTORS] -= factor * source[:VECTORS]


def _scale_vectors(context: Any, builder: Any, target: Any, factor: Any) -> None:
    target = _vector(builder, first_of(context, builder, target, VECTORS), VECTORS)
    product = builder.fmul(builder.load(target, align=8), _splat(builder, factor, VECTORS))
    builder.store(product, target, align=8)


@_lowered(lambda x, a: types.none(x, types.float64), _scale_vectors)
def scale_vectors(target: Floats, factor: float) -> None:
    target[:VECTORS] *= factor


def _mask_above(context: Any, builder: Any, x: Any, level: Any) -> Any:
    values = builder.load(_vector(builder, first_of(context, builder, x, WORD), WORD), align=8)
    return builder.bitcast(builder.fcmp_ordered(">", values, _splat(builder, level, WORD)), _I64)


@_lowered(lambda x, a: types.int64(x, types.float64), _mask_above)
def mask_above(x: Floats, level: float) -> int:
    """Bit k says whether x[k] is above the level, for a whole word of them."""
    return sum(1 << int(k) for k in np.flatnonzero(x[:WORD] > level))


def _mask_of_flags(context: Any, builder: Any, flags: Any) -> Any:
    values = builder.load(_vector(builder, first_of(context, builder, flags, WORD), WORD), align=1)
    return builder.bitcast(builder.icmp_signed(">", values, ir.Constant(values.type, None)), _I64)


@_lowered(lambda flags: types.int64(flags), _mask_of_flags)
def mask_of_flags(flags: Bytes) -> int:
    """Bit k says whether flags[k] is set, for a whole word of them."""
    return sum(bit_at(int(k)) for k in np.flatnonzero(flags[:WORD]))


def _block(context: Any, builder: Any, x: Any) -> Any:
    return _vector(builder, first_of(context, builder, x, BLOCK), BLOCK)


def _subtract_and_clear(context: Any, builder: Any, target: Any, factor: Any, source: Any) -> None:
    target, source = _block(context, builder, target), _block(context, builder, source)
    product = builder.fmul(_splat(builder, factor, BLOCK), builder.load(source, align=8))
    builder.store(builder.fsub(builder.load(target, align=8), product), target, align=8)
    builder.store(ir.Constant(product.type, None), source, align=8)


@_lowered(lambda x, a, y: types.none(x, types.float64, y), _subtract_and_clear)
def subtract_and_clear(target: Floats, factor: float, source: Floats) -> None:
    target[:BLOCK] -= factor * source[:BLOCK]
    source[:BLOCK] = 0.0


def _mask_of_crossings(
    context: Any, builder: Any, target: Any, factor: Any, source: Any, sign: Any
) -> Any:
    target, source, sign = (
        builder.load(_block(context, builder, each), align=1) for each in (target, source, sign)
    )
    after = builder.fsub(target, builder.fmul(_splat(builder, factor, BLOCK), source))
    signed, zero = builder.fmul(after, builder.sitofp(sign, after.type)), after.type(None)
    crosses = builder.and_(
        builder.fcmp_ordered("<", signed, zero), builder.fcmp_ordered("!=", source, zero)
    )
    either = builder.icmp_signed(">", sign, sign.type([1] * BLOCK))
    masks = (builder.bitcast(each, ir.IntType(BLOCK)) for each in (crosses, either))
    return builder.zext(builder.or_(*masks), _I64)


@_lowered(lambda x, a, y, s: types.int64(x, types.float64, y, s), _mask_of_crossings)
def mask_of_crossings(target: Floats, factor: float, source: Floats, sign: Bytes) -> int:
    """For a block: where `subtract_and_clear` would take the target to the wrong side of zero, and
    where the sign is above one."""
    after = (target[:BLOCK] - factor * source[:BLOCK]) * sign[:BLOCK]
    crosses = (after < 0.0) & (source[:BLOCK] != 0.0) | (sign[:BLOCK] > 1)
    return sum(1 << int(k) for k in np.flatnonzero(crosses))


def _mask_of_planes(
    context: Any, builder: Any, block: Any, step: Any, count: Any, level: Any
) -> Any:
    block = first_of(context, builder, block, builder.mul(builder.add(count, _I64(1)), _I64(WORD)))
    step = first_of(context, builder, step, count)

    def row(d: Any) -> Any:
        start = builder.gep(block, [builder.mul(d, _I64(WORD))], inbounds=True)
        return builder.load(_vector(builder, start, WORD), align=4)

    total = cgutils.alloca_once_value(builder, row(count))
    with cgutils.for_range(builder, count) as loop:
        x = _splat(builder, builder.load(builder.gep(step, [loop.index], inbounds=True)), WORD)
        builder.store(builder.fadd(builder.load(total), builder.fmul(row(loop.index), x)), total)
    above = _splat(builder, builder.fptrunc(level, ir.FloatType()), WORD)
    return builder.bitcast(builder.fcmp_ordered(">", builder.load(total), above), _I64)


@_lowered(lambda x, y, n, a: types.int64(x, y, types.int64, types.float64), _mask_of_planes)
def mask_of_planes(block: Singles, step: Singles, count: int, level: float) -> int:
    """As `mask_above`, of a word of planes at `step`: `count` rows of slopes, then intercepts."""
    rows = block[: (count + 1) * WORD].reshape(-1, WORD)
    total = sum((rows[d] * step[d] for d in range(count)), rows[count])
    return sum(1 << int(k) for k in np.flatnonzero(total > np.float32(level)))


@kernel
def list_above(x: Floats, size: int, level: float, index: Ints) -> int:
    """List where x[:size] is above the level. The rest of its last word is cleared."""
    count = 0
    for k in range(size, (size + WORD - 1) // WORD * WORD):
        x[k] = 0.0
    for first in range(0, size, WORD):
        word = mask_above(tail(x, first), level)
        while word:
            index[count] = first + lowest_bit(word)
            count += 1
            word &= word - 1
    return count
