"""The way in to routes. Seldom stays and meetings are built from several plain routes."""

from __future__ import annotations

from stl_mpc_core.planning.meeting import meetings_within, route_meetings
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.rendezvous import route_rendezvous
from stl_mpc_core.planning.routing import Judge, is_clean, route
from stl_mpc_core.planning.shifts import route_shifts, seldom_stays
from stl_mpc_core.planning.turn import Result, Turn
from stl_mpc_core.world.scenario import Scenario


def by_routes(
    scenario: Scenario, turn: Turn, good: Judge = is_clean
) -> tuple[Result, dict[str, Plan]]:
    plans: dict[str, Plan] = {}
    if meetings := meetings_within(scenario, turn.team):
        if all(len(meeting.goal.robots) == 2 for meeting in meetings):
            plans = route_meetings(scenario, turn, good)
        plans = plans or route_rendezvous(scenario, turn, good)
    elif seldom_stays(scenario.tasks_of(turn.team)) and not scenario.planner.period:
        plans = route_shifts(scenario, turn, good)
    return (Result.FOUND, plans) if plans else route(scenario, turn, good)
