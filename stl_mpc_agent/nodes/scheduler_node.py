"""The scheduler's node: it grants turns, and starts, pauses and stops the fleet."""

from __future__ import annotations

import argparse
import itertools
import signal
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.executors import SingleThreadedExecutor

from stl_mpc_agent.base.conversions import encode_directive
from stl_mpc_agent.base.reports import ReportListener, join_clock
from stl_mpc_agent.base.runtime import LATEST, NANO, FleetNode, Metronome, nanoseconds, run_node
from stl_mpc_agent.base.state import state_folder
from stl_mpc_agent.nodes.change_server import ChangeServer
from stl_mpc_agent.nodes.job_server import JobServer
from stl_mpc_agent.nodes.mission_keeper import MissionKeeper
from stl_mpc_agent.nodes.signal_bridge import SignalBridge
from stl_mpc_agent.nodes.stop_server import StopServer
from stl_mpc_agent.nodes.trials import Trials
from stl_mpc_core.fleet.diagnosis import explain
from stl_mpc_core.fleet.latch import Reply
from stl_mpc_core.fleet.messages import Directive, Report
from stl_mpc_core.fleet.scheduling.capacity import battery_warnings
from stl_mpc_core.fleet.scheduling.changes import ready_to_join
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.world.differences import robots_of
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_PHASE = 0.25  # of a tick: agents have reported by then, and most of it is left for a turn
_MOST_NAMED = 10  # signals' troubles in one status
_FAREWELL_SECONDS = 0.3  # for the last directives, which stop the fleet, to go out
_NOTICE_NS = 3 * NANO // 2  # for every robot to hear of the start
_NOTICE_FOR_EACH_NS = NANO // 20  # the same for each robot of a large fleet, whose answers queue


