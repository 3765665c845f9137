"""A run's changes of mission, and the one scenario that says what was in force when."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.stl.rewrite import renamed
from stl_mpc_core.world.differences import shapes_of
from stl_mpc_core.world.editions import HANDED_OVER, Edition, scenario_of
from stl_mpc_core.world.files.text import read_lines, read_text
from stl_mpc_core.world.jobs import Job
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Pending, Scenario, Task

CHANGES = "changes.jsonl"
_KEPT_CHANGES = 50  # for which a long run still lists what they removed
_KEPT_JOBS = 100  # of those that have ended, in a long run


class Chronicle:
    """A Chronicle is the history of a run's mission: its changes, its refusals and its jobs.

    `scenario` holds every robot, shape and task that there has been, each with its ticks, and
    `current` is the mission now. If `late`, the fleet ran before the record's tick 0, and a task
    from then is in force since -1.
    """

    def __init__(self, base: Scenario, late: bool = False) -> None:
        self.base = self.scenario = self.current = base
        self.late = late
        self.edition = Edition()
        self.forgotten = self.forgotten_jobs = 0  # how many changes, and jobs
        self.jobs: dict[str, Job] = {}  # by ticket, in the order in which they were asked
        # Keyed by the tick and the change's number. A refusal has none, and gets one below 1.
        self._changes: dict[tuple[int, int], dict[str, Any]] = {}
        self._aliases: dict[str, str] = {}  # by a shape's definition, its name in the record
        self._shapes: dict[str, dict[str, Region]] = {"regions": {}, "obstacles": {}}
        self._spans: dict[str, tuple[int, int | None]] = {}  # by that name, since and until
        self._tasks: dict[tuple[str, str, int], Task] = {}  # by name, formula and first tick
        self._enter(base, Edition())
        if late:
            self.scenario = replace(base, tasks=tuple(self._tasks.values()))

    @property
    def changes(self) -> list[dict[str, Any]]:
        """The accepted and the refused changes in order of time, as the summary lists them."""
        return [self._changes[key] for key in sorted(self._changes)]

    def refuse(self, tick: int, reason: str) -> None:
        """Record that a change was refused at this tick."""
        change = {"tick": tick, "accepted": False, "in_force": None, "reason": reason}
        self._changes[tick, -len(self._changes) - self.forgotten] = change

    def add(self, edition: Edition) -> None:
        """Record a new edition of the mission, and bring `scenario` and `current` up to date."""
        in_force = edition.in_force if edition.in_force >= 0 else None
        change = {"tick": edition.offered, "accepted": True, "in_force": in_force, "reason": ""}
        self.current = scenario_of(self.base, edition)
        self.jobs.update({job.ticket: job for job in self.news_of_jobs(edition)})
        self.edition = edition
        if edition.number:
            self._changes[edition.offered, edition.number] = change
        self._enter(self.current, edition)
        robots = {**self.scenario.robots, **self.current.robots}
        self.scenario = replace(
            self.base,
            robots=robots,
            signals={**self.scenario.signals, **self.current.signals},
            doors=self.current.doors,
            regions=dict(self._shapes["regions"]),
            obstacles=dict(self._shapes["obstacles"]),
            tasks=tuple(self._tasks.values()),
            pending=Pending(),
            retired=self.scenario.retired | self.current.retired,
            spans=dict(self._spans),
            joined={**dict.fromkeys(robots.keys() - self.base.robots.keys(), edition.revised)}
            | dict(self.scenario.joined),
        )

    def news_of_jobs(self, edition: Edition) -> list[Job]:
        """Return the jobs that are at a new stage, unless they ended before the record began."""
        known = {job.ticket: job.stage for job in self.edition.jobs}
        fresh = (job for job in edition.jobs if known.get(job.ticket) != job.stage)
        return [job for job in fresh if job.is_live or job.ended >= 0]

    def _forget_jobs(self, settled: int) -> None:
        """Drop all but the last jobs that have ended, and their tasks once those are judged."""
        ended = [job for job in self.jobs.values() if not job.is_live]
        for job in ended[:-_KEPT_JOBS]:
            del self.jobs[job.ticket]
            self.forgotten_jobs += 1
        over = [key for key, t in self._tasks.items() if t.is_job and t.until is not None]
        for key in over[:-_KEPT_JOBS]:
            if (self._tasks[key].until or 0) < settled - 1:
                del self._tasks[key]

    def forget(self, settled: int) -> None:
        """Drop old jobs and changes that ended before the tick `settled`, with what they removed.

        `scenario` shows this after the next `add`.
        """
        self._forget_jobs(settled)
        old = [key for key in sorted(self._changes)[:-_KEPT_CHANGES] if key[0] < settled - 1]
        if not old:
            return
        self.forgotten += len(old)
        for key in old:
            del self._changes[key]

        def is_over(until: int | None) -> bool:
            return until is not None and until <= old[-1][0]

        self._tasks = {key: task for key, task in self._tasks.items() if not is_over(task.until)}
        self._spans = {name: span for name, span in self._spans.items() if not is_over(span[1])}
        self._aliases = {key: name for key, name in self._aliases.items() if name in self._spans}
        for kind, shapes in self._shapes.items():
            self._shapes[kind] = {name: shapes[name] for name in shapes if name in self._spans}

    def _enter(self, now: Scenario, edition: Edition) -> None:
        """Record the shapes and tasks that the mission `now` has, and end those that it lacks."""
        names = {
            name: self._record_shape(now, name, edition)
            for name in {**now.regions, **now.obstacles}
        }
        standing = set(names.values())
        for name, (since, until) in self._spans.items():
            if until is None and name not in standing:
                self._spans[name] = since, edition.revised
        present = {}
        for task in (*now.tasks, *(each for each in now.pending.tasks if each.is_job)):
            name = task.name.removesuffix(HANDED_OVER)
            formula = renamed(task.formula, {}, names)
            since = edition.since.get(f"task {task.name}", -self.late)
            since = max(task.since, -1) if task.is_job else since
            # A job is the same job when a robot joins its group, and is judged as it last stood.
            present[name, "" if task.is_job else str(formula), since] = replace(
                task, name=name, formula=formula, since=since
            )
        for key, task in self._tasks.items():
            if task.until is None and key not in present:
                self._tasks[key] = replace(task, until=edition.revised)
        self._tasks.update({k: t for k, t in present.items() if t.is_job or k not in self._tasks})

    def _record_shape(self, now: Scenario, name: str, edition: Edition) -> str:
        """Record a shape if it is new, and return its name in the record.

        One that comes back, or moves, gets a prime (').
        """
        solid = name in now.obstacles
        if f"obstacle {name}" in edition.pending:
            key, alias = f"pending {name} {shapes_of(now)[name]}", f"{name} (closing)"
        else:
            key = f"{solid} {name} {shapes_of(now).get(name)}"
            alias = name
        if key not in self._aliases or self._spans[self._aliases[key]][1] is not None:
            while alias in self._spans:
                alias += "'"
            self._aliases[key] = alias
            self._shapes["obstacles" if solid else "regions"][alias] = now.region(name)
            self._spans[alias] = edition.since.get(f"obstacle {name}", edition.revised), None
        return self._aliases[key]


class Refusal(NamedTuple):
    """A Refusal is a change of mission that the scheduler refused."""

    refused: int  # the tick
    reason: str


class Beginning(NamedTuple):
    """A Beginning says at which tick of the record a trace begins. The fleet ran before that."""

    from_tick: int


News = Edition | Refusal | Beginning


def line_of(news: News) -> str:
    """Return the news as one line of changes.jsonl."""
    return (news.to_json() if isinstance(news, Edition) else json.dumps(news._asdict())) + "\n"


def read_news(base: Scenario, path: Path) -> Iterator[News]:
    """Yield the news in a changes.jsonl, for a run that began with the scenario `base`."""
    for number, line in enumerate(read_lines(path, 8 * limits.CHANGE_BYTES), 1):
        if line.startswith(('{"refused"', '{"from_tick"')):
            try:
                fields = json.loads(line)
                if "refused" in fields:
                    yield Refusal(int(fields["refused"]), str(fields["reason"]))
                else:
                    yield Beginning(max(int(fields["from_tick"]), 0))
            except (ValueError, KeyError, TypeError, OverflowError):
                raise InputError(f"{path}:{number}: not a line as a run writes it") from None
        elif line.strip():
            edition = Edition.from_json(line, f"{path}:{number}")
            if (
                edition.lineage[:1] != (base.digest,)
                and base.digest in edition.lineage[1:]
                and not _is_first(base, path)
            ):
                raise InputError(f"{path}: give the scenario that the run began with")
            yield edition


def _is_first(base: Scenario, changes: Path) -> bool:
    """Return whether `base` is the mission-0.yaml beside the file of changes.

    A monitor may have been started with a later version of the mission than the first.
    """
    first = changes.with_name("mission-0.yaml")
    return first.is_file() and read_text(first, limits.SCENARIO_BYTES) == base.source
