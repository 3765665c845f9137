"""What a reader has found in a file."""

from __future__ import annotations

from typing import NamedTuple


class Point(NamedTuple):
    name: str  # as the file has it
    x: float  # metres
    y: float
    is_dock: bool = False
    yaw: float | None = None  # radians


class Found(NamedTuple):
    points: list[Point]
    notes: list[str]


def left_out(counts: dict[str, int]) -> list[str]:
    things = [f"{count} {name}" for name, count in counts.items() if count]
    return [f"left out: {', '.join(things)}"] if things else []
