"""An agent's side of its grants: from holding one, through the solver, to closing it."""

from __future__ import annotations

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from stl_mpc_core.fleet.messages import Grant
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Goal, Outcome, Result
from stl_mpc_core.world.scenario import Scenario

_OFFER_TICKS, _MOST_OFFER_TICKS = 2, 16  # for a plan to reach the rest of a team
_SPARE = 4  # the next solve may take longer than the last, by one part in so many


class TurnStage(Enum):
    """How far an agent has got with its grant."""

    IDLE = auto()
    GRANTED = auto()  # it waits for the plans that the grant names, or for its leader
    SOLVING = auto()


class Solving(NamedTuple):
    """How things stood when the solver was started."""

    goal: Goal
    began: int  # the last tick that had been commanded
    anchor: int  # the tick at which the new plans are to begin
    version: int  # of this robot's plan
    breaks: int  # the neighbours'
    scenario: Scenario  # the mission as it stood


class Turns:
    """The grant that an agent holds, and the outcome of the last one that it closed.

    The solver may still be busy with a grant that has closed; its outcome is then void.
    """

    def __init__(self) -> None:
        self.epoch = self.closed = 0  # the newest scheduler, and its last grant that is final
        self.stage = TurnStage.IDLE
        self.grant: Grant | None = None
        self.granted = 0  # the tick at which it took the grant
        self.solve: Solving | None = None
        self.outcome = Outcome(Result.KEPT)

    def begin_epoch(self, epoch: int) -> None:
        """Follow a newer scheduler, which makes the last one's grant void."""
        self.epoch = epoch
        self.closed = 0
        self.grant = None
        self.stage = TurnStage.IDLE

    def take(self, grant: Grant, tick: int) -> bool:
        """Hold the grant if it is new, and return whether it is."""
        if grant.serial <= (self.grant.serial if self.grant else self.closed):
            return False
        self.grant = grant
        self.granted = tick
        self.stage = TurnStage.GRANTED
        return True

    def close(self, outcome: Outcome) -> None:
        """Give up the grant, if it holds one, with this outcome as final."""
        if self.grant:
            self.closed = self.grant.serial
            self.outcome = outcome
        self.grant = None
        self.stage = TurnStage.IDLE


class Anchors:
    """An estimate of how far ahead a turn's plans must begin to be in time.

    A turn's anchor is the tick at which its plans begin. The estimate learns from each turn. `lag`
    is the least ticks to allow for a search from scratch. With `exact`, an ordinary turn is a MILP
    too, and starts from the same guess.
    """

    def __init__(self, lag: int, exact: bool) -> None:
        self._lag = lag
        self._solve_ticks = {Goal.IMPROVE: lag if exact else 0, Goal.REPLAN: lag, Goal.CHANGE: lag}
        self._offer_ticks = _OFFER_TICKS

    def ahead(self, goal: Goal, offers_travel: bool) -> int:
        """Return the ticks to allow for the solve, and for any offers to reach the team."""
        return self._solve_ticks[goal] + (self._offer_ticks if offers_travel else 0)

    def solved(self, goal: Goal, ticks: int) -> None:
        """Learn from a solve that took this many ticks.

        The estimate rises at once, and falls by one tick for each turn.
        """
        if goal in self._solve_ticks:
            least = 0 if goal == Goal.IMPROVE else self._lag
            with_spare = ticks + ticks // _SPARE + 1 if ticks else 0
            self._solve_ticks[goal] = max(with_spare, self._solve_ticks[goal] - 1, least)

    def offered(self, in_time: bool) -> None:
        """Learn from whether a team took up its new plans in time."""
        wanted = self._offer_ticks - 1 if in_time else 2 * self._offer_ticks
        self._offer_ticks = min(max(wanted, _OFFER_TICKS), _MOST_OFFER_TICKS)


class Offers(NamedTuple):
    """The plans that the rest of a team should follow from `anchor` on, in place of `versions`.

    They are believed only until then: a robot that never heard of its own keeps its old plan.
    """

    anchor: int
    plans: Mapping[str, Plan]
    versions: Mapping[str, int]
