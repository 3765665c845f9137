"""Rules that tie robots to one another at every tick, such as an escort or a manned post.

Once the others have their plans, a tie tells one robot where on the floor it may be, and when.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.mover import Mover
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.routes.visits import conjuncts, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import keeps_apart
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace


class Tie(NamedTuple):
    """`rule` is about one tick, and must hold from the tick `first` to the tick `last`."""

    task: Task
    rule: stl.Formula
    first: int
    last: float

    def trusting(self, robots: Collection[str]) -> Task:
        """The task with whatever it asks of these robots taken as done."""
        rule = _trusting(self.rule, robots)
        window = self.task.formula
        whole = replace(window, operand=rule) if isinstance(window, stl.Always) else rule
        return replace(self.task, formula=whole)


def _trusting(rule: stl.Formula, robots: Collection[str]) -> stl.Formula:
    if isinstance(rule, stl.Junction | stl.AtLeast):
        return replace(rule, operands=tuple(_trusting(each, robots) for each in rule.operands))
    return rule if rule.robots.isdisjoint(robots) else stl.Constant(True)


def untied(tasks: Iterable[Task], now: int) -> tuple[list[Task], list[Tie]]:
    """The parts of the tasks that are no ties, and the ties.

    One robot's rule counts too if it has yet to begin, since it also varies with time.
    """
    rest, ties = [], []
    for part in (piece for whole in conjuncts(tasks) for piece in _pieces(whole)):
        if tie := _tie(part, now):
            ties.append(tie)
        else:
            rest.append(part)
    return rest, ties


def _pieces(task: Task) -> list[Task]:
    """Tasks that are enough for this one, with a tie among them if it can be read as one."""
    match task.formula:
        case stl.Until(a, b, operand, goal):  # kept for the goal's whole window
            pieces: list[stl.Formula] = [stl.Always(0, b, operand), stl.Eventually(a, b, goal)]
        case stl.Or(operands) if not task.once and any(isinstance(o, stl.Not) for o in operands):
            pieces = [stl.Or(tuple(map(_at_once, operands)))]  # a response by another robot
        case _:
            pieces = [task.formula]
    tasks = [replace(task, formula=piece) for piece in pieces]
    return tasks if _tie(tasks[0], task.since) else [task]


def _at_once(formula: stl.Formula) -> stl.Formula:
    return formula.operand if isinstance(formula, stl.Eventually) and not formula.a else formula


def _tie(task: Task, now: int) -> Tie | None:
    formula = task.formula
    window = formula if isinstance(formula, stl.Always) else stl.Always(0, 0, formula)
    rule = window.operand
    if rule.horizon or not rule.robots:
        return None
    tie = Tie(task, rule, task.since + window.a, task.since + window.b if task.once else math.inf)
    if tie.first > now and not task.once:
        return tie
    is_traffic = keeps_apart(rule) or read_tasks([task]).zones
    return tie if len(rule.robots) > 1 and not is_traffic else None


class Tether:
    """One robot's ties, given the others' tracks. Ticks count from `anchor`, as those do.

    If `strict`, a route that breaks a tie is of no use, once the robot has had time to set out.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: str,
        mover: Mover,
        ties: Sequence[Tie],
        tracks: Mapping[str, Track],
        anchor: int,
        strict: bool,
    ) -> None:
        self.scenario = scenario
        self.robot = robot
        self.ties = ties
        self.anchor = anchor
        self.tracks = {name: tracks[name] for tie in ties for name in tie.rule.robots - {robot}}
        begins = [tie.first - anchor for tie in ties]
        self.lead_in = max([*begins, *(track.lead_in for track in self.tracks.values())])
        self._spare = math.ceil(mover.ramp) + 2  # ticks by which a plan may differ from its route
        self.binds_after = 2 * self._spare if strict else math.inf

    def slack(self, points: Array, tick: float, period: int | None) -> Array:
        """(points,): the ties' least robustness, with the robot at each of (points, 2) about then.

        With a `period`, the tick comes again on every lap, and must suit them all.
        """
        laps = 1
        if period:
            until_all_begin = math.ceil(max(0, self.lead_in - tick) / period)
            settled = max(tick, self.lead_in)
            in_step = (track.laps(settled, period) for track in self.tracks.values())
            laps = until_all_begin + max(in_step, default=1)
        around = round(tick) + np.array([-self._spare, 0, self._spare])
        ticks = (around + (period or 0) * np.arange(laps)[:, None]).ravel().clip(0)
        least = np.full(len(points), np.inf)
        own = self._standing(self.robot, points)
        for tie in self.ties:
            names = sorted(tie.rule.robots - {self.robot})
            due = ticks[(self.anchor + ticks >= tie.first) & (self.anchor + ticks <= tie.last)]
            paths = [map(tuple, self.tracks[name].at(due).tolist()) for name in names]
            for layout in {tuple(row[1:]) for row in zip(due, *paths, strict=True)}:
                states = {
                    name: self._standing(name, np.broadcast_to(point, points.shape))
                    for name, point in zip(names, layout, strict=True)
                }
                trace = Trace(self.scenario, {self.robot: own, **states}, {})
                least = np.minimum(least, self._value(tie.rule, trace))
        return least

    def last_chance(self, points: Array) -> float:
        """The tick at which the ties first call the robot away from these (points, 2).

        Only the others' loops count. It is infinite if they never do.
        """
        period = max((track.period for track in self.tracks.values()), default=1)
        was_open = False
        for tick in range(self.lead_in, self.lead_in + 2 * period, self._spare):
            is_open = bool((self.slack(points, tick, None) >= 0).any())
            if was_open and not is_open:
                return tick
            was_open = is_open
        return math.inf

    def _standing(self, name: str, points: Array) -> Array:
        robot = self.scenario.robots[name]
        states = np.tile(robot.start, (len(points), 1))
        states[:, robot.model.velocity] = 0.0
        states[:, robot.model.position[:2]] = points
        return states

    def _value(self, rule: stl.Formula, trace: Trace) -> Array:
        """The robustness, except that what the others do is settled, however narrowly."""
        if self.robot not in rule.robots:
            return np.where(robustness(rule, trace) >= VIOLATED_BELOW, np.inf, -np.inf)
        if isinstance(rule, stl.Junction | stl.AtLeast):
            needed = len(rule.operands) if isinstance(rule, stl.And) else getattr(rule, "count", 1)
            return np.sort([self._value(each, trace) for each in rule.operands], axis=0)[-needed]
        return robustness(rule, trace)
