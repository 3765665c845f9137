"""The one file that the console reads and writes, and the maps that it names."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import json
import os
import re
import threading
from collections.abc import Iterator
from pathlib import Path

from stl_mpc_core import limits
from stl_mpc_core.console.merging import Conflict
from stl_mpc_core.console.yaml_text import YamlText
from stl_mpc_core.errors import InputError, SetupError
from stl_mpc_core.storage.files import write_atomically
from stl_mpc_core.world.files.document import Node, from_yaml
from stl_mpc_core.world.files.loader import BUNDLED, find_scenario, load_file, map_of
from stl_mpc_core.world.files.schema import SCENARIO
from stl_mpc_core.world.files.text import read_text
from stl_mpc_core.world.occupancy import FloorMap
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.settings import SimulationSettings

_NEW = """\
version: 1
dt: 0.5
map: {map}

# In metres and seconds. Set these to your robots' own.
defaults: {{top_speed: 0.5, max_accel: 0.8, radius: 0.2}}
"""


_WINDOWS = 1.5  # horizons in a run whose length the user has not chosen
# This comment, with the same number after it, marks `steps` as the console's and not the user's.
_OUR_STEPS = "# to judge every task, unless you change it from "


def enough_steps(scenario: Scenario) -> int:
    """Return a length of run that shows every task, and no less than the default."""
    return max(SimulationSettings.steps, round(_WINDOWS * scenario.horizon))


def _texts(node: Node) -> Iterator[str]:
    """Yield the node's text, or all text in the mappings below it."""
    if isinstance(node.value, str):
        yield node.value
    for child in node.value.values() if isinstance(node.value, dict) else ():
        yield from _texts(child)


def _named_files(root: Node) -> set[str]:
    """Return the files that a scenario names: its map, its masks and its simulated changes."""
    if not isinstance(root.value, dict):
        root.fail("a scenario must be a mapping of keys to values")
    places = [
        ("map",),
        ("map", "file"),
        ("map", "keepout"),
        ("map", "speed"),
        ("map", "speed", "file"),
    ]
    nodes = (root.at(*keys) for keys in places)
    files = {node.value for node in nodes if isinstance(node.value, str)}
    simulation = root.value.get("simulation", root)
    changes = simulation.at("changes")
    return files.union(_texts(changes)) if changes is not simulation else files


class ScenarioFile:
    """A ScenarioFile is the file that the console edits, which need not exist yet.

    Given a map, or a bundled scenario, it stands for a new file in the working folder.
    """

    def __init__(self, name: str) -> None:
        self.path = given = find_scenario(name).resolve()
        self._draft = read_text(given, limits.SCENARIO_BYTES)
        self._floor: tuple[object, FloorMap | None] = None, None  # the last key `map`, and its map
        self._lock = threading.Lock()
        try:
            keys = from_yaml(self._draft, str(given)).value
        except InputError:
            return  # the page shows what is wrong with it
        if isinstance(keys, dict) and "image" in keys and "robots" not in keys:
            self.path = Path.cwd() / f"{given.stem}_patrol.yaml"
            is_near = Path.cwd() in given.parents
            self._draft = _NEW.format(
                map=json.dumps(os.path.relpath(given) if is_near else str(given))
            )
        elif given in {each.resolve() for each in BUNDLED.glob("*.yaml")}:  # these may be links
            self.path = Path.cwd() / given.name
            if isinstance(keys, dict) and isinstance(
                named := keys.get("map", Node(None, "")).value, str
            ):
                self._draft = self._draft.replace(named, json.dumps(str(BUNDLED / named)), 1)

    def read(self) -> tuple[str, str]:
        """Return the text and its version, a hash that is empty until the file is first saved."""
        if not self.path.exists():
            return self._draft, ""
        text = read_text(self.path, limits.SCENARIO_BYTES)
        return text, hashlib.sha256(text.encode()).hexdigest()

    def tree(self, text: str) -> Node:
        """Return the text as a tree of nodes, or raise InputError if it names a new file.

        The loader may open only the files that the saved text, or the first draft, names.
        """
        root = from_yaml(text, self.path.name)
        allowed: set[str] = set()
        for known in (self._draft, self.read()[0]):
            try:
                allowed |= _named_files(from_yaml(known, self.path.name))
            except InputError:
                continue
        for file in sorted(_named_files(root) - allowed):
            raise InputError(
                f"{self.path.name}: the console opens no other file, such as {file[:200]!r};"
                " name it with a text editor, and then reload"
            )
        return root

    def adopted(self, text: str) -> str:
        """Return another file's text, as it would be in this one: with this one's files."""
        with contextlib.suppress(InputError):
            self.tree(text)
            return text
        yaml = YamlText(text)
        if "map" in yaml.root:
            yaml.root["map"] = YamlText(self._draft).root.get("map")
        yaml.remove("simulation", "changes")
        return str(yaml)

    def floor(self, root: Node) -> FloorMap | None:
        """Return the tree's map, or None. It is read again only when the key `map` changes."""
        given = SCENARIO.keys["map"][0].read(root.at("map"), "map") if "map" in root.value else None
        with self._lock:
            if given != self._floor[0]:
                read = given and map_of(root.at("map"), given, self.path.parent, lambda text: None)
                self._floor = given, read
            return self._floor[1]

    def with_enough_steps(self, text: str) -> str:
        """Return the text with `simulation.steps` long enough, unless the user has chosen it."""
        root = self.tree(text)
        try:
            scenario = load_file(self.path, {}, text, self.floor(root))
        except InputError:
            return text  # unfinished work is saved as it is
        steps = enough_steps(scenario)
        if "steps" in scenario.keys.get("simulation", {}):
            return re.sub(rf"(?<=steps: )(\d+)(\s+{_OUR_STEPS})\1\b", rf"{steps}\g<2>{steps}", text)
        if scenario.horizon <= scenario.simulation.steps:
            return text
        yaml = YamlText(text)
        yaml.put("simulation", "steps", steps)
        yaml.remark("simulation", "steps", f"{_OUR_STEPS}{steps}")
        return str(yaml)

    def save(self, text: str, version: str) -> str:
        """Write the text, and return the new version.

        Raise Conflict if the file has changed to some other text since `version` was read.
        """
        self.tree(text)
        with self._lock:
            found, found_version = self.read()
            if found_version not in (version, "") and found != text:
                raise Conflict(f"{self.path.name} has been changed elsewhere, and was not saved")
            try:
                has_returns = self.path.exists() and b"\r\n" in self.path.read_bytes()
                write_atomically(self.path, text.replace("\n", "\r\n") if has_returns else text)
            except OSError as error:
                raise SetupError(f"cannot write {self.path}: {error.strerror}") from None
            return self.read()[1]

    def save_copy(self, text: str) -> str:
        """Write the text to a new file beside this one, and return that file's name."""
        self.tree(text)
        for number in itertools.count(1):
            path = self.path.with_name(f"{self.path.stem}_draft{number}{self.path.suffix}")
            try:
                with path.open("x", encoding="utf-8") as file:
                    file.write(text)
                break
            except FileExistsError:
                continue
            except OSError as error:
                raise SetupError(f"cannot write {path}: {error.strerror}") from None
        return path.name
