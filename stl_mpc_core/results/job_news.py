"""Jobs in words: how each fares, and by the agents' stops, who takes one on or begins it again."""

from __future__ import annotations

from collections.abc import Iterator

from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.planning.stops import FOR_GOOD, in_words
from stl_mpc_core.results.routine import Routine
from stl_mpc_core.world.jobs import Job, Stage
from stl_mpc_core.world.scenario import Scenario


class JobNews:
    """JobNews tells, from the stops in agents' reports, who takes on a job or begins it again."""

    def __init__(self) -> None:
        self._takers: set[tuple[str, str]] = set()  # each is a job and a robot
        self._stopped_at: dict[tuple[str, str], str] = {}  # by job and place, who has stopped there
        self._done: set[str] = set()  # jobs whose last stop has been made

    def of_report(self, scenario: Scenario, report: Report, tick: int) -> Iterator[str]:
        """Yield the news of the jobs that any of several robots could do."""
        name = report.robot
        taken = {job for job, _ in self._takers}  # a change may have left one with a single robot
        once = (task for task in (*scenario.tasks, *scenario.pending.tasks) if task.once)
        jobs = {task.name for task in once if len(task.formula.robots) > 1 or task.name in taken}
        self._takers = {(job, taker) for job, taker in self._takers if job in jobs}
        self._stopped_at = {
            stop: maker for stop, maker in self._stopped_at.items() if stop[0] in jobs
        }
        self._done &= jobs
        # Later stops at the places of a job that is done are for other work.
        undone = jobs - self._done
        for job in sorted(undone.intersection(t for stop in report.schedule for t in stop.tasks)):
            stops = [stop for stop in report.schedule if job in stop.tasks]
            if (job, name) not in self._takers and stops[0].arrives > tick:
                self._takers.add((job, name))
                earlier = self._stopped_at.get((job, stops[0].place), name)
                only_this = [stop._replace(tasks=(job,)) for stop in stops]
                plan = in_words(only_this, scenario.dt).replace(f" ({job})", "")
                again = f"begins {job} again, after {earlier} had been to {stops[0].place}"
                yield Routine(f"takes on {job}: {plan}") if earlier == name else f"{again}: {plan}"
            has_left = FOR_GOOD != stops[0].leaves <= tick
            if has_left and len(stops) > 1:
                self._stopped_at[job, stops[0].place] = name
            elif has_left and any(begun == job for begun, _ in self._stopped_at):
                self._done.add(job)


def job_entry(job: Job) -> dict[str, object]:
    """Return the job as the summary lists it. One that is still live has no outcome."""
    return {
        "asked": job.asked,
        "done": job.ended if job.stage in (Stage.DONE, Stage.LATE) else None,
        "robots": list(job.robots),
        "outcome": None if job.is_live else job.stage.value,
        "reason": job.reason,
    }


def job_event(job: Job, dt: float) -> str | None:
    """Return the event's text for a job that has just come to its stage, or None for no event."""
    if job.stage == Stage.DONE:
        who, seconds = " and ".join(job.robots) or "the fleet", (job.ended - job.asked) * dt
        return Routine(f"has the job {job.name} done by {who}, {seconds:g} s after it was asked")
    words = {
        Stage.ACCEPTED: Routine(f"accepts the job {job.name}"),
        Stage.REFUSED: f"refuses the job {job.name}: {job.reason}",
        Stage.CANCELLED: Routine(f"cancels the job {job.name}"),
        Stage.LATE: f"is late with the job {job.name}: {job.reason}",
        Stage.FAILED: f"gives up the job {job.name}: {job.reason}",
    }
    return words.get(job.stage)


def outcome_in_words(job: Job, dt: float) -> str:
    """Return how a job or a call has ended, such as "done by ada in 12 s, 30 s early"."""
    if job.is_live:
        return "under way" if job.stage == Stage.ACCEPTED else "waiting for an answer"
    if job.stage not in (Stage.DONE, Stage.LATE):
        return job.stage.value + f": {job.reason}" * (job.stage in (Stage.FAILED, Stage.REFUSED))
    margin = f"{abs(job.spare) * dt:g} s {'early' if job.stage == Stage.DONE else 'late'}"
    who = " and ".join(job.robots) or "the fleet"
    return f"done by {who} in {(job.ended - job.asked) * dt:g} s, {margin}"
