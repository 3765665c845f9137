"""The console beside a running fleet. It can fail without touching the robots."""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import json
import re
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import String
from std_srvs.srv import Trigger

from stl_mpc_agent.base.runtime import LATEST, NANO, FleetNode, nanoseconds, run_node
from stl_mpc_core.console.server import Console
from stl_mpc_core.errors import InputError, SetupError
from stl_mpc_core.world.differences import Offer
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg, srv

_SERVICES = ("start", "pause", "emergency_stop")
_ORDER_LASTS_NS = 3 * NANO  # after the state that the page showed, beyond the ticks' own wait
_ORDER_SECONDS, _CHANGE_SECONDS = 3.0, 300.0
_LATEST_NS = 2**62  # so that a sum still fits the message
_WATCHED_SECONDS = 10.0  # after a page last asked, the monitor is spared the overview


class ConsoleNode(FleetNode):
    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        super().__init__("console", scenario, SingleThreadedExecutor())
        self._active: tuple[float, Any] = (0.0, None)  # each with when it was heard
        self._overview: tuple[float, Any] = (0.0, None)
        self._asked = -_WATCHED_SECONDS
        self._watching: Any = None
        self._orders = {name: self.create_client(Trigger, name) for name in _SERVICES}
        self._end_stop = self.create_client(srv.EndStop, "end_stop")
        self._update = self.create_client(srv.Update, "update")
        # Not by `listen`: whatever file the scheduler has, this node must be able to stop it.
        self.create_subscription(msg.ActiveSet, "active_set", self._on_active_set, LATEST)
        self.create_timer(0.25, self._watch)
        self._server = contextlib.ExitStack()
        console = Console(arguments.scenario, arguments.host, arguments.port, self)
        self._server.enter_context(console)
        print(f"The console is at\n{console.url}", flush=True)

    def _watch(self) -> None:
        is_wanted = time.monotonic() - self._asked < _WATCHED_SECONDS
        if is_wanted and not self._watching:
            self._watching = self.listen(String, "overview", self._on_overview, 1)
        elif self._watching and not is_wanted:
            self.destroy_subscription(self._watching)
            self._watching = None

    def _on_active_set(self, message: msg.ActiveSet) -> None:
        self._active = time.monotonic(), message

    def _on_overview(self, message: String) -> None:
        self._overview = time.monotonic(), json.loads(message.data)

    def state(self) -> dict[str, Any]:
        self._asked = now = time.monotonic()
        (told, active), (seen, overview) = self._active, self._overview
        patience = 1.0 + 2 * self.scenario.dt
        silent = [n for n, at in (("scheduler", told), ("monitor", seen)) if now - at > patience]
        status = "waiting for the scheduler"
        if active:
            status = "running" if active.run else "ready" if active.ready else "planning"
            status = "stopped" if active.stopped else "paused" if active.paused else status
        # A page sends this back with its orders. As text, since JavaScript would round the numbers.
        seen_then = f"{active.stop} {nanoseconds(active.header.stamp)}" if active else ""
        return {"status": status, "silent": silent, "overview": overview, "seen": seen_then}

    async def _call(self, client: Any, request: Any, seconds: float) -> Any:
        """From the server's thread."""
        answer: Future[Any] = Future()
        answer.set_running_or_notify_cancel()

        def send() -> None:
            client.call_async(request).add_done_callback(
                lambda done: answer.set_result(done.result())
            )

        if not client.service_is_ready():
            raise SetupError("the scheduler cannot be reached, so nothing was sent")
        self.call_soon(send)
        try:
            return await asyncio.wait_for(asyncio.wrap_future(answer), seconds)
        except asyncio.TimeoutError:
            raise SetupError("the scheduler has not answered, and may not have heard") from None

    async def order(self, service: str, seen: str) -> dict[str, Any]:
        """Pass an order on. One that sets robots moving holds only for the state `seen`."""
        client, request = self._orders.get(service), Trigger.Request()
        if service in ("start", "resume"):
            if not (found := re.fullmatch(r"(\d{1,19}) (\d{1,19})", seen)):
                raise InputError(f"a {service} must say which state of the fleet it answers")
            stop, stamp = (min(int(each), _LATEST_NS) for each in found.groups())
            expires = stamp + 2 * self.tick_ns + _ORDER_LASTS_NS
            if service == "resume":
                client, request = self._end_stop, srv.EndStop.Request(stop=stop, expires=expires)
            elif (active := self._active[1]) and nanoseconds(active.header.stamp) > expires:
                return {"success": False, "message": "it took too long to arrive; send it again"}
        answer = await self._call(client, request, _ORDER_SECONDS)
        return {"success": answer.success, "message": answer.message}

    async def change(self, offer: Offer, dry_run: bool) -> dict[str, Any]:
        request = srv.Update.Request(text=offer.text, name=offer.source, dry_run=dry_run)
        request.map_digest = [offer.map_digest]
        answer = await self._call(self._update, request, _CHANGE_SECONDS)
        return {
            "accepted": answer.accepted,
            "reason": answer.reason,
            "differences": list(answer.differences),
        }

    def close(self, spin: Callable[[float], None]) -> int:
        self._server.close()
        return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=0, help="by default a free one")
    run_node(parser, ConsoleNode, "console")
