"""A real robot as the simulator plays it: continuous motion, lag, a noisy sensor and a watchdog."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Vector3
from nav_msgs.msg import Odometry

from stl_mpc_agent.adapters.actuation import (
    COMMAND_TYPES,
    command_topic,
    heading,
    spatial,
    vectors_of,
    xyz,
)
from stl_mpc_agent.base.runtime import COMMAND, NANO, FleetNode
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import MessageError
from stl_mpc_core.fleet.simulated.plant import Plant
from stl_mpc_core.world.frames import origin_of, turn_by
from stl_mpc_core.world.robot import Robot

COMMAND_TIMEOUT_NS = NANO // 2  # with no command for so long, a robot's watchdog brakes it
_STEP_NS = NANO // 100  # of the integration
# The safety stop looks ahead for some time constants of the lag, and then for some seconds more.
_STOP_LAGS = 3
_TWIST_STOP_SECONDS, _ACCEL_STOP_SECONDS = 0.05, 0.3  # a robot that takes no twist has to brake
_STIFFNESS = 4.0  # of a drone's own position controller, in 1/s


class StatePublisher:
    """A StatePublisher sends a simulated robot's state as its driver would, in its own frame."""

    def __init__(self, node: FleetNode, robot: Robot) -> None:
        self.node = node
        self.robot = robot
        interface = robot.interface
        self._kind = Odometry if interface.state == "odometry" else PoseStamped
        self._publisher = node.create_publisher(self._kind, interface.state_topic, COMMAND)
        self._frame = f"{robot.name}/odom" if any(interface.origin or ()) else node.scenario.frame

    def publish(self, at: int, position: Array, velocity: Array, yaw: float = 0.0) -> None:
        """Publish a state that is given in the world's frame, stamped `at` in nanoseconds."""
        shift, turned = origin_of(self.robot.interface)
        point = xyz(Point, turn_by(-turned) @ (spatial(position) - shift))
        pose = Pose(position=point, orientation=heading(yaw - turned))
        header = self.node.header(at, self._frame)
        if self._kind is PoseStamped:
            self._publisher.publish(PoseStamped(header=header, pose=pose))
            return
        message = Odometry(header=header, child_frame_id=f"{self.robot.name}/base_link")
        message.pose.pose = pose
        message.twist.twist.linear = xyz(Vector3, turn_by(-yaw) @ spatial(velocity))
        self._publisher.publish(message)


class SimulatedRobot:
    """A SimulatedRobot plays a robot that has a `ros` key, and takes its commands at any time."""

    def __init__(
        self, node: FleetNode, robot: Robot, random: np.random.Generator, plant: Plant
    ) -> None:
        self._plant = plant
        self.node = node
        self.robot = robot
        self.interface = robot.interface
        self._random = random
        self.position = spatial(robot.start[robot.model.position])  # (3,), in the world's frame
        self.velocity = np.zeros(3)
        self.yaw = self.interface.sim_yaw
        self.stalled = False
        self.visible = True  # whether its state is published
        self._drive = np.zeros(4)  # what the lagging actuator gives: three axes and a turn rate
        self._command: list[Array] = []  # the vectors of the last one, as `vectors_of` gives them
        self._time = self._commanded_at = 0
        self._state_publisher = StatePublisher(node, robot)
        # Measurements that wait out their delay: the time, position, velocity and yaw.
        self._delayed: deque[tuple[int, Array, Array, float]] = deque()
        kind = COMMAND_TYPES[self.interface.command]
        node.listen(kind, command_topic(robot, simulated=True), self._receive, COMMAND)

    @property
    def state(self) -> Array:
        """The robot's true state, in the layout of its model."""
        size = len(self.robot.model.position)
        return np.append(self.position[:size], self.velocity[:size])[: len(self.robot.start)]

    def _receive(self, message: Any) -> None:
        vectors = vectors_of(self.interface.command, message)
        if self.interface.command == "setpoint" and len(vectors) < 3:
            raise MessageError("it holds no whole setpoint")
        self._command, self._commanded_at = vectors, self.node.now()

    def advance(self, until: int) -> None:
        """Integrate the motion up to that time in nanoseconds, but for at most 1 s."""
        self._time = max(self._time, until - NANO)
        while (step := min(_STEP_NS, until - self._time)) > 0:
            self._time += step
            self._integrate(step / NANO)

    def _integrate(self, seconds: float) -> None:
        """Move the robot on by one short step, in which its actuator lags behind its command."""
        interface = self.interface
        obeys = (
            self._command
            and not self.stalled
            and self._time - self._commanded_at < COMMAND_TIMEOUT_NS
        )
        twist = interface.command.startswith("twist")
        wanted = np.zeros(4)
        if twist and obeys:
            linear, angular = self._command
            wanted = np.append(linear, angular[2])
            if interface.drive == "differential":
                wanted[1] = 0.0
        elif not twist:
            wanted[:3] = self._acceleration() if obeys else -2 * _STIFFNESS * self.velocity
        if self._plant.clutter and self._would_hit(wanted[:3] if twist else None):
            wanted[:3] = 0.0 if twist else -2 * _STIFFNESS * self.velocity
        caught_up = 1 - math.exp(-seconds / max(interface.sim_lag, 1e-9))  # a first-order lag
        self._drive += caught_up * (wanted - self._drive)
        if twist:
            self.yaw += seconds * self._drive[3]
            self.velocity = turn_by(self.yaw) @ self._drive[:3]
        else:
            self.velocity = self.velocity + seconds * self._drive[:3]
        self.position = self.position + seconds * self.velocity

    def _would_hit(self, twist: Array | None) -> bool:
        """Return whether the robot's own safety stop acts, which still lets it turn."""
        velocity = self.velocity if twist is None else turn_by(self.yaw) @ twist
        to_stop = _ACCEL_STOP_SECONDS if twist is None else _TWIST_STOP_SECONDS
        seconds = _STOP_LAGS * self.interface.sim_lag + to_stop
        path = self.position + np.linspace(0, seconds, 4)[:, None] * velocity
        return self._plant.would_hit(self.robot, path[:, : len(self.robot.model.position)])

    def _acceleration(self) -> Array:
        """Return the (3,) acceleration that the command asks for, in the world's frame.

        For a setpoint, that includes the feedback of the drone's own controller.
        """
        shift, yaw = origin_of(self.interface)
        *target, acceleration = (turn_by(yaw) @ values for values in self._command)
        if not target:
            return acceleration
        error, velocity_error = shift + target[0] - self.position, target[1] - self.velocity
        return acceleration + _STIFFNESS**2 * error + 2 * _STIFFNESS * velocity_error

    def push(self, velocity: Array) -> None:
        """Add a disturbance to the robot's velocity, in the world's frame."""
        if self.interface.command.startswith("twist"):
            self._drive[:3] += turn_by(-self.yaw) @ spatial(velocity)
        else:
            self.velocity = self.velocity + spatial(velocity)

    def sense(self) -> None:
        """Take a noisy measurement, and publish those whose delay is over.

        Each is stamped with the time at which it was taken.
        """
        noise = self._random.normal(0, self.interface.sim_noise, (2, 3))
        self._delayed.append(
            (self._time, self.position + noise[0], self.velocity + noise[1], self.yaw)
        )
        while self._delayed and self._time - self._delayed[0][0] >= self.interface.sim_delay * NANO:
            sample = self._delayed.popleft()
            if self.visible:
                self._state_publisher.publish(*sample)
