"""The stops that each robot has made, and those that it plans, for a timeline."""

from __future__ import annotations

from collections import defaultdict, deque
from typing import NamedTuple

from stl_mpc_core.conditions.charges import task_name
from stl_mpc_core.fleet.messages import Mode, Report
from stl_mpc_core.planning.stops import FOR_GOOD, Stop
from stl_mpc_core.stl.rewrite import givens
from stl_mpc_core.world.jobs import label_of
from stl_mpc_core.world.scenario import Scenario

_MOST_KEPT = 400  # for each robot
_AS_PLANNED = (Mode.FOLLOWING, Mode.HANDED_OVER)


class LoggedStop(NamedTuple):
    """A stop as a timeline shows it. `leaves` is None while it has no planned end."""

    place: str
    arrives: int  # the tick
    leaves: int | None
    kind: str  # "charge", "job", "call" or "round"
    purpose: str  # the name of the job or the task, or of the signal that has called


def as_stay(scenario: Scenario, robot: str, stop: Stop, first: int) -> LoggedStop:
    """Return the stop with its most pressing purpose, and its ticks counted from `first`."""
    purposes = {"round": "".join(stop.tasks[:1]).partition("[")[0]}
    for task in scenario.tasks_of([robot]) if robot in scenario.robots else ():
        if task.name in stop.tasks and task.once:
            purposes["job"] = label_of(task)
        elif task.name in stop.tasks and (signals := givens(task.formula)):
            purposes["call"] = str(signals[0])
    if task_name(robot) in stop.tasks:
        purposes["charge"] = "a charge"
    kind = next(each for each in ("charge", "job", "call", "round") if each in purposes)
    leaves = None if stop.leaves == FOR_GOOD else stop.leaves - first
    return LoggedStop(stop.place, stop.arrives - first, leaves, kind, purposes[kind])


class StopLog:
    """A StopLog holds the stops that each robot has made: its visits, not an operator's stops.

    A stop counts as made at the ticks at which its robot reports that it follows that plan.
    """

    def __init__(self) -> None:
        self._over: dict[str, deque[LoggedStop]] = defaultdict(lambda: deque(maxlen=_MOST_KEPT))
        # By robot, and then by place, kind and purpose.
        self._going_on: dict[str, dict[tuple[str, ...], LoggedStop]] = defaultdict(dict)

    def hear(self, scenario: Scenario, report: Report, first: int) -> None:
        """Note the stops that the robot is making. The record's tick 0 is the fleet's `first`."""
        name, tick = report.robot, report.tick - first
        before, now = self._going_on[name], dict[tuple[str, ...], LoggedStop]()
        for stop in report.schedule if report.mode in _AS_PLANNED else ():
            if stop.arrives <= report.tick:
                stay = as_stay(scenario, name, stop, first)
                key = stay.place, stay.kind, stay.purpose
                since = before[key].arrives if key in before else tick
                now[key] = stay._replace(arrives=since, leaves=tick)
        self._over[name].extend(stay for key, stay in before.items() if key not in now)
        self._going_on[name] = now

    def of(self, robot: str) -> list[LoggedStop]:
        """Return the stops that the robot has made, with those that it is making."""
        return [*self._over.get(robot, ()), *self._going_on.get(robot, {}).values()]
