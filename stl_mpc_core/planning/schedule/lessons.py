"""What the timer teaches the search, which by itself takes each robot to be alone on the floor."""

from __future__ import annotations

from dataclasses import dataclass, field

from stl_mpc_core.planning.schedule.legs import Point
from stl_mpc_core.stl.formula import Formula


@dataclass
class Lessons:
    """Lessons are what the timings of one turn have shown of the traffic.

    `walls` has the robots that were in the way and could not make way, and where they stand.
    `delays` has, by robot and place, the ticks by which traffic held up the leg that leads there.
    `is_crowded` says that a timing has failed among doors, so laps had better not be short.
    """

    walls: dict[str, Point] = field(default_factory=dict)
    delays: dict[tuple[str, Formula], float] = field(default_factory=dict)
    is_crowded: bool = False

    def copy(self) -> Lessons:
        return Lessons(dict(self.walls), dict(self.delays), self.is_crowded)

    def note_delay(self, robot: str, place: Formula, ticks: float) -> None:
        self.delays[robot, place] = max(self.delays.get((robot, place), 0.0), ticks)

    def delays_of(self, robot: str) -> dict[Formula, float]:
        """Return one robot's delays, by place."""
        return {place: ticks for (own, place), ticks in self.delays.items() if own == robot}
