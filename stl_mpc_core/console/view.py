"""A scenario's text as the page draws it. What can be read is drawn, whatever else is wrong."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from stl_mpc_core.console.edits import VISIT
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
from stl_mpc_core.world.occupancy import FloorMap

_RINGS = 6  # of points round a place's middle, at which a robot is tried


def _entries(root: Node, section: str) -> dict[str, Node]:
    """Return a section's nodes by name, or none if it is missing or is no mapping."""
    node = root.value.get(section)
    return node.value if node and isinstance(node.value, dict) else {}


def _has(node: Node, *keys: str) -> bool:
    """Return whether there is text under these keys."""
    for key in keys:
        if not (isinstance(node.value, dict) and key in node.value):
            return False
        node = node.value[key]
    return isinstance(node.value, str)


def _readable(root: Node, section: str) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each entry of a section that the schema accepts."""
    for name, node in _entries(root, section).items():
        with contextlib.suppress(InputError):
            yield name, SCENARIO.keys[section][0].item.read(node, name)  # type: ignore[attr-defined]


def _things(root: Node) -> Iterator[dict[str, Any]]:
    """Yield each region, obstacle and robot that can be read, as the page draws it."""
    doors = {own["region"]: [name, own["opens_in"]] for name, own in _readable(root, "doors")}
    groups = dict(_readable(root, "groups"))
    owners = (root.value.get("defaults", root), *_entries(root, "robots").values())
    named = {
        owner.at("battery", "docks").value for owner in owners if _has(owner, "battery", "docks")
    }
    docks = {dock for name in named for dock in groups.get(name, [name])}
    for kind in ("regions", "obstacles"):
        for name, given in _readable(root, kind):
            shape = {"center": given} if isinstance(given, tuple) else dict(given)
            yaw = shape.pop("yaw", None)
            shape = {**shape, "radius": GOAL_TOLERANCE} if shape.keys() == {"center"} else shape
            with contextlib.suppress(InputError):
                outlines = [each.round(3).tolist() for each in region_of(shape, 3).outlines]
                roles = {"yaw": yaw, "door": doors.get(name), "dock": name in docks}
                yield {"kind": kind, "name": name, "outlines": outlines, **roles}
    usual = to_number(str(root.at("defaults", "radius").value)) or 0.0
    for name, keys in _readable(root, "robots"):
        start = keys.get("start", ())
        start = [start.get(axis, 0.0) for axis in "xy"] if isinstance(start, dict) else start[:2]
        if start:
            body = {
                "radius": keys.get("radius", usual),
                "charged": keys.get("battery", {}).get("level"),
            }
            yield {"kind": "robots", "name": name, "at": start, **body}


def _mark_those_in_walls(things: list[dict[str, Any]], floor: FloorMap) -> None:
    """Set `walled` on each robot and place: whether the map's walls leave it no room.

    A place is judged by whether the smallest robot could stand anywhere in it.
    """
    radius = min((thing["radius"] for thing in things if thing["kind"] == "robots"), default=0.0)
    for thing in things:
        if thing["kind"] == "robots":
            thing["walled"] = bool(
                floor.walls.distance(np.array([thing["at"]]))[0] < thing["radius"]
            )
        elif thing["kind"] == "regions":
            thing["walled"] = _is_walled(floor, tuple(map(tuple, thing["outlines"][0])), radius)


@lru_cache(4096)
def _is_walled(floor: FloorMap, outline: tuple[tuple[float, ...], ...], radius: float) -> bool:
    """Return whether no sampled point of the outline's area is over `radius` from the walls."""
    corners = np.array(outline)
    middle = corners.mean(axis=0)
    rim = np.vstack([corners, (corners + np.roll(corners, 1, axis=0)) / 2])
    inside = np.linspace(middle, rim, _RINGS).reshape(-1, 2)
    return all(floor.walls.distance(each).max() <= radius for each in (middle[None], inside))


def _problem(error: InputError, root: Node | None) -> dict[str, Any]:
    """Return the loader's message with its line, and any task and column that it is about."""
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


def _tasks(root: Node) -> Iterator[dict[str, Any]]:
    """Yield each task as the page lists it. `stay` is "" for a plain visit, None for no visit."""
    for kind in ("tasks", "once"):
        for name, node in _entries(root, kind).items():
            formula = node.value if isinstance(node.value, str) else ""
            stay = (match[2] or "") if (match := VISIT.fullmatch(formula)) else None
            yield {"kind": kind, "name": name, "formula": formula, "stay": stay}


def contents_of(root: Node) -> dict[str, Any]:
    """Return what the page lists and draws."""
    groups = [
        {"kind": "groups", "name": name, "members": [str(each.value) for each in node.value]}
        for name, node in _entries(root, "groups").items()
        if isinstance(node.value, list)
    ]
    keys = ("lasts", "charges_in", "reserve")
    battery = {
        k: root.at("defaults", "battery", k).value
        for k in keys
        if _has(root, "defaults", "battery", k)
    }
    return {
        "things": list(_things(root)),
        "tasks": list(_tasks(root)),
        "groups": groups,
        "battery": battery,
    }


def view_of(file: ScenarioFile, text: str) -> dict[str, Any]:
    """Return what the page shows for a text: its contents, its bounds and its first problem.

    `things` is None if the text is no YAML, and `digest` is None unless it is a whole mission.
    """
    shown: dict[str, Any] = {"text": text, "things": None, "digest": None, "problem": None}
    root = None
    try:
        root = file.tree(text)
        shown.update(contents_of(root))
        if floor := file.floor(root):
            _mark_those_in_walls(shown["things"], floor)
        scenario = load_file(file.path, {}, text, floor)
        shown.update(bounds=view(scenario).tolist(), digest=scenario.digest)
    except InputError as error:
        # A scenario with no robot yet is only unfinished, so it is shown with no problem.
        is_begun = root is None or _entries(root, "robots")
        problem = InputError(str(error).replace(str(file.path), file.path.name))
        shown["problem"] = _problem(problem, root) if is_begun else None
    return shown


def floor_of(file: ScenarioFile, text: str) -> dict[str, Any]:
    """Return the map's layers and bounds, and the colours, for the page's background."""
    floor = file.floor(file.tree(text))
    return {
        "layers": map_layers(floor),
        "bounds": floor.free_extent.tolist() if floor else None,
        "palette": PALETTE,
    }
