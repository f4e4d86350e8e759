"""The thread that searches for loops. It takes submaps in order, so timing changes no result."""

import os
import threading
from contextlib import ExitStack, suppress
from typing import Any
from weakref import WeakSet

from icpreg.mapping.loops.places import Places
from icpreg.mapping.loops.submap_graph import Graph
from icpreg.mapping.loops.submaps import Stretch


class BackEnd:
    """A copy, a pickle and a fork each wait for the search, and get a thread of their own."""

    def __init__(self, graph: Graph, solver: str) -> None:
        self._graph, self._solver, self._places = graph, solver, Places(solver)
        self._waiting: dict[int, Stretch] = {}  # by the node that each will be
        self._nodes, self._working = len(graph.submaps), threading.RLock()
        self._thread = threading.Thread()
        with _listing:
            _all.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return BackEnd, (self.graph(), self._solver)

    def submit(self, stretch: Stretch) -> None:
        self._waiting[self._nodes] = stretch
        self._nodes += 1
        if not self._thread.is_alive():
            self._thread = threading.Thread(target=self._work, name="icpreg-loops")
            self._thread.start()

    def graph(self, unfinished: Stretch | None = None) -> Graph:
        """The graph of all submitted stretches. `unfinished` joins only the copy returned."""
        with self._working:
            while (stretch := self._waiting.get(node := len(self._graph.submaps))) is not None:
                self._graph = self._graph.extended(stretch.merged(), self._places)
                del self._waiting[node]
            if unfinished and unfinished.scans:
                return self._graph.extended(unfinished.merged(), self._places)
            return self._graph

    def _work(self) -> None:
        with suppress(Exception):  # the stretch stays, so the next caller meets the error
            self.graph()


def _pause_for_fork() -> None:
    """A child has only the thread that forked, so a search must not hold any lock just then."""
    _paused.enter_context(_listing)
    for back_end in list(_all):
        _paused.enter_context(back_end._working)


def _go_on_after_fork() -> None:
    _paused.pop_all().close()  # empty before another thread can get `_listing` and fill it


_all: WeakSet[BackEnd] = WeakSet()
_listing, _paused = threading.RLock(), ExitStack()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_pause_for_fork, after_in_parent=_go_on_after_fork, after_in_child=_go_on_after_fork
    )
