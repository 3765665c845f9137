"""The mission of a running fleet, as data that nodes can pass to each other.

The text of an edition is only ever parsed: it names no file that is opened, and no code.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.world.files.document import Node, from_python, from_yaml
from stl_mpc_core.world.files.fields import Choice, ListOf, Named, Number, Record, Text
from stl_mpc_core.world.files.loader import build_scenario, merged, read_keys, robot_keys
from stl_mpc_core.world.jobs import Job, Stage, with_jobs
from stl_mpc_core.world.models import BUILT_IN, Model
from stl_mpc_core.world.scenario import Pending, Scenario

HANDED_OVER = " (handed over)"  # ends the name of a task that stands until its successor does
_WHOLE = Number(-1, whole=True)
_WORDS = ListOf(Text(), 0, limits.SCENARIO_VALUES)
_JOB = Record(
    *Job._fields,
    **dict.fromkeys(("name", "formula", "ticket", "reason"), (Text(), "")),
    **dict.fromkeys(("priority", "asked", "ended", "spare"), (Number(whole=True), "")),
    stage=(Choice(*(stage.value for stage in Stage)), ""),
    robots=(_WORDS, ""),
)
_LATER_FIELDS = ("finished", "jobs")  # left out while empty, so that earlier releases can read it
_FIELDS = Record(
    revision=(_WHOLE, ""),
    number=(_WHOLE, ""),
    offered=(_WHOLE, ""),
    revised=(_WHOLE, ""),
    in_force=(_WHOLE, ""),
    text=(Text(), ""),
    carried=(Text(), ""),
    since=(Named(Text(), _WHOLE), ""),
    pending=(_WORDS, ""),
    lineage=(_WORDS, ""),
    finished=(_WORDS, ""),
    jobs=(ListOf(_JOB, 0, limits.SCENARIO_VALUES), ""),
)


@dataclass(frozen=True)
class Edition:
    """An Edition is one state of a running fleet's mission: its text, its jobs and what is pending.

    An item is "task NAME", "obstacle NAME", "joiner NAME" or "leaver NAME". The default is the
    scenario that the fleet was started with.
    """

    revision: int = 0  # grows whenever anything here changes
    number: int = 0  # how many changes have been accepted
    offered: int = 0  # the tick of the last of them
    revised: int = 0  # the tick of this revision
    in_force: int = 0  # the tick from which all of the change was; -1 until then
    text: str = ""  # the scenario file
    carried: str = "{}"  # JSON: the keys of removed `robots`, and handed-over `tasks`
    since: Mapping[str, int] = field(default_factory=dict)  # by item, if not tick 0
    pending: tuple[str, ...] = ()  # items
    lineage: tuple[str, ...] = ()  # the digests of this mission and some before it, oldest first
    finished: tuple[str, ...] = ()  # tasks under `once` that an earlier run has done
    jobs: tuple[Job, ...] = ()  # all that are live, and the last that ended

    def counted_from(self, first: int) -> Edition:
        """Return the edition with its ticks counted from the fleet's tick `first`.

        An item from before that is in force since -1.
        """
        since = {item: max(tick - first, -1) for item, tick in self.since.items()}
        offered, revised = max(self.offered - first, 0), max(self.revised - first, 0)
        in_force = max(self.in_force - first, min(self.in_force, 0))
        jobs = tuple(
            job._replace(asked=job.asked - first, ended=job.ended - first) for job in self.jobs
        )
        return replace(
            self, offered=offered, revised=revised, in_force=in_force, since=since, jobs=jobs
        )

    @cached_property
    def content(self) -> str:
        """Return as JSON only what decides the scenario. Of the jobs, only accepted ones do."""
        accepted = tuple(job for job in self.jobs if job.stage == Stage.ACCEPTED)
        return replace(self, revision=0, revised=0, in_force=0, lineage=(), jobs=accepted).to_json()

    def to_json(self) -> str:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        values["jobs"] = [job._asdict() for job in self.jobs]
        given = {
            name: value for name, value in values.items() if value or name not in _LATER_FIELDS
        }
        return json.dumps(given, ensure_ascii=False)

    @classmethod
    def from_json(cls, text: str, source: str) -> Edition:
        values = _FIELDS.read(_json_tree(text, source), "an edition")
        jobs = (Job(**{**own, "stage": Stage(own["stage"])}) for own in values.pop("jobs", ()))
        return cls(**values, jobs=tuple(jobs))


def _json_tree(text: str, source: str) -> Node:
    """Return JSON text as a tree of nodes, or raise InputError if it is too large or invalid."""
    if len(text) > 8 * limits.CHANGE_BYTES:
        raise InputError(f"{source}: it is too large")
    try:
        return from_python(json.loads(text), source)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None


def read_change(base: Scenario, text: str, source: str, carried: str = "{}") -> Scenario:
    """Return the scenario that the text describes, with the fleet's map and settings."""
    if len(text.encode(errors="replace")) > limits.CHANGE_BYTES:
        raise InputError(f"{source}: larger than the limit of {limits.CHANGE_BYTES // 10**6} MB")
    root = from_yaml(text, source)
    keys = read_keys(root)
    if carried != "{}":
        root = merged(root, _json_tree(carried, source))
        extra = read_keys(root)
        # A removed robot's keys are complete, so it must not inherit the new defaults.
        robots = {**extra["robots"], **{name: robot_keys(keys, name) for name in keys["robots"]}}
        keys = {**extra, "defaults": {}, "robots": robots}
    for name in keys["robots"].keys() & base.robots.keys():
        own = robot_keys(base.keys, name).get("model")
        if isinstance(own, Model) and robot_keys(keys, name).get("model") == own.name:
            keys["robots"][name] = {**keys["robots"][name], "model": own}  # a text can only name it
    loaded = {robot.model.name for robot in base.robots.values()}
    for name in keys["robots"]:
        model = robot_keys(keys, name).get("model")
        if isinstance(model, str) and model not in BUILT_IN and model not in loaded:
            root.at("robots", name).fail_key(
                f"robot {name}: a change cannot load the model {model[:80]!r}; restart the fleet"
            )
    scenario = build_scenario(base.name, root, keys, base.map, base.predicates)
    return replace(
        scenario, planner=base.planner, faults=base.faults, simulation=base.simulation, source=text
    )


