"""Tasks that name signals, as the tasks about robots alone that they now come to.

Plans take a signal to keep its value. The windows that opened before it last changed leave jobs.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.signals import Changes, flickers, last_value, values_at
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.progression import a_tick_later, assuming, needed
from stl_mpc_core.stl.rewrite import givens, pushed_negation, split, with_deadlines, with_signals
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness, so_far
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace

# From a robot's name and some ticks to its (ticks, states), or to None if its plan is not known.
StatesAt = Callable[[str, Array], Array | None]

OVERDUE_FACTOR = 8  # work that has missed its deadline gets one that is so many times as long
_MOST_JOBS = 16  # that the open windows of one task may leave
_MANY_JOBS = 6  # beyond these, jobs that are alike are merged
_STEPS = 24  # in one horizon, by which the windows that have closed are let go
_MOST_FLICKERING = 3  # signals of one task that are planned for both ways; each doubles the cases


def initially(scenario: Scenario, atom: stl.Formula) -> bool:
    """Return whether a signal, or a comparison of battery levels, holds at the start."""
    one_tick = Trace(scenario, {"": np.zeros((1, 0))}, {})
    return bool(robustness(atom, one_tick)[0] >= VIOLATED_BELOW)


def overdue(task: Task, opened: int) -> Task:
    """Return a job with later deadlines, in place of the lost window that opened at that tick.

    Late is better than never.
    """
    formula = with_deadlines(pushed_negation(task.formula), lambda due: OVERDUE_FACTOR * due)
    return replace(task, formula=formula, once=True, since=opened, open_ended=False, urgent=True)


class Obligations:
    """What tasks ask of the robots at the tick `now`, given what the signals have done.

    `signals` has the changes of each atom that plans cannot decide, under the atom's text.
    """

    def __init__(
        self, scenario: Scenario, signals: Mapping[str, Changes], known: StatesAt, now: int
    ) -> None:
        self.scenario = scenario
        self.signals = signals
        self.known = known
        self.now = now

    def _changes(self, atom: stl.Formula) -> Changes:
        return self.signals.get(str(atom), ())

    def of(self, task: Task, past: bool = True) -> list[Task]:
        """Return the tasks about robots alone that this task now comes to, all under its name.

        Without `past`, only the signals' present values count.
        """
        if task.door:  # plans take a door to open when it is asked to
            return []
        atoms = givens(task.formula)
        if not atoms:
            return [task]
        last_change = max(
            (tick for atom in atoms for tick, _ in self._changes(atom)[-1:]), default=-1
        )
        urgent = task.urgent or last_change >= 0
        found = [task]
        if past and last_change > task.since:
            horizon = task.formula.horizon
            oldest = self.now - horizon  # rounded down, so that most ticks can use the last answer
            if oldest < last_change:
                oldest -= oldest % max(1, horizon // _STEPS)
            first = task.since if task.once else max(task.since, oldest)
            is_over = task.once and self.now > task.since + task.formula.horizon
            left = [] if is_over else self._jobs_left(task, first, last_change)
            found = [replace(task, formula=job, once=True, since=last_change) for job in left]
            found += [] if task.once else [replace(task, since=last_change)]
        tasks = []
        for each in found:
            cases = dict.fromkeys(assuming(each.formula, case) for case in self._futures(atoms))
            formula = stl.all_of(case for case in cases if case.robots)
            if formula.robots:  # no motion can help or spoil the rest
                tasks.append(replace(each, formula=formula, urgent=urgent))
        return tasks

    def _futures(self, atoms: tuple[stl.Formula, ...]) -> Iterator[dict[stl.Formula, bool]]:
        """Yield each set of the atoms' values that the plans must allow for.

        A signal that flickers is planned for both ways, so that its changes need no repair.
        """
        values = {a: last_value(self._changes(a), initially(self.scenario, a)) for a in atoms}
        unsteady = [a for a in atoms if flickers(self._changes(a), self.now, self.scenario.dt)]
        unsteady = unsteady[:_MOST_FLICKERING]
        for case in itertools.product((False, True), repeat=len(unsteady)):
            yield {**values, **dict(zip(unsteady, case, strict=True))}

    def is_lost(self, task: Task, opened: int) -> bool:
        """Return whether the window that opened at that tick has been lost by now."""
        bound = self.bound(task, opened, best=True)
        return bound is not None and bound < VIOLATED_BELOW

    def bound(self, task: Task, opened: int, best: bool) -> float | None:
        """Return the best or the worst robustness that the window from `opened` can still have.

        It is None if the task names no robot, or one whose plan is not known.
        """
        ticks = np.arange(opened, max(self.now, opened) + 1)
        if (states := self._states(task, ticks)) is None:
            return None
        readings = {
            (stl.OUTSIDE, str(atom)): np.where(self._values(atom, ticks), 1.0, -1.0)
            for atom in givens(task.formula)
        }
        trace = Trace(self.scenario, states, {}, None, readings)
        formula = with_signals(task.formula) if readings else task.formula
        return float(so_far(formula, trace, best)[0])

    def _values(self, atom: stl.Formula, ticks: Array) -> Array:
        return values_at(self._changes(atom), initially(self.scenario, atom), ticks)

    def _states(self, task: Task, ticks: Array) -> dict[str, Array] | None:
        """Return the states of the task's robots, if it has any and all their plans are known."""
        states = {name: self.known(name, ticks) for name in task.formula.robots}
        found = {name: rows for name, rows in states.items() if rows is not None}
        return found if found and len(found) == len(states) else None

    def _jobs_left(self, task: Task, first: int, stop: int) -> list[stl.Formula]:
        """Return what the windows that open from `first` still ask at the tick `stop`."""
        ticks = np.arange(first, stop + 1)
        if (states := self._states(task, ticks)) is None:
            return []
        trace = Trace(self.scenario, states, {})

        def holds(atom: stl.Formula) -> Array:
            if givens(atom):
                return self._values(atom, ticks)
            return robustness(atom, trace) >= VIOLATED_BELOW

        formula = pushed_negation(task.formula)
        atoms = dict.fromkeys(part for part in formula.walk() if not part.children)
        truths = tuple((atom, holds(atom).astype(bool).tobytes()) for atom in atoms)
        return _progressed(formula, task.once, stop - first, truths)


