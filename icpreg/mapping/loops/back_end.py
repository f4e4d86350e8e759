"""The thread that searches for loops. It takes submaps in order, so timing changes no result."""

import threading
from contextlib import suppress

from icpreg.mapping.loops.places import Places
from icpreg.mapping.loops.submap_graph import Graph
from icpreg.mapping.loops.submaps import Stretch


class BackEnd:
    def __init__(self, graph: Graph, solver: str) -> None:
        self._graph, self._places = graph, Places(solver)
        self._waiting: dict[int, Stretch] = {}  # by the node that each will be
        self._nodes, self._working = len(graph.submaps), threading.Lock()
        self._thread = threading.Thread()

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
