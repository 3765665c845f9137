"""Where the scheduler's node takes changes of mission: it tries each, and says what came of it."""

from __future__ import annotations

from collections import deque
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from stl_mpc_agent.base.runtime import EVERY_TICK, FleetNode
from stl_mpc_agent.base.source import Source, check_for_ros
from stl_mpc_agent.nodes.worker import Trial, Worker
from stl_mpc_core.errors import InputError
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.differences import Offer, Proposal, propose, read_offer
from stl_mpc_core.world.editions import scenario_of
from stl_mpc_msgs import msg, srv


class _Case(NamedTuple):
    offer: Offer
    dry_run: bool
    proposal: Proposal
    answer: Future


class ChangeDesk:
    """One change at a time. Its trial runs in a process of its own, so turns go on meanwhile."""

    def __init__(self, node: FleetNode, scheduler: Scheduler, source: Source, sim: bool) -> None:
        self.node = node
        self.scheduler = scheduler
        self.files: dict[str, str] = {}  # by robot, the digest of the file that its agent has
        self._source = source
        self._worker: Worker | None = None
        self._case: _Case | None = None
        self._accepted = False  # the case waits until an agent has it
        self._announced = 0  # the revision
        rehearsed = sorted(node.scenario.simulation.changes.items()) if sim else []
        self._rehearsed: deque[tuple[int, Path]] = deque(rehearsed)
        self._news = node.create_publisher(msg.Mission, "mission", EVERY_TICK)
        group = ReentrantCallbackGroup()  # the node goes on while a call waits for its answer
        node.create_service(srv.Update, "update", self._on_update, callback_group=group)

    async def _on_update(self, request: Any, response: Any) -> Any:
        digest = request.map_digest[0] if request.map_digest else None
        offer = Offer(request.text, request.name[:200] or "the change", digest)
        answer = self._open(offer, request.dry_run)
        await answer
        return answer.result()

    def _open(self, offer: Offer, dry_run: bool) -> Future:
        node = self.node
        scheduler = self.scheduler
        answer = Future(executor=self.node.executor)
        try:
            if self._case:
                raise InputError("another change is being tried")
            if reason := scheduler.why_no_change():
                raise InputError(reason)
            proposal = self._propose(offer)
        except InputError as error:
            answer.set_result(self._refusal(str(error), dry_run))
            return answer
        self._case = _Case(offer, dry_run, proposal, answer)
        self._accepted = False
        tried = partial(node.call_soon, self._on_trial)
        self._worker = self._worker or Worker(self._source, node.scenario, tried)
        self._worker.submit(
            proposal.edition,
            Trial(scheduler.plans, scheduler.tick, scheduler.loop, scheduler.bulletin.conditions),
        )
        return answer

    def _propose(self, offer: Offer) -> Proposal:
        base = self.node.scenario
        scheduler = self.scheduler
        proposal = propose(
            base, scheduler.rollout.edition, offer, scheduler.tick, self.files.values()
        )
        check_for_ros(scenario_of(base, proposal.edition), offer.source)
        return proposal

    def _on_trial(self) -> None:
        while self._worker and not self._worker.answers.empty():
            verdict = self._worker.answers.get()
            case = self._case
            if case is None or self._accepted:
                continue
            reason = str(verdict) if isinstance(verdict, str | Exception) else "its trial crashed"
            if reason:
                self._close(self._refusal(reason, case.dry_run))
            elif case.dry_run:
                self._close(srv.Update.Response(accepted=True, tick=self.scheduler.tick))
            else:  # an earlier change may have come further into force during the trial
                self.scheduler.rollout.follow(self._propose(case.offer).edition)
                self._accepted = True

    def _close(self, response: Any) -> None:
        case = self._case
        self._case = None
        assert case
        response.differences = case.proposal.differences
        case.answer.set_result(response)

    def _refusal(self, reason: str, dry_run: bool) -> Any:
        tick = self.scheduler.tick
        if not dry_run and tick >= 0:
            self.node.get_logger().warning(printable(f"refused a change: {reason}"))
            self._announce(refusal=reason)
        return srv.Update.Response(reason=reason, tick=tick)

    def _announce(self, **fields: str) -> None:
        node, scheduler = self.node, self.scheduler
        when = {"header": node.header(), "run": scheduler.run, "tick": scheduler.tick}
        self._news.publish(msg.Mission(scenario=node.scenario.digest, **when, **fields))

    def step(self) -> None:
        """Call after each step of the scheduler."""
        scheduler = self.scheduler
        edition = self.scheduler.rollout.confirmed
        if edition.revision > self._announced:
            self._announced = edition.revision
            self._announce(edition=edition.to_json())
        if self._case and self._accepted and edition.number >= self._case.proposal.edition.number:
            numbers = {"number": edition.number, "tick": edition.offered}
            self._close(srv.Update.Response(accepted=True, **numbers))
        due = self._rehearsed and self._rehearsed[0][0] <= scheduler.tick
        if due and not self._case and not scheduler.why_no_change():
            try:
                self._open(read_offer(self._rehearsed.popleft()[1]), dry_run=False)
            except InputError as error:
                self._refusal(str(error), dry_run=False)

    def close(self) -> None:
        if self._worker:
            self._worker.close()
