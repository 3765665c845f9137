"""Differential drives in ir-sim, with drifting odometry, a localiser, lidars, doors and people."""

from __future__ import annotations

import math
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import irsim
import numpy as np
import yaml
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from PIL import Image
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool

from examples.localiser import Localiser, fill
from examples.world import World, drive, options
from stl_mpc_core import Scenario
from stl_mpc_core.arrays import Array
from stl_mpc_core.exits import guarded
from stl_mpc_core.stl.robustness import VIOLATED_BELOW
from stl_mpc_msgs.msg import Visit

_STEP = 0.05  # seconds
_SCAN_NS = 200_000_000
_SCAN_KEYS = ("angle_min", "angle_max", "angle_increment", "range_min", "range_max")
_CORRIDOR = np.array([[1.2, 5.0], [16.8, 7.0]])  # where people walk, in the bundled building
_PERSON, _WALKING = 0.25, 0.9  # metres of radius, and m/s
_SAFETY_GAP, _POLITE_GAP = 0.4, 0.2  # metres: at which a robot stops, and a person


class Base:
    """A robot's own stack: a command timeout, a safety stop, odometry and a localiser."""

    def __init__(self, world: IrSim, name: str, body: Any) -> None:
        self.world = world
        self.name = name
        self.body = body
        self.stops = 0
        self.reversed = 0.0  # metres that it was told to go backwards
        self.misses: list[float] = []  # radians from a place's heading, at each arrival there
        self._stopped = False
        self._command = np.zeros(2)
        self._heard = -math.inf
        self._odometry = body.state[:3, 0].copy()  # x, y and yaw: right at first, and never after
        self._slip = 1 + world.random.uniform(-0.03, 0.03)
        self._veer = world.random.choice([-0.02, 0.02])
        self._localiser = Localiser(world, name)
        self._odom = world.create_publisher(Odometry, f"{name}/odom", 10)
        self._scans = world.create_publisher(LaserScan, f"{name}/scan", 1)
        world.create_subscription(TwistStamped, f"{name}/cmd_vel", self._on_command, 1)
        world.create_subscription(Visit, f"{name}/visit", self._on_visit, 10)

    @property
    def position(self) -> Array:
        return self.body.state[:2, 0]

    def _on_command(self, message: TwistStamped) -> None:
        self._command = np.array([message.twist.linear.x, message.twist.angular.z])
        self._heard = self.world.now

    def _on_visit(self, visit: Visit) -> None:
        if visit.arrived and math.isfinite(visit.yaw):
            self.misses.append(abs(math.remainder(self.body.state[2, 0] - visit.yaw, math.tau)))

    def action(self, people: list[Person]) -> Array:
        self.reversed += _STEP * max(-float(self._command[0]), 0.0)
        reach = self.body.radius + _PERSON + _SAFETY_GAP
        near = any(math.dist(self.position, person.position) < reach for person in people)
        self.stops += near and not self._stopped
        self._stopped = near
        return np.zeros(2) if near or self.world.now - self._heard > 0.5e9 else self._command

    def sense(self) -> None:
        speed, turn = self.body.velocity[:2, 0]
        speed, turn, yaw = self._slip * speed, turn + self._veer * speed, self._odometry[2]
        self._odometry += _STEP * np.array([speed * math.cos(yaw), speed * math.sin(yaw), turn])
        odometry = Odometry(child_frame_id="base_link")
        odometry.header.stamp = self.world.stamp()
        odometry.header.frame_id = "odom"
        fill(odometry.pose.pose, *self._odometry)
        odometry.twist.twist.linear.x = float(speed)
        odometry.twist.twist.angular.z = float(turn)
        self._odom.publish(odometry)
        self._localiser.step(self.body.state[:3, 0])
        if self.body.lidar and self.world.now % _SCAN_NS == 0:
            self._scan()

    def _scan(self) -> None:
        measured = self.body.lidar.get_scan()
        scan = LaserScan(**{key: float(measured[key]) for key in _SCAN_KEYS})
        scan.header.stamp = self.world.stamp()
        scan.header.frame_id = "base_link"
        scan.ranges = np.ravel(measured["ranges"]).tolist()
        self._scans.publish(scan)


class Person:
    """Walks up to a robot in the corridor, stands there a while, and walks off."""

    def __init__(self, body: Any, random: np.random.Generator) -> None:
        self.body = body
        self.random = random
        self._goal = self.position
        self._standing = 0.0

    @property
    def position(self) -> Array:
        return self.body.state[:2, 0].copy()

    def walk(self, bases: list[Base]) -> None:
        def gap(point: Array) -> float:
            return min(math.dist(point, b.position) - b.body.radius - _PERSON for b in bases)

        here = self.position
        way = self._goal - self.position
        there = here + _STEP * _WALKING * way / max(float(np.linalg.norm(way)), 0.1)
        if np.linalg.norm(way) > 0.1 and gap(there) > min(gap(here), _POLITE_GAP):
            self.body.set_state([*there, 0.0])
        elif (standing := self._standing - _STEP) > 0:
            self._standing = standing
        else:
            met = gap(here) < _SAFETY_GAP
            someone = bases[self.random.integers(len(bases))].position
            self._goal = self.random.uniform(*_CORRIDOR) if met else someone.clip(*_CORRIDOR)
            self._standing = 0.0 if met else self.random.uniform(2, 8)


