"""A robot of any model as a mover in the plane, within the limits that are left for plans."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from stl_mpc_core.planning.margins.directions import ball
from stl_mpc_core.routes.mover import Mover
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.tube import tube_of

CLEARANCE = 1e-3  # metres that plans keep from all that is solid
# For a model that must turn before it can go another way, the time of a turn stands for the time
# to full speed. That also sets how early it brakes for a door.
_USUAL_TURN = 1.5  # radians
_TURNING_TICKS = 4.0  # where the model has no heading `theta`
_LEAST = 1e-6  # stands in for a speed or an acceleration of 0, since both are divided by


@lru_cache(4096)
def mover_of(scenario: Scenario, robot: Robot) -> Mover:
    """Return the robot as a disc in the plane, with a speed and an acceleration.

    Its speed and acceleration are what one tick of each input, alone, does from rest.
    """
    model = robot.model
    dt = scenario.dt
    tube = tube_of(robot, scenario.dt)
    rest = robot.start.copy()
    rest[model.velocity] = 0.0
    inputs = np.vstack([np.diag(limit) for limit in tube.input_limits])
    changes = model.step(np.tile(rest, (len(inputs), 1)), inputs) - rest  # (inputs, states)
    driven = changes[:, model.velocity[:2] if len(model.velocity) > 1 else model.position[:2]]
    each_way = np.minimum(driven.max(axis=0), -driven.min(axis=0))
    top_speed = float(tube.top_speed * dt / ball(len(scenario.axes))[1])
    if len(model.velocity) > 1:
        acceleration = max(float(each_way.min()) * dt, _LEAST)
        across = float(np.ptp(scenario.workspace, axis=0).max())
        allowed = np.abs(tube.state_limits[:, model.velocity[:2]]).min(axis=0) * dt
        speeds = np.minimum(allowed, math.sqrt(acceleration * across / 2))
        building_up = tube.input_limits[1].min() / robot.max_jerk / dt  # ticks
        acceleration = speeds.min() / (speeds.min() / acceleration + building_up + _LEAST)
    elif "theta" in model.states or each_way.min() < _LEAST:
        top_speed = max(float(np.linalg.norm(driven, axis=1).max()), _LEAST)
        turning = _TURNING_TICKS
        if "theta" in model.states:
            turn_rate = np.abs(changes[:, model.states.index("theta")]).max()  # radians in a tick
            turning = _USUAL_TURN / max(turn_rate, _LEAST)
        speeds = np.full(2, top_speed)
        acceleration = top_speed / turning
    else:
        speeds = each_way
        acceleration = math.inf
    x_speed, y_speed = np.maximum(speeds, _LEAST).tolist()
    straying = max(tube.reach(model.position), tube.reach_between_ticks(model))
    room = robot.radius + straying + CLEARANCE
    depth = scenario.planner.margin + tube.reach(model.position)
    full_speed = robot.full_speed
    if full_speed == math.inf:
        full_speed = min(x_speed, y_speed, top_speed) / dt
    acceleration = max(float(acceleration), _LEAST)
    return Mover(room, depth, (x_speed, y_speed), top_speed, acceleration, full_speed)
