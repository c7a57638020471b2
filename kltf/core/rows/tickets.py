"""How the threads of a team share out numbered tasks, in compiled code.

A pass over a small tensor takes a millisecond, and waking a thread can take as long. So helpers
wait for the next pass awake. Every hand-over happens while the other side is in compiled code,
which keeps a thread from falling asleep on Python's global lock.
"""

from typing import NamedTuple

import numpy as np

from kltf.core.arrays import Array
from kltf.core.compiler.jit import jitable, kernel
from kltf.core.compiler.machine import add_shared, give_way, pointer, read_shared, write_shared

# A board's counters, each on a cache line of its own.
_NEXT, _STATE, _INSIDE = 0, 16, 32
_CLOSED, _OPEN, _DISMISSED = range(3)
_PATIENCE = 2000  # looks at the board, about 2 ms, before a helper goes to sleep


class Tickets(NamedTuple):
    """The tasks 0 to `size` - 1 of one pass. One thread `leads`, and draws first."""

    board: Array
    size: int
    leads: bool


def new_board() -> Array:
    return np.zeros(_INSIDE + 16, np.int64)


def first_tickets(board: Array, size: int) -> Tickets:
    """Begin a pass. No helper may be inside."""
    board[_NEXT], board[_STATE] = 0, _CLOSED
    return Tickets(board, size, True)


def dismiss(board: Array) -> None:
    board[_STATE] = _DISMISSED


@jitable
def claim(tickets: Tickets) -> int:
    """The next task, or -1 if none is left. The leader gets -1 only once all tasks are done."""
    board = pointer(tickets.board)
    task = add_shared(board + _NEXT, 1)
    if task == 0 and tickets.size > 1:
        write_shared(board + _STATE, _OPEN)
    if task < tickets.size:
        return task
    write_shared(board + _STATE, _CLOSED)
    while tickets.leads and read_shared(board + _INSIDE):
        give_way()
    return -1


@kernel
def enter(counters: Array, inside: bool) -> bool:
    """A helper leaves the last pass, if it was `inside`. Say whether it has entered another."""
    board = pointer(counters)
    add_shared(board + _INSIDE, -int(inside))
    for _ in range(_PATIENCE):
        state = read_shared(board + _STATE)
        if state == _DISMISSED:
            break
        if state == _OPEN:
            add_shared(board + _INSIDE, 1)
            if read_shared(board + _STATE) == _OPEN:  # or the leader may have gone on without us
                return True
            add_shared(board + _INSIDE, -1)
        give_way()
    return False
