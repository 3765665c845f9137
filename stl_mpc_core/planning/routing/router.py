"""One planner for first plans, repairs and changes: rounds where they do, and else the search."""

from __future__ import annotations

from stl_mpc_core import tuning
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.infeasibility import disproof
from stl_mpc_core.planning.routing.rounds import Judge, is_clean, route
from stl_mpc_core.planning.routing.search import StopSearch
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Result, Turn
from stl_mpc_core.world.scenario import Scenario


def by_routes(
    scenario: Scenario, turn: Turn, good: Judge = is_clean
) -> tuple[Result, dict[str, Plan]]:
    """Return the result of planning the turn by routes, and the plans, if there are any.

    `good` says which verdict ends the search. A repair may return plans that fall short of it.
    """
    setting = Setting(scenario, turn)
    result = Result.BLOCKED if setting.tracks else Result.UNROUTED
    plans: dict[str, Plan] = {}
    if setting.plain or not turn.goal.strict:
        result, plans = route(setting, good)
        if result == Result.INFEASIBLE or (plans and setting.plain):
            return result, plans
        blocked = result == Result.BLOCKED and len(turn.team) == 1  # a team is the better hope
        is_large = len(turn.team) > tuning.LARGEST_SEARCHED_TEAM
        if setting.plain and (blocked or is_large or not turn.goal.first):
            return result, plans
    to_beat = None if turn.goal.strict else judged(scenario, setting.turn, plans)
    if not (to_beat and plans and good(to_beat)):
        plans = StopSearch(setting).run(good, to_beat) or plans
    if turn.goal.first and not plans and disproof(scenario, turn.team):
        return Result.INFEASIBLE, {}
    return Result.FOUND if plans else result, plans
