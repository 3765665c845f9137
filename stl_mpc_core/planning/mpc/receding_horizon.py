"""A turn on a long plan: it changes the next stretch, whose end is pinned to the incumbent."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.check.verify import loses_nothing
from stl_mpc_core.planning.encoding.active_constraints import Span, pins_of
from stl_mpc_core.planning.encoding.local_problem import LocalProblem
from stl_mpc_core.planning.margins.manners import has_manners
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.mpc.anytime import AnytimeSearch
from stl_mpc_core.planning.mpc.milp import note_milp, solve_milp
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Loop, Turn
from stl_mpc_core.world.scenario import Scenario

_STILL = 1e-7  # in any state


def stretch_ticks(scenario: Scenario, name: str) -> int:
    """Return the ticks of a stretch: enough for the robot to stop and to set off again."""
    ramp = mover_of(scenario, scenario.robots[name]).ramp
    return min(max(tuning.STRETCH, math.ceil(tuning.STRETCH_RAMPS * ramp)), tuning.LONGEST_STRETCH)


def improve_stretches(scenario: Scenario, turn: Turn, by_legs: bool = False) -> dict[str, Plan]:
    """Return cheaper plans for those of the team that have one, each against those before it.

    With `by_legs` a stretch ends where the robot next stands, so that no stop is put off or lost.
    """
    found: dict[str, Plan] = {}
    for name in turn.team:
        own = _alone(scenario, replace(turn, plans=adopted(scenario, turn, found)), name)
        if by_legs:
            own = replace(own, loop=Loop(_ticks_of_driving(own), 0))
        if own.loop.lead_in < tuning.SHORTEST_STRETCH:
            continue
        problem = _problem(scenario, own, mover_of(scenario, scenario.robots[name]).depth, False)
        x = _cheapest(problem)
        if x is not None and problem.cheaper(x):
            plans = problem.plans(x)
            end = own.anchor + own.loop.lead_in
            after = adopted(scenario, own, plans)
            if loses_nothing(scenario, own.team, own.plans, after, own.anchor, end):
                found.update(plans)
    return found


def repair_stretch(scenario: Scenario, turn: Turn, ticks: int = 0) -> tuple[dict[str, Plan], bool]:
    """Return the plan whose next stretch misses least, and whether it is a drivable gain.

    It is for the team's first robot, and the stretch takes at least `ticks`. With no solution, the
    plans are {}.
    """
    own = _alone(scenario, turn, turn.team[0])
    own = replace(own, loop=Loop(max(ticks, own.loop.lead_in), 0))
    mover = mover_of(scenario, scenario.robots[own.team[0]])
    problem = _problem(scenario, own, 2 * (mover.depth + mover.speed), True)
    search = AnytimeSearch(problem, soft=True)
    x = search.run(problem.incumbent, tuning.STRETCH_REPAIR_MOVES, until_met=True)
    if x is None:
        return {}, False
    plans = problem.plans(x)
    before, after = judged(scenario, own, {}), judged(scenario, own, plans)
    better = after.rank < before.rank or (turn.provisional and after.rank == before.rank)
    return plans, after.drivable and better


def _ticks_of_driving(turn: Turn) -> int:
    """Return the ticks of the turn's stretch before its robot first stands."""
    states = turn.plans[turn.team[0]].states_at(turn.anchor + np.arange(turn.loop.lead_in + 1))
    stands = np.abs(np.diff(states, axis=0)).max(axis=1) < _STILL
    velocity = states[:-1, 2:]  # of the integrators in the plane, which alone drive legs
    stands |= (np.abs(velocity) < _STILL).all(axis=1) & bool(velocity.size)
    return int(stands.argmax()) if stands.any() else len(stands)


def stretch_problem(scenario: Scenario, turn: Turn) -> LocalProblem:
    """Return the problem of a turn that seeks a cheaper stretch for the team's first robot."""
    name = turn.team[0]
    reach = mover_of(scenario, scenario.robots[name]).depth
    return _problem(scenario, _alone(scenario, turn, name), reach, False)


def _alone(scenario: Scenario, turn: Turn, name: str) -> Turn:
    """Return the turn for one stretch of this robot alone."""
    return replace(turn, team=(name,), loop=Loop(stretch_ticks(scenario, name), 0))


def _problem(scenario: Scenario, turn: Turn, reach: float, soft: bool) -> LocalProblem:
    """Return the problem of the turn's stretch, without the windows missed by over `reach`."""
    # To save effort, each turn would put a visit off a little more.
    may_shift = soft or scenario.planner.search == "exact" or not has_manners(scenario)
    span = Span(turn.team, turn.anchor, turn.anchor + turn.loop.lead_in, may_shift)
    return LocalProblem(scenario, turn, pins_of(scenario, turn.plans, span, reach), soft)


def _cheapest(problem: LocalProblem) -> Array | None:
    """Return the cheapest point that the scenario's kind of search finds, or None."""
    settings = problem.scenario.planner
    if settings.search == "exact":
        solution = solve_milp(problem, problem.required, True, settings.time_limit)
        x = None if solution.x is None else AnytimeSearch(problem).run(solution.x, 0)
        note_milp(problem, solution, x, is_whole=False)
        return x
    return AnytimeSearch(problem).run(problem.incumbent, tuning.TURN_MOVES)
