"""The board on which compiled code offers its call to workers, which watch it without the GIL.

Waking a thread, or passing it the GIL, takes longer than most of our calls: up to milliseconds in
a virtual machine. A worker that watches the board joins a call within a microsecond.
"""

import ctypes
import sys

import numpy as np

from icpreg.jit.atomics import atomic_add, atomic_load, atomic_store, pause
from icpreg.jit.calls import call
from icpreg.jit.compile import compiled, inline

# The board has a header row and a row for each of up to four callers. A row takes 128 bytes, so
# that no two share a cache line.
_ROW = 16
_END = 5 * _ROW
_GIVE_WAY, RECALLS, RETIRED = range(3)
_CALLERS, _SEATS, _FUNCTION, _ARGUMENTS, _RETURNED = range(5)
_CLOSED = 1 << 32  # more than any number of seats
_TURNS_BEFORE_GIVING_WAY = 256  # about 5 µs


def new_board() -> np.ndarray:
    board = np.zeros(_END, np.int64)
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    board[_GIVE_WAY] = ctypes.cast(give_way, ctypes.c_void_p).value or 0
    return board


@inline
def share(board: np.ndarray, seats: int, function: int, arguments: int) -> None:
    """Make a call together with up to `seats` workers; or not at all, if every row is taken.

    It waits only for the workers that have joined, so one that sleeps holds nothing up. The seats
    are released after the call's inputs, and the returns acquired before its outputs are read.
    """
    for row in range(_ROW, _END, _ROW):
        if atomic_add(board, row + _CALLERS, 1) == 0:
            board[row + _FUNCTION], board[row + _ARGUMENTS] = function, arguments
            board[row + _RETURNED] = 0
            atomic_store(board, row + _SEATS, seats)
            call(function, arguments)
            joined, turn = seats - max(atomic_add(board, row + _SEATS, -_CLOSED), 0), 0
            while atomic_load(board, row + _RETURNED) < joined:
                turn = _wait(board, turn)
            atomic_add(board, row + _CALLERS, -1)
            return
        atomic_add(board, row + _CALLERS, -1)


@compiled
def watch(board: np.ndarray, recalls: int, patience: int) -> None:
    """Join calls until none has come for `patience` turns, or the count of recalls changes."""
    turn = 0
    while turn < patience and atomic_load(board, RECALLS) == recalls:
        for row in range(_ROW, _END, _ROW):
            if atomic_load(board, row + _SEATS) > 0 and atomic_add(board, row + _SEATS, -1) > 0:
                call(board[row + _FUNCTION], board[row + _ARGUMENTS])
                atomic_add(board, row + _RETURNED, 1)
                turn = 0
        turn = _wait(board, turn)
    atomic_add(board, RETIRED, 1)


@inline
def _wait(board: np.ndarray, turn: int) -> int:
    """Pause, and yield the core now and then, since the awaited thread may need it."""
    pause()
    if (turn + 1) % _TURNS_BEFORE_GIVING_WAY == 0:
        call(board[_GIVE_WAY], 0)
    return turn + 1