class SchedulerNode(FleetNode):
    """A SchedulerNode steps the core's Scheduler on each tick, and carries its messages."""

    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        # Jazzy's events executor cannot serve `update` and `job`, which are coroutines.
        super().__init__("scheduler", scenario, SingleThreadedExecutor())
        self.arguments = arguments
        self.scheduler = Scheduler(scenario, time.time_ns(), self.run_aside)
        self._active = self.create_publisher(msg.ActiveSet, "active_set", LATEST)
        self._directives: dict[str, Any] = {}  # by robot, its publisher
        self._connected: set[str] = set()  # the robots that listen to their agents' commands
        self._sent: dict[str, Directive] = {}  # by robot, the last
        self._began = 0.0  # when the first turn was granted, by the monotonic clock
        self._first_plan_seconds = 0.0
        self._status = ""  # as last logged
        self._simulating = arguments.sim
        self._trials = Trials(self, arguments.source)
        self._change_server = ChangeServer(self, self.scheduler, self._trials, arguments.sim)
        self._job_server = JobServer(self, self.scheduler, self._trials, arguments.sim, self._tell)
        self._leads: dict[str, int] = {}  # by robot, nanoseconds by which its last stamp was ahead
        self._started_at = 0  # when an operator sent the start of this run, if one did
        self._stop_server = StopServer(
            self, self.scheduler, arguments.state, self._rehearsal, self._tell
        )
        self._stops = self._stop_server.stops
        self._signal_bridge = SignalBridge(self, self.scheduler, self._tell)
        self._keeper: MissionKeeper | None = None
        if arguments.state:
            folder = state_folder(self, arguments.state, self._rehearsal)
            self._keeper = MissionKeeper(self, self.scheduler, folder)
        self._follow_mission()
        self._signal_bridge.listener.subscribe()
        for text in battery_warnings(self.mission):
            self.get_logger().warning(text)
        self.serve("start", self._start)
        self._metronome = Metronome(self, _PHASE, self._step)

    def _follow_mission(self) -> None:
        """Take up the scheduler's edition, and open the topics of any robot that is new in it."""
        self.follow(self.scheduler.rollout.edition)
        for name in self.mission.robots.keys() - self._directives.keys():
            topic = f"{name}/directive"
            self._directives[name] = self.create_publisher(msg.Directive, topic, LATEST)
            ReportListener(self, name, self._on_report)

    @property
    def _rehearsal(self) -> bool:
        """Whether every robot is simulated."""
        return self._simulating and not self.scenario.simulation.external

    def _is_simulated(self, name: str) -> bool:
        return self._simulating and name not in self.scenario.simulation.external

    def _on_report(self, report: Report, message: msg.Plan) -> None:
        scheduler = self.scheduler
        name = report.robot
        if not join_clock(self, message):
            return
        if self._keeper and report.run and not scheduler.run:
            self._keeper.check(report.run)
        self._leads[name] = nanoseconds(message.header.stamp) - self.now()
        self._change_server.files[name] = message.scenario
        had_turn = name in scheduler.grants
        scheduler.receive(report)
        if message.connected:
            self._connected.add(name)
        else:
            self._connected.discard(name)
        self._metronome.follow(scheduler.run)
        # Before the start, the next first plan need not wait for a beat.
        if had_turn and name not in scheduler.grants and not scheduler.run:
            self._step(-1, only_news=True)

    def _tell(self) -> None:
        """Step again within the present tick, so that the directives go out at once."""
        self._step(self.scheduler.tick)

    def _step(self, tick: int, only_news: bool = False) -> None:
        """Step the scheduler and its servers, and send the directives.

        With `only_news`, a directive goes only to a robot whose grant has changed.
        """
        scheduler = self.scheduler
        if not (scheduler.run or self.arguments.sim):  # a simulator may be started by hand
            self._simulating = bool(self.count_publishers("simulated_tick"))
            self._stop_server.switch(self._rehearsal)
        directives = scheduler.step(tick)
        self._follow_mission()
        if self._keeper:
            self._keeper.step()
        for name, directive in directives.items():
            if not only_news or directive.grant is not self._sent.get(name, directive).grant:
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
                stop=self._stops.newest,
            )
        )
        self.done |= scheduler.first_plans.failed
        self._trials.step()
        self._change_server.step()
        self._job_server.step(may_try=not self._change_server.busy)
        self._signal_bridge.step()
        wanted = self.arguments.autostart or self._stops.resumed
        if wanted and not scheduler.run and self._may_autostart():
            self._start(given=0)

    def _may_autostart(self) -> bool:
        """Return whether every robot listens to its commands, and any awaited monitor is there."""
        watched = not self.arguments.await_monitor or self.count_publishers("robustness")
        return bool(watched) and self._connected.issuperset(robots_of(self.mission))

    def _awaited(self) -> list[str]:
        """Return the robots that changes have added, and whose agents may now start."""
        if not self.scheduler.run:  # a stored mission may have more robots than the file
            added = set(robots_of(self.mission)) - self.scenario.robots.keys()
            return sorted(added - self.scheduler.reports.keys())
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
        message.skew, message.lead = self.clock.skew, self._leads.get(name, 0)
        message.started, message.started_at = bool(self._started_at), self._started_at
        self._directives[name].publish(message)

    def _start(self, given: int) -> Reply:
        """Start the run if it may start, and return the reply.

        `given` is when an operator sent the order, or 0 if none did.
        """
        scheduler = self.scheduler
        held = self._stops.status and not (given and self._stops.ends_with_start)
        if scheduler.run or held or not scheduler.ready or self._missing():
            return Reply(False, self._describe(stops=bool(held)))
        if refusal := self._second_publisher():
            return Reply(False, refusal)
        if given and not (reply := self._stops.resume(given)).success:
            return reply
        self._started_at = given
        self.clock.agreed = True  # its own time is now the fleet's
        notice_ns = max(_NOTICE_NS, _NOTICE_FOR_EACH_NS * len(self.mission.robots))
        scheduler.start(self.now() + notice_ns)
        self._metronome.follow(scheduler.run)
        lead_in, period = scheduler.loop
        self.get_logger().info(
            f"starting, with a lead-in of {lead_in} ticks and a loop of {period}"
        )
        self._step(-1)
        return Reply()

    def _second_publisher(self) -> str | None:
        """Return a refusal if a simulated robot's state has a second publisher, or else None."""
        for name, robot in self.scenario.robots.items():
            topic = robot.interface.state_topic
            if self._is_simulated(name) and self.count_publishers(topic) > 1:
                return f"{name} is simulated, but something else publishes its state on {topic}"
        return None

    def _missing(self) -> list[str]:
        """Return the robots whose agents are silent, or have not yet heard this scheduler."""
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

    def _describe(self, stops: bool = True) -> str:
        """Return the fleet's status in words. With `stops`, a stop or a pause comes first."""
        scheduler = self.scheduler
        if stops and (held := self._stops.status):
            return held
        if missing := self._missing():
            return f"{'no word from' if scheduler.run else 'waiting for'} {', '.join(missing)}"
        if scheduler.run:
            return "running"
        if not scheduler.ready:
            return scheduler.first_plans.status
        if deaf := sorted(set(robots_of(self.mission)) - self._connected):
            return f"ready, but nothing listens to the commands of {', '.join(deaf)}"
        return self._second_publisher() or "ready; call the service `start`"

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        status = self._describe()
        if self.clock.running and abs(self.clock.skew) > self.clock.tolerance:
            status += f"; this computer's clock is {self.clock.skew / NANO:+.1f} s from the fleet's"
        status = "; ".join(
            [status, *itertools.islice(self._signal_bridge.listener.troubles(), _MOST_NAMED)]
        )
        if status != self._status and not self.done:
            self.get_logger().info(status)
        self._status = status
        status = "; ".join(filter(None, [status, self._trials.status]))
        level = DiagnosticStatus.OK if status == "running" else DiagnosticStatus.WARN
        lost = [name for name in robots_of(self.mission) if self.scheduler.is_lost(name)]
        if lost:
            level = DiagnosticStatus.ERROR
            status = f"no guarantee near lost robots: {', '.join(lost)}"
        kept = self._keeper and self._keeper.trouble
        if trouble := self._stops.trouble or kept or self._trials.trouble:
            level, status = DiagnosticStatus.ERROR, f"{status}; {trouble}"
        return level, status, {"rejected_messages": self.rejected + self.scheduler.rejected}

    def close(self, spin: Callable[[float], None]) -> int:
        """Stop the fleet if that was asked for, and return 0.

        If no first plan was found, it looks for the cause, and raises that.
        """
        self._trials.close()
        if self.scheduler.first_plans.failed:
            self.get_logger().info(f"{self.scheduler.first_plans.status}; looking for the cause")
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.default_int_handler)
            raise explain(self.mission, self.scheduler.first_plans.failures)
        self.done = True
        if self.arguments.stop_on_exit and self.scheduler.run:
            self.scheduler.set_stopped(True)  # not recorded: a later launch is meant to run
            self._tell()
            spin(_FAREWELL_SECONDS)
        return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--autostart", action="store_true", help="start as soon as all are ready")
    parser.add_argument("--stop-on-exit", action="store_true", help="stop the fleet on Ctrl-C")
    parser.add_argument("--await-monitor", action="store_true", help="autostart waits for it")
    parser.add_argument("--sim", action="store_true", help="commands go only to the simulator")
    run_node(parser, SchedulerNode, "scheduler")
