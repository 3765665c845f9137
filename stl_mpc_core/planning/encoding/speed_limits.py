"""A speed mask as rows: each tick keeps the least limit of all the ground that it may move to."""

from __future__ import annotations

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.motion import Motion
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.occupancy import SpeedMask


def limit_speeds(problem: Problem, motion: Motion, mask: SpeedMask, trust: Array) -> Array:
    """Add the mask's rows, and return how far the path may move at each tick: at most `trust`."""
    model, dt = motion.robot.model, problem.scenario.dt
    mover = mover_of(problem.scenario, motion.robot)
    states = problem.incumbent[motion.x]
    points = states[:, model.position[:2]]
    leeways = (1.0, tuning.MASK_TRUST)
    near, far = (mover.allowed(mask, points, k * mover.leeway) / dt for k in leeways)  # m/s
    # A robot that is too fast as the turn begins needs time to slow down.
    slowing = np.arange(len(points)) * min(mover.acceleration, mover.speed) / dt / 2
    limits = np.maximum(near, lengths(states[:1, model.velocity]) - slowing)
    motion.limit_speed(problem.program, limits[1:] if len(model.velocity) else limits[:-1])
    return np.minimum(trust, np.where(far < near, 1.0, tuning.MASK_TRUST)[:-1] * mover.leeway)
