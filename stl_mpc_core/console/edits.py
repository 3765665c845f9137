"""What the page can do to a scenario's text."""

from __future__ import annotations

import itertools
import math
import re
from typing import Any

from stl_mpc_core.console.yaml_text import YamlText, flow
from stl_mpc_core.errors import InputError
from stl_mpc_core.importing.places import Imported, valid_name
from stl_mpc_core.world.files.document import Node, from_python
from stl_mpc_core.world.files.fields import SECONDS, Duration
from stl_mpc_core.world.files.schema import BATTERY, SCENARIO

# By section, the word from which a new entry's name is made.
_STEMS = {"regions": "place", "obstacles": "keep_out", "robots": "robot"}
_TASKS = ("tasks", "once")
_NAMED = (*_STEMS, "groups", "formulas", "signals", "doors")
_USUAL_BATTERY = {"lasts": "2h", "charges_in": "1h"}
# A deadline: what comes before its number, the number, any unit, and the closing bracket.
_DEADLINE = re.compile(r"((?:eventually|until|F|U)\s*\[[^,\]]*,\s*)([\d.]+)\s*(ms|s|min|h)?(\s*\])")
# A visit, which may have a stay: what comes before that, the stay's length, and who is where.
VISIT = re.compile(
    r"(.*eventually\s*\[[^\]]*\]\s*)"
    r"(?:always\s*\[\s*0\s*,\s*([^\]]*)\]\s*)?"
    r"([\w()]+ in [\w()]+\s*)"
)
# Each pattern's section, name and formula.
_PATTERNS = {
    "patrol": ("tasks", "patrol", "eventually[0,5min] any({robots}) in each({regions})"),
    "stay": ("tasks", "inspect", "eventually[0,5min] always[0,10s] some({robots}) in {region}"),
    "job": ("once", "job", "eventually[0,3min] {robot} in {region}"),
    "alarm": ("tasks", "answer", "{signal} -> eventually[0,90s] any({robots}) in {region}"),
    "avoid": ("tasks", "avoid", "not {robot} in {region}"),
    "blank": ("tasks", "task", "true"),
}


