"""When a robot comes to a door, and how long before that it must ask for it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Door, Scenario

_RELAY_TICKS = 3  # for the request to pass through the scheduler, and the signal to come back
_SPARE = 1.0  # seconds
_SAMPLES = 8  # to a tick, so that no thin door is stepped over
_NEARER = 0.01  # metres by which a robot must close in, or be within its room, for that to count


class Passage(NamedTuple):
    """A Passage says whether a robot is in a door's way, and when it drives into it."""

    is_within: bool  # whether it is in the door's way at the first of the given states
    enters: int | None  # the ticks after which it drives into that, if it does


def ticks_to_stop(scenario: Scenario, robot: Robot) -> int:
    """Return how many ticks before a shut door the robot must begin to brake."""
    jerk = float(np.abs(robot.input_limits).max()) / robot.max_jerk / scenario.dt
    return math.ceil(mover_of(scenario, robot).ramp + jerk) + 1


def notice(scenario: Scenario, robot: Robot, door: Door) -> int:
    """Return how many ticks ahead the robot must ask for the door, so as never to brake for it."""
    opening = math.ceil((door.opens_in + _SPARE) / scenario.dt)
    return opening + _RELAY_TICKS + ticks_to_stop(scenario, robot)


def passage(scenario: Scenario, robot: Robot, door: Door, states: Array) -> Passage:
    """Return whether and when these (ticks, states) meet the door.

    A robot in the door is free to go on.
    """
    shape, room = scenario.regions[door.region], mover_of(scenario, robot).room
    centres = states[:, robot.model.position]
    corners = shape.outline
    is_apart = (centres[:, :2].min(axis=0) - room > corners.max(axis=0)) | (
        centres[:, :2].max(axis=0) + room < corners.min(axis=0)
    )
    if is_apart.any():
        return Passage(False, None)
    between = np.linspace(centres[:-1], centres[1:], _SAMPLES, endpoint=False, axis=1)
    gaps = shape.distance(np.vstack([*between, centres[-1:]]))
    is_in_it = shape.depth(centres[0]) >= 0
    closing_in = np.flatnonzero(gaps < min(room, gaps[0]) - _NEARER)
    enters = None if is_in_it or not len(closing_in) else int(closing_in[0]) // _SAMPLES
    return Passage(bool(gaps[0] < room - _NEARER), enters)
