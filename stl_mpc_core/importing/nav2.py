"""Nav2's files: the waypoints that its RViz panel saves, and its route graphs."""

from __future__ import annotations

import json
from typing import Any

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.importing.found import Found, Point, left_out
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.fields import ListOf, Number

_POSE = ListOf(Number(), 2, 3)


def waypoints(root: Node) -> Found:
    listed = root.at("waypoints")
    if not isinstance(listed.value, dict | None):
        listed.fail("waypoints must be a mapping, as in waypoint0: {pose: [x, y, z]}")
    points, headings = [], 0
    for name, node in (listed.value or {}).items():
        if node.at("pose") is node:
            node.fail_key(f"{name} needs the key 'pose': [x, y, z]")
        x, y, *_ = _POSE.read(node.at("pose"), "pose")
        points.append(Point(name, x, y))
        headings += "orientation" in node.value
    return Found(points, left_out({"headings": headings}))


def route_graph(text: str, source: str) -> Found:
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
    if frames - {"map"}:
        notes.append(f"its coordinates are in the frames {', '.join(sorted(frames))[:200]}")
    return Found(points, notes)


def _node(geometry: dict[str, Any], properties: dict[str, Any], number: int) -> Point:
    x, y = map(float, geometry["coordinates"][:2])
    if not abs(x) + abs(y) <= limits.MAGNITUDE:
        raise ValueError
    name = properties.get("name") or (properties.get("metadata") or {}).get("name")
    return Point(str(name or f"node{properties.get('id', number)}"), x, y)
