"""The quickest repair after a hold-up: along the old plan, at speed, until back in time with it.

The loop stays as it was, so the robot stays in step with the others.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.mpc.receding_horizon import repair_stretch
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.smoothing import guess
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.giving_way import NoWayRound, give_way
from stl_mpc_core.routes.mover import Mover
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Scenario


def catch_up(scenario: Scenario, turn: Turn) -> dict[str, Plan]:
    """Return a plan by which the team's first robot catches up with `turn.former`, or {}."""
    name, anchor, former = turn.team[0], turn.anchor, turn.former
    assert former
    turn = replace(turn, team=(name,))
    setting = Setting(scenario, turn)
    mover = setting.movers[name]
    plane = scenario.robots[name].model.position[:2]
    oldest = max(former.start, anchor - tuning.CATCH_UP_TICKS)
    ticks = np.arange(oldest, anchor + tuning.CATCH_UP_TICKS)
    old = former.states_at(ticks)[:, plane]
    now = anchor - int(ticks[0])
    astray = lengths(old[: now + 1] - turn.plans[name].states_at(ticks[: now + 1])[:, plane])
    # `left` is the last row at which it was on its old plan, and `resumed` the one nearest to it.
    left = int(np.flatnonzero(astray <= mover.depth + 1e-3).max(initial=0))
    off = lengths(old[left : now + 1] - setting.start(name))
    if off.min() > 2 * mover.room + mover.speed:
        return {}
    resumed = left + int(off.argmin())
    points = _hurried(np.vstack([setting.start(name), old[resumed + 1 :]]), now - resumed, mover)
    if points is None:
        return {}
    track = Track(points, 1, mover.room)
    lattice = setting.travellers()[name].lattice
    with contextlib.suppress(NoWayRound):  # the LP may yet find one
        track = give_way(lattice, track, (), setting.traffic_for(name, {}), until=len(points) - 3)
    rows = guess(scenario, name, track, turn)
    plans = {name: former.with_stretch(anchor, rows.states[:-1], rows.inputs[:-1])}
    for _ in range(tuning.CATCH_UP_PASSES):  # each pass has better planes, from the path before it
        around = replace(turn, plans=adopted(scenario, turn, plans))
        plans, drivable = repair_stretch(scenario, around, len(points))
        if drivable or not plans:
            return plans
    return {}


def _hurried(way: Array, behind: int, mover: Mover) -> Array | None:
    """Return (ticks, 2) points that hurry along a way on which the robot is `behind` ticks late.

    They end a little after it is back in time. It is None if it never is.
    """
    steps = np.diff(way, axis=0)
    quickest = np.maximum(
        (np.abs(steps) / mover.speeds).max(axis=1), lengths(steps) / mover.top_speed
    )
    hurried = np.clip(quickest / tuning.CATCH_UP_PACE, tuning.CATCH_UP_LEAST_TICK, 1)
    soonest = mover.ramp + np.append(0, hurried.cumsum())
    usual = np.arange(len(way)) - behind
    in_time = np.flatnonzero(soonest <= usual)
    if not len(in_time):
        return None
    settling = math.ceil(tuning.CATCH_UP_RAMPS * mover.ramp) + tuning.CATCH_UP_SPARE
    ticks = np.arange(min(usual[in_time[0]] + settling, usual[-1]))
    return np.column_stack([np.interp(ticks, np.maximum(soonest, usual), axis) for axis in way.T])
