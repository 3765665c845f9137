"""What one robot may take on of a change, in the order in which that is tried."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from stl_mpc_core import tuning
from stl_mpc_core.planning.check.verify import verify_tasks
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation
from stl_mpc_core.world.scenario import Scenario, Task


def unmet(
    scenario: Scenario, tasks: list[Task], plans: Mapping[str, Plan], tick: int
) -> list[Task]:
    """Return the tasks that the plans would not keep, if they were in force from this tick."""
    known = [task.in_force_from(tick) for task in tasks if task.formula.robots <= plans.keys()]
    kept = {task.name for task in known}
    for opens in {task.since for task in known}:  # a job's window may have closed by now
        alike = [task for task in known if task.since == opens]
        kept -= verify_tasks(scenario, alike, plans, opens).lost.keys()
    return [task for task in tasks if task.name not in kept]


def shares(
    scenario: Scenario, turn: Turn, wanted: list[Task], must_move: bool
) -> Iterator[list[Task]]:
    """Yield the lists of tasks that the turn's robot may try to take on, the largest first.

    Each has what only this robot can do, with fewer and fewer of the shared tasks nearest to it.
    """
    (name,) = turn.team
    own = [part for part in wanted if part.formula.robots == {name}]
    shared = [part for part in wanted if part not in own]
    distances = {part: detour(scenario, name, turn.plans[name], part) for part in shared}
    shared.sort(key=distances.__getitem__)
    # Its share comes first: a robot that took all would leave no slack for the next change.
    helpers = {robot for part in shared for robot in part.formula.robots}
    count = min(len(shared), 2 * math.ceil(len(shared) / max(len(helpers), 1)))
    while count > 1:
        yield own + shared[:count]
        count //= 2
    yield from (own + [part] for part in shared[: tuning.SINGLE_TASKS])
    if own:
        yield own
    if must_move:
        yield []


def cover(scenario: Scenario, wanted: list[Task]) -> Iterator[Task]:
    """Yield the shared tasks without the robots that have new work of their own, to free those."""
    busy = {
        name for task in wanted if len(task.formula.robots) == 1 for name in task.formula.robots
    }
    for task in scenario.tasks_of(busy):
        formula = _without(pushed_negation(task.formula), busy)
        if not task.once and formula.robots and formula.robots.isdisjoint(busy):
            yield replace(task, name=f"{task.name} (cover)", formula=formula)


def _without(formula: stl.Formula, robots: set[str]) -> stl.Formula:
    if isinstance(formula, stl.Or):
        options = [_without(each, robots) for each in formula.operands]
        return stl.any_of([each for each in options if each.robots.isdisjoint(robots)] or options)
    if isinstance(formula, stl.Always | stl.Eventually):
        return replace(formula, operand=_without(formula.operand, robots))
    return formula


def detour(scenario: Scenario, name: str, plan: Plan, task: Task) -> float:
    """Return the metres, in a straight line, from the robot's loop to the task's nearest place.

    It is negative if the loop enters such a place, and 0 if the task gives the robot none.
    """
    loop = plan.states[-plan.period :, scenario.robots[name].model.position]
    places = (n.region for n in task.formula.walk() if isinstance(n, stl.In) and n.robot == name)
    return min((-float(scenario.region(place).depth(loop).max()) for place in places), default=0.0)