_read = lru_cache(8)(read_change)


def carried_by(edition: Edition) -> dict[str, dict[str, Any]]:
    """Return the removed `robots` and the handed-over `tasks` that the edition carries along."""
    return {"robots": {}, "tasks": {}, **json.loads(edition.carried)}


def afresh(base: Scenario, edition: Edition, finished: Collection[str]) -> Edition:
    """Return the mission for a new run: all in force from tick 0, without the finished tasks.

    Each live job is asked again.
    """
    has_ticks = edition.offered or edition.revised or edition.since or edition.pending
    if not (has_ticks or finished):
        return edition
    removed = carried_by(edition)["robots"]
    return Edition(
        revision=edition.revision + 1,
        number=edition.number,
        text=edition.text or base.source,
        carried=json.dumps({"robots": removed} if removed else {}),
        lineage=edition.lineage or (base.digest,),
        finished=(*edition.finished, *finished),
        jobs=tuple(
            job._replace(asked=0, stage=Stage.ASKED) if job.is_live else job._replace(ended=-1)
            for job in edition.jobs
        ),
    )


def scenario_of(base: Scenario, edition: Edition) -> Scenario:
    """Return the edition's mission: what is in force, and what is pending.

    `base` is any scenario of the edition's lineage.
    """
    if not (edition.text or any(job.stage == Stage.ACCEPTED for job in edition.jobs)):
        return base
    return _scenario_of(base, edition.content)


def as_written(base: Scenario, edition: Edition) -> Scenario:
    """Return the mission that the edition's text describes, without its jobs."""
    if not edition.text:
        return base
    return _read(base, edition.text, f"mission {edition.number}", edition.carried)


@lru_cache(8)
def _scenario_of(base: Scenario, content: str) -> Scenario:
    """Return the mission of an edition's `content`. That is text, so the result can be cached."""
    edition = Edition.from_json(content, "the mission")
    written, waiting = as_written(base, edition), set(edition.pending)
    joiners = tuple(name for name in written.robots if f"joiner {name}" in waiting)
    whole = with_jobs(written, edition.jobs, joiners)
    tasks = [t.in_force_from(edition.since.get(f"task {t.name}", 0)) for t in whole.tasks]
    finished = tuple(task for task in tasks if task.name in edition.finished)
    tasks = [task for task in tasks if task not in finished]
    obstacles = {n: shape for n, shape in whole.obstacles.items() if f"obstacle {n}" in waiting}
    pending = Pending(
        tuple(task for task in tasks if f"task {task.name}" in waiting),
        tuple(obstacles.items()),
        joiners,
        tuple(name for name in whole.robots if f"leaver {name}" in waiting),
    )
    return replace(
        whole,
        tasks=tuple(task for task in tasks if f"task {task.name}" not in waiting),
        regions={**whole.regions, **obstacles},  # so that formulas can name them meanwhile
        obstacles={n: shape for n, shape in whole.obstacles.items() if n not in obstacles},
        pending=pending,
        finished=finished,
        retired=frozenset(carried_by(edition)["robots"]),
    )
