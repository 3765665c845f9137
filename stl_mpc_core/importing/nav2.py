"""Nav2's files: the waypoints that its RViz panel saves, its route graphs, and its docks."""

from __future__ import annotations

import json
import math
from typing import Any

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.importing.found import Found, Point, left_out
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.fields import ListOf, Number

_POSE, _DOCK_POSE, _QUATERNION = (ListOf(Number(), *size) for size in ((2, 3), (3, 3), (4, 4)))
_STAGING = {"staging_x_offset": -0.7, "staging_yaw_offset": 0.0}  # the simple dock's defaults


def waypoints(root: Node) -> Found:
    """Return the waypoints that Nav2's RViz panel has saved."""
    listed = root.at("waypoints")
    if not isinstance(listed.value, dict | None):
        listed.fail("waypoints must be a mapping, as in waypoint0: {pose: [x, y, z]}")
    points = []
    for name, node in (listed.value or {}).items():
        if node.at("pose") is node:
            node.fail_key(f"{name} needs the key 'pose': [x, y, z]")
        x, y, *_ = _POSE.read(node.at("pose"), "pose")
        yaw = None
        if "orientation" in node.value:  # the panel writes w first
            qw, qx, qy, qz = _QUATERNION.read(node.at("orientation"), "orientation")
            yaw = math.atan2(2 * (qw * qz + qx * qy), qw**2 + qx**2 - qy**2 - qz**2)
        points.append(Point(name, x, y, yaw=yaw))
    return Found(points, [])


def docks(root: Node) -> Found:
    """Return the staging poses of a dock database, or of the docking server's parameters."""
    owner = _owner_of_docks(root)
    listed = owner.at("docks") if owner else root
    if owner is None or not isinstance(listed.value, dict | list):
        listed.fail("docks must be a mapping of docks, or a list of their names")
    named = listed.value
    if isinstance(named, list):
        named = {str(name.value): owner.at(str(name.value)) for name in named}
    points, frames = [], set()
    for name, dock in named.items():
        if not isinstance(dock.value, dict) or "pose" not in dock.value:
            dock.fail_key(f"the dock {name} needs the key 'pose': [x, y, theta]")
        x, y, yaw = _DOCK_POSE.read(dock.at("pose"), "pose")
        plugin = owner.value.get(str(dock.at("type").value))
        along, turn = (_setting(plugin, key, usual) for key, usual in _STAGING.items())
        x, y = x + along * math.cos(yaw), y + along * math.sin(yaw)
        points.append(Point(name, x, y, True, math.remainder(yaw + turn, math.tau)))
        frames.add(str(dock.value["frame"].value) if "frame" in dock.value else "map")
    usual = "each dock is given by its staging pose, 0.7 m before it unless the file says otherwise"
    return Found(points, [usual, *_other_frames(frames)])


def _owner_of_docks(node: Node) -> Node | None:
    """Return the first mapping, at any depth, that has the key `docks`, or None."""
    if not isinstance(node.value, dict):
        return None
    if "docks" in node.value:
        return node
    return next(filter(None, map(_owner_of_docks, node.value.values())), None)


def _setting(plugin: Node | None, key: str, usual: float) -> float:
    """Return a number from a dock plugin's parameters, or `usual` if it is not given."""
    is_given = plugin and isinstance(plugin.value, dict) and key in plugin.value
    return float(Number().read(plugin.at(key), key)) if plugin and is_given else usual


def _other_frames(frames: set[str]) -> list[str]:
    """Return a note that names the frames, or no note if all places are in `map`."""
    names = ", ".join(sorted(frames))[:200]
    return [f"its coordinates are in the frames {names}"] if frames - {"map"} else []


def route_graph(text: str, source: str) -> Found:
    """Return the nodes of a Nav2 route graph, which is GeoJSON."""
    try:
        graph = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{source}: not valid JSON") from None
    features = graph.get("features")
    if not isinstance(features, list):
        raise InputError(f"{source}: its features must be a list")
    points, frames = [], set()
    for number, feature in enumerate(features):
        try:
            if (feature["geometry"] or {}).get("type") == "Point":
                properties = feature.get("properties") or {}
                points.append(_node(feature["geometry"], properties, number))
                frames.add(str(properties.get("frame", "map")))
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            raise InputError(
                f"{source}: feature {number + 1} has no geometry with x and y"
            ) from None
    notes = left_out({"edges, since the planner finds its own ways": len(features) - len(points)})
    return Found(points, notes + _other_frames(frames))


def _node(geometry: dict[str, Any], properties: dict[str, Any], number: int) -> Point:
    """Return a GeoJSON point as a place. With no name, it is called after its id or `number`."""
    x, y = map(float, geometry["coordinates"][:2])
    if not abs(x) + abs(y) <= limits.MAGNITUDE:
        raise ValueError
    name = properties.get("name") or (properties.get("metadata") or {}).get("name")
    return Point(str(name or f"node{properties.get('id', number)}"), x, y)
