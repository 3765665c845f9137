"""How far a job has got, and who will have done it when, by the plans that the robots report."""

from __future__ import annotations

import bisect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.obligations import Obligations, StatesAt, overdue
from stl_mpc_core.conditions.signals import Changes
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.progression import assuming
from stl_mpc_core.stl.rewrite import givens, pushed_negation, with_deadlines
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, so_far
from stl_mpc_core.world.jobs import Job, Stage, label_of
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace


class Finish(NamedTuple):
    """The first tick by which a job is sure to have been done, and the robots that it takes."""

    tick: int
    robots: tuple[str, ...]


@lru_cache(256)
def whole_job(mission: Scenario, name: str) -> Task:
    """Return the job of that name as one task."""
    tasks = [task for task in (*mission.tasks, *mission.pending.tasks) if label_of(task) == name]
    return replace(tasks[0], name=name, formula=stl.all_of(task.formula for task in tasks))


def as_reported(reports: Mapping[str, Report]) -> StatesAt:
    """Return the robots' pasts. What a plan does after its last report may never have happened."""

    def states_at(name: str, ticks: Array) -> Array | None:
        report = reports.get(name)
        return report.plan.states_at(np.minimum(ticks, report.tick)) if report else None

    return states_at


class JobProgress:
    """The judge of jobs, on the robots' states that `known` gives."""

    def __init__(self, mission: Scenario, signals: Mapping[str, Changes], known: StatesAt) -> None:
        self.mission = mission
        self._signals = signals
        self._known = known

    def _bound(self, task: Task, tick: int, best: bool) -> float | None:
        obligations = Obligations(self.mission, self._signals, self._known, tick)
        return obligations.bound(task, task.since, best)

    def is_done(self, task: Task, tick: int) -> bool:
        """Return whether the task is sure to hold, whatever happens after this tick."""
        worst = self._bound(task, tick, best=False)
        return worst is not None and worst >= VIOLATED_BELOW

    def is_lost(self, task: Task, tick: int) -> bool:
        """Return whether the task is sure to fail, whatever happens after this tick."""
        best = self._bound(task, tick, best=True)
        return best is not None and best < VIOLATED_BELOW

    def finish(self, task: Task, latest: int) -> Finish | None:
        """Return when the task is done and by whom, if it is by the tick `latest`."""
        if not self.is_done(task, latest):
            return None
        ticks = range(task.since, max(latest, task.since))
        done = task.since + bisect.bisect_left(ticks, True, key=lambda t: self.is_done(task, t))
        # Leave out each robot without which the job is done just as soon.
        needless: list[str] = []
        for name in sorted(task.formula.robots, reverse=True):
            if self.is_done(_without(task, [*needless, name]), done):
                needless.append(name)
        return Finish(done, tuple(sorted(task.formula.robots.difference(needless))))

    def forecast(self, jobs: Iterable[Job], now: int) -> dict[str, Finish | None]:
        """Return by ticket each live job's finish, in time or late, if the plans foresee one."""
        in_force = {label_of(task) for task in self.mission.tasks if task.is_job}
        return {
            job.ticket: self._expected(job, now) if job.name in in_force else None
            for job in jobs
            if job.is_live
        }

    def _expected(self, job: Job, now: int) -> Finish | None:
        task = whole_job(self.mission, job.name)
        finishes = (
            self.finish(each, max(now, each.since + each.formula.horizon))
            for each in (task, overdue(task, task.since))
        )
        return next(filter(None, finishes), None)

    def spare(self, task: Task, done: int) -> int:
        """Return by how many ticks the deadlines could be shorter, for a task that is done then.

        It is negative for a task that was late.
        """

        def fails(ticks: int) -> bool:
            formula = with_deadlines(pushed_negation(task.formula), lambda due: due - ticks)
            return not self.is_done(replace(task, formula=formula), done)

        cuts = range(task.since - done, task.formula.horizon + 1)
        return cuts[max(bisect.bisect_left(cuts, True, key=fails) - 1, 0)]

    def outcome(self, job: Job, task: Task, tick: int) -> Job | None:
        """Return the job with its outcome, if its task has one by that tick."""
        stage, finish = Stage.DONE, self.finish(task, tick)
        if not finish:
            if tick < task.since + _first_deadline(task.formula) or not self.is_lost(task, tick):
                return None
            if any(label_of(each) == job.name for each in self.mission.pending.tasks):
                reason = "no robot could take it on after all"
                return job._replace(stage=Stage.FAILED, ended=tick, reason=reason)
            lenient = overdue(task, task.since)
            stage, finish = Stage.LATE, self.finish(lenient, tick)
            if not finish:
                reason = "it was not done in time, and can no longer be made up for"
                failed = job._replace(stage=Stage.FAILED, ended=tick, reason=reason)
                return failed if self.is_lost(lenient, tick) else None
        spare = self.spare(task, finish.tick)
        reason = ""
        if stage == Stage.LATE:
            reason = f"it missed a deadline by {-spare * self.mission.dt:g} s"
        return job._replace(
            stage=stage, ended=finish.tick, robots=finish.robots, spare=spare, reason=reason
        )


@lru_cache(256)
def _first_deadline(formula: stl.Formula) -> int:
    """Return a number of ticks before which the formula cannot be lost."""
    if isinstance(formula, stl.Eventually):
        return formula.b
    if isinstance(formula, stl.Junction):
        return min(map(_first_deadline, formula.operands))
    return 0


def _without(task: Task, robots: Sequence[str]) -> Task:
    """Return the task as it would be if nothing that these robots do were of any help."""
    formula = pushed_negation(task.formula)
    negated = {node.operand for node in formula.walk() if isinstance(node, stl.Not)}
    atoms = (n for n in formula.walk() if not n.children and not n.robots.isdisjoint(robots))
    return replace(task, formula=assuming(formula, {atom: atom in negated for atom in atoms}))


def finished_jobs(
    scenario: Scenario, reports: Mapping[str, Report], known: Mapping[str, int]
) -> dict[str, int]:
    """Return the finished tasks under the file's `once`, each with its `since`.

    That tells it from a later task of the same name. `known` is the last answer, which stands after
    the plans have dropped that part of their past.
    """
    return {
        job.name: job.since
        for job in scenario.tasks
        if job.once
        and not job.is_job
        and (known.get(job.name) == job.since or _is_finished(scenario, job, reports))
    }


def _is_finished(scenario: Scenario, job: Task, reports: Mapping[str, Report]) -> bool:
    """Return whether the robots' reported pasts show that the job has been done.

    A plan holds its robot's past. What follows a robot's last report may never have happened.
    """
    names = job.formula.robots
    if not names or givens(job.formula) or not reports.keys() >= names:
        return False
    first = max(job.since, *(reports[name].plan.start for name in names))
    last = min(reports[name].tick for name in names)
    if first > job.since or not first <= last <= first + 2 * job.formula.horizon + 2:
        return False
    ticks = np.arange(first, last + 1)
    trace = Trace(scenario, {name: reports[name].plan.states_at(ticks) for name in names}, {})
    return bool(so_far(job.formula, trace, best=False)[0] >= VIOLATED_BELOW)
