"""One robot's node: odometry and messages in, commands and plans out."""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Path

from stl_mpc_agent.actuation import Actuator, setpoint, xyz
from stl_mpc_agent.conversions import decode_directive, decode_report, encode_report, floats
from stl_mpc_agent.runtime import LATEST, NANO, FleetNode, Metronome, nanoseconds, run_node
from stl_mpc_agent.sensing import Sensor
from stl_mpc_agent.worker import Worker
from stl_mpc_core.errors import InputError, SetupError, unknown
from stl_mpc_core.fleet.agent import Agent
from stl_mpc_core.fleet.messages import MEANINGS, Mode, Report
from stl_mpc_core.planning.turn import Outcome, Result
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_MILP_SECONDS = 1.0  # a first guess, which the agent corrects
_CLOCK_TOLERANCE_NS = NANO // 20
_LONGEST_STOP = 4.0  # seconds; `ros2 launch` loses patience after five
_LONGEST_CATCH_UP = 100  # ticks


class AgentNode(FleetNode):
    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        name = arguments.robot
        if name not in scenario.robots:
            raise InputError(unknown("robot", name, scenario.robots))
        super().__init__(f"{name}_agent", scenario)
        self.robot = robot = scenario.robots[name]
        self.agent = Agent(scenario, name, time.time_ns(), math.ceil(_MILP_SECONDS / scenario.dt))
        self.sensor = Sensor(self, robot, robot.interface.offset, self._on_state)
        self.actuator = Actuator(self, self.sensor)
        self._plans = self.create_publisher(msg.Plan, f"{name}/plan", LATEST)
        self._paths = self.create_publisher(Path, f"{name}/predicted_path", LATEST)
        self._neighbours: dict[str, Any] = {}
        self._input = np.zeros(len(robot.model.inputs))
        self._report: Report | None = None
        self._clock_error: str | None = "no directive from the scheduler"
        self._deadline = math.inf
        self.listen(msg.Directive, f"{name}/directive", self._on_directive)
        self.serve(f"{name}/emergency_stop", partial(self._set_stopped, True))
        self.serve(f"{name}/resume", partial(self._set_stopped, False))
        # An ideal robot's odometry starts its tick, and this beat only stands in if that is late.
        self._metronome = Metronome(self, 0.0 if robot.ros else 0.5, self._on_beat)
        if robot.ros:
            self.create_timer(1 / robot.ros.rate, self._stream)
        solved = self.create_guard_condition(self._on_solved)
        self.worker = Worker(arguments.scenario, scenario.digest, solved.trigger)

    # Ticks

    def _on_state(self, stamp: int) -> None:
        if self.agent.run and not self.robot.ros:
            self._advance((stamp - self.agent.run) // self.tick_ns)

    def _on_beat(self, tick: int) -> None:
        if time.monotonic() > self._deadline:
            self.get_logger().error("the solver hangs, and is restarted")
            self.worker.abort()
        if tick >= 0:
            self._advance(tick)
        elif self.agent.pilot.tick < 0 and self.worker.ready:
            state = self.sensor.state(self.now(), self._patience_ns)
            if state is not None:
                if self.robot.ros:  # it stands still, whatever the noise says
                    state[self.robot.model.velocity] = 0.0
                else:
                    state = self.sensor.state(self.sensor.samples[-1][0], 0)
                self.agent.observe(-1, state)
                self._publish()

    @property
    def _patience_ns(self) -> float:
        return max(self.scenario.faults.odometry_timeout * NANO, 1.5 * self.tick_ns)

    def _advance(self, until: int) -> None:
        last = self.agent.pilot.tick
        first = last + 1 if last >= 0 or until < 3 else until  # a restarted agent starts from now
        for tick in range(max(first, until - _LONGEST_CATCH_UP), until + 1):
            at = self.agent.run + tick * self.tick_ns
            known = self._input if len(self.robot.model.velocity) and not self.robot.ros else 0.0
            exact = self.robot.ros or len(self.robot.model.velocity)
            self.agent.observe(
                tick, self.sensor.state(at, self.tick_ns if exact else self.tick_ns / 2, known)
            )
            self._input = self.agent.command()
            if self.robot.ros:  # its commands are streamed, with feedback of their own
                self._input = self.agent.pilot.plan.at(tick)[1]
            else:
                self.actuator.send_input(self._input, at)
        if self.agent.pilot.tick > last:
            self._publish()

    def _stream(self) -> None:
        pilot, now = self.agent.pilot, self.now()
        if pilot.tick >= 0:
            tick, rest = divmod(now - self.agent.run, self.tick_ns)
            target = setpoint(self.robot, pilot.plan, tick, rest / NANO)
            self.actuator.track(
                target, self.sensor.state(now, self._patience_ns / 2), pilot.braking, now
            )

    # Messages

    def _on_directive(self, message: msg.Directive) -> None:
        directive = decode_directive(self.scenario, self.robot.name, message)
        if self._clock_error:
            offset = self.now() - nanoseconds(message.header.stamp)
            if abs(offset) > max(self.tick_ns // 2, _CLOCK_TOLERANCE_NS):
                self._clock_error = (
                    f"the clock is {offset / NANO:+.2f} s from the scheduler's; synchronise them"
                )
                return
        if self.agent.pilot.state is None and self.agent.pilot.tick < 0:
            return
        self._clock_error = None
        self.agent.receive_directive(directive)
        self._metronome.follow(self.agent.run)
        for name in self.agent.nearby.keys() - self._neighbours.keys():
            self._neighbours[name] = self.listen(
                msg.Plan, f"{name}/plan", partial(self._on_plan, name)
            )
        for name in self._neighbours.keys() - self.agent.nearby.keys():
            self.destroy_subscription(self._neighbours.pop(name))
        self._react()

    def _on_plan(self, name: str, message: msg.Plan) -> None:
        self.agent.receive_report(decode_report(self.scenario, name, message))
        self._react()

    def _on_solved(self) -> None:
        while not self.worker.answers.empty():
            answer, self._deadline = self.worker.answers.get(), math.inf
            if isinstance(answer, SetupError):
                if not self.agent.run:
                    raise answer
                self.get_logger().error(str(answer), throttle_duration_sec=10.0)
                answer = Outcome(Result.TIMEOUT)
            self.agent.finish(answer)
            self._react()

    def _set_stopped(self, stopped: bool) -> None:
        self.agent.set_stopped(stopped)
        self._react()

    def _react(self) -> None:
        """Start a turn if one is due, and pass on any news at once."""
        if turn := self.agent.next_turn():
            self._deadline = time.monotonic() + 2 * self.scenario.planner.time_limit + 2
            self.worker.submit(turn)
        if self._report and self.agent.has_news(self._report):
            self._publish()

    def _publish(self) -> None:
        before, report = self._report, self.agent.report()
        self._report = report
        message = encode_report(self.scenario, report)
        message.header, message.input = self.header(), floats(self._input)
        message.connected = self.actuator.publisher.get_subscription_count() > 0
        self._plans.publish(message)
        if not before or before.version != report.version or self._paths.get_subscription_count():
            self._publish_path(report)

    def _publish_path(self, report: Report) -> None:
        plan, now = report.plan, max(report.tick, 0)
        ticks = np.arange(now, max(now, plan.loop_start) + plan.period + 1)
        points = plan.states_at(ticks)[:, self.robot.model.position]
        origin = report.run or self.now()
        poses = [
            PoseStamped(
                header=self.header(origin + tick * self.tick_ns),
                pose=Pose(position=xyz(Point, point)),
            )
            for tick, point in zip(ticks.tolist(), points, strict=True)
        ]
        self._paths.publish(Path(header=self.header(), poses=poses))

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        report = self._report
        values: dict[str, object] = {
            "rejected_messages": self.rejected + self.agent.rejected,
            "solver_restarts": self.worker.restarts,
        }
        if not report or self._clock_error:
            missing = f"no state on {self.robot.interface.state_topic}"
            text = (self._clock_error or "starting") if self.sensor.samples else missing
            self.get_logger().warning(
                f"waiting: {text}", throttle_duration_sec=5.0, skip_first=True
            )
            return DiagnosticStatus.WARN, text, values
        level = DiagnosticStatus.OK if report.mode <= Mode.FOLLOWING else DiagnosticStatus.WARN
        text = MEANINGS[report.mode]
        if report.lost or report.mode in (Mode.BLIND, Mode.STALLED):
            level = DiagnosticStatus.ERROR
            text += f"; cannot keep {', '.join(report.lost)}" if report.lost else ""
        return level, text, {**values, "mode": report.mode.name, "tick": report.tick}

    def close(self, spin: Callable[[float], None]) -> int:
        """Zero acceleration would leave the robot coasting, so stay until it has braked."""
        try:
            self._set_stopped(True)
            if (pilot := self.agent.pilot).tick >= 0:
                spin(
                    min(_LONGEST_STOP, (pilot.plan.loop_start - pilot.tick + 2) * self.scenario.dt)
                )
        finally:
            if self.agent.pilot.tick >= 0:
                self.actuator.halt()
            self.worker.close()
        return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robot", required=True)
    run_node(parser, AgentNode)
