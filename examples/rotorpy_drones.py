"""Crazyflies in RotorPy, whose own geometric controller follows the agents' setpoints."""

from __future__ import annotations

import math
import sys

import numpy as np
from geometry_msgs.msg import PoseStamped
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from trajectory_msgs.msg import MultiDOFJointTrajectory

from examples.world import World, drive, options
from stl_mpc_core import Scenario
from stl_mpc_core.arrays import Array
from stl_mpc_core.exits import guarded
from stl_mpc_core.world.frames import vector

_STEP, _CONTROL_STEPS = 0.02, 2  # seconds between poses, and steps of the controller in each


class Drone:
    """It hovers at its start until the first setpoint."""

    def __init__(self, world: World, name: str, start: Array) -> None:
        self.world = world
        still = np.zeros(3)
        hovering = math.sqrt(quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"])  # rad/s
        self.state = {"x": start, "v": still, "q": np.array([0, 0, 0, 1.0]), "w": still}
        self.state.update(wind=still, rotor_speeds=np.full(4, hovering))
        self._vehicle = Multirotor(quad_params)
        self._controller = SE3Control(quad_params)
        self._setpoint = {"x": start, "x_dot": still, "x_ddot": still, "yaw": 0.0, "yaw_dot": 0.0}
        self._poses = world.create_publisher(PoseStamped, f"{name}/pose", 10)
        world.create_subscription(MultiDOFJointTrajectory, f"{name}/cmd_setpoint", self._follow, 1)

    def _follow(self, message: MultiDOFJointTrajectory) -> None:
        (point,) = message.points
        self._setpoint.update(
            x=vector(point.transforms[0].translation),
            x_dot=vector(point.velocities[0].linear),
            x_ddot=vector(point.accelerations[0].linear),
        )

    def fly(self) -> Array:
        for _ in range(_CONTROL_STEPS):
            control = self._controller.update(0.0, self.state, self._setpoint)
            self.state = self._vehicle.step(self.state, control, _STEP / _CONTROL_STEPS)
        message = PoseStamped()
        message.header.stamp = self.world.stamp()
        message.header.frame_id = "map"
        position, turn = message.pose.position, message.pose.orientation
        position.x, position.y, position.z = self.state["x"].tolist()
        turn.x, turn.y, turn.z, turn.w = self.state["q"].tolist()
        self._poses.publish(message)
        return self.state["x"]


class RotorPy(World):
    step_seconds = _STEP

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.drones = {n: Drone(self, n, robot.start[:3]) for n, robot in scenario.robots.items()}

    def step(self) -> dict[str, Array]:
        return {name: drone.fly() for name, drone in self.drones.items()}


def main() -> int:
    _, result = drive(RotorPy, options(__doc__, "rotorpy_drones").parse_args())
    return int(not result.held)


if __name__ == "__main__":
    sys.exit(guarded(main))
