"""An agent's reports on the wire: a short status on every tick, and the plan when it changes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from stl_mpc_agent.base.conversions import decode_plan, decode_report, encode_report
from stl_mpc_agent.base.runtime import LATEST, FleetNode, nanoseconds
from stl_mpc_core.errors import MessageError
from stl_mpc_core.fleet.messages import Report, other_run
from stl_mpc_core.planning.plan import Plan
from stl_mpc_msgs import msg


def _contents(report: Report | msg.Plan) -> tuple[int, ...]:
    """Return a key that is equal for two reports that hold the same trajectories."""
    return (report.version, report.epoch, report.closed) if report.offers else (report.version,)


def join_clock(node: FleetNode, message: msg.Plan) -> bool:
    """Join the fleet's time by an agent's status, and return whether the run's time is known.

    That is true too if the message has no run. A whole plan sets no clock, as it may be hours old.
    """
    if message.run and not message.trajectory.states:
        node.clock.join(nanoseconds(message.header.stamp), message.skew)
    return node.clock.running or not message.run


class ReportPublisher:
    """A ReportPublisher sends one agent's reports on `<robot>/status` and `<robot>/plan`."""

    def __init__(self, node: FleetNode, robot: str) -> None:
        self.node = node
        self._plans = node.create_publisher(msg.Plan, f"{robot}/plan", LATEST)
        self._status = node.create_publisher(msg.Plan, f"{robot}/status", LATEST)
        self._sent: tuple[object, ...] = ()  # the run and the `_contents` of the last report

    def publish(self, report: Report, **fields: Any) -> None:
        """Publish the status, and the plan if it has changed. `fields` are set on the messages.

        The fleet's nodes take both topics. Whoever takes only the plan gets it on every tick.
        """
        contents = (report.run, *_contents(report))
        has_plan_only_reader = (
            self._plans.get_subscription_count() > self._status.get_subscription_count()
        )
        whole = has_plan_only_reader or contents != self._sent
        for publisher in (self._plans, self._status) if whole else (self._status,):
            message = encode_report(report, rows=publisher is self._plans)
            message.header = self.node.header()
            message.scenario = self.node.scenario.digest
            message.skew = self.node.clock.skew
            for name, value in fields.items():
                setattr(message, name, value)
            publisher.publish(message)
        self._sent = contents


class ReportListener:
    """A ReportListener calls `handle` with a whole Report for each plan or status of one robot.

    A status that is ahead of its plan is dropped, since the plan's message says it all.
    """

    def __init__(
        self, node: FleetNode, robot: str, handle: Callable[[Report, msg.Plan], None]
    ) -> None:
        self.node = node
        self.robot = robot
        self._handle = handle
        self._last_whole: Report | None = None  # the last report that came with its trajectories
        self._subscriptions = [
            node.listen(msg.Plan, f"{robot}/plan", self._on_plan),
            node.listen(msg.Plan, f"{robot}/status", self._on_status),
        ]

    def _on_plan(self, message: msg.Plan) -> None:
        if message.trajectory.robot != self.robot:
            raise MessageError("it holds another robot's trajectory")
        scenario = self.node.mission_of(message)
        plan = decode_plan(scenario, message.trajectory, message.tick)
        offers = {o.robot: decode_plan(scenario, o, message.tick) for o in message.offers}
        report = decode_report(self.robot, message, plan, offers)
        if not other_run(self.node.run, report.run):
            self._last_whole = report
        self._handle(report, message)

    def _on_status(self, message: msg.Plan) -> None:
        """Complete a status with the trajectories of the last plan, if they are the same ones."""
        whole = self._last_whole
        if whole is None or whole.version != message.version:
            return
        offers: dict[str, Plan] = {}
        if message.offers:
            if _contents(whole) != _contents(message):
                return
            offers = dict(whole.offers)
        self._handle(decode_report(self.robot, message, whole.plan, offers), message)

    def close(self) -> None:
        for subscription in self._subscriptions:
            self.node.destroy_subscription(subscription)
