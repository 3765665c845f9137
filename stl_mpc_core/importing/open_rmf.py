"""The named vertices of a building from Open-RMF's traffic editor."""

from __future__ import annotations

import statistics
from typing import NamedTuple

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.errors import unknown
from stl_mpc_core.importing.found import Found, Point, left_out
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.fields import Flag, Number

_NUMBER = Number()
_MOST_METRES_A_PIXEL = 1000.0


def _listed(node: Node, key: str, fewest: int) -> list[list[Node]]:
    """Return a level's rows under `key`, such as its vertices, each of `fewest` values or more."""
    rows = node.value.get(key) if isinstance(node.value, dict) else None
    if rows is None or not rows.value:
        return []
    for row in rows.value if isinstance(rows.value, list) else [rows]:
        if not isinstance(row.value, list) or len(row.value) < fewest:
            row.fail(f"each of {key} must be a list of at least {fewest} values")
    return [row.value for row in rows.value]


def _parameter(parameters: Node, name: str) -> Node | None:
    """Return the value of a parameter, which is written as [type, value], or None."""
    node = parameters.at(name)
    return (
        node.value[-1]
        if node is not parameters and isinstance(node.value, list) and node.value
        else None
    )


def vertices(root: Node, wanted: str | None) -> Found:
    """Return the named vertices of the level `wanted`, or of the only one. Chargers are docks."""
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
    frame, remarks = _frame(root, level)
    points = []
    for row in rows:
        if isinstance(row[3].value, str):
            charger = _parameter(row[-1], "is_charger")
            is_dock = bool(charger and Flag().read(charger, "is_charger"))
            place = frame.metres(_position(row))
            if not abs(place) <= limits.MAGNITUDE:
                row[0].fail(
                    "the level's scale puts this vertex out of range; check its measurements"
                )
            points.append(Point(row[3].value, place.real, place.imag, is_dock))
    others = {kind: len(_listed(level, kind, 2)) for kind in ("lanes", "doors", "walls")}
    notes = left_out({"vertices with no name": len(rows) - len(points), **others})
    return Found(
        points, [*notes, *remarks, "its frame is the building's, which may not be your map's"]
    )


def _position(row: list[Node]) -> complex:
    """Return a row's position as x + iy, in the level's own coordinates."""
    return complex(_NUMBER.read(row[0], "x"), _NUMBER.read(row[1], "y"))


class _Frame(NamedTuple):
    """A _Frame takes a level's coordinates to metres, as x + iy: it turns, scales and shifts."""

    factor: complex
    shift: complex = 0j
    is_drawing: bool = True  # whose y points down

    def metres(self, position: complex) -> complex:
        place = self.factor * position + self.shift
        return place.conjugate() if self.is_drawing else place


def _frame(root: Node, level: Node) -> tuple[_Frame, list[str]]:
    """Return a level's frame, and any remarks on it.

    As in Open-RMF, the reference level has the scale, and fiducials align the others with it.
    """
    system = root.value.get("coordinate_system", Node("reference_image", root.place))
    if system.value == "cartesian_meters":
        return _Frame(1, is_drawing=False), []
    if system.value not in ("reference_image", "legacy"):
        system.fail("only the coordinate systems reference_image and cartesian_meters are read")
    levels = root.at("levels").value
    given = root.value.get("reference_level_name")
    name = str(given.value) if given and given.value else next(iter(levels))
    if given and name not in levels:
        given.fail(unknown("level", name, levels))
    if levels[name] is level:
        return _Frame(_scale(level)), []
    theirs, own = _fiducials(levels[name]), _fiducials(level)
    pairs = np.array([(own[each], theirs[each]) for each in own if each in theirs]).reshape(-1, 2)
    if len(set(pairs[:, 0])) < 2 or len(set(pairs[:, 1])) < 2:
        remark = f"it shares under two fiducials with the level {name}, and is not aligned with it"
        return _Frame(_scale(level)), [remark]
    middles = pairs.mean(axis=0)
    here, there = (pairs - middles).T
    factor = np.vdot(here, there) / np.vdot(here, here)  # by least squares
    scale = _scale(levels[name])
    frame = _Frame(complex(scale * factor), complex(scale * (middles[1] - factor * middles[0])))
    misfit = scale * np.abs(factor * here - there).max()
    return frame, [f"aligned with the level {name} by {len(pairs)} fiducials, to {misfit:.2f} m"]


def _fiducials(level: Node) -> dict[str, complex]:
    """Return by name the positions of the marks that align a level with the others."""
    return {str(row[2].value): _position(row) for row in _listed(level, "fiducials", 3)}


def _scale(level: Node) -> float:
    """Return the metres in one pixel of a level's drawing, by its measurements."""
    positions = [_position(row) for row in _listed(level, "vertices", 4)]
    scales = []
    for first, second, parameters, *_ in _listed(level, "measurements", 3):
        index = Number(0, len(positions) - 1, whole=True)
        one, other = (positions[index.read(end, "a vertex")] for end in (first, second))
        if (distance := _parameter(parameters, "distance")) and (pixels := abs(one - other)):
            scales.append(Number(1e-6).read(distance, "distance") / pixels)
            if scales[-1] > _MOST_METRES_A_PIXEL:
                distance.fail(f"this makes a pixel {scales[-1]:.3g} m wide; check the measurement")
    if not scales:
        level.fail_key(
            "the level has no measurement, so its scale is unknown; add one in the editor"
        )
    return statistics.fmean(scales)
