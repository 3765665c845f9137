"""A run's changes of mission, and the one scenario that says what was in force when."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.stl.rewrite import renamed
from stl_mpc_core.world.differences import shapes_of
from stl_mpc_core.world.editions import HANDED_OVER, Edition, scenario_of
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Pending, Scenario, Task
from stl_mpc_core.world.text import read_text

CHANGES = "changes.jsonl"


class Chronicle:
    """`scenario` holds every robot, shape and task that there has been, each with its ticks."""

    def __init__(self, base: Scenario) -> None:
        self.base = self.scenario = self.current = base
        self.edition = Edition()
        self.lines: list[str] = []  # of changes.jsonl
        self._changes: dict[tuple[int, int], dict[str, Any]] = {}
        self._aliases: dict[str, str] = {}  # by a shape's name and keys
        self._shapes: dict[str, dict[str, Region]] = {"regions": {}, "obstacles": {}}
        self._spans: dict[str, tuple[int, int | None]] = {}
        self._tasks: dict[tuple[str, str, int], Task] = {}
        self._enter(base, Edition())

    @property
    def changes(self) -> list[dict[str, Any]]:
        return [self._changes[key] for key in sorted(self._changes)]

    def refuse(self, tick: int, reason: str) -> None:
        change = {"tick": tick, "accepted": False, "in_force": None, "reason": reason}
        self._changes[tick, -len(self.lines)] = change
        self.lines.append(json.dumps({"refused": tick, "reason": reason}))

    def add(self, edition: Edition) -> None:
        in_force = edition.in_force if edition.in_force >= 0 else None
        change = {"tick": edition.offered, "accepted": True, "in_force": in_force, "reason": ""}
        self.current = scenario_of(self.base, edition)
        self.edition = edition
        self._changes[edition.offered, edition.number] = change
        self.lines.append(edition.to_json())
        self._enter(self.current, edition)
        robots = {**self.scenario.robots, **self.current.robots}
        self.scenario = replace(
            self.base,
            robots=robots,
            regions=dict(self._shapes["regions"]),
            obstacles=dict(self._shapes["obstacles"]),
            tasks=tuple(self._tasks.values()),
            pending=Pending(),
            retired=self.scenario.retired | self.current.retired,
            spans=dict(self._spans),
            joined={**dict.fromkeys(robots.keys() - self.base.robots.keys(), edition.revised)}
            | dict(self.scenario.joined),
        )

    def _enter(self, now: Scenario, edition: Edition) -> None:
        names = {name: self._shape(now, name, edition) for name in {**now.regions, **now.obstacles}}
        for name, (since, until) in self._spans.items():
            if until is None and name not in names.values():
                self._spans[name] = since, edition.revised
        present = {}
        for task in now.tasks:
            name = task.name.removesuffix(HANDED_OVER)
            formula = renamed(task.formula, {}, names)
            present[name, str(formula), task.since] = replace(task, name=name, formula=formula)
        for key, task in self._tasks.items():
            if task.until is None and key not in present:
                self._tasks[key] = replace(task, until=edition.revised)
        self._tasks.update({key: task for key, task in present.items() if key not in self._tasks})

    def _shape(self, now: Scenario, name: str, edition: Edition) -> str:
        """The name under which a shape is recorded: one that comes back, or moves, gets a prime."""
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


def read_chronicle(base: Scenario, path: Path) -> Chronicle:
    chronicle = Chronicle(base)
    for number, line in enumerate(read_text(path, limits.TRACE_BYTES).split("\n"), 1):
        if line.startswith('{"refused"'):
            try:
                refusal = json.loads(line)
                chronicle.refuse(int(refusal["refused"]), str(refusal["reason"]))
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{path}:{number}: not a refusal as a run writes it") from None
        elif line.strip():
            edition = Edition.from_json(line, f"{path}:{number}")
            if edition.lineage[:1] != (base.digest,) and base.digest in edition.lineage:
                raise InputError(f"{path}: give the scenario that the run began with")
            chronicle.add(edition)
    return chronicle
