"""The scheduler's node: it grants turns, and starts, pauses and stops the fleet."""

from __future__ import annotations

import argparse
import math
import signal
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.executors import SingleThreadedExecutor

from stl_mpc_agent.base.conversions import encode_directive
from stl_mpc_agent.base.reports import ReportListener
from stl_mpc_agent.base.runtime import LATEST, NANO, FleetNode, Metronome, run_node
from stl_mpc_agent.nodes.change_desk import ChangeDesk
from stl_mpc_core.fleet.changes import ready_to_join
from stl_mpc_core.fleet.diagnosis import explain
from stl_mpc_core.fleet.messages import Directive, Report
from stl_mpc_core.fleet.scheduler import Scheduler
from stl_mpc_core.world.differences import robots_of
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_PHASE = 0.25  # agents have reported by then, and most of the tick is left for a turn
_NOTICE_NS = 3 * NANO // 2  # for every robot to hear of the start
_PAUSE_SECONDS, _PAUSE_SECONDS_EACH = 0.3, 0.02  # to check a pause, and more for each robot


class SchedulerNode(FleetNode):
    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        # Jazzy's events executor cannot serve `update`, which is a coroutine.
        super().__init__("scheduler", scenario, SingleThreadedExecutor())
        self.arguments = arguments
        self.scheduler = Scheduler(scenario, epoch=time.time_ns())
        self._active = self.create_publisher(msg.ActiveSet, "active_set", LATEST)
        self._directives: dict[str, Any] = {}
        self._connected: set[str] = set()
        self._sent: dict[str, Directive] = {}
        self._began = self._first_plan_seconds = 0.0
        self._status = ""
        self._simulating = arguments.sim
        self._desk = ChangeDesk(self, self.scheduler, arguments.source, arguments.sim)
        self._follow_mission()
        self.serve("start", self._start)
        self.serve("emergency_stop", partial(self._set_stopped, True))
        self.serve("pause", self._pause)
        self.serve("resume", self._resume)
        self._metronome = Metronome(self, _PHASE, self._step)

    def _follow_mission(self) -> None:
        self.follow(self.scheduler.rollout.edition)
        for name in self.mission.robots.keys() - self._directives.keys():
            topic = f"{name}/directive"
            self._directives[name] = self.create_publisher(msg.Directive, topic, LATEST)
            ReportListener(self, name, self._on_report)

    def _is_simulated(self, name: str) -> bool:
        return self._simulating and name not in self.scenario.simulation.external

    def _on_report(self, report: Report, message: msg.Plan) -> None:
        scheduler = self.scheduler
        name = report.robot
        held = name in scheduler.grants
        scheduler.receive(report)
        if message.connected:
            self._connected.add(name)
        else:
            self._connected.discard(name)
        self._metronome.follow(scheduler.run)
        if held and name not in scheduler.grants and not scheduler.run:  # no need to wait a tick
            self._step(-1, only_news=True)

    def _step(self, tick: int, only_news: bool = False) -> None:
        scheduler = self.scheduler
        if not (scheduler.run or self.arguments.sim):  # a simulator may be started by hand
            self._simulating = bool(self.count_publishers("simulated_tick"))
        directives = scheduler.step(tick)
        self._follow_mission()
        for name, directive in directives.items():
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
                paused=scheduler.pause.on,
                awaited=self._awaited(),
            )
        )
        self.done |= scheduler.first_plans.failed
        self._desk.step()
        if self.arguments.autostart and not scheduler.run and self._is_all_there():
            self._start()

    def _is_all_there(self) -> bool:
        watched = not self.arguments.await_monitor or self.count_publishers("robustness")
        return bool(watched) and self._connected >= self.scenario.robots.keys()

    def _awaited(self) -> list[str]:
        if not self.mission.pending.joiners:
            return []
        plans, tick = self.scheduler.plans, self.scheduler.tick
        waiting = [name for name in self.mission.pending.joiners if name not in plans]
        return waiting if waiting and ready_to_join(self.mission, waiting, plans, tick) else []

    def _send(self, name: str, directive: Directive) -> None:
        message = encode_directive(directive)
        self._sent[name] = directive
        message.header = self.header()
        message.scenario = self.scenario.digest
        message.simulated = self._is_simulated(name)
        self._directives[name].publish(message)

    def _start(self) -> str | None:
        scheduler = self.scheduler
        if scheduler.run or scheduler.stopped or not scheduler.ready or self._missing():
            return self._describe()
        if refusal := self._contested():
            return refusal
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

    def _pause(self) -> str | None:
        scheduler = self.scheduler
        if scheduler.tick < 0:
            return "the fleet has not started"
        seconds = _PAUSE_SECONDS + _PAUSE_SECONDS_EACH * len(scheduler.reports)
        scheduler.set_paused(True, notice=3 + math.ceil(seconds / self.scenario.dt))
        self._step(scheduler.tick)
        return None

    def _resume(self) -> None:
        self.scheduler.set_paused(False, notice=2 + math.ceil(_PAUSE_SECONDS / self.scenario.dt))
        self._set_stopped(False)

    def _contested(self) -> str | None:
        for name, robot in self.scenario.robots.items():
            topic = robot.interface.state_topic
            if self._is_simulated(name) and self.count_publishers(topic) > 1:
                return f"{name} is simulated, but something else publishes its state on {topic}"
        return None

    def _missing(self) -> list[str]:
        scheduler = self.scheduler
        reports = self.scheduler.reports
        return [
            name
            for name in robots_of(self.mission)
            if name not in reports
            or reports[name].epoch != scheduler.epoch
            or scheduler.silent_for(name) > self.scenario.faults.silence
            or not self.count_subscribers(f"{name}/directive")
        ]

    def _describe(self) -> str:
        scheduler = self.scheduler
        if scheduler.stopped:
            return "emergency stop; call the service `resume`"
        if scheduler.pause.on:
            return "paused; call the service `resume`"
        if missing := self._missing():
            return f"{'no word from' if scheduler.run else 'waiting for'} {', '.join(missing)}"
        if scheduler.run:
            return "running"
        if not scheduler.ready:
            return scheduler.first_plans.status
        if deaf := sorted(self.scenario.robots.keys() - self._connected):
            return f"ready, but nothing listens to the commands of {', '.join(deaf)}"
        return self._contested() or "ready; call the service `start`"

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        status = self._describe()
        if status != self._status and not self.done:
            self.get_logger().info(status)
        self._status = status
        level = DiagnosticStatus.OK if status == "running" else DiagnosticStatus.WARN
        lost = [name for name in robots_of(self.mission) if self.scheduler.is_lost(name)]
        if lost:
            level = DiagnosticStatus.ERROR
            status = f"no guarantee near lost robots: {', '.join(lost)}"
        return level, status, {"rejected_messages": self.rejected + self.scheduler.rejected}

    def close(self, spin: Callable[[float], None]) -> int:
        self._desk.close()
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
    parser.add_argument("--await-monitor", action="store_true", help="autostart waits for it")
    parser.add_argument("--sim", action="store_true", help="commands go only to the simulator")
    run_node(parser, SchedulerNode)
