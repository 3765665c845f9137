"""One robot's node: odometry and messages in, commands and plans out."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus

from stl_mpc_agent.adapters.actuation import Actuator
from stl_mpc_agent.adapters.battery import BatteryReader
from stl_mpc_agent.adapters.handed import HandedCommands
from stl_mpc_agent.adapters.scanning import Scanner
from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.adapters.signals import SignalListener
from stl_mpc_agent.base.absence import absence
from stl_mpc_agent.base.conversions import decode_directive, decode_edition, floats
from stl_mpc_agent.base.reports import ReportListener, ReportPublisher
from stl_mpc_agent.base.runtime import (
    EVERY_TICK,
    NANO,
    FleetNode,
    Metronome,
    nanoseconds,
    run_node,
)
from stl_mpc_agent.launching.bringup import seconds_to_exit
from stl_mpc_agent.nodes.agent_health import Notices, mode_health
from stl_mpc_agent.nodes.displays import Displays
from stl_mpc_agent.nodes.order_server import OrderServer
from stl_mpc_agent.nodes.worker import SolverProcess
from stl_mpc_core.errors import InputError, MessageError, StlMpcError, unknown
from stl_mpc_core.fleet.background import Background
from stl_mpc_core.fleet.messages import MOVES_IN_STOP, Mode, Report
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.onboard.pivoting import Pivoting
from stl_mpc_core.planning.turn import Outcome, Result
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.editions import scenario_of
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_STARTING = "starting"  # the one reason to wait that is no fault
_MILP_SECONDS = 1.0  # for a turn: a first guess, which the agent corrects
_AT_REST = 0.005  # m/s
_SLOW_TURN = 2.0  # seconds, after which a robot that waits for a plan says so
_LONGEST_CATCH_UP = 100  # ticks that it steps through at once; any before those are skipped
_LATE_START = 3  # ticks into a run, from which a new agent counts as restarted and starts from now
_PATIENT_TICKS = 1.5  # the least that it waits for a state, however short the odometry's timeout
_LONGEST_WAIT = 30.0  # seconds, for the mission of a robot that joins
_IDEAL_PHASE = 0.5  # the share of a tick after which an ideal robot's odometry counts as late


class AgentNode(FleetNode):
    """An AgentNode connects the core's Agent to one robot, the fleet and a solver's process."""

    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        name = arguments.robot
        if name not in scenario.robots and not arguments.joining:
            raise InputError(unknown("robot", name, scenario.robots))
        super().__init__(f"{name}_agent", scenario)
        if name not in scenario.robots:
            self._await_mission_with(name)
        self.robot = robot = self.mission.robots[name]
        lag = math.ceil(_MILP_SECONDS / scenario.dt)
        self.agent = Agent(
            self.mission, name, lag=lag, streamed=bool(robot.ros), runner=self.run_aside
        )
        self._orders = OrderServer(self, self.agent, arguments.state, arguments.sim, self._on_order)
        self._always_simulated = arguments.sim
        self.sensor = Sensor(self, robot, arguments.sim, robot.interface.offset, self._on_state)
        self.actuator: Actuator | None = None  # until the scheduler says whom the commands are for
        see, gauge = self.agent.perception.see, self.agent.perception.gauge
        self._scanner = Scanner(self, self.sensor, see) if robot.scan_topic else None
        self._battery = BatteryReader(self, robot, gauge) if gauge else None
        self._pivoting = Pivoting(self.agent.pilot)
        doorways = self.agent.perception.doorways
        SignalListener(self, lambda door, is_open, _: doorways.hear(door, is_open), only_doors=True)
        self._handed = HandedCommands(self, self.agent, self._pass_on)
        self._was_handed_over = self.agent.pilot.handed_over
        self._reports = ReportPublisher(self, name)
        self._displays = Displays(self, self.sensor)
        self._reading: Background[Scenario] = Background(self.run_aside)  # of a new mission
        self._neighbours: dict[str, ReportListener] = {}
        self._connected = False  # whether a robot listens to the commands
        self._input = np.zeros(len(robot.model.inputs))  # of the present tick
        self._report: Report | None = None  # the last that was published
        self._has_fleet_time = False
        self._clock_steps = 0  # that it has reacted to
        self._notice_log = Notices(self)
        self._heard_scheduler = 0  # the fleet's time of the last directive
        self._solver_trouble = ""
        self.listen(msg.Directive, f"{name}/directive", self._on_directive)
        # An ideal robot's odometry starts its tick, and this beat only stands in if that is late.
        self._metronome = Metronome(self, 0.0 if robot.ros else _IDEAL_PHASE, self._on_beat)
        if robot.ros:
            self.create_timer(1 / robot.ros.rate, self._stream)
        self.worker = SolverProcess(
            arguments.source, scenario, partial(self.call_soon, self._on_solved)
        )

    def _await_mission_with(self, name: str) -> None:
        """Spin until a change of mission has added this robot, or raise an InputError."""

        def hear(message: msg.Mission) -> None:
            self.follow(decode_edition(message.edition) or self.edition)

        subscription = self.listen(msg.Mission, "mission", hear, EVERY_TICK)
        deadline = time.monotonic() + _LONGEST_WAIT
        while name not in self.mission.robots:
            if time.monotonic() > deadline:
                raise InputError(f"no change of mission has added the robot {name}")
            rclpy.spin_once(self, timeout_sec=0.25)
        self.destroy_subscription(subscription)

    # Ticks

    def _on_state(self, stamp: int) -> None:
        """Pass on the scans that waited for this sample, and step an ideal robot to its tick."""
        if self._scanner:
            self._scanner.update()
        if self.agent.run and not self.robot.ros:
            self._advance((stamp - self.agent.run) // self.tick_ns)

    def _on_beat(self, tick: int) -> None:
        self.worker.end_if_hung()
        self._watch_the_clock()
        if tick >= 0:
            self._advance(tick)
        elif self.agent.tick < 0 and self.worker.ready:
            self._report_before_start()

    def _watch_the_clock(self) -> None:
        """Tell the agent if the computer's clock has been set since the last look."""
        if self.clock.steps > self._clock_steps:
            self._clock_steps = self.clock.steps
            seconds = self.clock.last_step / NANO
            self.get_logger().warning(
                f"the clock has stepped by {seconds:+.2f} s; brakes, and rejoins"
            )
            self.agent.clock_has_stepped()
            self._react()

    def _report_before_start(self) -> None:
        """Report the state before the start, when a real robot is at rest whatever its noise."""
        sensor = self.sensor
        if sensor.state(self.now(), self._patience_ns) is None:
            return
        state = sensor.state(sensor.samples[-1][0], 0)
        if state is not None and self.robot.ros:
            state[self.robot.model.velocity] = 0.0
        self.agent.observe(-1, state)
        self._publish()

    @property
    def _patience_ns(self) -> float:
        """The age at which a sample is too old to give the robot's state."""
        return max(self.scenario.faults.odometry_timeout * NANO, _PATIENT_TICKS * self.tick_ns)

    def _advance(self, until: int) -> None:
        """Step the agent to tick `until`, and command an ideal robot: one with no `ros` key."""
        agent = self.agent
        robot = self.robot
        last = self.agent.tick
        first = last + 1 if last >= 0 or until < _LATE_START else until
        has_velocity = bool(len(robot.model.velocity))
        # How far from a tick, in nanoseconds, the sample that gives its state may be.
        reach = self.tick_ns if robot.ros or has_velocity else self.tick_ns / 2
        if robot.ros:  # a short tick may hold no sample
            reach = max(reach, self._patience_ns / 2)
        for tick in range(max(first, until - _LONGEST_CATCH_UP), until + 1):
            at = agent.run + tick * self.tick_ns
            acceleration = self._input if has_velocity and not robot.ros else 0.0
            state = self.sensor.state(at, reach, acceleration)
            if state is not None:
                state = self._pivoting.tracked(state, self.sensor.newest.yaw, tick)
            agent.observe(tick, state)
            self._input = agent.command()
            if robot.ros:  # its commands are streamed, with feedback of their own
                self._input = agent.plan.at(tick)[1]
            elif self.actuator and not agent.pilot.handed_over:
                self.actuator.send_input(self._input, at)
            elif self.actuator and state is not None and self._handed.must_brake():
                self.actuator.send_input(robot.model.brake(state, robot.input_limits), at)
        if agent.tick > last:
            if self.sensor.samples:
                pose = self.sensor.samples[-1][1]
                agent.standstill.update(agent.orders.should_stand, self.now() / NANO, pose)
            self._publish()
            self._orders.publish_visits(self._pivoting.is_turning)

    def _stream(self) -> None:
        """Send the next command to a robot with a `ros` key, which takes them at its own rate."""
        agent = self.agent
        now = self.now()
        if not self.actuator:
            return
        self._watch_the_clock()
        if agent.pilot.handed_over:
            if self._handed.must_brake() and self.sensor.samples:
                self.actuator.brake(self.sensor.state(now, self._patience_ns / 2), now)
        elif agent.tick >= 0:
            tick, rest = divmod(now - agent.run, self.tick_ns)
            state = self.sensor.state(now, self._patience_ns / 2)
            target, turn_rate = agent.setpoint(tick, rest / NANO), None
            if state is not None:
                turn_rate = self._pivoting.turn_rate(target, state, self.sensor.newest.yaw, tick)
            if turn_rate is None:
                self.actuator.track(target, state, now)
            else:
                self.actuator.pivot(turn_rate, now)
        elif self.robot.interface.command == "setpoint" and agent.mode == Mode.FOLLOWING:
            start = agent.setpoint(0, 0.0)  # PX4 needs a second of setpoints before it obeys any
            still = 0 * start.velocity
            self.actuator.track(start._replace(velocity=still, acceleration=still), None, now)

    # Messages

    def _on_directive(self, message: msg.Directive) -> None:
        self._heard_scheduler = self.now()
        if message.revision > self.edition.revision and not self._has_read(message):
            # It may name robots that are not known here, but it holds the stops.
            message.nearby, message.grant, message.edition = [], [], ""
        directive = decode_directive(self.mission_of(message), self.robot.name, message)
        agent, clock = self.agent, self.clock
        # A scheduler that has just restarted does not yet know the fleet's time.
        if not agent.run or directive.run == agent.run:
            clock.compare(nanoseconds(message.header.stamp), message.skew, message.lead)
        self._aim_commands(message.simulated)
        if self._report is None:  # it has not seen its robot yet
            return
        if clock.agreed and not self._has_fleet_time:
            self._has_fleet_time = True
            agent.count_from(self.now())
        is_its_start = directive.run and not agent.run and agent.mode == Mode.FOLLOWING
        if is_its_start and message.started:
            self._orders.stops.start(message.started_at)
        agent.receive_directive(directive, clock.agreed)
        self.follow(self.agent.edition)
        self._metronome.follow(self.agent.run)
        for name in self.agent.nearby.keys() - self._neighbours.keys():
            self._neighbours[name] = ReportListener(self, name, self._on_report)
        for name in self._neighbours.keys() - self.agent.nearby.keys():
            self._neighbours.pop(name).close()
        self._react()

    def _has_read(self, message: msg.Directive) -> bool:
        """Return whether the mission that the directive brings has been read. That takes time."""
        if not (edition := decode_edition(message.edition)):
            return False
        work = partial(scenario_of, self.scenario, edition)
        return self._reading.result(work, basis=edition.revision) is not None

    def _aim_commands(self, simulated: bool) -> None:
        """Aim the commands at the simulated robot or the real one. Once it runs, that is fixed."""
        if self.agent.run:
            if simulated and not self.sensor.simulated:
                raise MessageError("it is from a simulation, and this agent drives a real robot")
            return
        self.sensor.simulated = simulated or self._always_simulated
        self._orders.switch(self.sensor.simulated)
        if self.actuator and self.actuator.simulated != self.sensor.simulated:
            self.destroy_publisher(self.actuator.publisher)
            self.actuator = None
        self.actuator = self.actuator or Actuator(self, self.sensor)

    def _on_report(self, report: Report, message: msg.Plan) -> None:
        self.agent.receive_report(report)
        self._react()

    def _on_solved(self) -> None:
        """Give the solver's answers to the agent. An error keeps the plan, once the fleet runs."""
        while not self.worker.answers.empty():
            answer = self.worker.answers.get()
            self._solver_trouble = ""
            if not isinstance(answer, Outcome):
                if not self.agent.run and isinstance(answer, StlMpcError):
                    raise answer
                self._solver_trouble = str(answer).splitlines()[0]
                self.get_logger().error(printable(str(answer)), throttle_duration_sec=10.0)
                answer = Outcome(Result.KEPT)
            self.agent.finish(answer)
            self._react()

    def _pass_on(self, command: Any) -> None:
        if self.actuator:
            self.actuator.pass_on(command)

    def _on_order(self) -> None:
        """React to an operator's order, which may have handed the robot over or taken it back."""
        is_handed_over = self.agent.pilot.handed_over
        if is_handed_over != self._was_handed_over:
            self._was_handed_over = is_handed_over
            self._handed.forget()
            if self.actuator and self.robot.ros:  # or the last command would stand until the next
                self.actuator.halt(self.now())
        self._react()

    def _react(self) -> None:
        """Start a turn if one is due, and pass on any news at once."""
        self._orders.publish_stopped()
        if turn := self.agent.next_turn():
            self.worker.submit(self.edition, turn)
        if self._report and self.agent.has_news(self._report):
            self._publish()

    def _publish(self) -> None:
        self._report = report = self.agent.report()
        if self.actuator and not (self._connected and report.tick >= 0):
            self._connected = self.actuator.connected
        self._reports.publish(report, input=floats(self._input), connected=self._connected)
        self._displays.publish(report)

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        report = self._report
        values: dict[str, object] = {
            "rejected_messages": self.rejected + self.agent.rejected,
            "solver_restarts": self.worker.restarts,
            "clock_steps": self.clock.steps,
        }
        if self._scanner:
            values["rejected_scans"] = self._scanner.rejected
        if self._battery:
            values["battery"] = round(self._battery.gauge.level, 3)
        level = DiagnosticStatus.WARN
        text = self._waiting_for()
        if text and text != _STARTING:
            self.get_logger().warning(
                f"waiting: {text}", throttle_duration_sec=5.0, skip_first=True
            )
        elif report and not text:
            level, text = mode_health(report, self.sensor.trouble)
            values.update(mode=report.mode.name, tick=report.tick)
        return *self._notice_log.added(level, text, self._notices()), values

    def _waiting_for(self) -> str:
        """Return what keeps the agent from driving its robot, or empty text if nothing does."""
        clock = self.clock
        if not clock.agreed and clock.trouble:
            return clock.trouble
        if not self._report:
            return self.sensor.trouble or _STARTING
        if not clock.agreed:
            return "no recent directive from the scheduler"
        return (self.actuator and not self._connected and self.actuator.trouble) or ""

    def _notices(self) -> Iterator[tuple[bytes, str]]:
        """Yield what an operator should know, each with its level. An empty text is nothing."""
        warn, error = DiagnosticStatus.WARN, DiagnosticStatus.ERROR
        yield from ((warn, text) for text in self._orders.notices())
        yield error, self._orders.stops.trouble
        yield error, MOVES_IN_STOP * self.agent.standstill.broken
        yield error, self._solver_trouble
        if self.agent.mode != Mode.FOLLOWING and self.run and self.worker.seconds > _SLOW_TURN:
            yield warn, f"its solver has been at work for {self.worker.seconds:.0f} s"
        yield absence(self, self._heard_scheduler, filter(None, [self._report]))
        yield from ((warn, each.trouble or "") for each in (self._scanner, self._battery) if each)
        if self.clock.agreed and not self.sim_time:  # /clock reaches the nodes one after another
            yield warn, self.clock.trouble or ""

    def close(self, spin: Callable[[float], None]) -> int:
        """Stop the robot, and return 0. It waits for rest, since zero acceleration only coasts."""
        try:
            self._orders.stops.stop_for_good()
            self._react()
            deadline = time.monotonic() + seconds_to_exit(self.scenario, self.robot)
            while self.agent.tick >= 0 and time.monotonic() < deadline and not self._is_at_rest():
                spin(min(self.scenario.dt, 0.1))
        finally:
            if self.actuator and self.agent.tick >= 0:
                next_tick = self.agent.run + (self.agent.tick + 1) * self.tick_ns
                self.actuator.halt(self.now() if self.robot.ros else next_tick)
            self.worker.close()
        return 0

    def _is_at_rest(self) -> bool:
        """Return whether its stop has been driven, and any speed that it measures has gone."""
        if self.agent.tick <= self.agent.plan.loop_start and not self.agent.orders.should_stand:
            return False
        state = self.sensor.state(self.now(), self._patience_ns)
        if state is None or self.robot.interface.command != "accel":
            return True
        return bool(np.abs(state[self.robot.model.velocity]).max() < _AT_REST)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robot", required=True, help="its name in the scenario")
    parser.add_argument("--sim", action="store_true", help="command only the simulator")
    parser.add_argument("--joining", action="store_true", help="a change has added the robot")
    run_node(parser, AgentNode, "{robot}_agent")
