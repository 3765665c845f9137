"""One-off meetings of any number of robots: each gets a place and a tick before anybody is routed.

The robots' tasks are then independent, so plain routes can serve them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.rounds import Judge, route
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.lattice import Lattice, at_rest
from stl_mpc_core.routes.travel import of_anyone
from stl_mpc_core.routes.visits import Meeting, Visit, conjuncts, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import split
from stl_mpc_core.world.scenario import Scenario, Task

_CAUTIONS = (1.5, 1.2, 2.5)  # times the quickest way to each meeting


@dataclass
class _Diary:
    """Where a robot is, and from which tick it is free, after all that is booked so far."""

    lattice: Lattice
    node: int
    tick: float = 0.0

    def arrivals(self, points: Array, caution: float) -> Array:
        """(points,): the tick at which it can be at each of these (points, 2)."""
        frame, mover = self.lattice.frame, self.lattice.mover
        cruise = self.lattice.field_to(np.array([self.node])).ticks[frame.nodes_at(points)]
        return self.tick + caution * (cruise + mover.ramp)


def route_rendezvous(scenario: Scenario, turn: Turn, good: Judge) -> dict[str, Plan]:
    """First plans, if every meeting is under `once`."""
    parts = conjuncts(scenario.tasks_of(turn.team))
    meetings = read_tasks(parts).meetings
    if not turn.goal.first or any(meeting.gap for meeting in meetings):
        return {}
    others = tuple(part for part in parts if not read_tasks([part]).meetings)
    setting = Setting(replace(scenario, tasks=others), turn)
    for caution in _CAUTIONS:
        if booked := _book(setting, meetings, caution):
            plans = route(replace(scenario, tasks=(*others, *booked)), turn)[1]
            if plans and good(judged(scenario, turn, plans)):
                return plans
    return {}


def _book(setting: Setting, meetings: list[Meeting], caution: float) -> list[Task]:
    """A task for each robot at each meeting. What is due first is booked first."""
    diaries = {}
    for name, traveller in setting.travellers(0, 0).items():
        if (entry := traveller.entry()) is None:
            return []
        diaries[name] = _Diary(traveller.lattice(), entry)
    errands = [visit for visit in setting.visits(0) if not (visit.gap or visit.trigger)]
    errands.sort(key=lambda visit: visit.due)
    booked: list[Task] = []
    for meeting in sorted(meetings, key=lambda each: each.due):
        while errands and errands[0].due < meeting.due:
            _run_errand(diaries, errands.pop(0), caution)
        if not (tasks := list(_meet(setting.scenario, diaries, meeting, caution))):
            return []
        booked += tasks
    return booked


def _run_errand(diaries: dict[str, _Diary], visit: Visit, caution: float) -> None:
    stay = visit.options[0]
    diary = diaries[stay.robot]
    nodes = diary.lattice.place(of_anyone(stay.place))
    if len(nodes):
        arrivals = diary.arrivals(diary.lattice.frame.points[nodes], caution)
        diary.node = int(nodes[arrivals.argmin()])
        diary.tick = max(float(arrivals.min()), visit.earliest) + stay.dwell


def _meet(
    scenario: Scenario, diaries: dict[str, _Diary], meeting: Meeting, caution: float
) -> Iterator[Task]:
    """At the point that the last of them reaches soonest. Nothing, if that is too late."""
    names = sorted(meeting.goal.robots)
    parts = split(meeting.goal, stl.And)
    if not meeting.goal.robots <= diaries.keys():
        return
    lattice = diaries[names[0]].lattice
    points = lattice.frame.points[lattice.free]
    for part in (part for part in parts if len(part.robots) == 1):
        points = points[at_rest(scenario, part, points) >= lattice.mover.depth]
    last_arrivals = np.max([diaries[name].arrivals(points, caution) for name in names], axis=0)
    if last_arrivals.min(initial=math.inf) > meeting.due:
        return
    radius = min(_greatest_distances(parts), default=0.0) / 2
    solid = any(scenario.robots[name].radius for name in names)
    if solid and 0 < radius < lattice.frame.spacing / 2:  # they would all need the same node
        return
    point = points[last_arrivals.argmin()]
    tick = max(math.ceil(last_arrivals.min()), meeting.earliest)
    for name in names:
        diary = diaries[name]
        diary.node = int(diary.lattice.frame.nodes_at(point))
        diary.tick = tick + meeting.dwell
        there = [part for part in parts if part.robots == {name}]
        there += [stl.dist(name, point.tolist()) <= radius] if radius else []
        stay = stl.Always(0, meeting.dwell, stl.all_of(there))
        yield Task(f"{meeting.task} ({name})", stl.Eventually(tick, tick, stay), once=True)


def _greatest_distances(parts: list[stl.Formula]) -> Iterator[float]:
    """The d of each `dist(a, b) <= d`."""
    for part in parts:
        if isinstance(part, stl.Predicate) and len(part.robots) > 1 and len(part.term.parts) == 1:
            weight = part.term.parts[0][0]
            if weight < 0:
                yield part.term.constant / -weight
