"""The node that the commands share, which finds the scheduler and waits for it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from stl_mpc_agent.base.runtime import LATEST
from stl_mpc_agent.launching.bringup import join_quietly
from stl_mpc_core.errors import SetupError
from stl_mpc_msgs import msg

_SEARCH_SECONDS = 15.0  # for the scheduler to be heard for the first time
_SILENCE_SECONDS = 60.0  # a scheduler that crashes is started again well within this
_GREETING_SECONDS = 0.5  # a reply is lost if the server has not yet discovered this client


class Caller(Node):
    """A Caller is a command's node. `active` is the last ActiveSet that the scheduler sent."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.active = msg.ActiveSet()
        self._heard_at: float | None = None
        self.create_subscription(msg.ActiveSet, "active_set", self._on_active_set, LATEST)

    def _on_active_set(self, message: msg.ActiveSet) -> None:
        self.active, self._heard_at = message, time.monotonic()

    def wait_for(self, condition: Callable[[], object], lost: str) -> None:
        """Spin until the condition holds.

        Raise a SetupError that says `lost` if the scheduler is not found, or falls silent first.
        """
        began = time.monotonic()
        while not condition():
            deadline = (
                self._heard_at + _SILENCE_SECONDS if self._heard_at else began + _SEARCH_SECONDS
            )
            if time.monotonic() > deadline:
                raise SetupError(lost)
            rclpy.spin_once(self, timeout_sec=0.1)

    def find_scheduler(self, is_ready: Callable[[], bool]) -> None:
        """Wait until the scheduler is heard and `is_ready()`, and can reply to this node."""
        self.wait_for(
            lambda: self._heard_at and is_ready(),
            f"no scheduler answers in the namespace {self.get_namespace()} on ROS domain"
            f" {self.context.get_domain_id()}; set ROS_DOMAIN_ID to the fleet's",
        )
        time.sleep(_GREETING_SECONDS)


Kind = TypeVar("Kind", bound=Caller)


@contextmanager
def calling(make: Callable[[], Kind]) -> Iterator[Kind]:
    """Start ROS, yield the node that `make` builds, and shut both down afterwards."""
    join_quietly()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = make()
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.shutdown()
