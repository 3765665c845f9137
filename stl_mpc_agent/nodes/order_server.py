"""An agent's services for stops and hand-overs, and its word to other nodes of stops and stays."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

from std_msgs.msg import Bool

from stl_mpc_agent.base.runtime import LATEST, FleetNode
from stl_mpc_agent.base.state import stop_record
from stl_mpc_core.fleet.latch import Reply
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.onboard.robot_stops import RobotStops
from stl_mpc_msgs import msg

_REPEAT_SECONDS = 0.5  # twist_mux takes no latched message, and its lock may have a timeout


class OrderServer:
    """An OrderServer carries out a robot's orders through `stops`, and then calls `on_change`."""

    def __init__(
        self,
        node: FleetNode,
        agent: Agent,
        state: str,
        rehearsal: bool,
        on_change: Callable[[], None],
    ) -> None:
        self.node = node
        self.agent = agent
        self._is_held = False  # when `notices` was last asked
        self.stops = stops = RobotStops(agent, stop_record(node, state, rehearsal), time.time_ns())
        self._state_folder = state
        self._rehearsal = rehearsal
        self._on_change = on_change
        self._told: bool | None = None  # what `<robot>/stopped` last said
        self._stopped = node.create_publisher(Bool, f"{agent.name}/stopped", LATEST)
        self._visits = node.create_publisher(msg.Visit, f"{agent.name}/visit", 20)
        services = {
            "emergency_stop": stops.stop,
            "resume": stops.resume,
            "hand_over": stops.hand_over,
            "take_back": stops.take_back,
        }
        for name, order in services.items():
            node.serve(f"{agent.name}/{name}", partial(self._carry_out, order))
        node.create_timer(_REPEAT_SECONDS, lambda: self.publish_stopped(again=True))

    def switch(self, rehearsal: bool) -> None:
        """Move to a rehearsal's record of stops, or the real one. A node may learn late which."""
        if rehearsal != self._rehearsal:
            self._rehearsal = rehearsal
            self.stops.move_to(
                stop_record(self.node, self._state_folder, rehearsal), time.time_ns()
            )

    def _carry_out(self, order: Callable[[int], Reply], given: int) -> Reply:
        """Carry out an order that was sent at the time `given`, and return its reply."""
        reply = order(given)
        self._on_change()
        # It was obeyed, but could not be recorded on disk.
        if reply.success and reply.message:
            self.node.get_logger().error(reply.message)
        return reply

    def publish_stopped(self, again: bool = False) -> None:
        """Say whether the robot is stopped. It cannot say "no" until it has heard the scheduler."""
        stopped = self.agent.orders.stopped
        if (stopped or self.agent.turns.epoch) and (again or stopped != self._told):
            self._told = stopped
            self._stopped.publish(Bool(data=stopped))

    def publish_visits(self, is_turning: bool) -> None:
        """Publish the robot's arrivals at places and its departures. Call on each tick."""
        agent = self.agent
        for region, arrived, stay in agent.stays.update(is_turning):
            fields = {"region": region, "arrived": arrived, "stay": float(stay), "tick": agent.tick}
            fields["yaw"] = float(agent.scenario.headings.get(region, math.nan))
            self._visits.publish(msg.Visit(header=self.node.header(), robot=agent.name, **fields))

    def notices(self) -> Iterator[str]:
        """Yield each order that holds the robot, with the service that ends it."""
        name, orders = self.agent.name, self.agent.orders
        if self.stops.emergency.on:
            since = ", from before the restart" if self.stops.emergency.inherited else ""
            yield f"stopped by an operator{since}; call the service `{name}/resume`"
        if self.stops.handed.inherited:
            yield f"handed over, from before the restart; call the service `{name}/take_back`"
        # A scheduler that exits stops the fleet too, and that is no news if this node exits next.
        was_held, self._is_held = self._is_held, orders.fleet_stopped or orders.pause.on
        if was_held and self._is_held:
            held = "stopped" if orders.fleet_stopped else "paused"
            yield f"the fleet is {held}; call the service `resume`"
