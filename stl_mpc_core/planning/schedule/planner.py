"""A turn by the schedule: draft it, time its legs, and have the result checked."""

from __future__ import annotations

import logging
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.progress import Solve
from stl_mpc_core.planning.schedule.draft import Draft, drafted
from stl_mpc_core.planning.schedule.lateness import beyond_saving, routes_might_save
from stl_mpc_core.planning.schedule.lessons import Lessons
from stl_mpc_core.planning.schedule.search import met_by
from stl_mpc_core.planning.schedule.starts import (
    driving_on,
)
from stl_mpc_core.planning.schedule.timer import Blocked, Timer
from stl_mpc_core.planning.stops import in_words, stops_of
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.world.scenario import Scenario

_log = logging.getLogger(__name__)


class Scheduled(NamedTuple):
    """The team's plans, and the check's verdict on them by the true deadlines."""

    plans: dict[str, Plan]
    verdict: Verdict
    routes_cannot_help: bool  # since driving with no rest would keep no more
    waiting: frozenset[str]  # the tasks that only a signal holds up
    cost: float  # the search's
    dropped_work_of: frozenset[str]  # robots whose present plans do work that it left out

    @property
    def may_start(self) -> bool:
        """Whether these will do as first plans."""
        return not self.verdict.excess and self.verdict.lost.keys() <= self.waiting


def scheduled(scenario: Scenario, turn: Turn) -> Scheduled | None:
    """Return drivable plans for the team, or None if the schedule cannot give any."""
    lessons, best = Lessons(), None
    for _ in range(tuning.MOST_TIMINGS):
        known = lessons.copy()
        if not (draft := drafted(scenario, turn, lessons)):
            break
        try:
            found = _checked(scenario, draft, _timed(draft, lessons))
        except Blocked as cause:
            _log.debug("tick %d: the schedule cannot be timed: %s", turn.anchor, cause)
            lessons.is_crowded = bool(draft.setting.scenario.gates)
        else:
            best = min(
                filter(None, (best, found)), key=lambda each: each.verdict.rank, default=None
            )
        given_up = beyond_saving(draft) | draft.rotated
        if (best and best.verdict.lost.keys() <= given_up) or known == lessons:
            break
    if best:
        _tell(scenario, turn, best)
    return best


def _tell(scenario: Scenario, turn: Turn, found: Scheduled) -> None:
    """Put the schedule into the turn's record, and its stops into the log."""
    progress.note(Solve("schedule", "feasible", found.cost))
    for name, plan in found.plans.items() if _log.isEnabledFor(logging.INFO) else ():
        stops = in_words(stops_of(scenario, name, plan, turn.anchor), scenario.dt)
        _log.info("tick %d: the stops of %s: %s", turn.anchor, name, stops)


def _timed(draft: Draft, lessons: Lessons) -> dict[str, Plan]:
    """Return the team's plans, or raise Blocked."""
    setting, period, drivers, starts, search, schedule, held, rotated = draft
    if rotated:
        timer = Timer(setting, drivers, starts, rotated.period, lessons)
        for name, laps in rotated.laps.items():
            timer.add_rotation(search.workers[name], rotated.lead_ins[name], laps)
    else:
        under_way = driving_on(setting, drivers, schedule, starts)
        timer = Timer(setting, drivers, under_way, period, lessons)
        for name, tour in schedule.items():
            timer.add(search.workers[name], tour)
    for options in filter(None, held.values()):
        least_busy = min(options, key=lambda option: len(schedule[option.robot]))
        timer.waits_at[least_busy.robot] = least_busy.steps[0].place
    return timer.run()


def _checked(scenario: Scenario, draft: Draft, plans: dict[str, Plan]) -> Scheduled | None:
    """Return the plans with the check's verdict, or None if they are not drivable."""
    turn, search, schedule = draft.setting.turn, draft.search, draft.schedule
    verdict = judged(scenario.without_time_margin.as_planned, turn, plans)
    if not verdict.clean:
        _log.debug("tick %d: the schedule falls short: %s", turn.anchor, verdict)
    if not verdict.drivable:
        return None
    met = met_by(schedule)
    dropped_work_of = frozenset(
        each.planned[1] for each in search.errands if each.planned and each not in met
    )
    routes_cannot_help = not (verdict.excess or routes_might_save(scenario, draft, verdict))
    cost = search.cost(schedule)
    return Scheduled(plans, verdict, routes_cannot_help, draft.waiting, cost, dropped_work_of)
