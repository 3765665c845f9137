"""A scenario's groups, named formulas and tasks."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.stl.formula import NoDeadline, Term
from stl_mpc_core.stl.groups import Vocabulary
from stl_mpc_core.stl.parser import parse
from stl_mpc_core.stl.tokens import KEYWORDS
from stl_mpc_core.world.files.document import Node, located
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario, Task

_CROSSINGS = 20  # of the workspace: the time that plans allow for a goal with no deadline
_LEAST_PATIENCE, _MOST_PATIENCE = 200, 20_000  # ticks


def build_tasks(
    root: Node,
    keys: dict[str, Any],
    robots: Mapping[str, Robot],
    places: Collection[str],
    workspace: Array,
    predicates: Mapping[str, Term],
) -> tuple[Task, ...]:
    """Return the tasks under `tasks` and `once`, parsed and with their priorities.

    The groups, the named formulas and the names of signals and doors are checked on the way.
    """
    groups, formulas = keys.get("groups", {}), keys.get("formulas", {})
    for name, members in groups.items():
        with located(root.at("groups", name), f"group {name}"):
            _check_group(members, robots, places)
    for kind in ("signals", "doors"):
        for name in keys.get(kind, {}):
            if name in KEYWORDS or name.lower() in ("true", "false"):
                root.at(kind, name).fail_key(f"{kind[:-1]} {name}: it is a word of the language")
            if name in formulas:
                root.at(kind, name).fail_key(f"{name!r} is also a formula; rename one")
    words = _vocabulary(keys, robots, places, workspace, predicates)
    _check_formulas(root, replace(words))
    tasks: dict[str, Task] = {}
    for kind in ("tasks", "once"):
        for label, text in keys.get(kind, {}).items():
            with located(root.at(kind, label), f"task {label}"):
                for task in _parsed(words, label, text, once=kind == "once"):
                    if task.name in tasks:
                        raise InputError(f"the name {task.name} is also under 'tasks'; rename one")
                    tasks[task.name] = task
    # A longer name is more particular, so it comes later and stands.
    for label in sorted(keys.get("priorities", {}), key=len):
        covered = [name for name in tasks if name == label or name.startswith(f"{label}[")]
        if not covered:
            known = dict.fromkeys([*(name.partition("[")[0] for name in tasks), *tasks])
            root.at("priorities", label).fail_key(f"priorities: {unknown('task', label, known)}")
        for name in covered:
            tasks[name] = replace(tasks[name], priority=keys["priorities"][label])
    return tuple(tasks.values())


def tasks_written(
    mission: Scenario, label: str, text: str, absent: Collection[str] = ()
) -> list[Task]:
    """Return the tasks that the text would make under the mission's `once`.

    The `absent` robots are left out of each group that has others.
    """
    places = {**mission.regions, **mission.obstacles}
    groups = {
        name: tuple(each for each in members if each not in absent) or members
        for name, members in mission.keys.get("groups", {}).items()
    }
    keys = {**mission.keys, "groups": groups}
    words = _vocabulary(keys, mission.robots, places, mission.workspace, mission.predicates)
    return _parsed(words, label, text, once=True)


def _vocabulary(
    keys: Mapping[str, Any],
    robots: Mapping[str, Robot],
    places: Collection[str],
    workspace: Array,
    predicates: Mapping[str, Term],
) -> Vocabulary:
    return Vocabulary(
        keys["dt"],
        {name: robot.model.states for name, robot in robots.items()},
        places,
        keys.get("groups", {}),
        keys.get("formulas", {}),
        _patience(robots, workspace, keys["dt"]),
        {**keys.get("signals", {}), **keys.get("doors", {})},
        {name for name, robot in robots.items() if robot.battery},
        predicates,
    )


def _parsed(words: Vocabulary, label: str, text: str, once: bool) -> list[Task]:
    """Return a task for each member that `each` stands for, or else one."""
    before = words.expanded
    return [
        Task(
            label + "".join(f"[{member}]" for member in members),
            formula,
            once=once,
            open_ended=any(isinstance(node, NoDeadline) for node in formula.walk()),
            text=_shown(text, members, words.groups) if words.expanded > before else "",
        )
        for members, formula in parse(text, words, recurring=not once).items()
    ]


def _shown(text: str, members: tuple[str, ...], groups: Mapping[str, Collection[str]]) -> str:
    """Return the text, with its members in place of `each` where that is plain to see."""
    text = " ".join(text.split())
    written = sorted(
        (g for g in groups if f"each({g})" in text), key=lambda g: text.index(f"each({g})")
    )
    if len(written) == len(members):
        for group, member in zip(written, members, strict=True):
            text = text.replace(f"each({group})", member)
    return text


def _check_group(
    members: tuple[str, ...], robots: Collection[str], places: Collection[str]
) -> None:
    """Raise InputError unless the members are distinct, and all robots or all places."""
    seen = set()
    for member in members:
        if member not in robots and member not in places:
            raise InputError(unknown("robot or region", member, [*robots, *places]))
        if member in seen:
            raise InputError(f"{member} is listed twice")
        seen.add(member)
    if not any(all(member in kind for member in members) for kind in (robots, places)):
        raise InputError("it mixes robots and regions; make a group of each")


def _check_formulas(root: Node, words: Vocabulary) -> None:
    """Parse each named formula, so that a mistake is named at its line even if no task uses it."""
    for name, text in words.formulas.items():
        with located(root.at("formulas", name), f"formula {name}"):
            if name in KEYWORDS or name.lower() in ("true", "false"):
                raise InputError("the name is a word of the language; choose another")
            before = words.expanded
            try:
                parse(text, words, recurring=False)
            except InputError:
                words.expanded = before
                parse(text, words, recurring=True)


def _patience(robots: Mapping[str, Robot], workspace: Array, dt: float) -> int:
    """Return the ticks that plans allow for a goal with no deadline."""
    across = float(np.ptp(workspace, axis=0).sum())

    def seconds(robot: Robot) -> float:
        strongest = max(float(np.abs(robot.input_limits).max(axis=0)[0]), 1e-6)
        if not len(robot.model.velocity):
            return across / strongest
        fastest = max(float(robot.state_limits[1, robot.model.velocity].min()), 1e-6)
        return across / fastest + 2 * math.sqrt(across / strongest)

    ticks = _CROSSINGS * max(map(seconds, robots.values())) / dt
    return math.ceil(min(max(ticks, _LEAST_PATIENCE), _MOST_PATIENCE))
