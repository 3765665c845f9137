"""The scheduler's book of jobs. It is part of the mission's edition, which agents keep too."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from stl_mpc_core import limits
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.errors import InputError
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.fleet.scheduling.job_progress import JobProgress, as_reported, whole_job
from stl_mpc_core.fleet.scheduling.rollout import Rollout
from stl_mpc_core.planning.loop_lengths import ways_to_plan
from stl_mpc_core.world.editions import Edition, as_written
from stl_mpc_core.world.jobs import Job, Stage, label_of, tasks_of_job, with_jobs
from stl_mpc_core.world.scenario import Scenario, Task

_MOST_ENDED = 32  # that are kept, for clients that have yet to hear of them
_LONGEST_NAME, _LONGEST_FORMULA = 64, 4000  # characters
_MOST_PRIORITY = 10**6
_TIME_TO_ASSIGN = 10.0  # seconds for which the next job waits for an accepted one to find a robot


class JobBook:
    """The jobs that have been asked for, and how each stands.

    Entries are made at any time, and `commit` puts them into a new edition. It adds the robots of
    cancelled jobs to `released`.
    """

    def __init__(self, rollout: Rollout, released: set[str]) -> None:
        self._rollout = rollout
        self._entries: dict[str, Job] = {}  # by ticket, those that have yet to be committed
        self._accepted_at = 0  # the tick, of the last job
        self._released = released

    @property
    def jobs(self) -> list[Job]:
        """The jobs of the newest edition, with the entries that have been made since."""
        known = {job.ticket: job for job in self._rollout.edition.jobs}
        return list({**known, **self._entries}.values())

    def find(self, ticket: str) -> Job | None:
        return next((job for job in self.jobs if job.ticket == ticket), None)

    def tasks_of(self, name: str) -> list[Task]:
        """Return the tasks of the live job of that name, if any. It may raise InputError."""
        named = (job for job in self.jobs if job.is_live and job.name == name)
        base, edition = self._rollout.base, self._rollout.edition
        return [task for job in named for task in tasks_of_job(as_written(base, edition), job)]

    def ask(self, job: Job) -> None:
        """Put the job in the queue, or raise InputError and leave all as it was."""
        name, live = job.name, [each for each in self.jobs if each.is_live]
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()) or "[" in name:
            raise InputError(
                f"a job's name is 1 to {_LONGEST_NAME} printable characters with no '[',"
                f" not {name[:_LONGEST_NAME]!r}"
            )
        if len(job.formula) > _LONGEST_FORMULA or abs(job.priority) > _MOST_PRIORITY:
            raise InputError(
                f"job {name}: a formula has at most {_LONGEST_FORMULA:,} characters,"
                f" and a priority is within {_MOST_PRIORITY:,} of zero"
            )
        mission = as_written(self._rollout.base, self._rollout.edition)
        if name in {*(each.name for each in live), *map(label_of, mission.tasks)}:
            raise InputError(f"the name {name!r} is in use; choose another")
        if len(live) >= limits.JOBS:
            raise InputError(f"job {name}: the queue is full, with {limits.JOBS} jobs")
        if not all(task.formula.robots for task in tasks_of_job(mission, job)):
            raise InputError(f"job {name}: its formula names no robot")
        try:
            ways_to_plan(with_jobs(mission, [job._replace(stage=Stage.ACCEPTED)]))
        except InputError as error:
            raise InputError(f"job {name}: {error}") from None
        self._entries[job.ticket] = job

    def next_asked(self, tick: int) -> Job | None:
        """Return the job that should be tried now: the highest priority, and then the oldest.

        There is none while entries await `commit`, or while the last job looks for its robot.
        """
        mission = self._rollout.scenario
        is_assigning = any(task.is_job for task in mission.pending.tasks)
        if self._entries or (
            is_assigning and (tick - self._accepted_at) * mission.dt < _TIME_TO_ASSIGN
        ):
            return None
        asked = (job for job in self.jobs if job.stage == Stage.ASKED)
        return max(asked, key=lambda job: job.priority, default=None)

    def on_trial(self, job: Job, tick: int) -> Edition:
        """Return the edition as it would be if the job were accepted. It may raise InputError."""
        accepted = job._replace(stage=Stage.ACCEPTED)
        return with_entries(self._rollout.base, self._rollout.edition, [accepted], tick)

    def decide(self, job: Job, refusal: str | None, tick: int) -> None:
        """Enter the verdict of the job's trial, unless it has been cancelled meanwhile."""
        if self.find(job.ticket) not in (job, None):
            return
        if refusal:
            self._entries[job.ticket] = job._replace(
                stage=Stage.REFUSED, ended=tick, reason=refusal
            )
        else:
            self._entries[job.ticket], self._accepted_at = job._replace(stage=Stage.ACCEPTED), tick

    def cancel(self, ticket: str, reports: Mapping[str, Report], tick: int) -> None:
        """Enter a live job as cancelled, with the robots whose next stops serve it."""
        if not (job := self.find(ticket)) or not job.is_live:
            return
        robots = [
            name
            for name, report in reports.items()
            if any(t.partition("[")[0] == job.name for stop in report.schedule for t in stop.tasks)
        ]
        self._entries[ticket] = job._replace(
            stage=Stage.CANCELLED, ended=tick, robots=tuple(robots), reason="it was cancelled"
        )

    def step(self, reports: Mapping[str, Report], conditions: Conditions, tick: int) -> None:
        """Record the jobs that the robots' reports show to have ended, in a new edition.

        Call this only once an agent has confirmed the newest edition (`Rollout.settled`).
        """
        accepted = [job for job in self._rollout.edition.jobs if job.stage == Stage.ACCEPTED]
        if accepted and reports:
            mission = self._rollout.scenario
            progress = JobProgress(mission, conditions.signals, as_reported(reports))
            heard = (
                own.tick for own in reports.values() if tick - own.tick <= mission.faults.silence
            )
            seen_until = min(heard, default=-1)
            for job in accepted:
                task = whole_job(mission, job.name)
                if seen_until >= job.asked and (ended := progress.outcome(job, task, seen_until)):
                    self._entries[job.ticket] = ended
        self.commit(tick)

    def commit(self, tick: int) -> None:
        """Put the entries into a new edition, and release the robots of cancelled jobs."""
        rollout = self._rollout
        for job in self._entries.values():
            self._released.update(job.robots if job.stage == Stage.CANCELLED else ())
        if self._entries:
            rollout.follow(
                with_entries(rollout.base, rollout.edition, self._entries.values(), tick)
            )
            self._entries = {}


def with_entries(base: Scenario, edition: Edition, entries: Iterable[Job], tick: int) -> Edition:
    """Return the next edition, in which the tasks of a newly accepted job are pending."""
    mission = as_written(base, edition)
    jobs = {job.ticket: job for job in edition.jobs}
    since, pending = dict(edition.since), list(edition.pending)

    def items(job: Job | None) -> list[str]:
        """Return the edition's items for the job's tasks, if it is accepted."""
        tasks = tasks_of_job(mission, job) if job and job.stage == Stage.ACCEPTED else ()
        return [f"task {task.name}" for task in tasks]

    for job in entries:
        gone = items(jobs.get(job.ticket))
        since = {item: at for item, at in since.items() if item not in gone}
        pending = [item for item in pending if item not in gone] + items(job)
        jobs[job.ticket] = job
    ended = sorted((job for job in jobs.values() if not job.is_live), key=lambda job: job.ended)
    return replace(
        edition,
        revision=edition.revision + 1,
        revised=tick,
        since=since,
        pending=tuple(pending),
        lineage=edition.lineage or (base.digest,),
        jobs=(*ended[-_MOST_ENDED:], *(job for job in jobs.values() if job.is_live)),
    )
