"""Word of how a search is going, for whoever waits for it, and of what its solvers proved."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_log = logging.getLogger(__name__)


class Solve(NamedTuple):
    """A Solve says how one turn's problem was solved. `docs/results.md` explains each `status`."""

    solver: str = ""  # empty if nothing was solved
    status: str = ""
    cost: float = math.nan
    gap: float = math.nan  # between the cost and the best bound, as a share of the cost
    reason: str = ""  # why there is no plan, where that is known


NO_SOLVE = Solve()
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_solves: ContextVar[list[Solve] | None] = ContextVar("solves", default=None)
steps = 0  # grows for as long as any search in this process gets on


def step() -> None:
    """Note that a piece of work has ended, so that a slow search is not taken to hang."""
    global steps
    steps += 1


def tell(text: str) -> None:
    """Say what a long search is doing."""
    step()
    _log.debug("%s", text)
    if listener := _listener.get():
        listener(text)


def note(solve: Solve) -> None:
    """Record a solve. The last one of a turn stands for the turn."""
    step()
    _log.debug("%s", solve)
    if (solves := _solves.get()) is not None:
        solves.append(solve)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Have `listener` called with all that is told meanwhile."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def recording() -> Iterator[list[Solve]]:
    """Yield a list that gains each solve that is noted meanwhile."""
    solves: list[Solve] = []
    token = _solves.set(solves)
    try:
        yield solves
    finally:
        _solves.reset(token)
