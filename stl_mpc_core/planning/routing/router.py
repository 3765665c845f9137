"""The way in to routes. Seldom stays, meetings and ties are built from several plain routes."""

from __future__ import annotations

from dataclasses import replace

from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.casting import cast, is_open
from stl_mpc_core.planning.routing.following import route_tied
from stl_mpc_core.planning.routing.meeting import meetings_within, route_meetings
from stl_mpc_core.planning.routing.rendezvous import route_rendezvous
from stl_mpc_core.planning.routing.rounds import Judge, is_clean, route
from stl_mpc_core.planning.routing.shifts import route_shifts, seldom_stays
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Result, Turn
from stl_mpc_core.routes.visits import conjuncts
from stl_mpc_core.world.scenario import Scenario

_CASTS = 2


def by_routes(
    scenario: Scenario, turn: Turn, good: Judge = is_clean
) -> tuple[Result, dict[str, Plan]]:
    result, plans = _untied(scenario, turn, good)
    if result == Result.INFEASIBLE or (plans and turn.goal.strict):
        return result, plans
    if plans and judged(scenario, turn, plans).clean:
        return result, plans
    for tied in route_tied(scenario, turn, good, _untied):
        if _will_do(scenario, turn, tied, good, plans):
            return Result.FOUND, tied
    return result, plans


def _untied(scenario: Scenario, turn: Turn, good: Judge) -> tuple[Result, dict[str, Plan]]:
    """Routes that take no care of ties, though they may happen to keep them."""
    if any(map(is_open, conjuncts(scenario.tasks_of(turn.team)))):
        for variant in range(_CASTS):
            plans = _by_kind(cast(scenario, turn, variant), turn, good)[1]
            if plans and _will_do(scenario, turn, plans, good, {}):
                return Result.FOUND, plans
    return _by_kind(scenario, turn, good)


def _will_do(
    scenario: Scenario, turn: Turn, plans: dict[str, Plan], good: Judge, to_beat: dict[str, Plan]
) -> bool:
    verdict = judged(scenario, replace(turn, standing=Setting(scenario, turn).standing), plans)
    if turn.goal.strict:
        return good(verdict)
    return verdict.drivable and verdict.rank < judged(scenario, turn, to_beat).rank


def _by_kind(scenario: Scenario, turn: Turn, good: Judge) -> tuple[Result, dict[str, Plan]]:
    plans: dict[str, Plan] = {}
    if meetings := meetings_within(scenario, turn.team):
        pairs = all(len(meeting.goal.robots) == 2 for meeting in meetings)
        recurring = any(meeting.gap for meeting in meetings)
        if pairs or recurring:
            plans = route_meetings(scenario, turn, good)
        plans = plans or route_rendezvous(scenario, turn, good)
    elif seldom_stays(scenario.tasks_of(turn.team)) and not scenario.planner.period:
        plans = route_shifts(scenario, turn, good)
    return (Result.FOUND, plans) if plans else route(scenario, turn, good)
