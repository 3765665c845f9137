"""Turns a plan into the kind of command that a robot takes."""

from __future__ import annotations

from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import (
    Accel,
    AccelStamped,
    Quaternion,
    Transform,
    Twist,
    TwistStamped,
    Vector3,
)
from rclpy.qos import QoSCompatibility, qos_check_compatible
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.base.conversions import finite
from stl_mpc_agent.base.runtime import COMMAND, NANO, FleetNode
from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.onboard.tracking import Setpoint
from stl_mpc_core.world.frames import Sample, turn_by, vector
from stl_mpc_core.world.robot import Robot

_LONGEST_GUESS = 0.1  # seconds of a sample's age over which the heading is extrapolated
_ONLOOKERS = ("_", "rosbag2_recorder", "rviz", "rqt", "foxglove")  # how their nodes' names begin
COMMAND_TYPES = {
    "accel": AccelStamped,
    "twist": Twist,
    "twist_stamped": TwistStamped,
    "setpoint": MultiDOFJointTrajectory,
}


def command_topic(robot: Robot, simulated: bool) -> str:
    """Return the topic for a robot's commands.

    A simulation has its own, whatever the scenario says, so that no real robot obeys it.
    """
    return f"sim/{robot.name}/command" if simulated else robot.interface.command_topic


def vectors_of(command: str, message: Any) -> list[Array]:
    """Return a command's vectors: an acceleration; a twist's two; or a setpoint's up to three."""
    if command == "accel":
        fields = [message.accel.linear]
    elif command == "setpoint":
        fields = []
        for point in message.points[:1]:
            fields += [each.translation for each in point.transforms[:1]]
            fields += [each.linear for each in (*point.velocities[:1], *point.accelerations[:1])]
    else:
        twist = getattr(message, "twist", message)
        fields = [twist.linear, twist.angular]
    return [finite(vector(field)) for field in fields]


def _command_for(listener: Any) -> str | None:
    """Return the `command` whose messages this subscriber takes, or None."""
    name = listener.topic_type.rpartition("/")[2]
    return next((command for command, kind in COMMAND_TYPES.items() if kind.__name__ == name), None)


def spatial(values: Array) -> Array:
    """Return the values padded with zeros to three."""
    return np.append(values, [0.0] * (3 - len(values)))


def xyz(kind: Any, values: Array) -> Any:
    """Return the values as a message of that kind, such as a Point or a Vector3."""
    x, y, z = spatial(values).tolist()
    return kind(x=x, y=y, z=z)


def heading(yaw: float) -> Quaternion:
    """Return the quaternion of a turn by `yaw` about the vertical."""
    return Quaternion(z=float(np.sin(yaw / 2)), w=float(np.cos(yaw / 2)))


