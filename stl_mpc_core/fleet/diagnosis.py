"""Why there is no plan: a small set of tasks and limits that conflict, and what would help."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.errors import InputError, NoPlanError
from stl_mpc_core.fleet.scheduling.first_plan import Failure, FirstPlans
from stl_mpc_core.fleet.simulated.local_fleet import LocalFleet
from stl_mpc_core.planning.loop_lengths import ROUTES
from stl_mpc_core.planning.mpc.lazy_walls import among_walls
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.progress import listening
from stl_mpc_core.planning.routing.infeasibility import Cause, causes
from stl_mpc_core.planning.routing.overload import overload
from stl_mpc_core.planning.routing.rounds import is_clean
from stl_mpc_core.planning.routing.search import StopSearch
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Result, Turn
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation, with_deadlines
from stl_mpc_core.world.regions import Convex
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.settings import DEFAULT_MARGIN

_SECONDS, _SECONDS_EACH = 30.0, 5.0  # for each of the two searches, and for one solve in them
_LIFTED = 100.0  # a limit this many times wider stands for none
_MOST_WIDENED = 16.0
_STRETCHES = (1.25, 2.0, 4.0, 10.0)  # of the windows
_ABOVE_THE_LOAD = (1.15, 1.4, 2.0)  # the same, times what the rounds are known to need
_MOST_CAUSES = 5
_NEAREST_MISS_TIME_SHARE = 0.25  # of `time_limit`, for the search that names the hardest task

Change = Callable[[Scenario], Scenario]


class LongerWindows(str):
    """A remedy in words, which the console can also apply: every deadline times `factor`."""

    factor: float
    offer: str

    @classmethod
    def of(cls, factor: float, offer: str, detail: str) -> LongerWindows:
        remedy = cls(f"feasible with {offer}{detail}")
        remedy.factor, remedy.offer = factor, offer
        return remedy


def with_first_plans(fleet: LocalFleet, progress: Callable[[str], None]) -> None:
    """Make the fleet's first plans, or raise a NoPlanError that says why there are none."""
    assert fleet.scheduler
    first_plans = fleet.scheduler.first_plans
    progress(first_plans.status)
    with listening(lambda text: progress(f"{first_plans.status}; {text}")):
        found = fleet.make_first_plans(lambda: progress(first_plans.status))
    if not found:
        progress(f"{first_plans.status}; looking for the cause")
        raise explain(fleet.scenario, first_plans.failures)


def explain(scenario: Scenario, failures: Sequence[Failure]) -> NoPlanError:
    """Return the error that says why there are no first plans, and what would help."""
    scenario = as_it_stands(scenario)
    team = Counter(failure.team for failure in failures).most_common(1)[0][0]
    team = next((f.team for f in failures if f.loop == ROUTES and f.proved), team)
    who = ", ".join(dict.fromkeys(name for failure in failures for name in failure.team))
    loops = [failure for failure in failures if failure.loop != ROUTES]
    limit = scenario.planner.time_limit
    planned = scenario.as_planned
    quick = replace(scenario.planner, time_limit=min(limit, _SECONDS_EACH), search="anytime")
    scenario = replace(scenario, planner=quick)

    lengths = ", ".join(f"({failure.loop.lead_in}, {failure.loop.period})" for failure in loops)
    tried = f"(lead-in, period) = {lengths}"
    infeasible = bool(loops) and all(failure.proved for failure in loops)
    if load := overload(planned, team):
        cause = f"the windows are too short: the best rounds found take {load:.1f} times as long"
        stretches = [round(load * more, 2) for more in _ABOVE_THE_LOAD]
        remedies = _longer_windows(scenario, team, stretches, close_enough=math.inf)
        return NoPlanError(f"no plan for {who}: {cause}", False, (), remedies)
    if found := causes(planned, team):
        return _named(scenario, team, who, found)
    if infeasible:
        exact = not _is_approximate(planned, team)
        cause = f"proved impossible for these loop lengths: {tried}; other lengths may have a plan"
        if not exact:
            cause = (
                f"none exists for {tried} with round shapes and clearances as polygons,"
                " which ask for a little more than the mission; it may still have a plan"
            )
        conflict = _conflict(scenario.as_planned, loops)
        remedies = _remedies(scenario, team) + _longer_windows(scenario, team)
        return NoPlanError(f"no plan for {who}: {cause}", exact, conflict, remedies)
    cause = "no route was found, but one may still exist"
    if loops:
        ends = {failure.result for failure in loops}
        how = ["the search ran out of time or gave up"] * (Result.TIMEOUT in ends)
        how += ["the check rejected the solver's plan"] * (Result.REJECTED in ends)
        cause = (
            f"{', or '.join(how)}, so one may still exist."
            f" Tried {tried}, each for at most planner.time_limit ({limit:g} s)"
        )
    if searched := next((failure.team for failure in failures if failure.loop == ROUTES), None):
        cause += _nearest_miss(planned, searched)
    remedies = _longer_windows(scenario, team) or _culprit(scenario, team)
    return NoPlanError(f"no plan for {who}: {cause}", False, (), remedies)


def _nearest_miss(scenario: Scenario, team: tuple[str, ...]) -> str:
    """Return a line on the task that the search over stops could not keep, or else nothing."""
    plans = {name: parked(scenario.robots[name], scenario.robots[name].start) for name in team}
    turn = Turn(Goal.ROUTE, team, 0, ROUTES, plans, time_share=_NEAREST_MISS_TIME_SHARE)
    search = StopSearch(Setting(scenario, turn))
    task = None if search.run(is_clean, None) else search.hardest()
    if task is None:
        return ""
    return f"\n  of {search.tries + 1:,} schedules of stops, the best could not keep {task}"


