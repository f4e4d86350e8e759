"""Sixteen 3x3 matrices as one matrix of lanes.

In memory they are 144 numbers, matrix after matrix. Shuffles turn those into nine lanes, entry
after entry, far faster than gathers would.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from icpreg.jit.compile import inline
from icpreg.jit.lanes import WIDTH, load, store

BLOCK = 9 * WIDTH
"""The numbers in sixteen matrices."""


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


def _reordering(order: list[int]) -> Any:
    """The function of three lanes whose three results hold, as number i, their number order[i]."""

    def indices(values: Iterable[int]) -> Any:
        return ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(values))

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
def load_matrices(flat: Any, at: int, interleaved: bool) -> Any:
    """The block that starts at `flat[at]`. An interleaved block is stored entry after entry."""
    a = _load_three(flat, at)
    b = _load_three(flat, at + 3 * WIDTH)
    c = _load_three(flat, at + 6 * WIDTH)
    if interleaved:
        return a, b, c
    a, b, c = _deal(*a), _deal(*b), _deal(*c)
    x, y, z = _deal(a[0], b[0], c[0]), _deal(a[1], b[1], c[1]), _deal(a[2], b[2], c[2])
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@inline
def store_matrices(flat: Any, at: int, interleaved: bool, matrix: Any) -> None:
    """The reverse of `load_matrices`."""
    a, b, c = matrix
    if not interleaved:
        x, y, z = _collect(a[0], b[0], c[0]), _collect(a[1], b[1], c[1]), _collect(a[2], b[2], c[2])
        a, b, c = _collect(x[0], y[0], z[0]), _collect(x[1], y[1], z[1]), _collect(x[2], y[2], z[2])
    _store_three(flat, at, a)
    _store_three(flat, at + 3 * WIDTH, b)
    _store_three(flat, at + 6 * WIDTH, c)


@inline
def _load_three(flat: Any, at: int) -> Any:
    return load(flat, at), load(flat, at + WIDTH), load(flat, at + 2 * WIDTH)


@inline
def _store_three(flat: Any, at: int, three: Any) -> None:
    store(flat, at, three[0])
    store(flat, at + WIDTH, three[1])
    store(flat, at + 2 * WIDTH, three[2])
