"""A plan as a list of stops: where the robot will be, when, and for which tasks.

They are read from the trajectory, so they are true of any plan, however it was found.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import givens, is_invariant, pushed_negation, split
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace

MOST_STOPS = 8
FOR_GOOD = -1


class Stop(NamedTuple):
    """A robot is in the region `place` from the tick `arrives` to the tick `leaves`.

    `leaves` is -1 if its plan keeps it there for good. `tasks` names those that ask for the stay.

    Example:
        >>> from stl_mpc_core import Controller
        >>> stop = Controller("surveillance").stops("r1")[0]
        >>> stop.tasks == (f"r1_{stop.place}",) and stop.arrives <= stop.leaves
        True
    """

    place: str
    arrives: int
    leaves: int
    tasks: tuple[str, ...]


def stops_of(scenario: Scenario, name: str, plan: Plan, tick: int) -> tuple[Stop, ...]:
    """Return the robot's next stops, with the one that is under way at that tick."""
    ticks = _telling_ticks(plan, tick, scenario.horizon)
    end = int(ticks[-1])
    centres = plan.states_at(ticks)[:, scenario.robots[name].model.position]
    not_its_own = [
        task.name for task in scenario.tasks_of([name]) if _is_left(scenario, task, name, plan)
    ]
    stops = []
    for place, purposes in _purposes(scenario, name).items():
        served = set(not_its_own)  # a job asks for each of its places once
        for entered, left in _runs(scenario.region(place).depth(centres) >= 0):
            arrives, leaves = int(ticks[entered]), int(ticks[left])
            is_for_good = leaves == end and arrives <= end - plan.period
            tasks = [
                task
                for task, dwell in purposes
                if (is_for_good or leaves - arrives >= dwell)
                and task.name not in served
                and (not task.once or _is_within(task, arrives, leaves, is_for_good))
            ]
            served.update(task.name for task in tasks if task.once)
            if tasks and leaves >= tick and (is_for_good or leaves < end):
                names = tuple(dict.fromkeys(task.name for task in tasks))
                stops.append(Stop(place, arrives, FOR_GOOD if is_for_good else leaves, names))
    return tuple(sorted(stops, key=lambda stop: stop.arrives)[:MOST_STOPS])


def _telling_ticks(plan: Plan, tick: int, horizon: int) -> Array:
    """Return the ticks from the plan's start to two loops after `tick`, but for the old laps.

    Laps that ended over a horizon ago are left out, so the work does not grow with a plan's age.
    """
    second_lap = plan.loop_start + plan.period
    old_laps = max((tick - horizon - second_lap) // plan.period - 1, 0)
    end = max(tick, plan.loop_start) + 2 * plan.period
    beginning = np.arange(max(0, min(plan.start, tick)), second_lap)
    return np.append(beginning, np.arange(second_lap + old_laps * plan.period, end + 1))


def stay_for(scenario: Scenario, name: str, stop: Stop) -> int:
    """Return the ticks for which the stop's tasks need the robot to stay."""
    purposes = _purposes(scenario, name).get(stop.place, ())
    return max((dwell for task, dwell in purposes if task.name in stop.tasks), default=0)


def in_words(stops: Sequence[Stop], dt: float) -> str:
    """Return the stops as a phrase, with times in seconds since the run began."""

    def phrase(stop: Stop) -> str:
        until = "on" if stop.leaves == FOR_GOOD else f"to {stop.leaves * dt:g} s"
        return f"{stop.place} from {stop.arrives * dt:g} s {until} ({', '.join(stop.tasks)})"

    return ", then ".join(map(phrase, stops)) or "none"


def _is_left(scenario: Scenario, task: Task, name: str, plan: Plan) -> bool:
    """Return whether it is a job for one of several robots, which this one's plan does not do."""
    options = split(task.formula, stl.Or) if task.once else []
    own = [each for each in options if each.robots == {name}]
    if not own or len(task.formula.robots) == 1 or givens(task.formula):
        return False
    states = {name: plan.states_at(task.since + np.arange(task.formula.horizon + 1))}
    return bool(robustness(stl.any_of(own), Trace(scenario, states, {}))[0] < VIOLATED_BELOW)


def _is_within(job: Task, arrives: int, leaves: int, is_for_good: bool) -> bool:
    return (is_for_good or leaves >= job.since) and arrives <= job.since + job.formula.horizon


def _runs(flags: Array) -> Iterator[tuple[int, int]]:
    """Yield the first and the last index of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return ((first, stop - 1) for first, stop in zip(edges[::2], edges[1::2], strict=True))


@lru_cache(256)
def _purposes(scenario: Scenario, name: str) -> dict[str, list[tuple[Task, int]]]:
    """Return by region the tasks that ask the robot into it, each with the ticks of its stay."""
    purposes: dict[str, list[tuple[Task, int]]] = {}
    for task in scenario.tasks_of([name]):
        is_rule = is_invariant(task.formula) and len(task.formula.robots) == 1 and not task.once
        for place, dwell in () if is_rule else set(_stays(pushed_negation(task.formula), name, 0)):
            purposes.setdefault(place, []).append((task, dwell))
    return dict(sorted(purposes.items()))


def _stays(formula: stl.Formula, name: str, dwell: int) -> Iterator[tuple[str, int]]:
    match formula:
        case stl.In(robot, region) if robot == name:
            yield region, dwell
        case stl.Not():
            return
        case stl.Always(a, b, operand):
            yield from _stays(operand, name, dwell + b - a)
        case _:
            for child in formula.children:
                yield from _stays(child, name, 0 if isinstance(formula, stl.Temporal) else dwell)
