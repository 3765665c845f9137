"""The Nav2 nodes of one robot's safety chain, as plain data that needs no launch_ros."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from stl_mpc_core.errors import InputError, SetupError

Sections = dict[str, dict[str, Any]]  # by a node's name, its parameters
_FRAMES = ("base_frame_id", "odom_frame_id")  # the parameters that get the robot's frame prefix
_BEFORE_JAZZY = ("humble", "iron")


class Nav2Node(NamedTuple):
    """One node to start. Its package is `nav2_` followed by its executable."""

    executable: str
    name: str
    parameters: dict[str, Any]
    remappings: tuple[tuple[str, str], ...] = ()


def read_sections(path: Path) -> Sections:
    """Return each node's parameters from a ROS parameters file."""
    try:
        sections = yaml.safe_load(path.read_text(encoding="utf-8"))
        return {name: section["ros__parameters"] for name, section in sections.items()}
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{path}: each node's name must be followed by ros__parameters") from None


def require_features(distro: str, sections: Sections, stamped: bool) -> None:
    """Raise a SetupError if this ROS distribution's Nav2 lacks something that the chain uses."""
    if distro not in _BEFORE_JAZZY:
        return
    zones = (own for own in sections.get("collision_monitor", {}).values() if isinstance(own, dict))
    remedies = []
    if any(zone.get("type") == "velocity_polygon" for zone in zones):
        remedies.append("has no velocity_polygon, so give a params_file with a polygon or a circle")
    if stamped:
        remedies.append("takes no TwistStamped, so give stamped:=false and use command: twist")
    if remedies:
        raise SetupError(f"Nav2 on {distro.title()} {'; and it '.join(remedies)}")


def chain_nodes(sections: Sections, prefix: str, stamped: bool, map_file: str) -> list[Nav2Node]:
    """Return the smoother and the collision monitor, and with a map its server and AMCL.

    A lifecycle manager takes all its nodes down when one of them dies. So localisation has a
    manager of its own, and its failure leaves the nodes that brake the robot running.
    """

    def node(name: str, *remappings: tuple[str, str], **parameters: Any) -> Nav2Node:
        own = dict(sections.get(name, {}))
        own.update({key: prefix + own[key] for key in _FRAMES if key in own})
        return Nav2Node(name, name, {**own, **parameters}, remappings)

    def with_manager(name: str, *managed: Nav2Node) -> list[Nav2Node]:
        names = [each.name for each in managed]
        manager = node("lifecycle_manager", autostart=True, node_names=names)
        return [*managed, manager._replace(name=name)]

    nodes = with_manager(
        "lifecycle_manager",
        node("collision_monitor", enable_stamped_cmd_vel=stamped),
        # The smoother reads cmd_vel, which the collision monitor writes: left so, they form a loop.
        node("velocity_smoother", ("cmd_vel", "cmd_vel_nav"), enable_stamped_cmd_vel=stamped),
    )
    if map_file:
        server = node("map_server", yaml_filename=str(Path(map_file).expanduser()))
        nodes += with_manager("lifecycle_manager_localization", server, node("amcl"))
    return nodes
