"""Any file of places that is known, as regions with valid names."""

from __future__ import annotations

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from stl_mpc_core.errors import InputError
from stl_mpc_core.importing import nav2, open_rmf, table
from stl_mpc_core.importing.found import Found
from stl_mpc_core.stl.tokens import KEYWORDS
from stl_mpc_core.world.files.document import from_yaml

KINDS = (
    "what is read: waypoints saved from Nav2's RViz panel, a CSV of names and coordinates,"
    " a Nav2 route graph in GeoJSON, Nav2's lists of docks, and an Open-RMF building.yaml"
)
_LONGEST_NAME = 60  # characters
_MOST_LISTED = 10  # renamed places, in the note on them


class Imported(NamedTuple):
    """Imported holds a file's places as a scenario's regions and groups, with notes on them."""

    regions: dict[str, Any]  # as a scenario has them: a point, or a center and a yaw
    groups: dict[str, list[str]]
    notes: list[str]  # what was left out or renamed

    def as_yaml(self) -> str:
        lines = [
            "regions:",
            *(f"  {_key(name)}: {_flow(shape)}" for name, shape in self.regions.items()),
        ]
        lines.append("groups:")
        lines += [f"  {n}: [{', '.join(map(_key, own))}]" for n, own in self.groups.items()]
        return "\n".join(lines) + "\n"


def _flow(shape: Any) -> str:
    """Return a shape as YAML on one line."""
    return json.dumps(shape).replace('"', "")


def _key(name: str) -> str:
    """Return the name for YAML, in quotes if other readers would take it for a Boolean or null."""
    return (
        json.dumps(name) if name.lower() in ("y", "n", "yes", "no", "on", "off", "null") else name
    )


def read_places(
    text: str, source: str, level: str | None = None, taken: Collection[str] = ()
) -> Imported:
    """Return the places in a file's text, under valid and distinct names, or raise InputError.

    `taken` holds the names that the scenario has already.
    """
    found = _found(text, source, level)
    if not found.points:
        raise InputError("; ".join([f"{source}: it holds no place", *found.notes]))
    places = Imported({}, {}, list(found.notes))
    groups: dict[str, list[str]] = {"places": []}
    renamed = []
    used, next_numbers = {*taken, "places", "docks"}, Counter[str]()
    for point in found.points:
        name = stem = valid_name(point.name, ())
        while name in used:
            next_numbers[stem] += 1
            name = f"{stem}_{1 + next_numbers[stem]}"
        used.add(name)
        if name != point.name:
            renamed.append(f"{point.name[:_LONGEST_NAME]!r} is now {name}")
        centre = round(point.x, 3) + 0.0, round(point.y, 3) + 0.0  # adding 0 turns -0.0 into 0.0
        places.regions[name] = centre
        if point.yaw is not None:
            places.regions[name] = {"center": centre, "yaw": round(point.yaw, 3) + 0.0}
        groups.setdefault("docks" if point.is_dock else "places", []).append(name)
    places.groups.update({valid_name(name, taken): own for name, own in groups.items() if own})
    if renamed:
        more = ", and so on" if len(renamed) > _MOST_LISTED else ""
        places.notes.append(", ".join(renamed[:_MOST_LISTED]) + more)
    return places


def valid_name(text: str, taken: Collection[str], fallback: str = "place") -> str:
    """Return the text as a name that formulas can use, numbered if it is `taken`.

    `fallback` goes before a name that is empty, starts with a digit or is a word of the language.
    """
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", text)).strip("_")[:_LONGEST_NAME]
    if not re.match(r"[^\W\d]", name) or name in KEYWORDS or name.lower() in ("true", "false"):
        name = f"{fallback}_{name}".rstrip("_")
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def _found(text: str, source: str, level: str | None) -> Found:
    """Tell the kind of file from its text and its suffix, and return what its reader finds."""
    suffix = Path(source).suffix.lower()
    keys = set(re.findall(r"(?m)^(\w+):", text))
    if "levels" in keys:
        return open_rmf.vertices(from_yaml(text, source), level)
    if level is not None:
        raise InputError(f"{source}: only an Open-RMF building has levels")
    if "waypoints" in keys:
        return nav2.waypoints(from_yaml(text, source))
    if suffix in (".yaml", ".yml") and re.search(r"(?m)^ *docks:", text) and "robots" not in keys:
        return nav2.docks(from_yaml(text, source))
    if text.lstrip().startswith("{") and '"features"' in text:
        return nav2.route_graph(text, source)
    if suffix not in (".yaml", ".yml", ".json", ".geojson") and (found := table.rows(text, source)):
        return found
    hint = "this is a map, which goes under `map`; " if {"image", "resolution"} <= keys else ""
    raise InputError(f"{source}: no places were found in it; {hint}{KINDS}")
