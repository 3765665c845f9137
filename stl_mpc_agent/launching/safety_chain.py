"""One robot's safety chain: cmd_vel_nav, the smoother, the collision monitor, cmd_vel.

With a map, its localiser is started too. TurtleBot3 puts every robot's frames on the one /tf, with
its namespace before their names, so Nav2's own launch files do not suit several robots.
"""

from __future__ import annotations

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch_ros.actions import Node

from stl_mpc_agent.launching.descriptions import description, flag
from stl_mpc_agent.launching.nav2_nodes import chain_nodes, read_sections, require_features

_ARGUMENTS = {
    "namespace": ("", "The robot's, as given to its own launch file"),
    "frame_prefix": (
        "auto",
        "What its frames' names begin with; auto is the namespace and a slash",
    ),
    "tf": (
        "/tf",
        "The topic of its transforms; tf for a tree in its namespace, as TurtleBot 4 has",
    ),
    "stamped": ("true", "Whether it takes TwistStamped, or else Twist"),
    "map": ("", "A map's YAML file, to start a map server and AMCL too"),
    "params_file": ("", "In place of config/safety_chain.yaml"),
    "use_sim_time": ("false", "Follow /clock"),
}


def safety_chain_description() -> LaunchDescription:
    return description(_nodes, _ARGUMENTS)


def _nodes(given: dict[str, str]) -> list[Node]:
    namespace = given["namespace"].strip("/")
    prefix = given["frame_prefix"]
    if prefix == "auto":
        prefix = f"{namespace}/" if namespace else ""
    shipped = Path(get_package_share_directory("stl_mpc")) / "config" / "safety_chain.yaml"
    # The file's own names are not in the namespace, so its values are passed on directly.
    sections = read_sections(Path(given["params_file"] or shipped).expanduser())
    stamped = flag(given, "stamped")
    require_features(os.environ.get("ROS_DISTRO", ""), sections, stamped)
    transforms = [("/tf", given["tf"]), ("/tf_static", f"{given['tf']}_static")]
    return [
        Node(
            package=f"nav2_{node.executable}",
            executable=node.executable,
            name=node.name,
            namespace=namespace or None,
            output="screen",
            parameters=[{**node.parameters, "use_sim_time": flag(given, "use_sim_time")}],
            remappings=[*transforms, *node.remappings],
            respawn=True,
            respawn_delay=0.5,
        )
        for node in chain_nodes(sections, prefix, stamped, given["map"])
    ]
