"""A scenario's text as the page draws it. What can be read is drawn, whatever else is wrong."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from stl_mpc_core.console.scenario_file import ScenarioFile
from stl_mpc_core.errors import InputError
from stl_mpc_core.results.floor_image import view
from stl_mpc_core.results.palette import PALETTE
from stl_mpc_core.results.report import map_layers
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.loader import GOAL_TOLERANCE, load_file
from stl_mpc_core.world.files.schema import SCENARIO
from stl_mpc_core.world.files.shapes import region_of
from stl_mpc_core.world.files.text import to_number


def _entries(root: Node, section: str) -> dict[str, Node]:
    node = root.value.get(section)
    return node.value if node and isinstance(node.value, dict) else {}


def _readable(root: Node, section: str) -> Iterator[tuple[str, Any]]:
    for name, node in _entries(root, section).items():
        with contextlib.suppress(InputError):
            yield name, SCENARIO.keys[section][0].item.read(node, name)  # type: ignore[attr-defined]


def _things(root: Node) -> Iterator[dict[str, Any]]:
    for kind in ("regions", "obstacles"):
        for name, shape in _readable(root, kind):
            shape = (
                {"center": shape, "radius": GOAL_TOLERANCE} if isinstance(shape, tuple) else shape
            )
            with contextlib.suppress(InputError):
                outlines = [each.round(3).tolist() for each in region_of(shape, 3).outlines]
                yield {"kind": kind, "name": name, "outlines": outlines}
    usual = to_number(str(root.at("defaults", "radius").value)) or 0.0
    for name, keys in _readable(root, "robots"):
        start = keys.get("start", ())
        start = [start.get(axis, 0.0) for axis in "xy"] if isinstance(start, dict) else start[:2]
        if start:
            yield {"kind": "robots", "name": name, "at": start, "radius": keys.get("radius", usual)}


def _problem(error: InputError, root: Node | None) -> dict[str, Any]:
    """The loader's message, with the line, and the task and its column if it is about one."""
    place = re.match(r"(.*?:(\d+)): ", str(error))
    column = re.search(r": column (\d+): (?!in the formula)", str(error))
    tasks = {**_entries(root, "tasks"), **_entries(root, "once")} if root and place else {}
    on_the_line = [name for name, node in tasks.items() if place and node.key_place == place[1]]
    return {
        "text": str(error),
        "line": int(place[2]) if place else None,
        "task": next((name for name in on_the_line if f"task {name}: " in str(error)), None),
        "column": int(column[1]) if column else None,
    }


def view_of(file: ScenarioFile, text: str) -> dict[str, Any]:
    """`things` and `tasks` are None if the text is no YAML."""
    shown: dict[str, Any] = {"text": text, "things": None, "tasks": None, "problem": None}
    root = None
    try:
        root = file.tree(text)
        shown["things"] = list(_things(root))
        shown["tasks"] = [
            {
                "kind": kind,
                "name": name,
                "formula": node.value if isinstance(node.value, str) else "",
            }
            for kind in ("tasks", "once")
            for name, node in _entries(root, kind).items()
        ]
        scenario = load_file(file.path, {}, text, file.floor(root))
        shown["bounds"] = view(scenario).tolist()
    except InputError as error:
        is_begun = root is None or _entries(root, "robots")
        problem = InputError(str(error).replace(str(file.path), file.path.name))
        shown["problem"] = _problem(problem, root) if is_begun else None
    return shown


def floor_of(file: ScenarioFile, text: str) -> dict[str, Any]:
    floor = file.floor(file.tree(text))
    return {
        "layers": map_layers(floor),
        "bounds": floor.free_extent.tolist() if floor else None,
        "palette": PALETTE,
    }
