"""Calls: work with a deadline that a signal's change has asked for, and who answered it when."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.obligations import StatesAt
from stl_mpc_core.fleet.scheduling.job_progress import JobProgress
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.progression import assuming
from stl_mpc_core.stl.rewrite import givens, is_invariant
from stl_mpc_core.world.jobs import Job, Stage, label_of
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Reading

_MOST_KEPT = 200  # of the calls that have ended
_REVIEW_SECONDS = 1.0  # between two looks at an open call


class _Open(NamedTuple):
    """A call that has yet to be answered, with its work as a task."""

    call: Job
    task: Task
    rows: list[Mapping[str, Array]]  # the robots' states at each tick since the call


class CallLog:
    """A CallLog records each call as a job that is named after its signal and its task."""

    def __init__(self) -> None:
        self._ended: deque[Job] = deque(maxlen=_MOST_KEPT)
        self._open: dict[str, _Open] = {}  # by name; a signal that rings again adds nothing

    @property
    def calls(self) -> list[Job]:
        """The last calls that have ended, and then those that are open."""
        return [*self._ended, *(each.call for each in self._open.values())]

    def add(
        self,
        scenario: Scenario,
        tick: int,
        states: Mapping[str, Array],
        before: Mapping[Reading, float],
        readings: Mapping[Reading, float],
    ) -> Iterator[Job]:
        """Take the next tick, and yield the calls that have ended."""
        changed = [
            name
            for owner, name in readings
            if owner == stl.OUTSIDE
            and (readings[owner, name] > 0) != (before.get((owner, name), 0) > 0)
        ]
        for name, task in _called(scenario, tick, changed, before, readings) if changed else ():
            call = Job(name, "", 0, tick, f"{name} {tick}", Stage.ACCEPTED)
            self._open.setdefault(name, _Open(call, task, []))
        for name, (call, task, rows) in list(self._open.items()):
            rows.append(states)
            if len(rows) % max(round(_REVIEW_SECONDS / scenario.dt), 1):
                continue
            progress = JobProgress(scenario, {}, _states_in(rows, call.asked))
            if ended := progress.outcome(call, task, call.asked + len(rows) - 1):
                del self._open[name]
                self._ended.append(ended)
                yield ended

    def lose_sight(self) -> None:
        """Forget the open calls, since ticks have been missed."""
        self._open.clear()


def _states_in(rows: list[Mapping[str, Array]], first: int) -> StatesAt:
    """Return a look-up of a robot's states in these rows, which begin at the tick `first`."""

    def states_at(name: str, ticks: Array) -> Array | None:
        if name not in rows[0] or name not in rows[-1]:
            return None
        return np.array([rows[tick - first][name] for tick in ticks.tolist()])

    return states_at


def _called(
    scenario: Scenario,
    tick: int,
    changed: list[str],
    before: Mapping[Reading, float],
    readings: Mapping[Reading, float],
) -> Iterator[tuple[str, Task]]:
    """Yield the name and the work of each task that asked nothing until these signals changed."""

    def asked(task: Task, values: Mapping[Reading, float]) -> stl.Formula:
        """Return what the task asks of the robots while its signals have these values."""
        signals = (atom for atom in givens(task.formula) if isinstance(atom, stl.Signal))
        return assuming(
            task.formula, {s: values.get((stl.OUTSIDE, s.name), 0) > 0 for s in signals}
        )

    work: dict[str, list[stl.Formula]] = {}
    for task in scenario.tasks:
        causes = [name for name in changed if stl.Signal(name) in givens(task.formula)]
        if causes and not (task.once or task.until is not None or is_invariant(task.formula)):
            formula = asked(task, readings)
            if formula.robots and not (givens(formula) or asked(task, before).robots):
                work.setdefault(f"{causes[0]} ({label_of(task)})", []).append(formula)
    for name, formulas in work.items():
        yield name, Task(name, stl.all_of(formulas), once=True, since=tick)
