"""Ways that may be closed: a door needs time to open, and work that a signal holds up waits."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.conditions.signals import last_value
from stl_mpc_core.planning.margins import doors
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.demands import Demand, Option, Step
from stl_mpc_core.planning.schedule.tour import Worker
from stl_mpc_core.planning.schedule.traffic import Drive
from stl_mpc_core.routes.travel import ANYONE, Traveller
from stl_mpc_core.stl import formula as stl


def doors_ready(setting: Setting, drive: Drive) -> int:
    """Return the first tick at which the drive can set off, and find each door on its way open."""
    scenario, turn = setting.scenario, setting.turn
    robot, ready = scenario.robots[drive.robot], 0
    for name, door in scenario.doors.items():
        enters = doors.passage(scenario, robot, door, drive.leg.states).enters
        is_open = last_value(turn.conditions.signals.get(name, ()), False)
        if enters is not None and not (is_open and name in turn.conditions.requested):
            ready = max(ready, turn.anchor + doors.notice(scenario, robot, door) - enters)
    return ready


def held_up(
    setting: Setting, workers: Mapping[str, Worker], demands: Sequence[Demand]
) -> Iterator[tuple[Demand, list[Option]]]:
    """Yield each demand that is cut off only by a signal, and where robots could wait for it."""
    scenario = setting.scenario

    def can_go(traveller: Traveller, option: Option) -> bool:
        return all(traveller.reaches(step.place) for step in option.steps)

    cut_off = [
        demand
        for demand in (demands if scenario.gates else ())
        if not any(can_go(workers[option.robot].traveller, option) for option in demand.options)
    ]
    if not cut_off:
        return
    tasks = tuple(task for task in scenario.tasks if task.name not in scenario.gates)
    unhindered = Setting(replace(scenario, tasks=tasks), setting.turn).travellers()
    for demand in cut_off:
        if options := [each for each in demand.options if can_go(unhindered[each.robot], each)]:
            near = (_approach(workers[o.robot].traveller, unhindered[o.robot], o) for o in options)
            yield demand, [option for option in near if option]


def _approach(hindered: Traveller, unhindered: Traveller, option: Option) -> Option | None:
    """Return a stop short of where the way to the first place is closed, if it is."""
    place, lattice = option.steps[0].place, hindered.lattice
    if hindered.reaches(place) or hindered.entry is None or unhindered.entry is None:
        return None
    nodes = unhindered.lattice.field(place).way_from(unhindered.entry)
    closed = np.flatnonzero(lattice.parts[nodes] != lattice.parts[hindered.entry])
    room = lattice.mover.room
    stand_off = math.ceil(tuning.STAND_OFF * room / lattice.frame.spacing)  # nodes
    last = closed.min(initial=len(nodes)) - stand_off - 1
    if last <= 0:
        return None
    near = (
        stl.dist(ANYONE, lattice.frame.points[nodes[last]].tolist()) <= room + lattice.frame.spacing
    )
    return Option(option.robot, (Step(near, 0, 0, math.inf),))