@lru_cache(256)
def _progressed(
    formula: stl.Formula, once: bool, ticks: int, truths: tuple[tuple[stl.Formula, bytes], ...]
) -> list[stl.Formula]:
    """Return what the windows still ask after so many ticks, by progression of the formula.

    A window opens at each tick, or with `once` only at the first. `truths` has for each atom a byte
    for each tick, since the cache cannot hash an array.
    """
    by_atom = dict(truths)

    def decided(tick: int, part: stl.Formula) -> bool | None:
        if isinstance(part, stl.Constant):
            return part.value
        return None if part.children else bool(by_atom[part][tick])

    jobs: list[stl.Formula] = []
    for tick in range(ticks):
        opening = [formula] if not (once and tick) else []
        later = [a_tick_later(job, partial(decided, tick)) for job in jobs + opening]
        jobs = _strictest([part for job in later for part in split(job, stl.And)])
    return jobs


def _strictest(jobs: list[stl.Formula]) -> list[stl.Formula]:
    """Return at most `_MOST_JOBS` jobs, the oldest and the newest, without the implied ones."""
    oldest_first = needed(stl.And, (job for job in jobs if not isinstance(job, stl.Constant)))
    if len(oldest_first) > _MANY_JOBS:
        oldest_first = _with_two_merged(oldest_first)
    return oldest_first[: _MOST_JOBS - 1] + oldest_first[_MOST_JOBS - 1 :][-1:]


def _with_two_merged(jobs: list[stl.Formula]) -> list[stl.Formula]:
    """Return the jobs, with the two that are most alike replaced by one that implies both.

    A stay that is under way leaves a job for each of its ticks: to go on for so long, or to come
    back by then. None of those implies another, and they are too many to plan for one by one.
    """
    horizons = [*(job.horizon for job in jobs), jobs[-1].horizon + 1]
    for first in sorted(range(len(jobs) - 1), key=lambda i: abs(horizons[i + 2] - horizons[i])):
        older, newer = (split(job, stl.Or) for job in jobs[first : first + 2])
        both = needed(stl.And, [*older, *newer])
        if len(both) == len(older) == len(newer):
            return [*jobs[:first], stl.any_of(both), *jobs[first + 2 :]]
    return jobs
