"""What a reader has found in a file."""

from __future__ import annotations

from typing import NamedTuple


class Point(NamedTuple):
    """A Point is a named place in another tool's file."""

    name: str  # as the file has it
    x: float  # metres
    y: float
    is_dock: bool = False
    yaw: float | None = None  # radians


class Found(NamedTuple):
    """Found holds the places in a file, and remarks on them for the user."""

    points: list[Point]
    notes: list[str]


def left_out(counts: dict[str, int]) -> list[str]:
    """Return a list of one note on how many things of each kind were skipped, or of none."""
    things = [f"{count} {name}" for name, count in counts.items() if count]
    return [f"left out: {', '.join(things)}"] if things else []
