"""What a new scenario changes in a running mission, and the edition that makes that change."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.errors import InputError
from stl_mpc_core.stl.formula import In
from stl_mpc_core.stl.rewrite import with_deadlines
from stl_mpc_core.world.editions import HANDED_OVER, Edition, carried_by, read_change, scenario_of
from stl_mpc_core.world.files.document import from_yaml
from stl_mpc_core.world.files.loader import load_scenario, read_keys, robot_keys
from stl_mpc_core.world.jobs import with_jobs
from stl_mpc_core.world.scenario import Scenario, Task

_MOST_NAMED = 8  # items listed as added, as removed or as changed
_MOST_FILES = 100  # latest digests that a lineage keeps


class Offer(NamedTuple):
    """An Offer is a scenario file's text, sent as a change of mission.

    Its sender reads the map, so that no node has to.
    """

    text: str
    source: str
    map_digest: str | None = None  # if None, the `map` key must read as before


def read_offer(source: str | Path) -> Offer:
    """Return the offer of a scenario file, which is loaded here to check it and hash its map."""
    scenario = load_scenario(source)
    return Offer(scenario.source, Path(source).name, scenario.map.digest if scenario.map else "")


class Proposal(NamedTuple):
    """A Proposal is the edition that an offer would make, and its differences in words."""

    edition: Edition
    differences: list[str]


def propose(
    base: Scenario, edition: Edition, offer: Offer, tick: int, in_use: Collection[str] = ()
) -> Proposal:
    """Return the edition that would follow this one if the offer were accepted at this tick.

    Raise InputError for a text that is malformed, or that changes what may not change. `in_use`
    holds the digests of the files that the running nodes were started with.
    """
    old = scenario_of(base, edition)
    new = read_change(base, offer.text, offer.source)
    _check_fixed(base, old, new, offer)
    robots = robots_of(old)
    joiners = [name for name in new.robots if name not in robots or name in old.pending.joiners]
    leavers = [name for name in robots if name not in new.robots]
    try:
        new = with_jobs(new, edition.jobs, joiners)
    except InputError as error:
        raise InputError(f"{offer.source}: cancel this first, or let it end: {error}") from None
    before, after = _contents(old), _contents(new)
    same = {item for item in after if before.get(item) == after[item]}

    carried = carried_by(edition)
    retired = {**carried["robots"], **{name: robot_keys(old.keys, name) for name in leavers}}
    handed = {task.name.removesuffix(HANDED_OVER): task for task in _handed_over(old, new)}
    kept = {
        "robots": {name: keys for name, keys in retired.items() if name not in new.robots},
        "tasks": {name + HANDED_OVER: str(task.formula) for name, task in handed.items()},
    }
    since = {item: at for item, at in edition.since.items() if item in same}
    since.update({f"task {name}{HANDED_OVER}": task.since for name, task in handed.items()})

    added = [item for item in after if item not in same or item in edition.pending]
    pending = [item for item in added if item.startswith(("task ", "obstacle "))]
    pending += [f"joiner {name}" for name in joiners]
    pending += [f"leaver {n}" for n in (*leavers, *old.pending.leavers) if n not in new.robots]
    successor = Edition(
        revision=edition.revision + 1,
        number=edition.number + 1,
        offered=tick,
        revised=tick,
        in_force=-1,
        text=offer.text,
        carried=json.dumps({k: v for k, v in kept.items() if v}, default=lambda model: model.name),
        since=since,
        pending=tuple(pending),
        lineage=_lineage([*(edition.lineage or [base.digest]), new.digest], {base.digest, *in_use}),
        finished=tuple(name for name in edition.finished if f"task {name}" in same),
        jobs=edition.jobs,
    )
    scenario_of(base, successor)  # whatever is wrong with it shows now, and not on a robot
    return Proposal(successor, [*_described(before, after), *_ignored(base, new)])


def _lineage(digests: list[str], in_use: Collection[str]) -> tuple[str, ...]:
    """Return the digests of the files a node may start with: the first, the latest, any in use."""
    first, *later = digests
    newest_first = list(dict.fromkeys(reversed(later)))
    kept = (each for age, each in enumerate(newest_first) if age < _MOST_FILES or each in in_use)
    return (first, *reversed(list(kept)))


def robots_of(scenario: Scenario) -> list[str]:
    """Return the names of the robots that no change has removed."""
    return [name for name in scenario.robots if name not in scenario.retired]


def _check_fixed(base: Scenario, old: Scenario, new: Scenario, offer: Offer) -> None:
    """Raise InputError if the offer changes something that only a restart may change."""

    def refuse(what: str) -> None:
        raise InputError(
            f"{offer.source}: {what} may not change while the fleet runs; restart it for that"
        )

    if new.dt != base.dt:
        refuse(f"the tick (dt: {base.dt:g})")
    if new.frame != base.frame:
        refuse(f"the frame ({base.frame})")
    if offer.map_digest is None:
        same_map = new.keys.get("map") in (old.keys.get("map"), base.keys.get("map"))
    else:
        same_map = offer.map_digest == (base.map.digest if base.map else "")
    if not same_map:
        refuse("the map")
    if not np.array_equal(new.workspace, base.workspace):
        refuse("the workspace")
    if base.planner.terminal != "loop":
        refuse(f"a mission with terminal: {base.planner.terminal}")
    for name in new.robots.keys() & old.robots.keys():
        was, now = (_body(scenario, name) for scenario in (old, new))
        if keys := sorted(key for key in {*was, *now} if was.get(key) != now.get(key)):
            refuse(f"robot {name}'s {', '.join(keys)}")


def _body(scenario: Scenario, name: str) -> dict[str, Any]:
    """Return the robot's keys that no change may alter, which are all but its start."""
    return {"model": "double_integrator", **robot_keys(scenario.keys, name), "start": None}


