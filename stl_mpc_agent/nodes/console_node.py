"""The console beside a running fleet. It can fail without touching the robots."""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import itertools
import json
import re
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import lru_cache, partial
from typing import Any

from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import String
from std_srvs.srv import Trigger

from stl_mpc_agent.base.conversions import decode_edition
from stl_mpc_agent.base.job_goals import ACTION, goal_id_of, new_ticket
from stl_mpc_agent.base.runtime import EVERY_TICK, LATEST, NANO, FleetNode, nanoseconds, run_node
from stl_mpc_core.console.server import Console
from stl_mpc_core.errors import InputError, MessageError, SetupError
from stl_mpc_core.fleet.messages import other_run
from stl_mpc_core.results.job_news import outcome_in_words
from stl_mpc_core.world.differences import Offer
from stl_mpc_core.world.editions import Edition, read_change
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import action, msg, srv

_SERVICES = ("start", "pause", "emergency_stop")
# A start or a resume expires so long, and two ticks more, after the state that its page showed.
_ORDER_LASTS_NS = 3 * NANO
_ORDER_SECONDS, _JOB_SECONDS, _CHANGE_SECONDS = 3.0, 20.0, 300.0  # to wait for each answer
_LATEST_NS = 2**62  # so that a sum still fits the message
_WATCHED_SECONDS = 10.0  # so long after a page last asked, the monitor is spared the overview
_LOOK_SECONDS = 0.25  # between looks at whether a page is watching
_POLL_SECONDS = 0.05  # between looks at whether the scheduler has a job
_SILENCE_SECONDS = 1.0  # and two ticks more, after which a node is shown as silent


