"""The part of the scheduler's node that tries changes of mission, and says what came of each."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile
from rclpy.task import Future

from stl_mpc_agent.base.runtime import EVERY_TICK, FleetNode
from stl_mpc_agent.base.source import check_for_ros
from stl_mpc_agent.nodes.trials import Trials
from stl_mpc_core.errors import InputError
from stl_mpc_core.fleet.background import Background
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.differences import Offer, Proposal, propose, read_offer
from stl_mpc_core.world.editions import scenario_of
from stl_mpc_msgs import msg, srv

_MOST_WAITING = 100  # changes; any more are refused
_LONGEST_WAIT = 60.0  # seconds for the robots to be heard, once it is a change's turn


class _Stage(Enum):
    WAITING = auto()
    ON_TRIAL = auto()
    PASSED = auto()
    ACCEPTED = auto()  # it is answered once an agent has it


@dataclass
class _Case:
    """One change, from when it is offered until it is answered."""

    offer: Offer
    dry_run: bool
    answer: Future
    after: int | None  # the number of the change that it was made from, if its sender says
    stage: _Stage = _Stage.WAITING
    proposal: Proposal | None = None
    waits_since: float = field(default_factory=time.monotonic)


class ChangeServer:
    """A ChangeServer serves `update`. Changes queue, and each is tried before it is accepted."""

    def __init__(self, node: FleetNode, scheduler: Scheduler, trials: Trials, sim: bool) -> None:
        self.node = node
        self.scheduler = scheduler
        self.files: dict[str, str] = {}  # by robot, the digest of the file that its agent has
        self._trials = trials
        self._cases: deque[_Case] = deque()
        self._reading: Background[Proposal | InputError] = Background(node.run_aside)
        self._announced = 0  # the revision that was last published
        # The changes under `simulation.changes`, each as its tick and its file.
        rehearsed = sorted(node.scenario.simulation.changes.items()) if sim else []
        self._rehearsed: deque[tuple[int, Path]] = deque(rehearsed)
        self._mission_publisher = node.create_publisher(msg.Mission, "mission", EVERY_TICK)
        group = ReentrantCallbackGroup()  # the node goes on while a call waits for its answer
        calls = QoSProfile(depth=_MOST_WAITING)
        node.create_service(
            srv.Update, "update", self._on_update, qos_profile=calls, callback_group=group
        )

    @property
    def busy(self) -> bool:
        """Whether any change has yet to be answered."""
        return bool(self._cases)

    async def _on_update(self, request: Any, response: Any) -> Any:
        digest = request.map_digest[0] if request.map_digest else None
        offer = Offer(request.text, request.name[:200] or "the change", digest)
        if len(self._cases) >= _MOST_WAITING:
            return self._refusal(f"{_MOST_WAITING} other changes are waiting", request.dry_run)
        answer = self._queue(offer, request.dry_run, next(iter(request.after), None))
        await answer
        return answer.result()

    def _queue(self, offer: Offer, dry_run: bool, after: int | None = None) -> Future:
        """Queue a change, and return the future that will hold its response."""
        answer = Future(executor=self.node.executor)
        self._cases.append(_Case(offer, dry_run, answer, after))
        self._advance()
        return answer

    def _advance(self) -> None:
        """Take the oldest change as far as it can go now."""
        scheduler, case = self.scheduler, self._cases[0]
        if case.stage == _Stage.ACCEPTED:
            edition = scheduler.rollout.confirmed
            if case.proposal and edition.number >= case.proposal.edition.number:
                numbers = {"number": edition.number, "tick": edition.offered}
                self._answer(srv.Update.Response(accepted=True, **numbers))
        elif self._trials.busy:
            case.waits_since = time.monotonic()
        elif reason := scheduler.why_no_change():
            self._refuse(reason)
        elif scheduler.takes_a_change and case.after not in (
            None,
            scheduler.rollout.edition.number,
        ):
            self._refuse("the mission has been changed since this edit of it was begun")
        elif scheduler.takes_a_change:
            self._read(case)
        elif time.monotonic() - case.waits_since > _LONGEST_WAIT:
            self._refuse(f"the scheduler has not heard from the robots for {_LONGEST_WAIT:.0f} s")

    def _read(self, case: _Case) -> None:
        """Read the change on another thread, and then begin its trial or, after that, accept it.

        It is read again after its trial, since an earlier change may have got further meanwhile.
        """
        scheduler, base = self.scheduler, self.node.scenario
        edition, tick, files = scheduler.rollout.edition, scheduler.tick, [*self.files.values()]

        def read() -> Proposal | InputError:
            try:
                proposal = propose(base, edition, case.offer, tick, files)
                check_for_ros(scenario_of(base, proposal.edition), case.offer.source)
            except InputError as error:
                return error
            return proposal

        if (found := self._reading.result(read, basis=(case.answer, edition))) is None:
            return
        if isinstance(found, InputError):
            self._refuse(str(found))
        elif case.stage == _Stage.PASSED:
            case.stage, case.proposal = _Stage.ACCEPTED, found
            scheduler.rollout.follow(found.edition)
        else:
            case.stage, case.proposal = _Stage.ON_TRIAL, found
            trial = scheduler.trial(tick)
            self._trials.begin(case.offer.source, found.edition, trial, self._on_trial)

    def _on_trial(self, refusal: str) -> None:
        """Go on with the oldest change, whose trial has ended. `refusal` is empty if it passed."""
        case = self._cases[0]
        if refusal:
            self._refuse(refusal)
        elif case.dry_run:
            self._answer(srv.Update.Response(accepted=True, tick=self.scheduler.tick))
        else:
            case.stage, case.waits_since = _Stage.PASSED, time.monotonic()
            self._advance()

    def _answer(self, response: Any) -> None:
        """Give the oldest change this response, and take it off the queue."""
        case = self._cases.popleft()
        response.differences = case.proposal.differences if case.proposal else []
        case.answer.set_result(response)
        if self._cases:
            self._cases[0].waits_since = time.monotonic()

    def _refuse(self, reason: str) -> None:
        self._answer(self._refusal(reason, self._cases[0].dry_run))

    def _refusal(self, reason: str, dry_run: bool) -> Any:
        """Return a refusal's response, and announce it if this is no dry run and the fleet runs."""
        tick = self.scheduler.tick
        if not dry_run and tick >= 0:
            self.node.get_logger().warning(printable(f"did not take a change: {reason}"))
            self._announce(refusal=reason)
        return srv.Update.Response(reason=reason, tick=tick)

    def _announce(self, **fields: str) -> None:
        node, scheduler = self.node, self.scheduler
        when = {"header": node.header(), "run": scheduler.run, "tick": scheduler.tick}
        self._mission_publisher.publish(
            msg.Mission(scenario=node.scenario.digest, **when, **fields)
        )

    def step(self) -> None:
        """Announce any new edition, and move the changes on. Call after each scheduler step."""
        scheduler = self.scheduler
        edition = scheduler.rollout.confirmed
        if edition.revision > self._announced:
            self._announced = edition.revision
            self._announce(edition=edition.to_json())
        if self._cases:
            self._advance()
        is_due = self._rehearsed and self._rehearsed[0][0] <= scheduler.tick
        if is_due and not self._cases and scheduler.takes_a_change:
            try:
                self._queue(read_offer(self._rehearsed.popleft()[1]), dry_run=False)
            except InputError as error:
                self._refusal(str(error), dry_run=False)