@lru_cache(8)
def shapes_of(scenario: Scenario) -> dict[str, Any]:
    """Return the keys of each region and obstacle."""
    return {**scenario.keys.get("regions", {}), **scenario.keys.get("obstacles", {})}


def _places(scenario: Scenario, task: Task) -> dict[str, Any]:
    """Return by name the keys of each region or obstacle that the task names."""
    shapes = shapes_of(scenario)
    return {n.region: shapes[n.region] for n in task.formula.walk() if isinstance(n, In)}


def _contents(scenario: Scenario) -> dict[str, Any]:
    """Return by item, such as "task NAME", the values that show whether it has changed."""
    contents: dict[str, Any] = {}
    for task in (*scenario.tasks, *scenario.pending.tasks, *scenario.finished):
        if not task.name.endswith(HANDED_OVER):
            contents[f"task {task.name}"] = str(task.formula), task.once, _places(scenario, task)
    for kind in ("region", "obstacle", "group", "signal", "door"):
        contents.update({f"{kind} {n}": v for n, v in scenario.keys.get(f"{kind}s", {}).items()})
    return {**contents, **{f"robot {name}": True for name in robots_of(scenario)}}


def _handed_over(old: Scenario, new: Scenario) -> Iterator[Task]:
    """Yield the old tasks that must stand until their successors are in force.

    A task that only passes to fewer robots, or gets a shorter deadline, must not lapse between.
    """
    successors = {task.name: task for task in new.tasks}
    for task in old.tasks:
        heir = successors.get(task.name.removesuffix(HANDED_OVER))
        if heir is None or task.once or heir.once or _places(old, task) != _places(new, heir):
            continue
        fewer_robots = heir.formula.robots < task.formula.robots
        alike = len({with_deadlines(t.formula, lambda due: 0) for t in (task, heir)}) == 1
        if fewer_robots or (alike and heir.formula.horizon < task.formula.horizon):
            yield task


def _described(before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    """Yield a line for each item that is added (+), removed (-) or changed (~), up to a limit."""
    changes = {
        "+": [item for item in after if item not in before],
        "-": [item for item in before if item not in after],
        "~": [item for item in after if before.get(item, after[item]) != after[item]],
    }
    for sign, items in changes.items():
        yield from (f"{sign} {item}" for item in items[:_MOST_NAMED])
        if len(items) > _MOST_NAMED:
            yield f"{sign} and {len(items) - _MOST_NAMED} more"


def _ignored(base: Scenario, new: Scenario) -> Iterator[str]:
    """Yield a line for each section of settings that differs, but needs a restart to apply."""
    in_file = read_keys(from_yaml(base.source, base.name)) if base.source else base.keys
    for key in ("planner", "faults"):
        if new.keys.get(key) not in (base.keys.get(key), in_file.get(key)):
            yield f"! the settings under {key} differ, and stay as they are until a restart"
