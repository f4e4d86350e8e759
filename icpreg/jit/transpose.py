"""Sixteen 3x3 matrices as one matrix of lanes.

In memory they are 144 numbers, matrix after matrix. Shuffles turn those into nine lanes, entry
after entry, far faster than gathers would.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from icpreg.jit.assumptions import array_parts
from icpreg.jit.compile import inline
from icpreg.jit.lane_memory import load, store
from icpreg.jit.lane_type import I32, WIDTH

# Matrices: about a page of memory, where the processor's own prefetching stops.
_AHEAD = 8 * WIDTH
_CACHE_LINE = 64
# How far log₂(1 + x) lies above x, on average, between 0 and 1.
_LOG_BIAS = 0.045


@intrinsic
def select_each(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`select` for tuples of one type, nested to any depth."""
    if chosen != otherwise:
        raise TypeError(f"cannot choose between {chosen} and {otherwise}")

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def choose(kind: Any, a: Any, b: Any) -> Any:
            if not isinstance(kind, types.BaseTuple):
                return builder.select(args[0], a, b)
            parts = (cgutils.unpack_tuple(builder, value, len(kind)) for value in (a, b))
            return context.make_tuple(builder, kind, list(map(choose, kind, *parts)))

        return choose(chosen, args[1], args[2])

    return chosen(mask, chosen, otherwise), lower


@intrinsic
def rough_rsqrt(_: Any, value: Any) -> Any:
    """1 / √value within 4%, in two integer operations, for a positive normal number.

    A float's bits are nearly its logarithm, so halving and negating them does it.
    """
    bits = getattr(value, "dtype", value).bitwidth
    precision = np.finfo(f"f{bits // 8}")
    offset = round(1.5 * (precision.maxexp - 1 - _LOG_BIAS) * 2**precision.nmant)

    def lower(_: Any, builder: Any, __: Any, args: Any) -> Any:
        floats, integers = args[0].type, ir.IntType(bits)
        if isinstance(floats, ir.VectorType):
            integers = ir.VectorType(integers, WIDTH)
        halved = builder.lshr(builder.bitcast(args[0], integers), integers(1))
        return builder.bitcast(builder.sub(integers(offset), halved), floats)

    return value(value), lower


def _reordering(order: list[int]) -> Any:
    """The function of three lanes whose three results hold, as number i, their number order[i]."""

    def indices(values: Iterable[int]) -> Any:
        return ir.Constant(ir.VectorType(I32, WIDTH), list(values))

    def reorder(_: Any, a: Any, b: Any, c: Any) -> Any:
        def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
            results = []
            for first in range(0, 3 * WIDTH, WIDTH):
                wanted = order[first : first + WIDTH]
                early = builder.shuffle_vector(*args[:2], indices(i % (2 * WIDTH) for i in wanted))
                late = (i - WIDTH if i >= 2 * WIDTH else lane for lane, i in enumerate(wanted))
                results.append(builder.shuffle_vector(early, args[2], indices(late)))
            return context.make_tuple(builder, call.return_type, results)

        return types.UniTuple(a, 3)(a, b, c), lower

    return intrinsic(reorder)


# x y z x y z ... to x x ... y y ... z z ..., and back.
_deal = _reordering([3 * (i % WIDTH) + i // WIDTH for i in range(3 * WIDTH)])
_collect = _reordering([WIDTH * (i % 3) + i // 3 for i in range(3 * WIDTH)])


@inline
def load_matrices(stack: Any, first: int, interleaved: bool) -> Any:
    """Sixteen matrices of an (n, 3, 3) array. Interleaved, they are stored entry after entry."""
    _prefetch(stack, first + _AHEAD)
    a, b, c = _load_row(stack, first, 0), _load_row(stack, first, 1), _load_row(stack, first, 2)
    if interleaved:
        return a, b, c
    a, b, c = _deal(*a), _deal(*b), _deal(*c)
    x, y, z = _deal(a[0], b[0], c[0]), _deal(a[1], b[1], c[1]), _deal(a[2], b[2], c[2])
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def store_matrices(stack: Any, first: int, interleaved: bool, matrix: Any) -> None:
    """The reverse of `load_matrices`."""
    _prefetch(stack, first + _AHEAD)
    a, b, c = matrix
    if not interleaved:
        x, y, z = _collect(a[0], b[0], c[0]), _collect(a[1], b[1], c[1]), _collect(a[2], b[2], c[2])
        a, b, c = _collect(x[0], y[0], z[0]), _collect(x[1], y[1], z[1]), _collect(x[2], y[2], z[2])
    _store_row(stack, first, 0, a)
    _store_row(stack, first, 1, b)
    _store_row(stack, first, 2, c)


@inline
def _load_row(stack: Any, first: int, row: int) -> Any:
    at = row * WIDTH
    return (
        load(stack, (first, at, 0)),
        load(stack, (first, at, WIDTH)),
        load(stack, (first, at, 2 * WIDTH)),
    )


@inline
def _store_row(stack: Any, first: int, row: int, three: Any) -> None:
    at = row * WIDTH
    store(stack, (first, at, 0), three[0])
    store(stack, (first, at, WIDTH), three[1])
    store(stack, (first, at, 2 * WIDTH), three[2])


@intrinsic
def _prefetch(_: Any, stack: Any, first: Any) -> Any:
    """Ask for sixteen matrices ahead of their use. An address past the end does no harm."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = array_parts(context, builder, stack, args[0]).data
        start = builder.gep(data, [builder.mul(args[1], args[1].type(9))])
        start = builder.bitcast(start, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, I32, I32, I32])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, 9 * WIDTH * stack.dtype.bitwidth // 8, _CACHE_LINE):
            builder.call(prefetch, [builder.gep(start, [I32(offset)]), I32(0), I32(3), I32(1)])
        return context.get_dummy_value()

    return types.none(stack, types.intp), lower