class Editor:
    """An Editor makes the page's edits to a scenario's text, with a method for each of `_DEEDS`.

    An edit's `kind` is a section of the file, such as "regions" or "tasks".
    """

    _DEEDS = (
        *("add", "move", "rename", "delete", "write", "pattern", "stay", "lengthen"),
        *("heading", "dock", "door", "battery", "group", "member"),
    )

    def __init__(self, text: str) -> None:
        self.yaml = YamlText(text)

    def apply(self, deed: str, arguments: dict[str, Any]) -> str | None:
        """Make the edit named `deed`, and return the name of what it has added, if anything."""
        kinds = (*_STEMS, *_TASKS, "groups")
        if deed not in self._DEEDS or arguments.get("kind", "tasks") not in kinds:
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
        """The names in use for everything but tasks, which have names of their own."""
        return {name for kind in _NAMED for name in self.yaml.section(kind)}

    def _visited(self, kind: str) -> list[str]:
        """Return the robots, or the places that are no docks and no doors."""
        others = self._docks() | {door["region"] for door in self.yaml.section("doors").values()}
        return [name for name in self.yaml.section(kind) if name not in others]

    @property
    def _batteries(self) -> list[Any]:
        """The `battery` mappings of the defaults and of each robot that has one."""
        robots = (self.yaml.section("defaults"), *self.yaml.section("robots").values())
        return [robot["battery"] for robot in robots if "battery" in robot]

    def _docks(self) -> set[str]:
        """Return the regions at which a battery charges, or that are in a group called docks."""
        groups = self.yaml.section("groups")
        names = {"docks", *(battery.get("docks") for battery in self._batteries)}
        docks = {dock for name in names for dock in groups.get(name, [name])}
        return docks & self.yaml.section("regions").keys()

    def _use_of(self, group: str) -> str | None:
        """Return what the formulas take the group's members for: "robots", "regions" or None."""
        texts = [str(t) for kind in (*_TASKS, "formulas") for t in self.yaml.section(kind).values()]
        uses = re.findall(rf"(\bin\s+)?\w+\(\s*{re.escape(group)}\s*[),]", " ".join(texts))
        if not uses:
            return None
        return "regions" if uses[0] else "robots"  # by whether its first use follows `in`

    def _groups_of_all(self, kind: str) -> list[str]:
        """Return the groups that hold exactly the robots, or the places, of `_visited`."""
        members = set(self._visited(kind))
        groups = self.yaml.section("groups").items()
        return [n for n, own in groups if set(own) == members and (own or self._use_of(n) == kind)]

    def add(self, kind: str, value: Any) -> str:
        """Add a region, an obstacle or a robot under a new name, and return that name.

        A group that held all of its kind goes on doing so.
        """
        names = (f"{_STEMS[kind]}{number}" for number in itertools.count(1))
        name = next(each for each in names if each not in self.names)
        for group in self._groups_of_all(kind):
            self.yaml.section("groups")[group].append(name)
        self.yaml.put(kind, name, value)
        return name

    def move(self, kind: str, name: str, by: list[float]) -> None:
        """Shift a shape, or a robot's start, by [x, y] metres."""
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
        """Rename an entry, and every use of its name."""
        yaml = self.yaml
        SCENARIO.keys[kind][0].name.read(Node(to, "the name"), "it")  # type: ignore[attr-defined]
        taken = {*yaml.section("tasks"), *yaml.section("once")} if kind in _TASKS else self.names
        if to in taken or (kind not in _TASKS and valid_name(to, ()) != to):
            raise InputError(f"the name {to!r} is taken")
        yaml.rename(yaml.section(kind), name, to)
        self._rename_priorities(kind, name, to)
        if kind in _TASKS:
            return
        simulation = yaml.section("simulation")
        jobs = (simulation.get("jobs") or {}).values()
        word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w(])")
        for formulas in (*map(yaml.section, (*_TASKS, "formulas")), *jobs):
            for label in (label for label, text in formulas.items() if word.search(str(text))):
                formulas[label] = word.sub(to, formulas[label])
        lists = *yaml.section("groups").values(), simulation.get("external") or []
        for members in (own for own in lists if name in own):
            members[members.index(name)] = to
        for robot in (yaml.section("defaults"), *yaml.section("robots").values()):
            if robot.get("battery", {}).get("docks") == name:
                robot["battery"]["docks"] = to
        for door in (own for own in yaml.section("doors").values() if own["region"] == name):
            door["region"] = to
        for key in ("stalls", "blackouts", "holds", "drain") if kind == "robots" else ():
            yaml.rename(simulation.get(key) or {}, name, to)

    def _rename_priorities(self, kind: str, name: str, to: str) -> None:
        """Rename a task, or a group's member, in labels of priorities such as `patrol[vault]`."""
        priorities, escaped = self.yaml.section("priorities"), re.escape(name)
        pattern = rf"^{escaped}(?=\[|$)" if kind in _TASKS else rf"(?<=\[){escaped}(?=\])"
        for label in list(priorities):
            if (renamed := re.sub(pattern, lambda _: to, str(label))) != str(label):
                self.yaml.rename(priorities, label, renamed)

    def delete(self, kind: str, name: str) -> None:
        """Remove an entry, with its priority or its part in groups, docks and doors."""
        if kind == "regions":
            self.door(name, None)
            if name in self._docks():
                self.dock(name, False)
        self.yaml.remove(kind, name)
        if kind in _TASKS:
            self.yaml.remove("priorities", name)
            return
        self._leave_groups(name)

    def _leave_groups(self, name: str) -> None:
        """Take the name out of every group, and remove each group that this leaves empty.

        A group that a formula names stays when it is empty, for whatever is added next.
        """
        for group, members in list(self.yaml.section("groups").items()):
            if name in members:
                members.remove(name)
                if not (members or self._use_of(group)):
                    self.yaml.remove("groups", group)

    def write(self, kind: str, name: str, formula: str) -> None:
        """Set the formula of a task, which is added if it is new."""
        self.yaml.put(kind, name, str(formula))

    def pattern(self, name: str) -> str:
        """Add a task from `_PATTERNS`, with the groups and signal it needs. Return its name."""
        yaml = self.yaml
        kind, stem, formula = _PATTERNS[name]
        words = {}
        for section, group in (("robots", "guards"), ("regions", "places")):
            if not self._visited(section) and name != "blank":
                raise InputError(f"first draw a {_STEMS[section]} on the map")
            words[section[:-1]] = next(iter(self._visited(section)), "")
            if f"{{{section}}}" in formula:
                words[section] = next(
                    iter(self._groups_of_all(section)), valid_name(group, self.names)
                )
                if words[section] not in yaml.section("groups"):
                    yaml.put("groups", words[section], self._visited(section))
        if "{signal}" in formula:
            words["signal"] = valid_name("alarm", self.names)
            yaml.put("signals", words["signal"], {})
        label = valid_name(stem, {*yaml.section("tasks"), *yaml.section("once")})
        yaml.put(kind, label, formula.format(**words))
        return label

    def stay(self, kind: str, name: str, length: str) -> None:
        """Make a visit a stay of that length, or with none a plain visit again."""
        if not (match := VISIT.fullmatch(self.yaml.section(kind)[name])):
            raise InputError("this formula is no plain visit; write its stay as always[0,10s]")
        before, _, goal = match.groups()
        if length:  # with `any`, robots could relieve each other within the stay
            goal = f"always[0,{Duration().read(Node(length, 'the stay'), 'it'):g}s] {goal}"
            goal = re.sub(r"\bany(?=\(\w+\) in )", "some", goal)
        self.write(kind, name, before + goal)

    def lengthen(self, factor: float) -> None:
        """Make every deadline that many times as long, rounded up to whole ticks."""
        dt = float(self.yaml.root["dt"])

        def longer(match: re.Match[str]) -> str:
            opening, number, unit, closing = match.groups()
            ticks = math.ceil(float(number) * (SECONDS[unit] / dt if unit else 1) * factor - 1e-9)
            return f"{opening}{f'{ticks * dt:g}s' if unit else ticks}{closing}"

        for formulas in map(self.yaml.section, (*_TASKS, "formulas")):
            for label, text in formulas.items():
                formulas[label] = _DEADLINE.sub(longer, text)

    def heading(self, name: str, degrees: float | None) -> None:
        """Set a region's heading, which the file has in radians, or with None remove it."""
        shape = self.yaml.section("regions")[name]
        if degrees is None:
            if isinstance(shape, dict) and shape.keys() == {"center", "yaw"}:
                self.yaml.put("regions", name, list(shape["center"]))
            elif isinstance(shape, dict):
                shape.pop("yaw", None)
        elif isinstance(shape, dict):
            shape["yaw"] = round(math.radians(degrees), 3)
        else:
            self.yaml.put(
                "regions", name, {"center": shape, "yaw": round(math.radians(degrees), 3)}
            )

    def dock(self, name: str, on: bool) -> None:
        """Make a place a dock, which is in no other group, or a plain place again."""
        yaml = self.yaml
        docks = sorted(self._docks() - {name}) + [name] * on  # with this place only if `on`
        if len({own["docks"] for own in self._batteries if "docks" in own}) > 1:
            raise InputError("these robots have docks of their own; edit the YAML")
        self._set_apart(name, on)
        for battery in self._batteries:
            battery.pop("docks", None)
        own = yaml.section("defaults").get("battery", {})
        if docks:
            yaml.put("groups", "docks", docks)
            yaml.put("defaults", "battery", {**_USUAL_BATTERY, **own, "docks": "docks"})
        elif self._batteries == [_USUAL_BATTERY]:  # what the user has set waits for the next dock
            yaml.remove("defaults", "battery")

    def door(self, name: str, opens_in: str | None) -> None:
        """Make a region a door that opens in that time, or with None a plain region again."""
        doors = self.yaml.section("doors")
        known = next((door for door, own in doors.items() if own["region"] == name), None)
        if opens_in is not None:
            Duration().read(Node(opens_in, "the door"), "opens_in")
            self._set_apart(name, True)
            door = known or valid_name(f"{name}_door", self.names)
            self.yaml.put("doors", door, {"region": name, "opens_in": opens_in})
        elif known:
            self._set_apart(name, False)
            self.yaml.remove("doors", known)

    def _set_apart(self, name: str, is_apart: bool) -> None:
        """Take a place out of all groups, or put it back into those that hold every place."""
        rejoined = [] if is_apart else self._groups_of_all("regions")
        self._leave_groups(name)
        for group in rejoined:
            self.member(group, name, True)

    def battery(self, key: str, value: str | float, robot: str = "") -> None:
        """Set a key of one robot's battery, or of all."""
        BATTERY.read(from_python({key: value}, "the battery"), "it")
        keys = self.yaml.section("robots")[robot] if robot else self.yaml.section("defaults")
        keys.setdefault("battery", flow({}))[key] = value

    def group(self, members: list[str]) -> str:
        """Add a group of these members, and return its name."""
        name = valid_name("group", self.names)
        self.yaml.put("groups", name, members)
        return name

    def member(self, group: str, name: str, on: bool) -> None:
        """Put the name into the group if `on`, and otherwise take it out."""
        members = self.yaml.section("groups")[group]
        if on != (name in members):
            change = members.append if on else members.remove
            change(name)

    def add_places(self, places: Imported) -> None:
        """Add imported places as regions, with their groups and docks.

        A group that held every place goes on doing so, in place of a new one.
        """
        whole = self._groups_of_all("regions")
        for name, shape in places.regions.items():
            self.yaml.put("regions", name, shape)
        for group, members in places.groups.items():
            if group.startswith("docks"):
                for name in members:
                    self.dock(name, True)
            elif whole:
                for each in whole:
                    self.yaml.section("groups")[each].extend(members)
            else:
                self.yaml.put("groups", group, members)
