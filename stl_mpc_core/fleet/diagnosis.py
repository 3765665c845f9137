"""Why there is no plan: a small set of tasks and limits that conflict, and what would help."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stl_mpc_core.errors import InputError, NoPlanError
from stl_mpc_core.fleet.first_plan import Failure
from stl_mpc_core.fleet.simulation import Fleet
from stl_mpc_core.planning.milp import solve_milp
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.problem import Problem
from stl_mpc_core.planning.turn import Goal, Turn
from stl_mpc_core.world.scenario import DEFAULT_MARGIN, Robot, Scenario

_SECONDS, _SECONDS_EACH = 30.0, 5.0  # for each of the two searches, and for one solve in them
_LIFTED = 100.0  # a limit this many times wider stands for none
_MOST_WIDENED = 16.0

Change = Callable[[Scenario], Scenario]


def explain(scenario: Scenario, failures: Sequence[Failure]) -> NoPlanError:
    loops = ", ".join(f"({failure.loop.lead_in}, {failure.loop.period})" for failure in failures)
    tried = f"(lead-in, period) = {loops}"
    proved = all(failure.proved for failure in failures)
    who = ", ".join(dict.fromkeys(name for failure in failures for name in failure.team))
    limit = scenario.planner.time_limit
    cause = f"no plan for {who}: proved impossible for these loop lengths: {tried}"
    if not proved:
        cause = (
            f"no plan for {who}: the search ran out of time or gave up, so one may still exist."
            f" Tried {tried}, each for at most planner.time_limit ({limit:g} s)"
        )
    quick = replace(scenario.planner, time_limit=min(limit, _SECONDS_EACH), search="anytime")
    scenario = replace(scenario, planner=quick)
    team = Counter(failure.team for failure in failures).most_common(1)[0][0]
    conflict = _conflict(scenario, failures) if proved else []
    remedies = ([] if proved else _culprit(scenario, team)) + _remedies(scenario, team)
    return NoPlanError(cause, proved, conflict, remedies)


def _conflict(scenario: Scenario, proofs: Sequence[Failure]) -> list[str]:
    """A deletion filter: drop each task and limit for good if every loop is still impossible."""
    deadline = time.monotonic() + _SECONDS
    team = tuple(dict.fromkeys(name for proof in proofs for name in proof.team))
    conflict = []
    for name, drop in _suspects(scenario, team):
        if all(time.monotonic() < deadline and _impossible(drop(scenario), p) for p in proofs):
            scenario = drop(scenario)
        else:
            conflict.append(name)
    return conflict


def _suspects(scenario: Scenario, team: tuple[str, ...]) -> Iterator[tuple[str, Change]]:
    def without_task(name: str, s: Scenario) -> Scenario:
        return replace(s, tasks=tuple(task for task in s.tasks if task.name != name))

    def without_obstacle(name: str, s: Scenario) -> Scenario:
        obstacles = {key: shape for key, shape in s.obstacles.items() if key != name}
        return replace(s, obstacles=obstacles, regions={**s.regions, name: s.obstacles[name]})

    for name in scenario.obstacles:
        yield f"obstacle {name}", partial(without_obstacle, name)
    robots = [scenario.robots[name] for name in team]
    for key in ("radius", "max_disturbance", "max_tracking_error"):
        if any(getattr(robot, key) for robot in robots):
            yield key, partial(_each_robot, partial(replace, **{key: 0.0}))
    if scenario.planner.margin > DEFAULT_MARGIN:
        yield f"margin {scenario.planner.margin:g}", _default_margin
    for key, value in _limits(robots[0]).items():
        yield f"{key} {value:g}", partial(_each_robot, partial(_widened, key, _LIFTED))
    for task in sorted(scenario.tasks_of(team), key=lambda task: task.formula.robots <= set(team)):
        yield f"task {task.name}", partial(without_task, task.name)


def _impossible(scenario: Scenario, failure: Failure) -> bool:
    team, robots = failure.team, scenario.robots
    plans = {name: parked(robots[name], robots[name].start) for name in team}
    turn = Turn(Goal.FIRST, team, 0, failure.loop, plans, frozenset(scenario.partners_of(team)))
    problem = Problem(scenario, turn)
    return solve_milp(problem, problem.required, False, _SECONDS_EACH).status == "infeasible"


def _feasible(deadline: float, scenario: Scenario) -> bool:
    try:
        return time.monotonic() < deadline and Fleet(scenario).make_first_plans(patient=False)
    except InputError:
        return False


def _culprit(scenario: Scenario, team: tuple[str, ...]) -> list[str]:
    """With no proof to shrink, look for one thing without which there is a plan."""
    deadline = time.monotonic() + _SECONDS
    for name, drop in reversed(list(_suspects(scenario, team))):
        if _feasible(deadline, drop(scenario)):
            return [f"feasible without {name}"]
    return []


def _remedies(scenario: Scenario, team: tuple[str, ...]) -> list[str]:
    """Changes with which the whole fleet has been planned."""
    feasible = partial(_feasible, time.monotonic() + _SECONDS)
    remedies = []
    if scenario.planner.margin > DEFAULT_MARGIN and feasible(_default_margin(scenario)):
        remedies.append("feasible with the default margin")
    for key, value in _limits(scenario.robots[team[0]]).items():
        low, high, found = value, _MOST_WIDENED * value, None
        trial = high
        while trial < high or found is None:
            if feasible(_each_robot(partial(_widened, key, trial / value), scenario)):
                found = high = trial
            elif found is None:
                break
            else:
                low = trial
            trial = _round_up(math.sqrt(low * high))
        if found:
            remedies.append(f"feasible with {key} {found:g}")
    if scenario.planner.terminal != "loop":
        looped = replace(scenario.planner, terminal="loop")
        if feasible(replace(scenario, planner=looped)):
            remedies.append("feasible with terminal: loop")
    return remedies


def _round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return round(math.ceil(value / unit) * unit, 12)


def _limits(robot: Robot) -> dict[str, float]:
    limits = {_input_key(robot): float(np.abs(robot.input_limits).max())}
    speeds = robot.state_limits[:, robot.model.velocity]
    if speeds.size and np.isfinite(speeds).all():
        limits["max_speed"] = float(np.abs(speeds).max())
    return limits


def _input_key(robot: Robot) -> str:
    keys = {"double_integrator": "max_accel", "single_integrator": "max_speed"}
    return keys.get(robot.model.name, "input limits of")


def _widened(key: str, factor: float, robot: Robot) -> Robot:
    if key == _input_key(robot):
        return replace(robot, input_limits=robot.input_limits * factor)
    limits = robot.state_limits.copy()
    limits[:, robot.model.velocity] *= factor if key == "max_speed" else 1.0
    return replace(robot, state_limits=limits)


def _each_robot(change: Callable[[Robot], Robot], scenario: Scenario) -> Scenario:
    return replace(scenario, robots={name: change(r) for name, r in scenario.robots.items()})


def _default_margin(scenario: Scenario) -> Scenario:
    return replace(scenario, planner=replace(scenario.planner, margin=DEFAULT_MARGIN))
