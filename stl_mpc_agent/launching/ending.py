"""The rules for what a node's exit means for the rest of a launch."""

from __future__ import annotations

import signal
from typing import Any

from launch.actions import EmitEvent, LogInfo, Shutdown
from launch.events import matches_action
from launch.events.process import SignalProcess
from launch_ros.actions import Node

from stl_mpc_agent.launching.bringup import Process

_BAD_INPUT_OR_NO_PLAN = (2, 3)  # exit codes that a restart would only repeat
_USUAL_PATIENCE = 5.0  # seconds after Ctrl-C, before `ros2 launch` sets about killing a node
_RESPAWN_SECONDS = 0.5  # before a node that crashed is started again
_MONITOR_RESPAWN_SECONDS = 2.0  # the same for the monitor, for which no robot waits


class Ending:
    """An Ending makes a launch's Node actions, and decides what follows when each node exits.

    With `respawn` a node that crashes is started again. Without, it ends the launch. Only the end
    of a run's steps lets a monitor end a launch that has `real` robots.
    """

    def __init__(self, real: bool, endless: bool, respawn: bool) -> None:
        self.real = real
        self.endless = endless
        self.respawn = respawn
        self._running: list[Node] = []
        self._viewing = False
        self._verdict: int | None = None  # of a run that is over, while RViz stays open

    def node(self, process: Process, common: dict[str, Any]) -> Node:
        """Return the action for a node of the fleet, whose exit may end the launch."""
        is_monitor = process.executable == "monitor"

        def on_exit(event: Any, context: Any) -> list[Any]:
            if context.is_shutdown or self._verdict is not None:
                return []
            if is_monitor:
                return self._on_monitor_exit(event.returncode, node)
            if self.respawn and event.returncode not in _BAD_INPUT_OR_NO_PLAN:
                return []
            # Only an exception makes `ros2 launch` itself exit with a failure.
            raise RuntimeError(f"the node {process.name} exited with code {event.returncode}")

        node = Node(
            package="stl_mpc",
            executable=process.executable,
            name=process.name,
            arguments=list(process.arguments),
            output="screen",
            on_exit=on_exit,
            respawn=self.real if is_monitor else self.respawn,  # it keeps namespace and remappings
            sigterm_timeout=str(_USUAL_PATIENCE + process.seconds_to_exit),
            respawn_delay=_MONITOR_RESPAWN_SECONDS if is_monitor else _RESPAWN_SECONDS,
            **common,
        )
        self._running.append(node)
        return node

    def onlooker(self, process: Process, common: dict[str, Any]) -> Node:
        """Return the action for a node whose exit means nothing to the others."""
        arguments = list(process.arguments)
        return Node(
            package="stl_mpc",
            executable=process.executable,
            name=process.name,
            arguments=arguments,
            output="screen",
            **common,
        )

    def viewer(self, arguments: list[str], common: dict[str, Any]) -> Node:
        """Return the action for RViz. While it is open, a simulation's launch outlasts its run."""

        def on_exit(event: Any, context: Any) -> list[Any]:
            self._viewing = False
            return [] if context.is_shutdown or self._verdict is None else _end(self._verdict)

        self._viewing = True
        return Node(
            package="rviz2", executable="rviz2", arguments=arguments, on_exit=on_exit, **common
        )

    def _on_monitor_exit(self, code: int, monitor: Node) -> list[Any]:
        """Return the launch actions that follow the monitor's exit, or raise to fail the launch."""
        has_verdict = code in (0, 1)  # the mission held, or it was violated
        if self.real and (self.endless or not has_verdict):
            cause = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
            return [LogInfo(msg=f"The monitor {cause}. The robots go on, and it is started again.")]
        if not has_verdict:
            raise RuntimeError(f"the node monitor exited with code {code}")
        if self.real or not self._viewing:
            return _end(code)
        self._verdict = code
        others = (matches_action(node) for node in self._running if node is not monitor)
        signals = (SignalProcess(signal_number=signal.SIGINT, process_matcher=m) for m in others)
        notice = LogInfo(msg="The run is over. Close RViz, or press Ctrl-C.")
        return [*(EmitEvent(event=each) for each in signals), notice]


def _end(verdict: int) -> list[Any]:
    """Return the action that ends the launch. A violation raises, so that the launch fails."""
    if verdict:
        raise RuntimeError("the node monitor exited with a violation")
    return [Shutdown(reason="the run is over")]
