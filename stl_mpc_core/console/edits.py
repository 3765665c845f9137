"""What the page can do to a scenario's text."""

from __future__ import annotations

import itertools
import re
from typing import Any

from stl_mpc_core.console.yaml_text import YamlText
from stl_mpc_core.errors import InputError
from stl_mpc_core.importing.places import Places, valid_name
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.schema import SCENARIO

_STEMS = {"regions": "place", "obstacles": "keep_out", "robots": "robot"}
_TASKS = ("tasks", "once")
_NAMED = (*_STEMS, "groups", "formulas", "signals")
# Each pattern's section, name and formula.
_PATTERNS = {
    "patrol": ("tasks", "patrol", "eventually[0,5min] any({robots}) in each({regions})"),
    "stay": ("tasks", "inspect", "eventually[0,5min] always[0,10s] any({robots}) in {region}"),
    "job": ("once", "job", "eventually[0,3min] {robot} in {region}"),
    "alarm": ("tasks", "answer", "{signal} -> eventually[0,90s] any({robots}) in {region}"),
    "avoid": ("tasks", "avoid", "not {robot} in {region}"),
    "blank": ("tasks", "task", "true"),
}


class Editor:
    """`apply` takes what the page sends: the name of one of `_DEEDS`, and its arguments."""

    _DEEDS = ("add", "move", "rename", "delete", "write", "pattern")

    def __init__(self, text: str) -> None:
        self.yaml = YamlText(text)

    def apply(self, deed: str, arguments: dict[str, Any]) -> str | None:
        """Returns the name of what it has added, if anything."""
        if deed not in self._DEEDS or arguments.get("kind", "tasks") not in (*_STEMS, *_TASKS):
            raise InputError("no such edit")
        try:
            added: str | None = getattr(self, deed)(**arguments)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            # The text may have any shape, so this cannot tell a fault of its own from the text's.
            cause = f"{type(error).__name__}: {error}"[:200]
            raise InputError(f"that cannot be done from the map ({cause}); edit the YAML") from None
        return added

    @property
    def names(self) -> set[str]:
        return {name for kind in _NAMED for name in self.yaml.section(kind)}

    def _groups_of_all(self, kind: str) -> list[str]:
        members = set(self.yaml.section(kind))
        return [n for n, own in self.yaml.section("groups").items() if set(own) == members]

    def add(self, kind: str, value: Any) -> str:
        """A group that held all of its kind goes on doing so."""
        names = (f"{_STEMS[kind]}{number}" for number in itertools.count(1))
        name = next(each for each in names if each not in self.names)
        for group in self._groups_of_all(kind):
            self.yaml.section("groups")[group].append(name)
        self.yaml.put(kind, name, value)
        return name

    def move(self, kind: str, name: str, by: list[float]) -> None:
        shape = self.yaml.section(kind)[name]

        def shift(numbers: Any, keys: Any, amounts: Any) -> None:
            for key, amount in zip(keys, amounts, strict=True):
                numbers[key] = round(float(numbers[key]) + amount, 3) + 0.0

        if isinstance(shape, list):
            shape = {"center": shape}
        points = [shape[key] for key in ("center", "start") if key in shape]
        for point in [*points, *shape.get("polygon", ()), *shape.get("line", ())]:
            shift(point, "xy" if isinstance(point, dict) else (0, 1), by)
        for axis, amount in zip("xy", by, strict=True):
            if axis in shape:
                shift(shape[axis], (0, 1), (amount, amount))

    def rename(self, kind: str, name: str, to: str) -> None:
        yaml = self.yaml
        SCENARIO.keys[kind][0].name.read(Node(to, "the name"), "it")  # type: ignore[attr-defined]
        taken = {*yaml.section("tasks"), *yaml.section("once")} if kind in _TASKS else self.names
        if to in taken or (kind not in _TASKS and valid_name(to, ()) != to):
            raise InputError(f"the name {to!r} is taken")
        yaml.rename(yaml.section(kind), name, to)
        if kind in _TASKS:
            yaml.rename(yaml.section("priorities"), name, to)
            return
        word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w(])")
        for formulas in map(yaml.section, (*_TASKS, "formulas")):
            for label in (label for label, text in formulas.items() if word.search(str(text))):
                formulas[label] = word.sub(to, formulas[label])
        for members in (own for own in yaml.section("groups").values() if name in own):
            members[members.index(name)] = to
        for robot in (yaml.section("defaults"), *yaml.section("robots").values()):
            if robot.get("battery", {}).get("docks") == name:
                robot["battery"]["docks"] = to
        for key in ("stalls", "blackouts", "holds", "drain") if kind == "robots" else ():
            yaml.rename(yaml.section("simulation").get(key) or {}, name, to)

    def delete(self, kind: str, name: str) -> None:
        self.yaml.remove(kind, name)
        if kind in _TASKS:
            self.yaml.remove("priorities", name)
            return
        for group, members in list(self.yaml.section("groups").items()):
            if name in members:
                members.remove(name)
            if not members:
                self.yaml.remove("groups", group)

    def write(self, kind: str, name: str, formula: str) -> None:
        self.yaml.put(kind, name, str(formula))

    def pattern(self, name: str) -> str:
        yaml = self.yaml
        kind, stem, formula = _PATTERNS[name]
        words = {}
        for section, group in (("robots", "guards"), ("regions", "places")):
            if not yaml.section(section) and name != "blank":
                raise InputError(f"first draw a {_STEMS[section]} on the map")
            words[section[:-1]] = next(iter(yaml.section(section)), "")
            if f"{{{section}}}" in formula:
                words[section] = next(
                    iter(self._groups_of_all(section)), valid_name(group, self.names)
                )
                if words[section] not in yaml.section("groups"):
                    yaml.put("groups", words[section], list(yaml.section(section)))
        if "{signal}" in formula:
            words["signal"] = valid_name("alarm", self.names)
            yaml.put("signals", words["signal"], {})
        label = valid_name(stem, {*yaml.section("tasks"), *yaml.section("once")})
        yaml.put(kind, label, formula.format(**words))
        return label

    def add_places(self, places: Places) -> None:
        for section, entries in (("regions", places.regions), ("groups", places.groups)):
            for name, value in entries.items():
                self.yaml.put(section, name, value)
