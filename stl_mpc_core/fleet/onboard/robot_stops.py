"""The orders to one robot: its own emergency stop, its hand-over to another node, and their end."""

from __future__ import annotations

from stl_mpc_core.fleet.latch import Latch, Reply
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.storage.stops import StopRecord


class RobotStops:
    """The orders to one agent, which are kept in `record` through its restarts.

    `now` and each order's `given` are times in nanoseconds, as for a `Latch`.
    """

    def __init__(self, agent: Agent, record: StopRecord, now: int) -> None:
        self.agent = agent
        self.emergency = Latch(record, agent.name, now)
        self.handed = Latch(record, f"{agent.name}.handed", now)  # its note is the region
        self._exiting = False
        self._restore()

    def _restore(self) -> None:
        self.agent.set_stopped(self.emergency.on)
        self.agent.stays.restore(self.handed.on, self.handed.note)

    @property
    def trouble(self) -> str:
        """What went wrong with the record on disk, or "" if nothing did."""
        return self.emergency.trouble or self.handed.trouble

    def move_to(self, record: StopRecord, now: int) -> None:
        """Use another record, once it is known whether this is a rehearsal."""
        self.emergency.move_to(record, now)
        self.handed.move_to(record, now)
        self._restore()

    def stop(self, given: int) -> Reply:
        self.agent.set_stopped(True)
        return self.emergency.engage(given)

    def stop_for_good(self) -> None:
        """Stop because the agent exits. That is not recorded: a later launch is meant to run."""
        self._exiting = True
        self.agent.set_stopped(True)

    def resume(self, given: int) -> Reply:
        if self._exiting:
            return Reply(False, "the agent is exiting")
        if refusal := self.emergency.refusal(given, "the emergency stop"):
            return refusal
        self.agent.set_stopped(False)
        return self.emergency.release()

    def hand_over(self, given: int) -> Reply:
        if refusal := self.agent.stays.hand_over():
            return Reply(False, refusal)
        return self.handed.engage(given, self.agent.stays.handed_over)

    def take_back(self, given: int) -> Reply:
        if too_early := self.handed.refusal(given, "the hand-over"):
            return too_early
        if refusal := self.agent.stays.take_back():
            return Reply(False, refusal)
        return self.handed.release()

    def start(self, given: int) -> None:
        """End the orders from before the agent's launch, as an operator has started a new run."""
        if self.emergency.inherited:
            self.resume(given)
        if self.handed.inherited:
            self.take_back(given)