class Leaf:
    """A door, as a body that is out of the building while the door is open."""

    def __init__(self, world: IrSim, name: str, body: Any) -> None:
        self.world = world
        self.body = body
        self.name = name
        self._delay = world.scenario.doors[name].opens_in * 1e9
        self._opens = math.inf  # the time
        self._is_open = False
        self._state = world.create_publisher(Bool, world.scenario.signals[name].topic, 1)
        world.create_subscription(Bool, f"doors/{name}/request", self._on_request, 1)

    def _on_request(self, request: Bool) -> None:
        self._opens = min(self._opens, self.world.now + self._delay) if request.data else math.inf

    def move(self) -> None:
        was_open, self._is_open = self._is_open, self.world.now >= self._opens
        if self._is_open != was_open:
            self.body.set_state([-100.0 * self._is_open, 0.0, 0.0])
            self.world.door_log.append((self.world.seconds, self.name, int(self._is_open)))
        if self._is_open != was_open or self.world.now % _SCAN_NS == 0:
            self._state.publish(Bool(data=self._is_open))


def _lidar(reach: float) -> dict[str, Any]:
    sweep = {"angle_range": 6.25, "number": 180, "noise": True, "std": 0.01}
    return {"name": "lidar2d", "range_min": 0.12, "range_max": reach, **sweep}


def _make(scenario: Scenario, people: int, folder: Path) -> Any:
    assert scenario.map
    grid = scenario.map.grid
    width, height = np.ptp(scenario.map.extent, axis=0).tolist()
    Image.fromarray(np.uint8(255 * ~grid.blocked[::-1])).save(folder / "map.png")
    world = {"width": width, "height": height, "offset": list(grid.origin[:2]), "step_time": _STEP}
    robots = [
        {
            "kinematics": {"name": "diff"},
            "shape": {"name": "circle", "radius": robot.radius},
            "state": [*robot.start[:2].tolist(), 0.0],
            "vel_min": [-0.6, -2.8],
            "vel_max": [0.6, 2.8],
            "acce": [2.0, 12.0],
            "sensors": [_lidar(robot.sensor_range)] if robot.sensor_range else [],
        }
        for robot in scenario.robots.values()
    ]
    spots = np.linspace(_CORRIDOR[0], _CORRIDOR[1], people).tolist()
    walkers = [{"shape": {"name": "circle", "radius": _PERSON}, "state": [*s, 0.0]} for s in spots]
    shapes = [scenario.regions[door.region] for door in scenario.doors.values()]
    shapes += [thing.shape for thing in scenario.simulation.clutter.values()]
    outlines = (shape.outline.tolist() for shape in shapes)
    carts = [{"shape": {"name": "polygon", "vertices": o}, "state": [0, 0, 0]} for o in outlines]
    keys = {"world": {**world, "obstacle_map": str(folder / "map.png")}, "robot": robots}
    (folder / "world.yaml").write_text(yaml.safe_dump({**keys, "obstacle": walkers + carts}))
    return irsim.make(str(folder / "world.yaml"), headless=True, log_level="ERROR")


class IrSim(World):
    step_seconds = _STEP

    def __init__(self, people: int, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.collided = set[str]()
        with tempfile.TemporaryDirectory() as folder:
            self.env = _make(scenario, people, Path(folder))
        bodies = zip(scenario.robots, self.env.robot_list, strict=True)
        self.bases = [Base(self, name, body) for name, body in bodies]
        self.people = [Person(body, self.random) for body in self.env.obstacle_list[:people]]
        leaves = zip(scenario.doors, self.env.obstacle_list[people:], strict=False)
        self.doors = [Leaf(self, name, body) for name, body in leaves]

    def step(self) -> dict[str, Array]:
        if self.seconds > self.scenario.horizon * self.scenario.dt:  # they go home after a window
            while self.people:
                self.people.pop().body.set_state([-10.0, -10.0 - len(self.people), 0.0])
        for person in self.people if self.seconds > 0 else ():
            person.walk(self.bases)
        for door in self.doors:
            door.move()
        actions = [base.action(self.people).reshape(2, 1) for base in self.bases]
        self.env.step(actions, action_id=[base.body.id for base in self.bases])
        for base in self.bases:
            base.sense()
        self.collided.update(base.name for base in self.bases if base.body.collision)
        return {base.name: base.position for base in self.bases}


def main() -> int:
    parser = options(__doc__, "ir_sim")
    parser.add_argument("--people", type=int, default=0, help="who walk about for the first window")
    given = parser.parse_args()
    world, result = drive(partial(IrSim, given.people), given)
    assert isinstance(world, IrSim)
    print(f"Collisions flagged by ir-sim: {', '.join(sorted(world.collided)) or 'none'}.")
    if world.doors:
        print(f"Doors opened {sum(value for *_, value in world.door_log)} times.")
    if misses := [miss for base in world.bases for miss in base.misses]:
        print(
            f"At {len(misses)} stays, headings were met to {math.degrees(max(misses)):.1f} degrees."
        )
    print(f"Robots reversed for {sum(base.reversed for base in world.bases):.2f} m.")
    held = result.held
    if given.people:
        last = min(values[-1] for values in result.robustness.values())
        held = bool(last >= VIOLATED_BELOW) and result.summary["safety"]["held"]
        print(f"People stopped a robot {sum(base.stops for base in world.bases)} times.")
        print("Every task holds in the last window." if held else "Not every task holds again.")
    return int(bool(world.collided) or not held)


if __name__ == "__main__":
    sys.exit(guarded(main))
