"""The named vertices of a building from Open-RMF's traffic editor."""

from __future__ import annotations

import math
import statistics

from stl_mpc_core.errors import unknown
from stl_mpc_core.importing.found import Found, Point, left_out
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.fields import Flag, Number

_NUMBER = Number()


def _listed(node: Node, key: str, fewest: int) -> list[list[Node]]:
    """A level's vertices, lanes and so on are lists of lists."""
    rows = node.value.get(key) if isinstance(node.value, dict) else None
    if rows is None or not rows.value:
        return []
    for row in rows.value if isinstance(rows.value, list) else [rows]:
        if not isinstance(row.value, list) or len(row.value) < fewest:
            row.fail(f"each of {key} must be a list of at least {fewest} values")
    return [row.value for row in rows.value]


def _parameter(parameters: Node, name: str) -> Node | None:
    """Each is written as [type, value]."""
    node = parameters.at(name)
    return (
        node.value[-1]
        if node is not parameters and isinstance(node.value, list) and node.value
        else None
    )


def vertices(root: Node, wanted: str | None) -> Found:
    levels = root.at("levels")
    if not (isinstance(levels.value, dict) and levels.value):
        levels.fail("levels must be a mapping from each level's name")
    if wanted is None and len(levels.value) > 1:
        names = ", ".join(levels.value)
        levels.fail_key(f"one level is read at a time; choose one of {names} with --level")
    if wanted is not None and wanted not in levels.value:
        levels.fail_key(unknown("level", wanted, levels.value))
    level = levels.value[wanted or next(iter(levels.value))]
    rows = _listed(level, "vertices", 4)
    positions = [(_NUMBER.read(row[0], "x"), _NUMBER.read(row[1], "y")) for row in rows]
    across, up = _scales(root, level, positions)
    points = []
    for row, (x, y) in zip(rows, positions, strict=True):
        if isinstance(row[3].value, str):
            charger = _parameter(row[-1], "is_charger")
            is_dock = bool(charger and Flag().read(charger, "is_charger"))
            points.append(Point(row[3].value, across * x, up * y, is_dock))
    others = {kind: len(_listed(level, kind, 2)) for kind in ("lanes", "doors", "walls")}
    notes = left_out({"vertices with no name": len(rows) - len(points), **others})
    return Found(points, [*notes, "its frame is the building's, which may not be your map's"])


def _scales(root: Node, level: Node, positions: list[tuple[float, float]]) -> tuple[float, float]:
    """The metres in one of the file's units, along x and y. A drawing's y points down."""
    system = root.value.get("coordinate_system", Node("reference_image", root.place))
    if system.value == "cartesian_meters":
        return 1.0, 1.0
    if system.value not in ("reference_image", "legacy"):
        system.fail("only the coordinate systems reference_image and cartesian_meters are read")
    scales = []
    for first, second, parameters, *_ in _listed(level, "measurements", 3):
        index = Number(0, len(positions) - 1, whole=True)
        pixels = math.dist(*(positions[index.read(end, "a vertex")] for end in (first, second)))
        if (distance := _parameter(parameters, "distance")) and pixels:
            scales.append(Number(1e-6).read(distance, "distance") / pixels)
    if not scales:
        level.fail_key(
            "the level has no measurement, so its scale is unknown; add one in the editor"
        )
    return statistics.fmean(scales), -statistics.fmean(scales)