def _named(scenario: Scenario, team: tuple[str, ...], who: str, found: list[Cause]) -> NoPlanError:
    """Return the error for these known causes, with what conflicts and any remedies."""
    texts = list(dict.fromkeys(cause.text for cause in found))[:_MOST_CAUSES]
    conflict = [f"task {name}" for cause in found[:_MOST_CAUSES] for name in cause.tasks]
    remedies = []
    if found[0].about_time:
        conflict += [f"max_speed {_limits(scenario.robots[team[0]]).get('max_speed', math.inf):g}"]
        if margin := scenario.planner.time_margin:
            conflict.append(f"time_margin {margin:g}")
        remedies = _longer_windows(scenario, team)
        if not scenario.walled:
            remedies = _remedies(scenario, team) + remedies
    cause = f"no plan for {who}: " + "\n  also, ".join(texts)
    return NoPlanError(cause, found[0].proved, dict.fromkeys(conflict), remedies)


def _is_approximate(scenario: Scenario, team: tuple[str, ...]) -> bool:
    """Return whether the MILP asks for more than the mission does."""
    robots = [scenario.robots[name] for name in team]
    if scenario.walled or (len(robots) > 1 and any(robot.radius for robot in robots)):
        return True
    if any(math.isfinite(robot.top_speed) or robot.max_disturbance for robot in robots):
        return True
    for node in (node for task in scenario.tasks_of(team) for node in task.formula.walk()):
        if isinstance(node, stl.In) and not isinstance(scenario.region(node.region), Convex):
            return True
        quantities = node.term.quantities() if isinstance(node, stl.Predicate) else ()
        if any(isinstance(each, stl.Distance) and each.euclidean for each in quantities):
            return True
    return False


def _longer_windows(
    scenario: Scenario,
    team: tuple[str, ...],
    stretches: Sequence[float] = _STRETCHES,
    close_enough: float = 1.08,
) -> list[str]:
    """Return the least stretch of every deadline that gives routes, as a list of one remedy.

    The stretch is found to within the ratio `close_enough`. The list is empty if none helps.
    """
    deadline = time.monotonic() + _SECONDS

    def feasible(factor: float) -> bool:
        def longer(due: int) -> int:
            return math.ceil(due * factor - 1e-9)

        tasks = (replace(t, formula=with_deadlines(t.formula, longer)) for t in scenario.tasks)
        return _feasible(deadline, replace(scenario, tasks=tuple(tasks)), routes_only=True)

    windows = sorted({due for task in scenario.tasks_of(team) for due in _deadlines(task.formula)})
    if not windows or scenario.planner.terminal != "loop":
        return []
    low = 1.0
    high = next(filter(feasible, stretches), None)
    if high is None:
        return []
    low = max([low, *(factor for factor in stretches if factor < high)])
    while high > close_enough * low:
        middle = round((low + high) / 2, 2)
        low, high = (low, middle) if feasible(middle) else (middle, high)
    was, now = (scenario.dt * ticks for ticks in (windows[0], math.ceil(windows[0] * high - 1e-9)))
    if len({due for task in scenario.tasks for due in _deadlines(task.formula)}) == 1:
        return [LongerWindows.of(high, f"windows of {now:g} s", f" in place of {was:g} s")]
    example = f", such as {now:g} s for {was:g} s"
    return [LongerWindows.of(high, f"every window {high:g} times as long", example)]


def _deadlines(formula: stl.Formula) -> Iterator[int]:
    nodes = pushed_negation(formula).walk()
    return (node.b for node in nodes if isinstance(node, stl.Eventually | stl.Until) and node.b)


def _conflict(scenario: Scenario, proofs: Sequence[Failure]) -> list[str]:
    """Return the names of the tasks, obstacles and limits that together leave no plan.

    This is a deletion filter: each is dropped for good if every loop is still impossible.
    """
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
    """Yield the name of each thing that may rule out a plan, and the change that drops it."""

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
    team = failure.team
    robots = scenario.robots
    plans = {name: parked(robots[name], robots[name].start) for name in team}
    turn = Turn(Goal.FIRST, team, 0, failure.loop, plans, frozenset(scenario.partners_of(team)))
    return among_walls(scenario, turn)[0] == Result.INFEASIBLE


def _feasible(deadline: float, scenario: Scenario, routes_only: bool = False) -> bool:
    """Return whether first plans for the whole fleet are found before the deadline."""

    def check_the_time() -> None:
        if time.monotonic() > deadline:
            raise TimeoutError

    try:
        check_the_time()
        fleet = LocalFleet(scenario)
        assert fleet.scheduler
        if routes_only:
            fleet.scheduler.first_plans = FirstPlans(fleet.scheduler.coupling, [ROUTES])
        return fleet.make_first_plans(check_the_time, patient=False)
    except (InputError, TimeoutError):
        return False


def _culprit(scenario: Scenario, team: tuple[str, ...]) -> list[str]:
    """Return a remedy that names one thing without which there is a plan, if one is found.

    This is for when there is no proof to shrink.
    """
    deadline = time.monotonic() + _SECONDS
    for name, drop in reversed(list(_suspects(scenario, team))):
        if _feasible(deadline, drop(scenario)):
            return [f"a plan was found without {name}"]
    return []


def _remedies(scenario: Scenario, team: tuple[str, ...]) -> list[str]:
    """Return in words the changes of limits and settings with which the whole fleet has a plan."""
    feasible = partial(_feasible, time.monotonic() + _SECONDS)
    remedies = []
    if scenario.planner.margin > DEFAULT_MARGIN and feasible(_default_margin(scenario)):
        remedies.append("feasible with the default margin")
    for key, value in _limits(scenario.robots[team[0]]).items():
        low = value
        high = _MOST_WIDENED * value
        found = None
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
    """Return the value, rounded up to two significant digits."""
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
