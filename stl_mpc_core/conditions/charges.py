"""A robot's booking of a dock, and the tasks that it stands for."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario, Task

LEAVING = 30.0  # seconds in which a robot is out of a dock that is no longer its own
REVIEW = 2.0  # seconds between two reviews of the bookings
STAY_SEEN = 12  # ticks ahead in a dock, by which a review tells a charge from a drive through it


class Charge(NamedTuple):
    """A robot's booking of a dock, with its times in ticks.

    With no `stay` it lasts until it is ended, and plans take it to be for good. `began` and `ended`
    are -1 until they happen.
    """

    dock: str
    booked: int
    due: int  # by when the robot must be in the dock
    stay: int = 0  # for how long it is to charge
    began: int = -1
    ended: int = -1

    @property
    def active(self) -> bool:
        """Whether the booking still stands, be the robot on its way or in the dock."""
        return self.ended < 0


def task_name(robot: str) -> str:
    """Return the name of the task that stands for this robot's charge."""
    return f"{robot}'s charge"


def charge_tasks(scenario: Scenario, charges: Mapping[str, Charge], now: int) -> Iterator[Task]:
    """Yield the tasks that take robots into and out of their docks, and keep others out.

    A robot's own charge outranks every task of the mission, since the reserve comes first.
    """
    priority = 1 + max((task.priority for task in scenario.tasks), default=0)
    for name, charge in charges.items():
        docked: stl.Formula = stl.In(name, charge.dock)
        once = True
        if not charge.active:  # it must leave
            since = charge.ended
            formula = stl.Eventually(0, math.ceil(LEAVING / scenario.dt), ~docked)
        elif not charge.stay:  # it must be there for good: from the next tick on, at every one
            since, once = charge.due if charge.began < 0 else charge.began, False
            formula = stl.Eventually(1, 1, docked)
        elif charge.began < 0:  # it must come in time, and stay
            since = charge.booked
            formula = stl.Eventually(0, charge.due - since, stl.Always(0, charge.stay, docked))
        else:  # it must finish its stay
            since, left = now, charge.began + charge.stay - now - 1
            formula = stl.Eventually(1, 1, stl.Always(0, max(left, 0), docked))
        if formula.operand != stl.Always(0, 0, docked):  # or else the stay is all but over
            yield Task(task_name(name), formula, once, since, priority=priority, urgent=True)
        if charge.active and charge.began >= 0:
            for other in _rivals(scenario.robots, charges, charge.dock):
                rule = ~stl.In(other, charge.dock)
                yield Task(f"{other} out of {charge.dock}", rule, since=charge.began)


def _rivals(robots: Mapping[str, Robot], charges: Mapping[str, Charge], dock: str) -> Iterator[str]:
    """Yield the other robots that would charge if they came into the dock."""
    for name, robot in robots.items():
        booked = name in charges and charges[name].dock == dock
        if robot.battery and dock in robot.battery.docks and not booked:
            yield name
