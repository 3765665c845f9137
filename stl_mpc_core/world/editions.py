"""The mission of a running fleet, as data that nodes can pass to each other.

The text of an edition is only ever parsed: it names no file that is opened, and no code.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.world.files.document import Node, from_python, from_yaml
from stl_mpc_core.world.files.fields import ListOf, Named, Number, Record, Text
from stl_mpc_core.world.files.loader import build_scenario, merged, read_keys, robot_keys
from stl_mpc_core.world.models import BUILT_IN, Model
from stl_mpc_core.world.scenario import Pending, Scenario

HANDED_OVER = " (handed over)"  # ends the name of a task that stands until its successor has
_WHOLE = Number(-1, whole=True)
_WORDS = ListOf(Text(), 0, limits.SCENARIO_VALUES)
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
)


@dataclass(frozen=True)
class Edition:
    """An item is "task NAME", "obstacle NAME", "joiner NAME" or "leaver NAME".

    The default is the scenario that the fleet was started with.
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
    finished: tuple[str, ...] = ()  # jobs that an earlier run has done

    def counted_from(self, first: int) -> Edition:
        """For a record whose tick 0 is the fleet's tick `first`. An item from before has -1."""
        since = {item: max(tick - first, -1) for item, tick in self.since.items()}
        offered, revised = max(self.offered - first, 0), max(self.revised - first, 0)
        in_force = max(self.in_force - first, min(self.in_force, 0))
        return replace(self, offered=offered, revised=revised, in_force=in_force, since=since)

    def to_json(self) -> str:
        fields = {name: value for name, value in vars(self).items() if value or name != "finished"}
        return json.dumps(fields, ensure_ascii=False)

    @classmethod
    def from_json(cls, text: str, source: str) -> Edition:
        return cls(**_FIELDS.read(_json_tree(text, source), "an edition"))


def _json_tree(text: str, source: str) -> Node:
    if len(text) > 8 * limits.CHANGE_BYTES:
        raise InputError(f"{source}: it is too large")
    try:
        return from_python(json.loads(text), source)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from None


def read_change(base: Scenario, text: str, source: str, carried: str = "{}") -> Scenario:
    """The scenario that the text describes, on the fleet's map and with the fleet's settings."""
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
    return {"robots": {}, "tasks": {}, **json.loads(edition.carried)}


def afresh(base: Scenario, edition: Edition, finished: Collection[str]) -> Edition:
    """The mission for a new run: all of it is in force from tick 0, without the finished jobs."""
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
    )


def scenario_of(base: Scenario, edition: Edition) -> Scenario:
    """What is in force, and what is pending. `base` is any scenario of the edition's lineage."""
    if not edition.text:
        return base
    return _scenario_of(base, edition.to_json())


@lru_cache(8)
def _scenario_of(base: Scenario, encoded: str) -> Scenario:
    edition = Edition(**json.loads(encoded))
    whole = _read(base, edition.text, f"mission {edition.number}", edition.carried)
    waiting = set(edition.pending)
    tasks = [replace(t, since=edition.since.get(f"task {t.name}", 0)) for t in whole.tasks]
    finished = tuple(task for task in tasks if task.name in edition.finished)
    tasks = [task for task in tasks if task not in finished]
    obstacles = {n: shape for n, shape in whole.obstacles.items() if f"obstacle {n}" in waiting}
    pending = Pending(
        tuple(task for task in tasks if f"task {task.name}" in waiting),
        tuple(obstacles.items()),
        tuple(name for name in whole.robots if f"joiner {name}" in waiting),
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
