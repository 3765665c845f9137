"""Where an agent tells other nodes of its stays, and lets one of them drive."""

from __future__ import annotations

from collections.abc import Callable

from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_msgs import msg


class VisitDesk:
    """`on_change` is called once the robot has been handed over, or taken back."""

    def __init__(self, node: FleetNode, agent: Agent, on_change: Callable[[], None]) -> None:
        self.node = node
        self.agent = agent
        self._on_change = on_change
        self._visits = node.create_publisher(msg.Visit, f"{agent.name}/visit", 20)
        node.serve(f"{agent.name}/hand_over", lambda: self._call(agent.stays.hand_over))
        node.serve(f"{agent.name}/take_back", lambda: self._call(agent.stays.take_back))

    def _call(self, action: Callable[[], str | None]) -> str | None:
        if not (refusal := action()):
            self._on_change()
        return refusal

    def step(self) -> None:
        """Call on each tick."""
        agent = self.agent
        for region, arrived, stay in agent.stays.update():
            fields = {"region": region, "arrived": arrived, "stay": float(stay), "tick": agent.tick}
            self._visits.publish(msg.Visit(header=self.node.header(), robot=agent.name, **fields))
