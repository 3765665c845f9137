"""The monitor's node: it judges what the robots do, draws it, and writes the results."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from visualization_msgs.msg import MarkerArray

from stl_mpc_agent.bringup import simulated
from stl_mpc_agent.conversions import decode_report, finite
from stl_mpc_agent.markers import Scene
from stl_mpc_agent.runtime import EVERY_TICK, LATEST, FleetNode, Metronome, run_node
from stl_mpc_agent.sensing import Sensor
from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import other_run
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.run import CERTAIN
from stl_mpc_core.results.table import describe_run, printable
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_TRAIL = 40  # ticks


class MonitorNode(FleetNode):
    """Simulated robots are judged by their true states, and real ones by their sensors."""

    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        super().__init__("monitor", scenario)
        self.steps, self.out = arguments.steps, arguments.out
        folder = Folder(self.out, scenario) if self.out else None
        self.recorder = Recorder(
            scenario, folder, lambda e: self.get_logger().warning(printable(str(e)))
        )
        self._simulated = simulated(scenario) if arguments.sim else []
        self._sensors = {
            n: Sensor(self, r) for n, r in scenario.robots.items() if n not in self._simulated
        }
        self._truth: dict[int, msg.SimulatedTick] = {}
        self._inputs: dict[int, dict[str, Array]] = {}  # as commanded, by tick
        self._states = {name: robot.start for name, robot in scenario.robots.items()}
        self._active = msg.ActiveSet()
        self._first_plan_seconds: float | None = None
        self._late: int | None = None
        self._tick: int | None = None  # the next to record
        self._complete = True
        self._newest = dict.fromkeys((task.name for task in scenario.tasks), math.nan)
        self._least = dict(self._newest)
        self._scene = Scene(scenario)
        self._markers = self.create_publisher(MarkerArray, "markers", LATEST)
        self._robustness = self.create_publisher(msg.Robustness, "robustness", LATEST)
        self.listen(msg.ActiveSet, "active_set", self._on_active_set)
        self.listen(msg.SimulatedTick, "simulated_tick", self._on_truth, EVERY_TICK)
        for name in scenario.robots:
            self.listen(msg.Plan, f"{name}/plan", partial(self._on_plan, name))
        self._metronome = Metronome(self, 0.6, self._on_beat)

    def _join(self, run: int) -> None:
        if other_run(self._metronome.run, run):
            raise ValueError("it is from another run")
        self._metronome.follow(self._metronome.run or run)

    def _on_active_set(self, message: msg.ActiveSet) -> None:
        self._join(message.run)
        self._active = message
        self._first_plan_seconds = (
            float(finite([message.first_plan_seconds])[0]) or self._first_plan_seconds
        )

    def _on_truth(self, message: msg.SimulatedTick) -> None:
        self._join(message.run)
        sizes = [len(self.scenario.robots[name].start) for name in self._simulated]
        if sizes and message.tick >= (self._tick or 0):
            finite(message.states).reshape(sum(sizes))
            np.reshape(message.inputs, len(sizes) * len(self.scenario.axes))
            self._truth[message.tick], self._late = message, message.late_commands

    def _on_plan(self, name: str, message: msg.Plan) -> None:
        report = decode_report(self.scenario, name, message)
        self._join(report.run)
        commanded = np.reshape(message.input, len(self.scenario.axes))
        if not self.done:
            self.recorder.hear(report)
        if report.tick >= (self._tick or 0):
            self._inputs.setdefault(report.tick, {})[name] = commanded

    def _on_beat(self, tick: int) -> None:
        if self._tick is None and tick >= 1:
            self._tick = min(self._truth, default=None) if self._simulated else tick - 1
            self._tick = 0 if self._tick and self._tick < 3 and not self._simulated else self._tick
        while self._tick is not None and self._tick < tick and not self.done:
            if self._simulated and self._tick not in self._truth:
                break
            self._record(self._tick)
            self._tick += 1
        if self._markers.get_subscription_count() or tick < 0:
            trace = self.recorder.trace(_TRAIL) if len(self.recorder) else None
            markers = self._scene.draw(
                (self._tick or 1) - 1,
                trace,
                self.recorder.reports,
                self._active.robots,
                self._newest,
            )
            self._markers.publish(MarkerArray(markers=markers))

    def _record(self, tick: int) -> None:
        states, inputs = dict(self._states), self._inputs.pop(tick, {})
        if truth := self._truth.pop(tick, None):
            ends = np.cumsum([len(states[name]) for name in self._simulated])
            states.update(
                zip(self._simulated, np.split(np.array(truth.states), ends), strict=False)
            )
            applied = zip(self._simulated, np.reshape(truth.inputs, (len(ends), -1)), strict=True)
            inputs.update({name: values for name, values in applied if np.isfinite(values).all()})
        for name, sensor in self._sensors.items():  # an unseen robot stays where it was last seen
            state = sensor.state(self._metronome.run + tick * self.tick_ns, self.tick_ns)
            states[name] = states[name] if state is None else state
        if tick and not len(self.recorder):
            self._complete = False
            self.recorder.event(0, "monitor", f"joined late: its tick 0 is the fleet's tick {tick}")
        self.done = 0 < self.steps <= len(self.recorder)
        self._states = states
        self.recorder.add(states, {} if self.done else inputs)
        self._judge(tick)

    def _judge(self, tick: int) -> None:
        recent = self.recorder.trace(self.scenario.horizon + 1)
        for task in self.scenario.tasks:
            name, past = task.name, len(self.recorder) - 1 - task.formula.horizon
            if past == 0 or (past > 0 and not task.once):
                value = float(robustness(task.formula, recent)[-1].clip(-CERTAIN, CERTAIN))
                if value < VIOLATED_BELOW and not self._newest[name] < VIOLATED_BELOW:
                    self.recorder.event(tick, "monitor", f"sees {name} violated")
                self._newest[name], self._least[name] = value, min(value, self._least[name])
        self._robustness.publish(
            msg.Robustness(
                header=self.header(),
                tick=tick,
                tasks=list(self._newest),
                robustness=list(self._newest.values()),
                least=list(self._least.values()),
            )
        )
        if tick and tick % max(1, round(5 / self.scenario.dt)) == 0:
            self.get_logger().info(
                f"tick {tick}{f' of {self.steps}' if self.steps else ''}: {self.health()[1]}"
            )

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        if violated := [name for name, value in self._newest.items() if value < VIOLATED_BELOW]:
            return DiagnosticStatus.ERROR, printable(f"violated: {', '.join(violated)}"), {}
        return DiagnosticStatus.OK, "no task is violated", {}

    def close(self, spin: Callable[[float], None]) -> int:
        finished = self.done or not self.steps
        if not len(self.recorder):
            return 0
        run = self.recorder.finish(
            self._first_plan_seconds, finished and self._complete, self._late
        )
        print(describe_run(run), flush=True)
        if self.out:
            print(f"Results are in {self.out}; open report.html there.", flush=True)
        return int(not run.held)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=0, help="ticks until it exits; 0 for no end")
    parser.add_argument("--out", help="the folder for the results")
    parser.add_argument("--sim", action="store_true", help="judge the simulator's true states")
    run_node(parser, MonitorNode)
