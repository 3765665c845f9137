"""One turn, from the plans that are being followed to better ones that the check has passed."""

from __future__ import annotations

import itertools
import logging
import time
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.errors import TooLargeError
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.changes.transition import take_on
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.loop_lengths import fits_one_problem
from stl_mpc_core.planning.mpc import full_horizon
from stl_mpc_core.planning.mpc.full_horizon import whole_problem
from stl_mpc_core.planning.mpc.lazy_walls import among_walls
from stl_mpc_core.planning.mpc.receding_horizon import improve_stretches
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.planning.progress import NO_SOLVE, Solve
from stl_mpc_core.planning.repair import repaired
from stl_mpc_core.planning.routing.overload import overload
from stl_mpc_core.planning.routing.router import by_routes
from stl_mpc_core.planning.schedule.draft import is_roomy
from stl_mpc_core.planning.schedule.planner import scheduled
from stl_mpc_core.planning.turn import Goal, Outcome, Result, Turn
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, so_far
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_log = logging.getLogger(__name__)
Plans = dict[str, Plan]
_LARGEST_TEAM_CHECKED = 5  # each of its subsets is judged


def take_turn(scenario: Scenario, turn: Turn) -> Outcome:
    """Solve one turn, and return its checked plans with a record of how they were found."""
    began = time.perf_counter()
    with progress.recording() as solves:
        try:
            result, plans = _solved(scenario, turn)
        except TooLargeError as error:
            if turn.goal.first or scenario.planner.terminal == "none":
                raise
            _log.warning("tick %d: %s", turn.anchor, error)
            result, plans = Result.KEPT, {}
    seconds = time.perf_counter() - began
    solve = _summed_up(result, solves[-1] if solves else NO_SOLVE)
    who, goal = ", ".join(turn.team), turn.goal.name.lower()
    _log.info("tick %d: %s, %s: %s in %.3f s", turn.anchor, who, goal, solve.status, seconds)
    return Outcome(result, plans, seconds, solve)


def _summed_up(result: Result, last: Solve) -> Solve:
    """Return the turn's record, from that of its last solve. Only a proof makes it optimal."""
    if result > Result.FOUND:
        return last._replace(solver=last.solver or "routes", status=result.name.lower())
    if last.status in ("optimal", "local"):
        return last
    status = "feasible" if result == Result.FOUND else "kept"
    return last._replace(solver=last.solver or "routes", status=status)


def _solved(scenario: Scenario, turn: Turn) -> tuple[Result, Plans]:
    """Return how the turn ends and its plans, from the planner that its goal calls for."""
    scenario = as_it_stands(scenario, turn.conditions, states_by(turn.plans), turn.anchor)
    planned = scenario.as_planned
    if turn.goal == Goal.ROUTE:
        if (found := scheduled(planned, turn)) and found.may_start:
            return Result.FOUND, found.plans
        return (Result.UNROUTED, {}) if overload(planned, turn.team) else by_routes(planned, turn)
    if turn.goal == Goal.FIRST or scenario.planner.terminal == "none":
        return among_walls(planned, turn)
    if turn.goal == Goal.CHANGE:
        plans = take_on(scenario, turn)
    elif _is_released(turn) and (found := scheduled(planned, turn)) and found.verdict.clean:
        plans = found.plans
    else:
        plans = _improved_or_repaired(scenario, turn)
    return Result.FOUND if plans else Result.KEPT, plans


def _improved_or_repaired(scenario: Scenario, turn: Turn) -> Plans:
    """Return cheaper plans if the present ones hold, a repair if they do not, or else {}.

    If some of a team may not hear of their new plans, no part of those may lose what now holds.
    """
    cheaper = _improved(scenario, turn) if turn.feasible and not turn.provisional else None
    if cheaper is None:
        plans = repaired(scenario, turn)
        return {} if not turn.atomic and _endangers(scenario, turn, plans) else plans
    if cheaper and not turn.atomic and not _safe_in_part(scenario.as_planned, turn, cheaper):
        alone = replace(turn, team=(turn.team[turn.anchor % len(turn.team)],))
        return _improved(scenario, alone) or {}
    return cheaper


def _is_released(turn: Turn) -> bool:
    """Return whether a robot is to plan anew though nothing fails, as when a call has ceased."""
    return (
        turn.goal == Goal.REPLAN and turn.feasible and not turn.provisional and len(turn.team) == 1
    )


def _safe_in_part(scenario: Scenario, turn: Turn, plans: Plans) -> bool:
    """Return whether nothing is lost if only some of the team hear of their new plans."""
    if len(plans) > _LARGEST_TEAM_CHECKED:
        return False
    parts = (part for size in range(1, len(plans)) for part in itertools.combinations(plans, size))
    return all(judged(scenario, turn, {n: plans[n] for n in part}).clean for part in parts)


def _endangers(scenario: Scenario, turn: Turn, plans: Plans) -> bool:
    """Return whether a team's repair would put at risk plans that still keep the true deadlines."""
    true = scenario.without_time_margin.as_planned
    return judged(true, turn, {}).clean and not _safe_in_part(true, turn, plans)


@lru_cache(8)
def _worth_keeping(mission: Scenario) -> Scenario:
    """Return all that a cheaper plan must go on keeping, wherever the present one does.

    That is the mission as planned, and more. A job that has used up its time margin still has its
    true deadline, and a robot that has left a keep-out must not go back while it has grace.
    """
    planned, true = mission.as_planned, mission.without_time_margin.as_planned
    more = [task for task in true.tasks if task.once and planned is not true]
    more += (task for task in mission.tasks if task.grace > task.since)
    renamed = [replace(task, name=f"{task.name} (true)") for task in more]
    return replace(planned, tasks=(*planned.tasks, *renamed)) if more else planned


def _improved(mission: Scenario, turn: Turn) -> Plans | None:
    """Return cheaper plans, or {} if there are none, or None if the present ones need a repair."""
    scenario = mission.as_planned
    if _seeks_a_goal(scenario, turn):
        return {}
    if is_roomy(scenario) and not fits_one_problem(scenario, turn):
        return improve_stretches(_worth_keeping(mission), turn, by_legs=True)
    if fits_one_problem(scenario, turn):
        problem = whole_problem(scenario, turn)
        if not problem.failing(problem.incumbent).any():
            return {} if (x := full_horizon.improve(problem)) is None else problem.plans(x)
        # A route may pass a corner or a robot closer than the whole problem's few planes allow.
        if scenario.planner.terminal != "loop" or not judged(scenario, turn, {}).clean:
            return None
    return improve_stretches(_worth_keeping(mission), turn)


def _seeks_a_goal(scenario: Scenario, turn: Turn) -> bool:
    """Return whether the team is on its way to a goal that has no deadline.

    A cheaper plan would only put that goal off.
    """
    for task in scenario.tasks_of(turn.team):
        if task.open_ended and task.since <= turn.anchor <= task.since + task.formula.horizon:
            ticks = np.arange(task.since, turn.anchor + 1)
            states = {name: turn.plans[name].states_at(ticks) for name in task.formula.robots}
            if so_far(task.formula, Trace(scenario, states, {}), best=False)[0] < VIOLATED_BELOW:
                return True
    return False
