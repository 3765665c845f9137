"""A Gazebo world from a scenario: its map's walls, its clutter, and its robots."""

from __future__ import annotations

import math

import numpy as np

from stl_mpc_core import InputError, Scenario
from stl_mpc_core.conditions.clutter import SEEN, Clutter
from stl_mpc_core.world.regions import Disc, Region
from stl_mpc_core.world.robot import Robot

_HEIGHT, _WHEEL = 0.6, 0.05  # metres: of all that is solid, and a wheel's radius
_SYSTEMS = {"physics": "Physics", "scene-broadcaster": "SceneBroadcaster", "sensors": "Sensors"}


def _solid(name: str, pose: str, geometry: str, friction: float = 1.0) -> str:
    shape = f"<pose>{pose}</pose><geometry>{geometry}</geometry>"
    grip = f"<friction><ode><mu>{friction}</mu><mu2>{friction}</mu2></ode></friction>"
    collision = f'<collision name="{name}">{shape}<surface>{grip}</surface></collision>'
    return f'{collision}<visual name="{name}">{shape}</visual>'


def _box(name: str, low: np.ndarray, high: np.ndarray) -> str:
    (x, y), (width, depth) = (low + high) / 2, high - low
    return _solid(
        name, f"{x} {y} {_HEIGHT / 2} 0 0 0", f"<box><size>{width} {depth} {_HEIGHT}</size></box>"
    )


def _cylinder(radius: float, length: float) -> str:
    return f"<cylinder><radius>{radius}</radius><length>{length}</length></cylinder>"


def _static(name: str, solids: str, pose: str = "0 0 0 0 0 0") -> str:
    link = f'<link name="link">{solids}</link>'
    return f'<model name="{name}"><static>true</static><pose>{pose}</pose>{link}</model>'


def _thing(name: str, shape: Region) -> str:
    """Any other shape than a disc is the box around it."""
    if isinstance(shape, Disc):
        pose = "{} {} {} 0 0 0".format(*shape.centre, _HEIGHT / 2)
        return _static(name, _solid("disc", pose, _cylinder(shape.radius, _HEIGHT)))
    return _static(name, _box("box", shape.outline.min(axis=0), shape.outline.max(axis=0)))


def _walls(scenario: Scenario) -> str:
    if not scenario.map:
        raise InputError(f"{scenario.name}: the Gazebo example needs a map")
    grid = scenario.map.grid
    cells = Clutter.of(np.argwhere(grid.blocked)[:, ::-1], 0, SEEN)
    corners = grid.resolution * np.reshape(cells.boxes, (-1, 2, 2))
    boxes = "".join(_box(f"wall{k}", *each) for k, each in enumerate(corners))
    return _static("the walls", boxes, "{} {} 0 0 0 {}".format(*grid.origin))


def _inertia(mass: float, moment: float) -> str:
    moments = "".join(f"<{axis}>{moment}</{axis}>" for axis in ("ixx", "iyy", "izz"))
    return f"<inertial><mass>{mass}</mass><inertia>{moments}</inertia></inertial>"


def _wheel(side: str, offset: float) -> str:
    ball = _solid("tyre", "0 0 0 0 0 0", f"<sphere><radius>{_WHEEL}</radius></sphere>")
    return f"""
    <link name="{side}"><pose>0 {offset} 0 0 0 0</pose>{_inertia(0.5, 0.001)}{ball}</link>
    <joint name="{side}_joint" type="revolute">
      <parent>base_link</parent><child>{side}</child><axis><xyz>0 1 0</xyz></axis>
    </joint>"""


def _robot(robot: Robot) -> str:
    name, track = robot.name, 1.4 * robot.radius
    caster = f"<sphere><radius>{_WHEEL / 2}</radius></sphere>"
    solids = _solid("body", "0 0 0.05 0 0 0", _cylinder(robot.radius, 0.12))
    for end, x in (("front", track / 2), ("back", -track / 2)):
        solids += _solid(end, f"{x} 0 {0.0005 - _WHEEL / 2} 0 0 0", caster, friction=0.0)
    return f"""
  <model name="{name}">
    <pose>{robot.start[0]} {robot.start[1]} {_WHEEL} 0 0 0</pose>
    <link name="base_link">{_inertia(3.0, 0.03)}{solids}
      <sensor name="lidar" type="gpu_lidar">
        <pose>0 0 0.2 0 0 0</pose><topic>/{name}/scan</topic><update_rate>5</update_rate>
        <lidar>
          <scan><horizontal>
            <samples>360</samples><min_angle>{-math.pi}</min_angle><max_angle>3.124</max_angle>
          </horizontal></scan>
          <range><min>0.12</min><max>{robot.sensor_range or 3.5}</max></range>
          <noise><type>gaussian</type><stddev>0.01</stddev></noise>
        </lidar>
      </sensor>
    </link>{_wheel("left", track / 2)}{_wheel("right", -track / 2)}
    <plugin filename="gz-sim-diff-drive-system" name="gz::sim::systems::DiffDrive">
      <left_joint>left_joint</left_joint><right_joint>right_joint</right_joint>
      <wheel_separation>{track}</wheel_separation><wheel_radius>{_WHEEL}</wheel_radius>
      <max_linear_acceleration>2</max_linear_acceleration>
      <min_linear_acceleration>-2</min_linear_acceleration>
      <topic>/{name}/cmd_vel</topic><odom_topic>/{name}/odom</odom_topic>
      <frame_id>odom</frame_id><child_frame_id>base_link</child_frame_id>
      <odom_publish_frequency>25</odom_publish_frequency>
    </plugin>
    <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
      <odom_topic>/{name}/truth</odom_topic><odom_publish_frequency>25</odom_publish_frequency>
    </plugin>
  </model>"""


def world_of(scenario: Scenario, pace: float) -> str:
    plugins = "".join(
        f'<plugin filename="gz-sim-{file}-system" name="gz::sim::systems::{name}"/>'
        for file, name in _SYSTEMS.items()
    )
    floor = _solid(
        "floor", "0 0 0 0 0 0", "<plane><normal>0 0 1</normal><size>500 500</size></plane>"
    )
    shapes = {
        **scenario.obstacles,
        **{n: own.shape for n, own in scenario.simulation.clutter.items()},
    }
    things = "\n  ".join(_thing(f"the {name}", shape) for name, shape in shapes.items())
    return f"""<?xml version="1.0"?>
<sdf version="1.9"><world name="stl_mpc">
  <physics name="steps" type="ignored">
    <max_step_size>0.005</max_step_size><real_time_factor>{pace}</real_time_factor>
  </physics>
  {plugins}
  <light name="sun" type="directional"><direction>-0.3 0.2 -1</direction></light>
  {_static("the floor", floor)}
  {_walls(scenario)}
  {things}{"".join(map(_robot, scenario.robots.values()))}
</world></sdf>
"""
