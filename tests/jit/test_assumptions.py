"""A Numba that differs from what generated code assumes gives an error, and never a result."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import callconv, cgutils
from numba.core.datamodel import default_manager

from icpreg import IcpregError
from icpreg.jit import assumptions, threads
from icpreg.jit.atomics import atomic_load
from icpreg.jit.compile import Repeated, inline
from icpreg.jit.scratch import flat_scratch
from icpreg.jit.threads import first_chunk, run_chunks

refused = pytest.raises(IcpregError, match=rf"Numba {numba.__version__} cannot compile icpreg")


def claim_one(work):
    first_chunk(work)


def sum_on_stack():
    values = flat_scratch(4, np.int64)
    values[-1] = 7
    return values[0] + values[3] + len(values) + values.size + values.strides[0]


def test_a_helper_that_is_no_longer_pasted_into_its_caller():
    apart = inline(threads.first_chunk.py_func)
    with refused:
        run_chunks(numba.njit(lambda work: apart(work)), 1, 1)


@pytest.mark.parametrize("change", ["private arrays", "another convention"])
def test_functions_that_are_called_in_another_way(monkeypatch, change):
    decorate = callconv.CPUCallConv.decorate_function

    def changed(self, function, *arguments, **options):
        decorate(self, function, *arguments, **options)
        if "claim_one" in function.name and change == "private arrays":
            function.args[2].add_attribute("noalias")
        elif "claim_one" in function.name:
            function.calling_convention = "fastcc"
        return function

    monkeypatch.setattr(callconv.CPUCallConv, "decorate_function", changed)
    with refused:
        run_chunks(numba.njit(claim_one), 1, 1)


def test_arrays_with_another_field(monkeypatch):
    model = default_manager[numba.types.int64[::1]]
    monkeypatch.setattr(model, "_fields", (*model._fields[:1], "offset", *model._fields[2:]))
    with refused:
        numba.njit(sum_on_stack)()


def test_array_data_that_steps_by_another_size(monkeypatch):
    monkeypatch.setattr(assumptions, "item_size", lambda _: 1)
    with refused:
        numba.njit(lambda counters: atomic_load(counters, 1))(np.arange(2, dtype=np.int64))


def test_stack_memory_that_is_taken_in_the_middle_of_a_function(monkeypatch):
    assert numba.njit(sum_on_stack)() == 7 + 4 + 4 + 8
    in_place = {"alloca_once": lambda builder, kind: builder.alloca(kind)}
    monkeypatch.setattr("icpreg.jit.scratch.cgutils", SimpleNamespace(**vars(cgutils) | in_place))
    with refused:
        numba.njit(sum_on_stack)()


def test_calls_that_are_resolved_from_something_else():
    with refused:
        inline(lambda x: x).get_call_template([1.5], {})


def test_an_entry_point_of_another_kind_is_not_used():
    def add(a, b):
        return a + b

    form = SimpleNamespace(entry_point=lambda *_: "wrong", signature=SimpleNamespace(args=(1, 2)))
    add.overloads = {"only": form}
    repeated = Repeated(add)
    assert [repeated(n, 1) for n in range(3)] == [1, 2, 3]
