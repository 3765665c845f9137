"""A robot as a scenario describes it: its model, its limits, its battery and its interface."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.models import Model

TF = "/tf"  # as a localiser, this stands for the transforms
_PIVOT_RATE = 1.5  # rad/s


@dataclass(frozen=True)
class Interface:
    """An Interface says how a real robot connects over ROS, and how the simulator plays it."""

    state: str = "odometry"
    state_topic: str = ""
    origin: tuple[float, ...] | None = None  # of the state's frame, if it is given and fixed
    localiser: str = ""  # TF, or the topic of the robot's pose in the world
    origin_timeout: float = 5.0  # seconds
    command: str = "accel"
    command_topic: str = ""
    drive: str = "holonomic"
    look_ahead: float = 0.1  # metres
    max_turn_rate: float = float("inf")  # rad/s
    reverse: bool = True
    rate: float = 50.0  # commands a second
    gain: float = 2.0  # 1/s
    sim_noise: float = 0.0  # metres
    sim_delay: float = 0.0  # seconds
    sim_lag: float = 0.0  # seconds
    sim_yaw: float = 0.0  # radians
    scan_topic: str = ""
    scan_pose: tuple[float, ...] | None = None  # x, y and yaw on the robot; None to ask tf
    battery_topic: str = ""

    @property
    def offset(self) -> float:
        """Return how many metres ahead of the centre lies the point that follows the plan."""
        return self.look_ahead if self.drive == "differential" else 0.0

    @property
    def pivot_rate(self) -> float:
        """Return the rate at which the robot turns on the spot, in rad/s."""
        return min(self.max_turn_rate, _PIVOT_RATE)


@dataclass(frozen=True)
class Battery:
    """A Battery is a robot's battery. Times are in seconds, and levels shares of a full charge."""

    lasts: float
    charges_in: float
    docks: tuple[str, ...]
    reserve: float = 0.15
    level: float = 1.0  # at the start
    full: float = 1.0  # the level at which a charge ends


@dataclass(frozen=True, eq=False)
class Robot:
    """A Robot is one robot's model, start and limits, in metres and seconds."""

    name: str
    model: Model
    start: Array  # (states,)
    state_limits: Array  # (2, states), as rows (low, high); the workspace bounds the position
    input_limits: Array  # (2, inputs), likewise
    radius: float = 0.0
    max_disturbance: float = 0.0  # m/s, added to each velocity in a tick
    max_tracking_error: float = 0.0
    ros: Interface | None = None
    top_speed: float = math.inf  # on the length of the velocity
    max_jerk: float = math.inf
    sensor_range: float = 0.0
    battery: Battery | None = None

    @cached_property
    def full_speed(self) -> float:
        """Return the speed that the robot may reach in every direction of the plane, in m/s."""
        model = self.model
        limits = (
            self.state_limits[:, model.velocity[:2]]
            if len(model.velocity)
            else self.input_limits[:, model.speed_inputs[:2]]
        )
        return min(self.top_speed, float(np.abs(limits).max(axis=0).min(initial=math.inf)))

    @property
    def scan_topic(self) -> str:
        """Return the topic of the robot's lidar, or "" if it has none."""
        return self.interface.scan_topic or (f"{self.name}/scan" if self.sensor_range else "")

    @property
    def battery_topic(self) -> str:
        return self.interface.battery_topic or f"{self.name}/battery_state"

    @cached_property
    def interface(self) -> Interface:
        """Return `ros`, or else an ideal robot's, which reports and takes one input each tick."""
        if self.ros:
            return self.ros
        command, topic = (
            ("accel", "cmd_accel") if len(self.model.velocity) else ("twist_stamped", "cmd_vel")
        )
        return Interface(
            state_topic=f"{self.name}/odom", command=command, command_topic=f"{self.name}/{topic}"
        )
