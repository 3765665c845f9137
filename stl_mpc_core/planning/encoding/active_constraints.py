"""The pins: which short parts of the tasks must hold at which ticks, for all of them to hold.

It is a witness, like `witness.py`'s, but it is chosen on the formulas and on plans that are
given. So it takes time linear in the windows, and an LP sees none of their length.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.out_of_step import ticks_to_unroll
from stl_mpc_core.planning.encoding.graph import TaskPart
from stl_mpc_core.planning.margins import manners
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import is_invariant, literals, pushed_negation
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness, sliding, until
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace
from stl_mpc_core.world.tube import tube_of

_SLACK = 1e-5

Pins = dict[TaskPart, Array]  # the ticks at which each must hold


class Span(NamedTuple):
    """A Span is the ticks in which a team's states may change.

    They come after `first`, and before `stop` if there is one.
    """

    team: tuple[str, ...]
    first: int
    stop: int | None = None
    may_shift: bool = True  # whether the visits of a stretch may move in time


def pins_of(scenario: Scenario, plans: Mapping[str, Plan], span: Span, reach: float) -> Pins:
    """Return the ticks at which each short part of the team's tasks must hold within the span.

    A window that the plans miss by more than `reach` is given up, unless it is a rule's and the
    span has no end.
    """
    tasks = [task for task in scenario.tasks_of(span.team) if task.formula.robots <= plans.keys()]
    tasks = [t for t in tasks if not t.once or span.first <= t.since + t.formula.horizon]
    if span.stop is not None:
        tasks = _served_within(scenario, tasks, plans, span)
    pinning = _Pinning(scenario, tasks, plans, span)
    for task in tasks:
        pinning.add(task, reach)
    return {demand: np.unique(np.concatenate(ticks)) for demand, ticks in pinning.ticks.items()}


def _served_within(
    scenario: Scenario, tasks: list[Task], plans: Mapping[str, Plan], span: Span
) -> list[Task]:
    """Return the tasks of which some literal about the team holds within the span.

    Any other task has nothing to lose from that stretch.
    """
    assert span.stop is not None
    ticks = np.arange(span.first, span.stop + 1)
    trace = Trace(scenario, {name: plan.states_at(ticks) for name, plan in plans.items()}, {})

    def served(task: Task) -> bool:
        own = (each for each in literals(task.formula) if not each.robots.isdisjoint(span.team))
        return any((robustness(each, trace) >= VIOLATED_BELOW).any() for each in own)

    return list(filter(served, tasks))


class _Pinning:
    """The work of choosing the pins, a task at a time.

    Arrays have a row for each tick from `start`. A value is infinite where it is settled.
    `free` marks the ticks that the team may change, and `ticks` gathers the pins.
    """

    def __init__(
        self, scenario: Scenario, tasks: list[Task], plans: Mapping[str, Plan], span: Span
    ) -> None:
        self.scenario = scenario
        self.plans = plans
        self.span = span
        names = set(span.team).union(*(task.formula.robots for task in tasks))
        horizon = max((task.formula.horizon for task in tasks), default=0)
        self.start = max(0, span.first - horizon)
        self.period = ticks_to_unroll(plans[name] for name in names)
        self.loop = max(span.first + 1, *(plans[name].loop_start for name in names))
        self.last = self.loop + self.period if span.stop is None else span.stop  # the last window
        self.last = max([self.last, *(task.since + self.period for task in tasks if task.since)])
        self.all_ticks = np.arange(self.start, self.last + horizon + 2)
        states = {name: plans[name].states_at(self.all_ticks) for name in names}
        self.trace = Trace(scenario, states, {})
        self.free = self.all_ticks > span.first
        if span.stop is not None:
            self.free &= self.all_ticks < span.stop
        self.ticks: dict[TaskPart, list[Array]] = defaultdict(list)
        self._values: dict[stl.Formula, Array] = {}
        self._invariant = False
        self._straying = max(mover_of(scenario, scenario.robots[name]).depth for name in span.team)

    def add(self, task: Task, reach: float) -> None:
        """Pin what keeps the task's windows, but for those that `pins_of` gives up by `reach`."""
        formula = pushed_negation(task.formula)
        self._values.clear()  # with a thousand places, they would fill the memory
        values = self.values(formula)
        ticks = self.all_ticks[: len(values)]
        wanted = ticks == task.since if task.once else (ticks >= task.since) & (ticks <= self.last)
        self._invariant = is_invariant(formula)
        most_missed = math.inf if self._invariant and self.span.stop is None else reach
        self.need(formula, np.flatnonzero(wanted & (values >= -most_missed)))

    def _is_leaf(self, formula: stl.Formula) -> bool:
        atom = formula.operand if isinstance(formula, stl.Not) else formula
        return not atom.children or (not formula.horizon and len(formula.robots) <= 1)

    def values(self, formula: stl.Formula) -> Array:
        """Return the formula's robustness at each row, less its leaves' margins."""
        if formula not in self._values:
            self._values[formula] = self._evaluate(formula)
        return self._values[formula]

    def _evaluate(self, formula: stl.Formula) -> Array:
        if self._is_leaf(formula):
            return self._leaf(formula)
        count = len(self.all_ticks) - formula.horizon
        match formula:
            case stl.Not(stl.Until(a, b, operand, goal)):
                p, q = (-self.values(pushed_negation(side, False)) for side in (operand, goal))
                return -until(a, b, p[: count + b], q[: count + b])
            case stl.Until(a, b, operand, goal):
                return until(a, b, *(self.values(side)[: count + b] for side in (operand, goal)))
            case stl.Temporal(a, b, operand):
                extreme = np.minimum if isinstance(formula, stl.Always) else np.maximum
                return sliding(extreme, self.values(operand)[a:], b - a + 1)
        table = np.array([self.values(child)[:count] for child in formula.children])
        if isinstance(formula, stl.AtLeast):
            return np.sort(table, axis=0)[-formula.count]
        return table.min(axis=0) if isinstance(formula, stl.And) else table.max(axis=0)

    def _leaf(self, formula: stl.Formula) -> Array:
        """Return by how much more than its margin a leaf holds at each tick.

        What was measured needs no margin.
        """
        values = robustness(formula, self.trace)
        for name in formula.robots if _about_places(formula) else ():
            robot = self.scenario.robots[name]
            least = tube_of(robot, self.scenario.dt).least_reach(robot.model.position)
            values = values - np.where(self.all_ticks > self.plans[name].measured, least, 0.0)
        settled = np.where(values >= -_SLACK, np.inf, -np.inf)
        if formula.robots.isdisjoint(self.span.team):
            return settled
        free = self.free
        if any(isinstance(node, stl.Crosses) for node in formula.walk()):
            free = free | (self.all_ticks == self.span.first)
        return np.where(free, values, settled)

    def need(self, formula: stl.Formula, rows: Array) -> None:
        """Pin what makes the formula hold at these rows, which rise."""
        values = self.values(formula)[rows]
        # A window may be settled by a visit's edge, while its deepest tick is still to be kept.
        deepens = isinstance(formula, stl.Eventually) and manners.has_manners(self.scenario)
        rows = rows[values > -np.inf if deepens else np.isfinite(values)]
        if not len(rows):
            return
        if self._is_leaf(formula):
            self.ticks[TaskPart(formula, self._invariant)].append(self.start + rows)
        elif isinstance(formula, stl.Always):
            self.need(formula.operand, _covered(rows + formula.a, rows + formula.b))
        elif isinstance(formula, stl.Eventually):
            self._visits(formula, rows)
        elif isinstance(formula, stl.Until):
            self._until(formula, rows)
        elif isinstance(formula, stl.Not) and isinstance(formula.operand, stl.Until):
            self._not_until(formula.operand, rows)
        else:
            table = np.array([self.values(child)[rows] for child in formula.children])
            count = len(table) if isinstance(formula, stl.And) else getattr(formula, "count", 1)
            best = np.argsort(-table, axis=0, kind="stable")[:count]
            for index, child in enumerate(formula.children):
                self.need(child, rows[(best == index).any(axis=0)])

    def _visits(self, formula: stl.Eventually, rows: Array) -> None:
        """Pin as few visits as serve every window, each as late as it can be."""
        a = formula.a
        b = formula.b
        values = self.values(formula.operand)
        chosen = np.zeros(len(values), bool)
        depths = None
        if manners.has_manners(self.scenario):
            depths = robustness(formula.operand, self.trace)
        while len(rows):
            window = np.arange(rows[0] + a, rows[0] + b + 1)
            good = window[values[window] >= min(values[window].max(), 0.0) - _SLACK]
            if depths is not None:
                good = self._early_and_deep(window, good, depths)
            visit = int((good[chosen[good]] if chosen[good].any() else good)[-1])
            served = rows[rows <= visit - a]
            rows = rows[len(served) :]
            if self._may_move(formula.operand):
                self._movable_visit(formula.operand, visit, served[-1] + a, window[-1])
                continue
            chosen[visit] = True
            if self.span.stop is None and self.start + visit >= self.loop:
                chosen[visit :: self.period] = True  # the same tick of the loop comes again
        self.need(formula.operand, np.flatnonzero(chosen))

    def _early_and_deep(self, window: Array, good: Array, depths: Array) -> Array:
        """Return those of the `good` rows at which a visit keeps the manners that it has."""
        early = good[good <= window[-1] - int(manners.SPARE * (len(window) - 1))]
        if not len(early):
            return good
        last_visit = early[np.flatnonzero(np.diff(early, prepend=-2) > 1)[-1] :]
        later = good[len(early) :]
        if last_visit[0] == window[0] and len(later) and later[0] > last_visit[-1] + 1:
            return good  # the next visit has no time to spare
        wanted = min(depths[last_visit].max(), manners.DEPTH + self._straying)
        return last_visit[depths[last_visit] >= wanted - _SLACK]

    def _may_move(self, goal: stl.Formula) -> bool:
        """Return whether the LP may choose the tick of a visit to this goal."""
        short = goal.horizon <= tuning.LONGEST_MOVABLE_STAY and is_invariant(goal)
        return self.span.stop is not None and self.span.may_shift and short

    def _movable_visit(self, goal: stl.Formula, visit: int, earliest: int, latest: int) -> None:
        """Pin the goal as an "eventually" over those of these rows that lie near the span."""
        assert self.span.stop is not None
        earliest = max(earliest, self.span.first - self.start - goal.horizon)
        latest = min(latest, self.span.stop - self.start)
        earliest = min(earliest, visit)
        latest = max(latest, visit)
        demand = TaskPart(stl.Eventually(0, int(latest - earliest), goal), False)
        self.ticks[demand].append(np.array([self.start + earliest]))

    def _until(self, formula: stl.Until, rows: Array) -> None:
        """Pin the goal at the first row that serves each window, and the operand up to there."""
        p, q = self.values(formula.operand), self.values(formula.goal)
        firsts, goals = [], []
        while len(rows):
            window = slice(rows[0], rows[0] + formula.b + 1)
            scores = np.minimum(np.minimum.accumulate(p[window]), q[window])[formula.a :]
            goal = rows[0] + formula.a + int((scores >= min(scores.max(), 0.0) - _SLACK).argmax())
            firsts.append(rows[0])
            goals.append(goal)
            rows = rows[rows > goal - formula.a]
        self.need(formula.operand, _covered(np.array(firsts), np.array(goals)))
        self.need(formula.goal, np.unique(goals))

    def _not_until(self, formula: stl.Until, rows: Array) -> None:
        """Pin the goal as false until the operand fails, or else throughout the window."""
        not_p, not_q = (pushed_negation(side, False) for side in formula.children)
        failures = np.append(np.flatnonzero(self.values(not_p) >= -_SLACK), len(self.all_ticks))
        ends = failures[np.searchsorted(failures, rows)]
        self.need(not_p, np.unique(ends[ends <= rows + formula.b]))
        self.need(not_q, _covered(rows + formula.a, np.minimum(ends - 1, rows + formula.b)))


def _about_places(formula: stl.Formula) -> bool:
    """Return whether every atom is about positions alone: regions, distances or coordinates."""
    return all(
        isinstance(node, stl.In)
        or all(isinstance(q, stl.Distance) or q.name in "xyz" for q in node.term.quantities())
        for node in formula.walk()
        if isinstance(node, stl.In | stl.Predicate)
    )


def _covered(firsts: Array, lasts: Array) -> Array:
    """Return the rows that lie in one of these intervals, ends included."""
    real = firsts <= lasts
    size = int(lasts.max(initial=0)) + 2
    opened = np.bincount(firsts[real], minlength=size)
    closed = np.bincount(lasts[real] + 1, minlength=size)
    return np.flatnonzero((opened - closed).cumsum() > 0)
