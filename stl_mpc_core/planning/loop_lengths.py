"""When a whole plan is one problem, and the lead-in K and the period P that its MILP tries."""

from __future__ import annotations

import importlib
import math
from collections.abc import Iterator

import numpy as np

from stl_mpc_core import limits, tuning
from stl_mpc_core.errors import InputError
from stl_mpc_core.planning.plan import braking
from stl_mpc_core.planning.solvers import require
from stl_mpc_core.planning.turn import Loop, Turn
from stl_mpc_core.routes.visits import read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.files.robots import INTEGRATORS
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

ROUTES = Loop(0, 0)  # stands for no given lengths: each route has its own


def asks_for_one_problem(scenario: Scenario) -> bool:
    """Return whether a setting only has its meaning in a problem that holds the whole plan."""
    settings = scenario.planner
    cost = scenario.planner.cost
    if settings.terminal != "loop":
        return True
    # The MILP would put off a goal with no deadline for as long as plans look ahead.
    has_predicates = scenario.predicates and not any(task.open_ended for task in scenario.tasks)
    shaped = bool(cost.state or cost.final_state or cost.robustness or cost.hook or has_predicates)
    given = settings.lead_in is not None or settings.scheme == "centralized"
    return (shaped or given) and not scenario.map and scenario.horizon <= limits.MILP_TICKS


def fits_one_problem(scenario: Scenario, turn: Turn) -> bool:
    """Return whether the turn plans the whole lead-in and loop at once, and not only a stretch."""
    lead_in, period = turn.loop
    is_local = scenario.faults.stopping_room or scenario.transient or scenario.docking
    if is_local and scenario.planner.terminal == "loop":
        return False
    if any(period % plan.period for plan in turn.plans.values()):
        return False
    lead_in = max(lead_in, *(plan.loop_start - turn.anchor for plan in turn.plans.values()))
    short = not scenario.map and scenario.horizon + lead_in + period <= tuning.ONE_PROBLEM_TICKS
    return short or asks_for_one_problem(scenario)


def ways_to_plan(scenario: Scenario) -> list[Loop]:
    """Return ROUTES and the MILP's loops, in the order in which first plans try them."""
    scenario = scenario.as_planned
    by_routes = scenario.planner.terminal == "loop"
    limit = limits.PLAN_TICKS if by_routes else limits.MILP_TICKS
    if scenario.horizon > limit:
        raise InputError(
            f"a task looks {scenario.horizon} ticks ahead, over the planner's limit of"
            f" {limit}; lengthen dt"
        )
    loops = candidate_loops(scenario) if scenario.horizon <= limits.MILP_TICKS else []
    if not by_routes:
        return loops
    if scenario.faults.stopping_room:
        return [ROUTES, *loops]
    if scenario.map:
        is_short = scenario.horizon <= tuning.SHORT_HORIZON
        milp_may_help = is_short or read_tasks(scenario.tasks).unread
        return [ROUTES, *loops] if milp_may_help else [ROUTES]
    robots = scenario.robots.values()
    simple = len(scenario.axes) == 2 and all(robot.model.name in INTEGRATORS for robot in robots)
    crowded = scenario.obstacles or (len(robots) > 1 and any(robot.radius for robot in robots))
    if scenario.horizon <= tuning.SHORT_HORIZON and (not crowded or not simple):
        return [*loops, ROUTES]
    if asks_for_one_problem(scenario):
        return [*loops, ROUTES]
    return [ROUTES, *loops]


def load_planners(scenario: Scenario) -> None:
    """Load the libraries now, so that a missing one is reported before anything starts."""
    require(scenario.planner.solver)
    if scenario.walled or ways_to_plan(scenario)[0] == ROUTES:
        for name in ("ndimage", "sparse.csgraph", "spatial"):
            importlib.import_module(f"scipy.{name}")


