"""Jobs: tasks that are given to a running fleet one by one, and leave its mission when they end."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from enum import Enum
from functools import lru_cache, partial
from typing import NamedTuple

from stl_mpc_core.errors import InputError
from stl_mpc_core.stl.formula import Not
from stl_mpc_core.stl.progression import assuming
from stl_mpc_core.stl.rewrite import pushed_negation
from stl_mpc_core.world.files.tasks import tasks_written
from stl_mpc_core.world.scenario import Scenario, Task


class Stage(str, Enum):
    """A Stage says where a job is in its life. All but the first two are outcomes."""

    ASKED = "asked"  # it waits for its trial
    ACCEPTED = "accepted"
    DONE = "done"
    LATE = "late"  # it was done, after its deadline
    CANCELLED = "cancelled"
    FAILED = "failed"
    REFUSED = "refused"


class Job(NamedTuple):
    """A Job is a formula that is to hold at the tick `asked`, so its deadlines count from then."""

    name: str
    formula: str
    priority: int
    asked: int
    ticket: str  # tells it from another job of the same name
    stage: Stage = Stage.ASKED
    ended: int = -1  # the tick
    robots: tuple[str, ...] = ()  # that did it
    spare: int = 0  # the ticks by which its deadlines could have been shorter; negative if late
    reason: str = ""  # for any outcome but DONE

    @property
    def is_live(self) -> bool:
        return self.stage in (Stage.ASKED, Stage.ACCEPTED)


def label_of(task: Task) -> str:
    """Return the name that was written: `each` adds its members to that, in brackets."""
    return task.name.partition("[")[0]


@lru_cache(256)
def tasks_of_job(
    mission: Scenario, job: Job, joiners: frozenset[str] = frozenset()
) -> tuple[Task, ...]:
    """Return the job's tasks, or raise InputError. `mission` holds no jobs.

    If the `joiners` only add ways to do it, its groups leave them out, so that it stays in force
    while they are awaited.
    """
    try:
        if any(label_of(task) == job.name for task in mission.tasks):
            raise InputError("a task of the scenario has that name; choose another")
        tasks = tasks_written(mission, job.name, job.formula)
        without = tasks_written(mission, job.name, job.formula, joiners) if joiners else []
    except InputError as error:
        raise InputError(f"job {job.name}: {error}") from None
    if len(without) == len(tasks) and all(map(partial(_only_adds_ways, joiners), without, tasks)):
        tasks = without
    return tuple(replace(t, since=job.asked, priority=job.priority, is_job=True) for t in tasks)


def _only_adds_ways(joiners: frozenset[str], before: Task, after: Task) -> bool:
    """Return whether the task `after` is the one `before`, with more robots that could do it."""
    formula = pushed_negation(after.formula)
    theirs = [node for node in formula.walk() if node.robots & joiners]
    if any(isinstance(node, Not) for node in theirs):
        return False
    undone = {node: False for node in theirs if not node.children}
    return assuming(formula, undone) == assuming(pushed_negation(before.formula), {})


def with_jobs(mission: Scenario, jobs: Iterable[Job], joiners: Iterable[str] = ()) -> Scenario:
    """Return the mission with the tasks of those jobs that have been accepted."""
    accepted = (job for job in jobs if job.stage == Stage.ACCEPTED)
    tasks = [task for job in accepted for task in tasks_of_job(mission, job, frozenset(joiners))]
    return replace(mission, tasks=(*mission.tasks, *tasks)) if tasks else mission
