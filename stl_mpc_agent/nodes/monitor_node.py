"""The monitor's node: it judges what the robots do, draws it, and writes the results."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from visualization_msgs.msg import MarkerArray

from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.base.conversions import decode_edition, finite
from stl_mpc_agent.base.reports import ReportListener
from stl_mpc_agent.base.runtime import EVERY_TICK, LATEST, FleetNode, Metronome, run_node
from stl_mpc_agent.launching.bringup import simulated
from stl_mpc_agent.nodes.markers import Scene, occupancy_grid
from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import Report, other_run
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.live import LiveVerdicts
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.table import describe_run, printable
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_TRAIL = 40  # ticks
_LATE_START = 3  # ticks; the sensors still hold the samples of so many


class MonitorNode(FleetNode):
    """Simulated robots are judged by their true states, and real ones by their sensors."""

    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        super().__init__("monitor", scenario)
        self.steps = arguments.steps
        self.out = arguments.out
        folder = Folder(self.out, scenario) if self.out else None
        self.recorder = Recorder(
            scenario, folder, lambda e: self.get_logger().warning(printable(str(e)))
        )
        self._sim = arguments.sim
        self._simulated = simulated(scenario) if arguments.sim else []
        self._sensors: dict[str, Sensor] = {}
        self._listeners: dict[str, ReportListener] = {}
        self._news: list[msg.Mission] = []
        self._truth: dict[int, msg.SimulatedTick] = {}
        self._inputs: dict[int, dict[str, Array]] = {}  # as commanded, by tick
        self._states = {name: robot.start for name, robot in scenario.robots.items()}
        self._active = msg.ActiveSet()
        self._first_plan_seconds: float | None = None
        self._late: int | None = None
        self._tick: int | None = None  # the next to record
        self._complete = True
        self._first = 0  # the fleet's tick at which the record begins
        self._live = LiveVerdicts(self.recorder)
        self._scene = Scene(scenario)
        layers = scenario.map.layers if scenario.map else ()
        for topic, grid in zip(("mission_map", "mission_keepout"), layers, strict=False):
            publisher = self.create_publisher(OccupancyGrid, topic, LATEST)
            publisher.publish(occupancy_grid(grid, self.header()))
        self._markers = self.create_publisher(MarkerArray, "markers", LATEST)
        self._robustness = self.create_publisher(msg.Robustness, "robustness", LATEST)
        self.listen(msg.ActiveSet, "active_set", self._on_active_set)
        self.listen(msg.SimulatedTick, "simulated_tick", self._on_truth, EVERY_TICK)
        self.listen(msg.Mission, "mission", self._on_mission, EVERY_TICK)
        self._watch_robots()
        self._metronome = Metronome(self, 0.6, self._on_beat)

    def _watch_robots(self) -> None:
        played = simulated(self.mission) if self._sim else []
        for name, robot in self.mission.robots.items():
            if name not in self._listeners:
                self._listeners[name] = ReportListener(self, name, self._on_report)
                if name not in played:
                    self._sensors[name] = Sensor(self, robot)

    def _on_mission(self, message: msg.Mission) -> None:
        self._join(message.run)
        if self.follow(decode_edition(message.edition) or self.edition):
            self._watch_robots()
            self._scene.show(self.mission)
        self._news.append(message)

    def _record_news(self) -> None:
        for message in self._news:
            if edition := decode_edition(message.edition):
                self.recorder.revise(edition.counted_from(self._first))
            else:
                self.recorder.refuse(max(message.tick - self._first, 0), message.refusal)
        self._news.clear()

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
        if self._simulated and message.tick >= (self._tick or 0):
            finite(message.states)
            np.reshape(message.inputs, len(message.robots) * len(self.scenario.axes))
            if self._knows_all(message):
                self._true_states(message)
            self._truth[message.tick] = message
            self._late = message.late_commands

    def _knows_all(self, truth: msg.SimulatedTick) -> bool:
        """A new robot's first state may overtake the change that adds it."""
        return self.mission.robots.keys() >= set(truth.robots)

    def _true_states(self, truth: msg.SimulatedTick) -> dict[str, Array]:
        ends = np.cumsum([0, *(len(self.mission.robots[name].start) for name in truth.robots)])
        states = np.reshape(truth.states, ends[-1])
        return {name: states[ends[i] : ends[i + 1]] for i, name in enumerate(truth.robots)}

    def _on_report(self, report: Report, message: msg.Plan) -> None:
        self._join(report.run)
        commanded = np.reshape(message.input, len(self.scenario.axes))
        if not self.done:
            self.recorder.hear(report)
        if report.tick >= (self._tick or 0):
            self._inputs.setdefault(report.tick, {})[report.robot] = commanded

    def _on_beat(self, tick: int) -> None:
        if self._tick is None and tick >= 1:
            self._tick = self._first_to_record(tick)
        while self._tick is not None and self._tick < tick and not self.done:
            truth = self._truth.get(self._tick)
            if self._simulated and not (truth and self._knows_all(truth)):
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
                self._live.newest,
            )
            self._markers.publish(MarkerArray(markers=markers))

    def _first_to_record(self, now: int) -> int | None:
        if self._simulated:
            return min(self._truth, default=None)
        return 0 if now <= _LATE_START else now - 1

    def _record(self, tick: int) -> None:
        if tick and not len(self.recorder):
            self._complete = False
            self._first = tick
            self.recorder.event(0, "monitor", f"joined late: its tick 0 is the fleet's tick {tick}")
        self._record_news()
        states = dict(self._states)
        inputs = self._inputs.pop(tick, {})
        if truth := self._truth.pop(tick, None):
            states.update(self._true_states(truth))
            rows = np.reshape(truth.inputs, (-1, len(self.scenario.axes)))
            applied = zip(truth.robots, rows, strict=True)
            inputs.update({name: values for name, values in applied if np.isfinite(values).all()})
        for name, sensor in self._sensors.items():
            state = sensor.state(self._metronome.run + tick * self.tick_ns, self.tick_ns)
            if state is not None:
                states[name] = state
            elif name in self.mission.retired:  # any other stays where it was last seen
                states.pop(name, None)
        self.done = 0 < self.steps <= len(self.recorder)
        self._states = states
        self.recorder.add(states, {} if self.done else inputs)
        self._judge(tick)

    def _judge(self, tick: int) -> None:
        live = self._live
        for name in live.update():
            self.recorder.event(tick, "monitor", f"sees {name} violated")
        self._robustness.publish(
            msg.Robustness(
                header=self.header(),
                tick=tick,
                tasks=list(live.newest),
                robustness=list(live.newest.values()),
                least=list(live.least.values()),
            )
        )
        if tick and tick % max(1, round(5 / self.scenario.dt)) == 0:
            self.get_logger().info(
                f"tick {tick}{f' of {self.steps}' if self.steps else ''}: {self.health()[1]}"
            )

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        if violated := self._live.violated:
            return DiagnosticStatus.ERROR, printable(f"violated: {', '.join(violated)}"), {}
        return DiagnosticStatus.OK, "no task is violated", {}

    def close(self, spin: Callable[[float], None]) -> int:
        finished = self.done or not self.steps
        if not len(self.recorder):
            return 0
        self.recorder.warnings = [s.warning for s in self._sensors.values() if s.warning]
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