def candidate_loops(scenario: Scenario) -> list[Loop]:
    """Return the lead-ins and periods for the MILP to try, the likeliest first.

    The whole fleet shares one, so that any two plans repeat together.
    """
    settings = scenario.planner
    if settings.terminal != "loop":
        return [Loop(0, max(scenario.horizon, 1) + 1)]
    periods = [settings.period] if settings.period else _periods(scenario)
    if settings.lead_in is not None:
        return [Loop(settings.lead_in, period) for period in periods]
    once = max((task.formula.horizon for task in scenario.tasks if task.once), default=0)
    stop = max(map(_ticks_to_stop, scenario.robots.values()))
    least = max(once + once // 4, stop + 2, 4)  # with time to slow down, also after a once task
    short = [Loop(max(period // 2, least), period) for period in periods]
    longer = max(periods[0], scenario.horizon, 2 * least)
    return list(dict.fromkeys([*short, Loop(longer, periods[0])]))


def _ticks_to_stop(robot: Robot) -> int:
    """Return the ticks that the robot needs to brake from its start.

    A real robot brakes from full speed, since it may not start where the file says.
    """
    state = robot.start.copy()
    velocity = robot.model.velocity
    if robot.ros and np.isfinite(robot.state_limits[1, velocity]).all():
        state[velocity] = robot.state_limits[1, velocity]
    speeds = np.abs(braking(robot, state, 0).states[:, velocity])
    return int((speeds < 1e-6).all(axis=1).argmax())  # 0 for a robot that cannot stop


def _periods(scenario: Scenario) -> list[int]:
    """Return the periods to try, the likeliest first.

    A loop as long as a window needs one visit; a multiple of a shorter window fits it too.
    """
    recurring = [task.formula for task in scenario.tasks if not task.once]
    widths = sorted({width for formula in recurring for width in _widths(formula, True)})[::-1]
    if not widths:
        return list(dict.fromkeys([1, scenario.horizon + 1, tuning.IDLE_LOOP]))
    longest = widths[0]
    periods = [longest, *(longest // width * width for width in widths[1:]), *widths[1:]]
    if longest > tuning.LONG_WINDOW:
        tour = max(_tour_ticks(scenario, robot) for robot in scenario.robots.values())
        fitting = [width for width in widths if tour <= width <= 2 * tour]
        first = fitting[0] if fitting else max(tour, tuning.LONG_WINDOW // 2)
        periods.insert(0, min(longest, first))
    periods.append(1 + max(_span(formula) for formula in recurring if any(_widths(formula, True))))
    periods += [2 * longest] * (len(widths) > 1)
    periods = list(dict.fromkeys(periods))[: tuning.MOST_PERIODS] + _chain_ticks(scenario)
    return [period for period in dict.fromkeys(periods) if period <= limits.MILP_TICKS]


def _chain_ticks(scenario: Scenario) -> list[int]:
    """Return a period for a chain of responses, as a list that is empty if there is none.

    Where one response can call for the next, a loop may last as long as all their deadlines.
    """
    longest = 0
    for name in scenario.robots:
        recurring = (task.formula for task in scenario.tasks_of([name]) if not task.once)
        deadlines = [ticks for formula in recurring for ticks in _deadlines(formula)]
        longest = max(longest, sum(deadlines), 2 * max(deadlines, default=0))
    return [longest] if longest else []


def _deadlines(formula: stl.Formula) -> Iterator[int]:
    """Yield the horizon of each "p implies eventually q", however it is spelt."""
    if isinstance(formula, stl.Or) and any(_widths(formula, True)):
        yield formula.horizon
    elif isinstance(formula, stl.And | stl.Always):
        for child in formula.children:
            yield from _deadlines(child)


def _widths(formula: stl.Formula, holds: bool) -> Iterator[int]:
    """Yield the number of ticks in each window within which something must happen."""
    if isinstance(formula, stl.Temporal) and isinstance(formula, stl.Always) != holds:
        yield formula.b - formula.a + 1
    for child in formula.children:
        yield from _widths(child, holds != isinstance(formula, stl.Not))


def _span(formula: stl.Formula) -> int:
    """Return the horizon without the waits before windows open, which do not matter to a loop."""
    own = formula.b - formula.a if isinstance(formula, stl.Temporal) else 0
    return own + max(map(_span, formula.children), default=0)


def _tour_ticks(scenario: Scenario, robot: Robot) -> int:
    """Return a generous time for a round of the robot's regions, from rest to rest."""
    nodes = (node for task in scenario.tasks_of([robot.name]) for node in task.formula.walk())
    stops = {node.region for node in nodes if isinstance(node, stl.In) and node.robot == robot.name}
    points = [scenario.region(name).bounds(scenario.workspace).mean(axis=0) for name in stops]
    leg = np.ptp(points if len(points) > 1 else scenario.workspace, axis=0).max()
    model = robot.model
    limit = float(np.abs(robot.input_limits).max(axis=0).min())
    seconds = leg / limit
    if len(model.velocity):
        seconds = 2 * math.sqrt(leg / limit) + leg / robot.state_limits[1, model.velocity].min()
    return math.ceil(1.5 * max(len(stops), 2) * seconds / scenario.dt)