class ConsoleNode(FleetNode):
    """A ConsoleNode serves the web console, and carries its pages' requests to the fleet."""

    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        super().__init__("console", scenario, SingleThreadedExecutor())
        self._active: tuple[float, Any] = (0.0, None)  # each with when it was heard
        self._overview: tuple[float, Any] = (0.0, None)
        self._page_asked_at = -_WATCHED_SECONDS
        self._overview_subscription: Any = None
        self._orders = {name: self.create_client(Trigger, name) for name in _SERVICES}
        self._end_stop = self.create_client(srv.EndStop, "end_stop")
        self._update = self.create_client(srv.Update, "update")
        self._jobs = ActionClient(self, action.Job, ACTION)
        self._cancel = self.create_client(CancelGoal, f"{ACTION}/_action/cancel_goal")
        self._numbers = itertools.count(1)  # for the names of jobs
        self._edition_run = 0  # the run that `edition` belongs to
        self.listen(msg.Mission, "mission", self._on_mission, EVERY_TICK)
        # Not by `listen`: whatever file the scheduler has, this node must be able to stop it.
        self.create_subscription(msg.ActiveSet, "active_set", self._on_active_set, LATEST)
        self.create_timer(_LOOK_SECONDS, self._watch)
        self._server = contextlib.ExitStack()
        console = Console(arguments.scenario, arguments.host, arguments.port, self)
        self._server.enter_context(console)
        print(f"The console is at\n{console.url}", flush=True)

    def _watch(self) -> None:
        """Subscribe to the monitor's overview only while a page asks for it."""
        is_wanted = time.monotonic() - self._page_asked_at < _WATCHED_SECONDS
        if is_wanted and not self._overview_subscription:
            self._overview_subscription = self.listen(String, "overview", self._on_overview, 1)
        elif self._overview_subscription and not is_wanted:
            self.destroy_subscription(self._overview_subscription)
            self._overview_subscription = None

    def _on_active_set(self, message: msg.ActiveSet) -> None:
        self._active = time.monotonic(), message
        if other_run(self._edition_run, message.run):  # a new run, in which nothing has changed
            self.edition = Edition()
        self._edition_run = message.run or self._edition_run

    def _on_mission(self, message: msg.Mission) -> None:
        edition = decode_edition(message.edition)
        is_new_run = other_run(self._edition_run, message.run)
        # Before a start, the mission that was stored is announced for no run.
        if edition and (is_new_run or not message.run or edition.revision > self.edition.revision):
            self.edition, self._edition_run = edition, message.run

    def _on_overview(self, message: String) -> None:
        try:
            self._overview = time.monotonic(), dict(json.loads(message.data))
        except (ValueError, TypeError):
            raise MessageError("it is not a JSON object") from None

    def state(self) -> dict[str, Any]:
        """Return the fleet's state as a page shows it, and note that a page is watching."""
        self._page_asked_at = now = time.monotonic()
        (told, active), (seen, overview) = self._active, self._overview
        patience = _SILENCE_SECONDS + 2 * self.scenario.dt
        silent = [n for n, at in (("scheduler", told), ("monitor", seen)) if now - at > patience]
        status = "waiting for the scheduler"
        if active:
            status = "running" if active.run else "ready" if active.ready else "planning"
            status = "stopped" if active.stopped else "paused" if active.paused else status
        # A page sends this back with its orders. As text, since JavaScript would round the numbers.
        seen_then = f"{active.stop} {nanoseconds(active.header.stamp)}" if active else ""
        edition, dt = self.edition, self.scenario.dt
        jobs = [
            {**job._asdict(), "live": job.is_live, "words": outcome_in_words(job, dt)}
            for job in edition.jobs
        ]
        return {
            "status": status,
            "silent": silent,
            "overview": overview,
            "seen": seen_then,
            "number": edition.number,
            "digest": self._digest(edition),
            "changing": edition.in_force < 0,
            "foreign": bool(active)
            and active.scenario not in (self.scenario.digest, *edition.lineage),
            "jobs": jobs,
        }

    def in_force(self) -> dict[str, Any]:
        """Return the newest accepted mission's change number, text and digest."""
        edition = self.edition
        text = edition.text or self.scenario.source
        return {"number": edition.number, "text": text, "digest": self._digest(edition)}

    def _digest(self, edition: Edition) -> str:
        """Return the digest of the text that is in force, without what the edition carries over."""
        return _digest_of(self.scenario, edition.text) if edition.text else self.scenario.digest

    async def give_job(self, formula: str, priority: int) -> dict[str, Any]:
        """Send a job, and return its name and any refusal's reason once the scheduler has it."""
        taken = {job.name for job in self.edition.jobs}
        names = (f"job {number}" for number in self._numbers)
        name, ticket = next(each for each in names if each not in taken), new_ticket()
        goal = action.Job.Goal(name=name, formula=formula, priority=priority)
        send = partial(self._jobs.send_goal_async, goal, goal_uuid=goal_id_of(ticket))
        handle = await self._answer(self._jobs.server_is_ready(), send, _ORDER_SECONDS)
        result = asyncio.ensure_future(self._answer(True, handle.get_result_async, _JOB_SECONDS))
        while not result.done() and all(job.ticket != ticket for job in self.edition.jobs):
            await asyncio.sleep(_POLL_SECONDS)
        if not result.done():
            result.cancel()
            return {"name": name, "reason": ""}
        return {"name": name, "reason": result.result().result.reason}

    async def cancel_job(self, ticket: str) -> dict[str, Any]:
        """Ask to cancel the job with that ticket, and return whether the scheduler agreed."""
        if all(job.ticket != ticket or not job.is_live for job in self.edition.jobs):
            return {"success": False}
        request = CancelGoal.Request()
        request.goal_info.goal_id = goal_id_of(ticket)
        answer = await self._call(self._cancel, request, _ORDER_SECONDS)
        return {"success": bool(answer.goals_canceling)}

    async def _call(self, client: Any, request: Any, seconds: float) -> Any:
        """Return the service's response. Raise a SetupError if none comes within `seconds`."""
        call = partial(client.call_async, request)
        return await self._answer(client.service_is_ready(), call, seconds)

    async def _answer(self, is_ready: bool, call: Callable[[], Any], seconds: float) -> Any:
        """From the server's thread, have the node's own make the call, and return its answer."""
        answer: Future[Any] = Future()
        answer.set_running_or_notify_cancel()

        def send() -> None:
            call().add_done_callback(lambda done: answer.set_result(done.result()))

        if not is_ready:
            raise SetupError("the scheduler cannot be reached, so nothing was sent")
        self.call_soon(send)
        try:
            return await asyncio.wait_for(asyncio.wrap_future(answer), seconds)
        except asyncio.TimeoutError:
            raise SetupError("the scheduler has not answered, and may not have heard") from None

    async def order(self, service: str, seen: str) -> dict[str, Any]:
        """Pass an order on, and return its reply.

        One that sets robots moving holds only for `seen`, the state that the page showed.
        """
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

    async def change(self, offer: Offer, dry_run: bool, after: int) -> dict[str, Any]:
        """Offer a change that was made from change number `after`, and return the response."""
        request = srv.Update.Request(text=offer.text, name=offer.source, dry_run=dry_run)
        request.map_digest, request.after = [offer.map_digest], [after]
        answer = await self._call(self._update, request, _CHANGE_SECONDS)
        return {
            "accepted": answer.accepted,
            "reason": answer.reason,
            "number": answer.number,
            "differences": list(answer.differences),
        }

    def close(self, spin: Callable[[float], None]) -> int:
        self._server.close()
        return 0


@lru_cache(2)
def _digest_of(base: Scenario, text: str) -> str:
    return read_change(base, text, "the mission").digest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=0, help="by default a free one")
    run_node(parser, ConsoleNode, "console")
