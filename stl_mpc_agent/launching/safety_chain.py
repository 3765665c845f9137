"""One robot's safety chain: cmd_vel_nav, the smoother, the collision monitor, cmd_vel.

With a map, also its localiser. TurtleBot3 puts every robot's frames on the one /tf, with its
namespace before their names, so Nav2's own launch files do not suit several robots.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch_ros.actions import Node

from stl_mpc_agent.launching.descriptions import description, flag
from stl_mpc_core.errors import InputError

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
_FRAMES = ("base_frame_id", "odom_frame_id")


def safety_chain_description() -> LaunchDescription:
    return description(_nodes, _ARGUMENTS)


def _nodes(given: dict[str, str]) -> list[Node]:
    namespace = given["namespace"].strip("/")
    prefix = given["frame_prefix"]
    if prefix == "auto":
        prefix = f"{namespace}/" if namespace else ""
    shipped = Path(get_package_share_directory("stl_mpc")) / "config" / "safety_chain.yaml"
    sections = _read(Path(given["params_file"] or shipped).expanduser())
    shared = {"use_sim_time": flag(given, "use_sim_time")}

    def node(name: str, *remappings: tuple[str, str], **parameters: Any) -> Node:
        """The file's own names are not in the namespace, so its values are passed on directly."""
        own = dict(sections.get(name, {}))
        own.update({key: prefix + own[key] for key in _FRAMES if key in own})
        return Node(
            package=f"nav2_{name}",
            executable=name,
            name=name,
            namespace=namespace or None,
            output="screen",
            parameters=[{**own, **shared, **parameters}],
            remappings=[("/tf", given["tf"]), ("/tf_static", f"{given['tf']}_static"), *remappings],
            respawn=True,
            respawn_delay=0.5,
        )

    stamped = {"enable_stamped_cmd_vel": flag(given, "stamped")}
    # The smoother reads cmd_vel, which the collision monitor writes: left so, they form a loop.
    nodes = {
        "collision_monitor": node("collision_monitor", **stamped),
        "velocity_smoother": node("velocity_smoother", ("cmd_vel", "cmd_vel_nav"), **stamped),
    }
    if given["map"]:
        nodes["map_server"] = node("map_server", yaml_filename=str(Path(given["map"]).expanduser()))
        nodes["amcl"] = node("amcl")
    return [*nodes.values(), node("lifecycle_manager", autostart=True, node_names=list(nodes))]


def _read(path: Path) -> dict[str, dict[str, Any]]:
    try:
        sections = yaml.safe_load(path.read_text(encoding="utf-8"))
        return {name: section["ros__parameters"] for name, section in sections.items()}
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{path}: each node's name must be followed by ros__parameters") from None
