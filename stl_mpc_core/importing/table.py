"""A table of names and coordinates, as a spreadsheet saves it."""

from __future__ import annotations

import csv
import math
import re

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.importing.found import Found, Point
from stl_mpc_core.world.files.text import to_number

_NAMES = ("name", "label", "place", "location", "waypoint", "room", "id")
_AXIS = re.compile(r"(?:pos(?:ition|e)?[ ._]?)?([xy])(?:[ _]?[(\[]?\b(mm|cm|m)[)\]]?|_(mm|cm|m))?")
_SUMMARY = re.compile(r"(?i)((grand|sub) ?-?)?(totals?|sum|summe|gesamt|average|mean|count)\W*")
_HEADING = re.compile(r"(?:yaw|theta|heading)[ _]?[(\[]?(rad|radians|deg|degrees|°)?[)\]]?")
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_HEADER_WITHIN = 50  # rows from the top, not counting empty ones

Rows = list[tuple[int, list[str]]]  # each with its line


def _number(cell: str) -> float | None:
    """Return the number in a cell, which may have a decimal comma, or None."""
    return to_number(cell.replace(",", "."))


def rows(text: str, source: str) -> Found | None:
    """Return the places in a table, or None if the text is no table of coordinates.

    Each delimiter is tried in turn: first with a header that names x and y, and then with none.
    """
    for delimiter in ";\t,|":
        reader = csv.reader(
            text.splitlines(keepends=True), delimiter=delimiter, skipinitialspace=True
        )
        try:
            table = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error:
            continue
        table = [(line, row) for line, row in table if any(row)]
        for index, (_, row) in enumerate(table[:_HEADER_WITHIN]):
            header = [cell.lower().lstrip("# ") for cell in row]
            axes = {
                m[1]: (k, _METRES[m[2] or m[3] or "m"])
                for k, cell in enumerate(header)
                if (m := _AXIS.fullmatch(cell))
            }
            if len(axes) == 2:
                return _under(header, axes, table[index + 1 :], source)
        table = [(line, row) for line, row in table if not row[0].startswith("#")]
        if table and len(first := table[0][1]) >= 2:
            x = int(_number(first[0]) is None)  # the column of x: 1 if a name comes first
            if len(first) >= x + 2 and None not in map(_number, first[x : x + 2]):
                extra = [f"column {k + 1}" for k in range(x + 2, len(first))]
                header = ["name"] * x + ["x", "y", *extra]
                return _under(header, {"x": (x, 1.0), "y": (x + 1, 1.0)}, table, source)
    return None


def _under(
    header: list[str], axes: dict[str, tuple[int, float]], table: Rows, source: str
) -> Found:
    """Return the places in the rows under a header.

    `axes` gives for "x" and for "y" its column, and the metres in its unit.
    """
    used = [column for column, _ in axes.values()]
    named = next((header.index(word) for word in _NAMES if word in header), None)
    if named is None and min(used) > 0:
        named = 0
    points: list[Point] = []
    heading, radians, notes = _heading_column(header, table)
    used += [] if heading is None else [heading]
    while table and _is_summary(table[-1][1], named):
        line, row = table.pop()
        notes.append(f"left out: line {line}, {next(filter(None, row))!r}, which is no place")
    for line, row in table:
        if row[0].startswith("#") and not any(row[1:]):
            continue
        if any(row[len(header) :]):
            cause = "with decimal commas, separate cells with semicolons"
            raise InputError(
                f"{source}:{line}: {len(row)} cells under {len(header)} columns; {cause}"
            )
        row = row + [""] * len(header)
        position = []
        for axis in "xy":
            column, metres = axes[axis]
            if (number := _number(row[column])) is None or abs(number) > limits.MAGNITUDE:
                raise InputError(
                    f"{source}:{line}: {axis} must be a number, found {row[column][:40]!r}"
                )
            position.append(metres * number)
        name = f"place{len(points) + 1}" if named is None else row[named]
        angle = None if heading is None else _number(row[heading])
        yaw = None if angle is None else math.remainder(angle * radians, math.tau)
        points.append(Point(name, position[0], position[1], yaw=yaw))
    others = [name for k, name in enumerate(header) if name and k not in (*used, named)]
    unused = [f"left out: {', '.join(others)[:200]}"] if others else []
    return Found(points, unused + notes[::-1])


def _heading_column(header: list[str], table: Rows) -> tuple[int | None, float, list[str]]:
    """Return the column of headings if there is one, the radians in its unit, and any remark."""
    for column, cell in enumerate(header):
        numbers = [_number(row[column]) for _, row in table if len(row) > column and row[column]]
        if (match := _HEADING.fullmatch(cell)) and any(each is not None for each in numbers):
            is_large = any(abs(each or 0.0) > math.tau + 0.01 for each in numbers)
            in_degrees = not match[1].startswith("rad") if match[1] else is_large
            remark = f"{cell} is taken to be in {'degrees' if in_degrees else 'radians'}"
            return column, math.radians(1) if in_degrees else 1.0, [] if match[1] else [remark]
    return None, 1.0, []


def _is_summary(row: list[str], named: int | None) -> bool:
    """Return whether a row is one that spreadsheets put under a table, such as its sum."""
    labels = [row[0], *(row[named : named + 1] if named else ())]
    return any(_SUMMARY.fullmatch(label) for label in labels)