class Actuator:
    """An Actuator publishes one robot's commands, in the kind of message that it takes.

    Twists are in the robot's body frame. Other commands are in the frame of its state.
    Each `at` is the fleet's time, in nanoseconds.
    """

    def __init__(self, node: FleetNode, sensor: Sensor) -> None:
        self.node = node
        self.sensor = sensor
        self.robot = sensor.robot
        self.interface = sensor.robot.interface
        self.simulated = sensor.simulated
        self.publisher = node.create_publisher(
            COMMAND_TYPES[self.interface.command],
            command_topic(self.robot, self.simulated),
            COMMAND,
        )
        self._turn_rate = 0.0  # rad/s, as last commanded
        self._halted_at: Array | None = None  # where a drone is held
        self._first_pose: Sample | None = None  # a drone keeps its heading, and in 2-D its height

    @property
    def connected(self) -> bool:
        """Whether the commands reach something that is no recorder or viewer."""
        if not self.publisher.get_subscription_count():
            return False
        return any(not self._mismatch(listener) for listener in self._listeners())

    @property
    def trouble(self) -> str | None:
        """The reason why something that listens on the command topic gets no commands, or None."""
        return next(filter(None, map(self._mismatch, self._listeners())), None)

    def _listeners(self) -> list[Any]:
        """Return the subscribers to the commands, without recorders and viewers."""
        listeners = self.node.get_subscriptions_info_by_topic(self.publisher.topic_name)
        return [each for each in listeners if not each.node_name.startswith(_ONLOOKERS)]

    def _mismatch(self, listener: Any) -> str | None:
        """Return why this subscriber gets no commands, or None if it gets them."""
        topic = self.publisher.topic_name
        who = f"{listener.node_name} listens on {topic}"
        wanted = _command_for(listener)
        if wanted != self.interface.command:
            advice = f"set `command: {wanted}`" if wanted else "no `command` sends that"
            return f"{who} for {listener.topic_type}; {advice}"
        # The graph has our QoS with its defaults filled in, as it has the listener's.
        for sender in self.node.get_publishers_info_by_topic(topic):
            verdict, reason = qos_check_compatible(sender.qos_profile, listener.qos_profile)
            if sender.node_name == self.node.get_name() and verdict == QoSCompatibility.ERROR:
                return f"{who} with a QoS that commands do not meet ({reason})"
        return None

    def _header(self, at: int, frame: str) -> Any:
        """Return a header in the robot's own time, as a controller drops a stale command."""
        return self.node.header(at + self.sensor.skew, frame)

    def _from_world(self, values: Array) -> Array:
        """Return a vector of the world as a (3,) one in the frame of the robot's state."""
        return turn_by(-self.sensor.origin.yaw) @ spatial(values)

    def send_input(self, values: Array, at: int) -> None:
        """Send an input of the model: an acceleration, or a single integrator's velocity."""
        if self.interface.command == "accel":
            accel = Accel(linear=xyz(Vector3, self._from_world(values)))
            header = self._header(at, self.sensor.frame)
            self.publisher.publish(AccelStamped(header=header, accel=accel))
        else:
            self._send_velocity(values, at)

    def track(self, target: Setpoint, state: Array | None, at: int) -> None:
        """Steer to the setpoint. A robot that brakes only sheds speed, wherever that leaves it."""
        model = self.robot.model
        gain = self.interface.gain
        error = 0.0 if state is None or target.braking else target.position - state[model.position]
        if self.interface.command == "setpoint":
            self._halted_at = None
            self._send_setpoint(target, at)
        elif self.interface.command == "accel":
            velocity_error = 0.0 if state is None else target.velocity - state[model.velocity]
            # A critically damped PD law, whose natural frequency is `gain`.
            wanted = target.acceleration + gain**2 * error + 2 * gain * velocity_error
            self.send_input(np.clip(wanted, *self.robot.input_limits), at)
        else:
            self._send_velocity(self._within_limits(target.velocity + gain * error), at)

    def _within_limits(self, velocity: Array) -> Array:
        """Return the velocity clipped on each axis, and then scaled down to the top speed."""
        robot = self.robot
        states = self.robot.model.velocity
        limits = robot.state_limits[:, states] if len(states) else robot.input_limits
        velocity = np.clip(velocity, *limits)
        return velocity / max(1.0, float(np.linalg.norm(velocity)) / robot.top_speed)

    def pass_on(self, message: Any) -> None:
        """Send another node's command as it is."""
        self._turn_rate, self._halted_at = 0.0, None
        self.publisher.publish(message)

    def brake(self, state: Array | None, at: int) -> None:
        """Bring to rest a robot that follows no plan."""
        model = self.robot.model
        if self.interface.command == "accel" and state is not None:
            still = np.zeros(len(model.position))
            self.track(Setpoint(still, still, still, braking=True), state, at)
        else:
            self.halt(at)

    def halt(self, at: int) -> None:
        """Send the command that keeps a robot at rest for good."""
        still = np.zeros(len(self.robot.model.position))
        if self.interface.command != "setpoint":
            self.send_input(still, at)
        elif self.sensor.samples:
            if self._halted_at is None:  # or the setpoint would drift along with the robot
                self._halted_at = self.sensor.newest.position[: len(still)]
            self._send_setpoint(Setpoint(self._halted_at, still, still), at)

    def _yaw(self, at: int) -> float:
        """Return the heading while a command acts, allowing for the turn since the last sample."""
        if not self._turn_rate:
            return self.sensor.newest.yaw
        age = min((at - self.sensor.samples[-1][0]) / NANO, _LONGEST_GUESS)
        return self.sensor.newest.yaw + self._turn_rate * (age + 1 / self.interface.rate)

    def _send_velocity(self, velocity: Array, at: int) -> None:
        """Send a velocity in the world's frame as a twist in the robot's body frame."""
        body = turn_by(-self._yaw(at)) @ spatial(velocity)
        turn_rate = 0.0
        if self.interface.drive == "differential":  # the look-ahead point moves sideways by turning
            turn_rate = body[1] / self.interface.look_ahead
            slowdown = max(1.0, abs(turn_rate) / self.interface.max_turn_rate)
            body = body * [1 / slowdown, 0, 0]
            turn_rate = float(turn_rate / slowdown)
            body = body if self.interface.reverse else body.clip(0)
        self._send_twist(body, turn_rate, at)

    def pivot(self, turn_rate: float, at: int) -> None:
        """Turn a differential drive on the spot."""
        self._send_twist(np.zeros(3), turn_rate, at)

    def _send_twist(self, body: Array, turn_rate: float, at: int) -> None:
        self._turn_rate = turn_rate
        twist = Twist(linear=xyz(Vector3, body), angular=Vector3(z=turn_rate))
        stamped = TwistStamped(header=self._header(at, f"{self.robot.name}/base_link"), twist=twist)
        self.publisher.publish(twist if self.interface.command == "twist" else stamped)

    def _send_setpoint(self, target: Setpoint, at: int) -> None:
        self._first_pose = first = self._first_pose or self.sensor.newest
        origin = self.sensor.origin
        position = np.append(target.position, first.position[len(target.position) :])
        translation, velocity, acceleration = (
            xyz(Vector3, self._from_world(values))
            for values in (position - origin.shift, target.velocity, target.acceleration)
        )
        point = MultiDOFJointTrajectoryPoint(
            time_from_start=Duration(nanosec=min(round(NANO / self.interface.rate), NANO - 1)),
            transforms=[
                Transform(translation=translation, rotation=heading(first.yaw - origin.yaw))
            ],
            velocities=[Twist(linear=velocity)],
            accelerations=[Twist(linear=acceleration)],
        )
        header = self._header(at, self.sensor.frame)
        self.publisher.publish(
            MultiDOFJointTrajectory(header=header, joint_names=[self.robot.name], points=[point])
        )
