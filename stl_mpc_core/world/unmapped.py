"""When a simulated thing that is on no map appears. The simulator and the judge share the rule."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.robot import Robot

_ELBOW_ROOM = 0.05  # metres
_LAG = 0.5  # seconds that a real robot takes to stop, beyond its braking


def way_to_stop(robot: Robot, states: Array, dt: float) -> Array:
    """Return for each row of states the metres that the robot needs to stop, and a little more."""
    speeds = np.nan_to_num(lengths(states[:, robot.model.velocity]))
    braking = max(float(np.abs(robot.input_limits).min()), 1e-6)
    metres = _ELBOW_ROOM + speeds * (speeds / braking + dt) / 2
    return metres + _LAG * speeds + _ELBOW_ROOM if robot.ros else metres


def is_in_the_way(robot: Robot, shape: Region, states: Array, dt: float) -> Array:
    """Return for each row of states whether the robot is too near the shape to stop short of it."""
    gaps = shape.distance(states[:, robot.model.position]) - robot.radius
    return gaps < way_to_stop(robot, states, dt)
