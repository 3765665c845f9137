"""Where a node keeps what must outlast it. A rehearsal has folders of its own."""

from __future__ import annotations

import os
from pathlib import Path

from stl_mpc_agent.base.runtime import FleetNode, Remark
from stl_mpc_core.storage.stops import StopRecord


def state_folder(node: FleetNode, root: str | Path, rehearsal: bool) -> Path:
    namespace = node.get_namespace().strip("/")
    return Path(root).expanduser() / namespace / ("rehearsal.d" if rehearsal else "")


def stop_record(node: FleetNode, state: str, rehearsal: bool) -> StopRecord:
    """Stops are always kept in ROS's own folder, so that they need no option."""
    ros_home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    roots: list[str | Path] = [
        ros_home / "stl_mpc" / f"domain_{node.context.get_domain_id()}",
        state,
    ]
    return StopRecord(state_folder(node, root, rehearsal) for root in roots if root)


class KeptStop:
    """One kind of stop. It is `inherited` if an earlier node recorded it."""

    def __init__(self, node: FleetNode, name: str, state: str, rehearsal: bool) -> None:
        self.node = node
        self.name = name
        self.rehearsal = rehearsal
        self.trouble: str | None = None
        self._state = state
        self._record = stop_record(node, state, rehearsal)
        self.on = self.inherited = self._record.has(name)

    def switch(self, rehearsal: bool) -> bool:
        """A node may learn late what it takes part in. Returns whether `on` has changed."""
        if rehearsal == self.rehearsal:
            return False
        was_on = self.on
        self.rehearsal, self._record = rehearsal, stop_record(self.node, self._state, rehearsal)
        if self.on and not self.inherited:
            self.set(True)
        else:
            self.on = self.inherited = self._record.has(self.name)
        return self.on != was_on

    def set(self, on: bool) -> Remark | None:
        self.on, self.inherited = on, False
        self.trouble = self._record.add(self.name) if on else self._record.remove(self.name)
        if not self.trouble:
            return None
        self.node.get_logger().error(self.trouble)
        return Remark(self.trouble)
