"""The plain visits that tasks ask for, with their deadlines, and the rules about the floor.

Sharing these out is far quicker than a search. What is not read here costs time, never a plan.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import keeps_apart, pushed_negation, split
from stl_mpc_core.world.scenario import Task


class Stay(NamedTuple):
    """A Stay is one way to serve a visit: this robot is in `place` for `dwell` + 1 ticks."""

    robot: str
    place: stl.Formula  # about that robot alone, at one tick
    dwell: int = 0


@dataclass(frozen=True)
class Visit:
    """A Visit is a task's call for one of several stays, once or again and again.

    Its first stay must begin from the tick `earliest` to the tick `due`.

    With a `gap`, each later stay must begin at most that many ticks after the one before.
    """

    task: str
    options: tuple[Stay, ...]
    earliest: int
    due: int
    gap: int | None = None
    exact: bool = False  # whether the task cannot hold without it; its places are then regions
    priority: int = 0
    urgent: bool = False  # whether it is to be served as soon as it can be


@dataclass
class Reading:
    """A Reading is what some tasks ask: visits, each robot's rules, and what is neither."""

    visits: list[Visit] = field(default_factory=list)
    rules: dict[str, list[stl.Formula]] = field(default_factory=lambda: defaultdict(list))
    unread: list[str] = field(default_factory=list)  # tasks that ask for something else

    def infrequent(self, now: int = 0, long: float | None = None) -> list[Visit]:
        """Return the visits that do not belong in every lap: rare long stays, and later jobs.

        A lap is taken to be the shortest recurring window. With `long`, it also returns the stays
        that take over that share of a lap, and may skip the next lap.
        """
        gaps = sorted({visit.gap for visit in self.visits if visit.gap} - {1})
        rare_gaps = [
            gap
            for shorter, gap in itertools.pairwise(gaps)
            if gap >= tuning.INFREQUENT_WINDOW * shorter
        ]

        def is_infrequent(visit: Visit) -> bool:
            dwell = min(stay.dwell for stay in visit.options)
            if visit.urgent and not long:
                return False
            if long and dwell > long * gaps[0] and (visit.gap or 3 * gaps[0]) > 2 * gaps[0]:
                return True
            if visit.gap:
                is_rare = bool(rare_gaps) and visit.gap >= rare_gaps[0]
                return is_rare and dwell > gaps[0] / tuning.BRIEF_STAYS_IN_A_LAP
            return visit.earliest - now + dwell > gaps[0]

        return list(filter(is_infrequent, self.visits)) if gaps else []

    def add(self, task: Task, formula: stl.Formula, first: int) -> None:
        """Read a formula that must hold at the tick `first` and, unless it is a job, ever after."""
        match formula:
            case stl.And(operands):
                for operand in operands:
                    self.add(task, operand, first)
            case stl.Eventually(a, b, operand):
                self._visit(task, operand, first + a, first + b)
            case stl.Until(a, b, operand, goal):
                self._visit(task, goal, first + a, first + b)
                self.add(task, stl.Always(0, b, operand) if task.once else operand, first)
            case _ if keeps_apart(formula):
                pass  # the timing sees to that
            case _ if task.once:
                self.unread.append(task.name)
            case stl.Always(a, _, operand):
                self.add(task, operand, first + a)
            case _ if not formula.horizon and len(formula.robots) == 1 and first == task.since:
                self.rules[min(formula.robots)].append(formula)
            case _:
                self.unread.append(task.name)

    def _visit(self, task: Task, goal: stl.Formula, earliest: int, due: int) -> None:
        """Add the visit that meets `goal` from `earliest` to `due`, or mark the task unread."""
        if isinstance(goal, stl.Eventually):
            self._visit(task, goal.operand, earliest + goal.a, due + goal.b)
        elif isinstance(goal, stl.Always) and goal.a:
            held = pushed_negation(stl.Always(0, goal.b - goal.a, goal.operand))
            self._visit(task, held, earliest + goal.a, due + goal.a)
        elif options := stays(goal):
            gap = None if task.once else due - earliest + 1
            visit = Visit(
                task.name, options, earliest, due, gap, _is_plain(goal), task.priority, task.urgent
            )
            self.visits.append(visit)
        else:
            self.unread.append(task.name)


def read_tasks(tasks: Iterable[Task]) -> Reading:
    """Return the visits and the rules that the tasks ask for, and which tasks ask for more."""
    reading = Reading()
    for task in tasks:
        reading.add(task, pushed_negation(task.formula), task.since)
    return reading


def conjuncts(tasks: Iterable[Task]) -> list[Task]:
    """Return a task for each operand of a task's outermost "and", under the same name."""
    return [
        replace(task, formula=part)
        for task in tasks
        for part in split(pushed_negation(task.formula), stl.And)
    ]


def stays(formula: stl.Formula) -> tuple[Stay, ...]:
    """Return the ways for one robot to make the formula hold, by being somewhere for a while."""
    if formula.horizon == 0 and len(formula.robots) == 1:
        (robot,) = formula.robots
        return tuple(Stay(robot, place) for place in split(formula, stl.Or))
    if isinstance(formula, stl.Or):
        return tuple(stay for operand in formula.operands for stay in stays(operand))
    if isinstance(formula, stl.Always):
        return tuple(s._replace(dwell=s.dwell + formula.b) for s in stays(formula.operand))
    if isinstance(formula, stl.And) and len(formula.robots) == 1:
        parts = [stays(operand) for operand in formula.operands]
        if all(len(options) == 1 for options in parts):
            place = stl.And(tuple(options[0].place for options in parts))
            return (Stay(parts[0][0].robot, place, max(options[0].dwell for options in parts)),)
    return ()


def _is_plain(goal: stl.Formula) -> bool:
    """Return whether `stays` lists every way to meet the goal."""
    options = split(goal, stl.Or)
    held = (
        each.operand if isinstance(each, stl.Always) and not each.a else each for each in options
    )
    return all(isinstance(each, stl.In) for each in held)
