"""What a turn is asked, and what comes of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.progress import NO_SOLVE, Solve


class Loop(NamedTuple):
    """A Loop is the lengths of a plan's lead-in and of its loop, in ticks."""

    lead_in: int  # K
    period: int  # P


class Goal(IntEnum):
    """A Goal is what a turn is to achieve."""

    IMPROVE = 0  # search near the plan that is being followed
    REPLAN = 1  # the plan fails a task: search everywhere
    FIRST = 2  # there is no plan yet: solve the MILP
    ROUTE = 3  # there is no plan yet: find a route
    CHANGE = 4  # take on what a change of mission has added

    @property
    def first(self) -> bool:
        """Return whether the turn is for a first plan."""
        return self in (Goal.FIRST, Goal.ROUTE)

    @property
    def strict(self) -> bool:
        """Return whether a plan that loses a window is of no use."""
        return self >= Goal.FIRST


class Result(IntEnum):
    """A Result says how a turn ended."""

    KEPT = 0  # nothing better was found
    FOUND = 1
    INFEASIBLE = 2
    TIMEOUT = 3
    UNROUTED = 4  # no route was found, whatever the other robots do
    REJECTED = 5  # the solver had an answer, and the check did not pass it
    BLOCKED = 6  # no route was found, and other robots may be the cause


@dataclass(frozen=True)
class Turn:
    """A Turn asks for plans for `team` from the tick `anchor` on, while the others follow `plans`.

    `unplanned` robots have no plan yet: their share of a task is left to them, and those in
    `plans` stand in the way for the first ticks. `corridor` bounds the team's positions.
    `provisional` says that the team's plans are guesses that need not obey the dynamics, and
    `feasible` that they were last judged to keep everything that can still be kept.
    """

    goal: Goal
    team: tuple[str, ...]
    anchor: int
    loop: Loop
    plans: Mapping[str, Plan]
    unplanned: frozenset[str] = frozenset()
    corridor: Array | None = None
    provisional: bool = False
    time_share: float = 1.0  # the share of `time_limit` that a search from scratch may take
    feasible: bool = True
    standing: int | None = None  # the ticks that `unplanned` robots stand, if not a third of K
    atomic: bool = True  # whether the whole team is sure to hear of the outcome in time
    has_help: bool = False  # whether a lone robot has a partner with which it could try next
    former: Plan | None = None  # what the team's first robot followed, before it had to leave that
    conditions: Conditions = NO_CONDITIONS


@dataclass(frozen=True)
class Outcome:
    """An Outcome is what comes of a turn.

    Its `plans` start at the turn's anchor, and the check has found them safe. A repair's may be
    late, if no plan is in time.
    """

    result: Result
    plans: Mapping[str, Plan] = field(default_factory=dict)
    seconds: float = 0.0
    solve: Solve = NO_SOLVE


def standing_ticks(turn: Turn) -> int:
    """Return the ticks that a robot with no plan yet is given to get out of the way."""
    return max(2, turn.loop.lead_in // 3) if turn.standing is None else turn.standing
