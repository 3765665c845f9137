"""The scheduler's node: it grants turns, starts the fleet, and stops it in an emergency."""

from __future__ import annotations

import argparse
import signal
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from stl_mpc_agent.conversions import decode_report, encode_directive
from stl_mpc_agent.runtime import LATEST, NANO, FleetNode, Metronome, run_node
from stl_mpc_core.fleet.diagnosis import explain
from stl_mpc_core.fleet.messages import Directive
from stl_mpc_core.fleet.scheduler import Scheduler
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_PHASE = 0.25  # agents have reported by then, and most of the tick is left for a turn
_NOTICE_NS = 3 * NANO // 2  # for every robot to hear of the start


class SchedulerNode(FleetNode):
    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        super().__init__("scheduler", scenario)
        self.arguments = arguments
        self.scheduler = Scheduler(scenario, epoch=time.time_ns())
        self._active = self.create_publisher(msg.ActiveSet, "active_set", LATEST)
        self._directives = {}
        self._connected: set[str] = set()
        self._sent: dict[str, Directive] = {}
        self._began = self._first_plan_seconds = 0.0
        self._status = ""
        for name in scenario.robots:
            self._directives[name] = self.create_publisher(
                msg.Directive, f"{name}/directive", LATEST
            )
            self.listen(msg.Plan, f"{name}/plan", partial(self._on_plan, name))
        self.serve("start", self._start)
        self.serve("emergency_stop", partial(self._set_stopped, True))
        self.serve("resume", partial(self._set_stopped, False))
        self._metronome = Metronome(self, _PHASE, self._step)

    def _on_plan(self, name: str, message: msg.Plan) -> None:
        scheduler, held = self.scheduler, name in self.scheduler.grants
        scheduler.receive(decode_report(self.scenario, name, message))
        (self._connected.add if message.connected else self._connected.discard)(name)
        self._metronome.follow(scheduler.run)
        if held and name not in scheduler.grants and not scheduler.run:  # no need to wait a tick
            self._step(-1, only_news=True)

    def _step(self, tick: int, only_news: bool = False) -> None:
        scheduler = self.scheduler
        for name, directive in scheduler.step(tick).items():
            if not only_news or directive.grant is not self._sent[name].grant:
                self._send(name, directive)
        if scheduler.grants and not self._began:
            self._began = time.monotonic()
        if scheduler.ready and not self._first_plan_seconds:
            self._first_plan_seconds = time.monotonic() - self._began
        self._active.publish(
            msg.ActiveSet(
                header=self.header(),
                scenario=self.scenario.digest,
                run=scheduler.run,
                epoch=scheduler.epoch,
                tick=tick,
                robots=list(scheduler.grants),
                ready=scheduler.ready or bool(scheduler.run),
                stopped=scheduler.stopped,
                first_plan_seconds=self._first_plan_seconds,
            )
        )
        self.done |= scheduler.first_plans.failed
        if self.arguments.autostart and len(self._connected) == len(self.scenario.robots):
            self._start()

    def _send(self, name: str, directive: Directive) -> None:
        message = encode_directive(self.scenario, directive)
        message.header, self._sent[name] = self.header(), directive
        self._directives[name].publish(message)

    def _start(self) -> str | None:
        scheduler = self.scheduler
        if scheduler.run or scheduler.stopped or not scheduler.ready or self._missing():
            return self._describe()
        scheduler.start(self.now() + _NOTICE_NS)
        self._metronome.follow(scheduler.run)
        lead_in, period = scheduler.loop
        self.get_logger().info(
            f"starting, with a lead-in of {lead_in} ticks and a loop of {period}"
        )
        self._step(-1)
        return None

    def _set_stopped(self, stopped: bool) -> None:
        self.scheduler.set_stopped(stopped)
        self._step(self.scheduler.tick)

    def _missing(self) -> list[str]:
        scheduler, reports = self.scheduler, self.scheduler.reports
        return [
            name
            for name in self.scenario.robots
            if name not in reports
            or reports[name].epoch != scheduler.epoch
            or scheduler.silent_for(name) > self.scenario.faults.silence
            or not self.count_subscribers(f"{name}/directive")
        ]

    def _describe(self) -> str:
        scheduler = self.scheduler
        if scheduler.stopped:
            return "emergency stop; call the service `resume`"
        if missing := self._missing():
            return f"{'no word from' if scheduler.run else 'waiting for'} {', '.join(missing)}"
        if scheduler.run:
            return "running"
        if not scheduler.ready:
            return scheduler.first_plans.status
        if deaf := sorted(self.scenario.robots.keys() - self._connected):
            return f"ready, but nothing listens to the commands of {', '.join(deaf)}"
        return "ready; call the service `start`"

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        status = self._describe()
        if status != self._status and not self.done:
            self.get_logger().info(status)
        self._status = status
        level = DiagnosticStatus.OK if status == "running" else DiagnosticStatus.WARN
        lost = [name for name in self.scenario.robots if self.scheduler.is_lost(name)]
        if lost:
            level, status = (
                DiagnosticStatus.ERROR,
                f"no guarantee near lost robots: {', '.join(lost)}",
            )
        return level, status, {"rejected_messages": self.rejected + self.scheduler.rejected}

    def close(self, spin: Callable[[float], None]) -> int:
        if self.scheduler.first_plans.failed:
            self.get_logger().info(f"{self.scheduler.first_plans.status}; looking for the cause")
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.default_int_handler)
            raise explain(self.scenario, self.scheduler.first_plans.failures)
        self.done = True
        if self.arguments.stop_on_exit and self.scheduler.run:
            self._set_stopped(True)
            spin(0.3)
        return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--autostart", action="store_true", help="start as soon as all are ready")
    parser.add_argument("--stop-on-exit", action="store_true", help="stop the fleet on Ctrl-C")
    run_node(parser, SchedulerNode)
