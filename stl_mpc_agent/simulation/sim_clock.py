"""With `use_sim_time`, the simulator publishes /clock if no other node does."""

from __future__ import annotations

import time

from rclpy.clock import Clock, ClockType
from rosgraph_msgs.msg import Clock as ClockMessage

from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_core.errors import SetupError

_SEARCH_SECONDS = 7.0  # Fast DDS often finds a peer only at its next try, and tries every 3 s
_LOOK_SECONDS = 0.25  # between looks for a publisher


class SimClock:
    """A SimClock looks for a publisher of /clock, and becomes one if it finds none."""

    def __init__(self, node: FleetNode, period: float) -> None:
        self.node = node
        self._period = period
        self._wall = Clock(clock_type=ClockType.STEADY_TIME)
        self._deadline = time.monotonic() + _SEARCH_SECONDS
        self._timer = node.create_timer(_LOOK_SECONDS, self._search, clock=self._wall)
        node.get_logger().info("waiting for /clock")

    def _search(self) -> None:
        node = self.node
        if node.count_publishers("/clock"):
            self._timer.cancel()
            node.get_logger().info("following another node's /clock")
        # External robots bring their own time, from a simulator that may be slow to start.
        elif time.monotonic() > self._deadline and not node.scenario.simulation.external:
            self._timer.cancel()
            node.get_logger().info("nothing publishes /clock, so the simulator does")
            self._publisher = node.create_publisher(ClockMessage, "/clock", 1)
            self._began = time.monotonic_ns()
            node.create_timer(self._period, self._publish, clock=self._wall)

    def _publish(self) -> None:
        if self.node.count_publishers("/clock") > 1:
            raise SetupError("another node now publishes /clock too; start it before the fleet")
        stamp = self.node.header(time.monotonic_ns() - self._began).stamp
        self._publisher.publish(ClockMessage(clock=stamp))
