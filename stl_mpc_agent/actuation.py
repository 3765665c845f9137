"""From a plan to the kind of command that a robot takes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import (
    Accel,
    AccelStamped,
    Quaternion,
    Transform,
    Twist,
    TwistStamped,
    Vector3,
)
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from stl_mpc_agent.runtime import COMMAND, NANO, FleetNode
from stl_mpc_agent.sensing import Sensor
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.world.frames import Sample, origin_of, turn_by
from stl_mpc_core.world.scenario import Robot

_LONGEST_GUESS = 0.1  # seconds
COMMAND_TYPES = {
    "accel": AccelStamped,
    "twist": Twist,
    "twist_stamped": TwistStamped,
    "setpoint": MultiDOFJointTrajectory,
}


class Setpoint(NamedTuple):
    position: Array
    velocity: Array
    acceleration: Array


def spatial(values: Array) -> Array:
    return np.append(values, [0.0] * (3 - len(values)))


def xyz(kind: Any, values: Array) -> Any:
    x, y, z = spatial(values).tolist()
    return kind(x=x, y=y, z=z)


def heading(yaw: float) -> Quaternion:
    return Quaternion(z=float(np.sin(yaw / 2)), w=float(np.cos(yaw / 2)))


def setpoint(robot: Robot, plan: Plan, tick: int, seconds: float) -> Setpoint:
    """Where the plan is, this long after the tick began."""
    state, planned = plan.at(tick)
    position, velocity, acceleration = state[robot.model.position], planned, 0 * planned
    if len(robot.model.velocity):
        velocity, acceleration = state[robot.model.velocity], planned
    position = position + seconds * velocity + seconds**2 / 2 * acceleration
    return Setpoint(position, velocity + seconds * acceleration, acceleration)


class Actuator:
    """Twists are in the robot's body frame. Other commands are in the frame of its state."""

    def __init__(self, node: FleetNode, sensor: Sensor) -> None:
        self.node, self.sensor, self.robot = node, sensor, sensor.robot
        self.interface = interface = sensor.robot.interface
        self.publisher = node.create_publisher(
            COMMAND_TYPES[interface.command], interface.command_topic, COMMAND
        )
        self._shift, yaw = origin_of(interface)
        self._from_world = turn_by(-yaw)
        self._turn_rate = 0.0  # as last commanded
        self._first: Sample | None = None  # a drone keeps this heading, and in 2-D this height

    def send_input(self, values: Array, at: int) -> None:
        """An input of the model: an acceleration, or a single integrator's velocity."""
        if self.interface.command == "accel":
            accel = Accel(linear=xyz(Vector3, self._from_world @ spatial(values)))
            header = self.node.header(at, self.sensor.frame)
            self.publisher.publish(AccelStamped(header=header, accel=accel))
        else:
            self._send_velocity(values, at)

    def track(self, target: Setpoint, state: Array | None, braking: bool, at: int) -> None:
        """Steer to the setpoint. A robot that brakes only sheds speed, wherever that leaves it."""
        model, gain = self.robot.model, self.interface.gain
        error = 0.0 if state is None or braking else target.position - state[model.position]
        if self.interface.command == "setpoint":
            self._send_setpoint(target, at)
        elif self.interface.command == "accel":
            slip = 0.0 if state is None else target.velocity - state[model.velocity]
            wanted = target.acceleration + gain**2 * error + 2 * gain * slip
            self.send_input(np.clip(wanted, *self.robot.input_limits), at)
        else:
            speeds = (
                self.robot.state_limits[:, model.velocity]
                if len(model.velocity)
                else self.robot.input_limits
            )
            self._send_velocity(np.clip(target.velocity + gain * error, *speeds), at)

    def halt(self) -> None:
        """The last command. Only a velocity can say "stop" for good."""
        if self.interface.command.startswith("twist"):
            self._send_velocity(np.zeros(3), self.node.now())

    def _yaw(self, at: int) -> float:
        """The heading while a command acts. A robot that pivots has turned since it was seen."""
        if not self._turn_rate:
            return self.sensor.yaw
        age = min((at - self.sensor.samples[-1][0]) / NANO, _LONGEST_GUESS)
        return self.sensor.yaw + self._turn_rate * (age + 1 / self.interface.rate)

    def _send_velocity(self, velocity: Array, at: int) -> None:
        body, turn_rate = turn_by(-self._yaw(at)) @ spatial(velocity), 0.0
        if self.interface.drive == "differential":  # the look-ahead point moves sideways by turning
            turn_rate = body[1] / self.interface.look_ahead
            slowdown = max(1.0, abs(turn_rate) / self.interface.max_turn_rate)
            body, turn_rate = body * [1 / slowdown, 0, 0], float(turn_rate / slowdown)
        self._turn_rate = turn_rate
        twist = Twist(linear=xyz(Vector3, body), angular=Vector3(z=turn_rate))
        stamped = TwistStamped(
            header=self.node.header(at, f"{self.robot.name}/base_link"), twist=twist
        )
        self.publisher.publish(twist if self.interface.command == "twist" else stamped)

    def _send_setpoint(self, target: Setpoint, at: int) -> None:
        self._first = first = self._first or self.sensor.samples[-1][1]
        position = np.append(target.position, first.position[len(target.position) :])
        translation, velocity, acceleration = (
            xyz(Vector3, self._from_world @ spatial(values))
            for values in (position - self._shift, target.velocity, target.acceleration)
        )
        point = MultiDOFJointTrajectoryPoint(
            transforms=[
                Transform(
                    translation=translation, rotation=heading(first.yaw - self.interface.origin[-1])
                )
            ],
            velocities=[Twist(linear=velocity)],
            accelerations=[Twist(linear=acceleration)],
        )
        header = self.node.header(at, self.sensor.frame)
        self.publisher.publish(
            MultiDOFJointTrajectory(header=header, joint_names=[self.robot.name], points=[point])
        )
