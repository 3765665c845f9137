"""The folders in which a node keeps what must outlast it.

A rehearsal, which is a run in simulation, has folders of its own.
"""

from __future__ import annotations

import os
from pathlib import Path

from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_core.storage.stops import StopRecord


def state_folder(node: FleetNode, root: str | Path, rehearsal: bool) -> Path:
    """Return the folder under `root` for the node's namespace, or for its rehearsals."""
    namespace = node.get_namespace().strip("/")
    return Path(root).expanduser() / namespace / ("rehearsal.d" if rehearsal else "")


def stop_record(node: FleetNode, state: str, rehearsal: bool) -> StopRecord:
    """Return the record of stops, which is kept in ROS's own folder and in any `state` folder.

    The first is always used, so that stops need no option.
    """
    ros_home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    roots: list[str | Path] = [
        ros_home / "stl_mpc" / f"domain_{node.context.get_domain_id()}",
        state,
    ]
    return StopRecord(state_folder(node, root, rehearsal) for root in roots if root)
