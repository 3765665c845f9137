"""The scheduler's services for an operator's stops."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_agent.base.state import stop_record
from stl_mpc_core.fleet.latch import Reply
from stl_mpc_core.fleet.scheduling.fleet_stops import FleetStops
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_msgs import srv


class StopServer:
    """A StopServer serves the orders to stop, pause and resume, which `stops` carries out.

    `tell` sends the directives at once.
    """

    def __init__(
        self,
        node: FleetNode,
        scheduler: Scheduler,
        state: str,
        rehearsal: bool,
        tell: Callable[[], None],
    ) -> None:
        self.node = node
        self._state_folder = state
        self._rehearsal = rehearsal
        self._tell = tell
        self.stops = FleetStops(scheduler, stop_record(node, state, rehearsal), time.time_ns())
        node.serve("emergency_stop", partial(self._carry_out, self.stops.stop))
        node.serve("pause", partial(self._carry_out, self.stops.pause))
        node.serve("resume", partial(self._carry_out, self.stops.resume))
        node.create_service(srv.EndStop, "end_stop", self._on_end_stop)

    def switch(self, rehearsal: bool) -> None:
        """Move to a rehearsal's record of stops, or the real one. A node may learn late which."""
        if rehearsal != self._rehearsal:
            self._rehearsal = rehearsal
            self.stops.move_to(
                stop_record(self.node, self._state_folder, rehearsal), time.time_ns()
            )

    def _carry_out(self, order: Callable[[int], Reply], given: int) -> Reply:
        """Carry out an order that was sent at the time `given`, and return its reply."""
        if self.node.done:
            return Reply(False, "the scheduler is exiting")
        reply = order(given)
        self._tell()
        # It was obeyed, but could not be recorded on disk.
        if reply.success and reply.message:
            self.node.get_logger().error(reply.message)
        return reply

    def _on_end_stop(self, request: Any, response: Any) -> Any:
        """Resume the fleet, but only from the stop that the request names, and only in time."""
        if request.stop != self.stops.newest:
            reply = Reply(False, "the fleet has been stopped again since this was sent")
        elif self.node.now() > request.expires:
            reply = Reply(False, "it took too long to arrive; send it again")
        else:
            # A stop is named by its time, so this counts as given just after it.
            reply = self._carry_out(self.stops.resume, request.stop + 1)
        response.success, response.message = reply
        return response
