"""A differential drive that turns on the spot: to face a place's heading, and then its way out.

Plans keep room for the robot's centre to be anywhere within `look_ahead` of the planned point. So a
turn on the spot is safe, and does not count as leaving the plan.
"""

from __future__ import annotations

import math

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.fleet.onboard.tracking import Setpoint
from stl_mpc_core.world.curves import lengths

_GAIN = 3.0  # 1/s, from the heading's error to the turn rate
_FACING = 0.05  # radians from a place's heading, within which the turn is done
_CREEPING = 0.05  # m/s, below which a plan counts as standing


class Pivoting:
    """The control of one robot's turns on the spot.

    `is_turning` says whether the robot has yet to face the heading of its place.
    """

    def __init__(self, pilot: Pilot) -> None:
        self.pilot = pilot
        self.interface = pilot.robot.interface
        self.is_turning = False

    @property
    def applies(self) -> bool:
        """Whether the mission gives this robot time to turn on the spot."""
        return bool(self.pilot.mission.pivot_ticks(self.pilot.robot))

    def tracked(self, state: Array, yaw: float, tick: int) -> Array:
        """Return the state with the point nearest to the plan that the robot could turn to.

        `state` is that of the look-ahead point. It is returned as it is for a stalled robot, whose
        nudge must show, and for one that never turns on the spot.
        """
        pilot, plane = self.pilot, self.pilot.robot.model.position
        if not self.applies or pilot.mode == Mode.STALLED:
            return state
        centre = self._centre(state, yaw)
        way = pilot.plan.at(tick)[0][plane] - centre
        tracked = state.copy()
        tracked[plane] = centre + way / max(1.0, float(lengths(way)) / self.interface.look_ahead)
        return tracked

    def turn_rate(self, target: Setpoint, state: Array, yaw: float, tick: int) -> float | None:
        """Return the rad/s at which to turn on the spot, or None if it should track the target."""
        self.is_turning = False
        if not self.applies or target.braking:
            return None
        centre = self._centre(state, yaw)
        heading = self._heading_at_rest(target, centre, yaw, tick)
        if heading is None:
            heading = self._heading_instead_of_reversing(target, state, yaw)
        if heading is None:
            return None
        most = self.interface.pivot_rate
        return float(np.clip(_GAIN * math.remainder(heading - yaw, math.tau), -most, most))

    def _centre(self, state: Array, yaw: float) -> Array:
        """Return the (2,) point that the robot turns about, behind its look-ahead point."""
        return state[self.pilot.robot.model.position] - self.interface.look_ahead * _unit(yaw)

    def _heading_at_rest(
        self, target: Setpoint, centre: Array, yaw: float, tick: int
    ) -> float | None:
        """Return the heading to take if the plan stands where the robot does, and else None.

        That is its way out if it leaves soon, or else its place's heading, or else its own.
        """
        pilot, mission = self.pilot, self.pilot.mission
        if pilot.mode == Mode.STALLED or lengths(target.velocity) > _CREEPING:
            return None
        ticks = tick + 1 + np.arange(mission.pivot_ticks(pilot.robot) + 1)
        points = np.vstack([target.position, pilot.plan.states_at(ticks)[:, :2]])
        reach = self.interface.look_ahead + pilot.robot.max_tracking_error / 2
        is_far = lengths(points - centre) > reach
        if is_far[0]:
            return None
        if is_far.any():
            return _bearing(points[is_far.argmax()] - centre)
        for place, heading in mission.headings.items() if pilot.mode == Mode.FOLLOWING else ():
            if mission.regions[place].depth(target.position) >= 0:
                self.is_turning = abs(math.remainder(heading - yaw, math.tau)) > _FACING
                return heading
        return yaw

    def _heading_instead_of_reversing(
        self, target: Setpoint, state: Array, yaw: float
    ) -> float | None:
        """Return the heading to take, if it should turn where tracking would reverse it."""
        error = target.position - state[self.pilot.robot.model.position]
        if (target.velocity + self.interface.gain * error) @ _unit(yaw) >= 0:
            return None
        is_moving = lengths(target.velocity) > _CREEPING
        is_ahead_of_plan = is_moving and target.velocity @ _unit(yaw) > 0
        if self.interface.reverse and not is_ahead_of_plan:
            return None
        return _bearing(
            target.velocity if is_moving else target.position - self._centre(state, yaw)
        )


def _unit(yaw: float) -> Array:
    return np.array([math.cos(yaw), math.sin(yaw)])


def _bearing(way: Array) -> float:
    return math.atan2(way[1], way[0])
