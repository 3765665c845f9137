"""Connects one of a scenario's doors to a door of Open-RMF, through its door supervisor.

Run it beside a fleet: python -m examples.rmf_door NAME RMF_NAME
"""

from __future__ import annotations

import sys

import rclpy
from rclpy.node import Node
from rmf_door_msgs.msg import DoorMode, DoorRequest, DoorState
from std_msgs.msg import Bool


class RmfDoor(Node):
    def __init__(self, name: str, rmf_name: str) -> None:
        super().__init__(f"{name}_rmf_door")
        self._rmf_name = rmf_name
        self._signal = self.create_publisher(Bool, f"signals/{name}", 10)
        self._requests = self.create_publisher(DoorRequest, "/adapter_door_requests", 10)
        self.create_subscription(DoorState, "/door_states", self._on_state, 100)
        self.create_subscription(Bool, f"doors/{name}/request", self._on_request, 10)

    def _on_state(self, state: DoorState) -> None:
        """Each state is passed on, so the door counts as shut if Open-RMF falls silent."""
        if state.door_name == self._rmf_name:
            self._signal.publish(Bool(data=state.current_mode.value == DoorMode.MODE_OPEN))

    def _on_request(self, wanted: Bool) -> None:
        """The supervisor shuts a door once each who asked for it has let go."""
        request = DoorRequest(requester_id=self.get_name(), door_name=self._rmf_name)
        request.request_time = self.get_clock().now().to_msg()
        request.requested_mode.value = DoorMode.MODE_OPEN if wanted.data else DoorMode.MODE_CLOSED
        self._requests.publish(request)


if __name__ == "__main__":
    rclpy.init()
    rclpy.spin(RmfDoor(*sys.argv[1:3]))
