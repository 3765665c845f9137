"""The monitor's node: it judges what the robots do, draws it, and writes the results."""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.adapters.signals import SignalListener
from stl_mpc_agent.base.absence import absence
from stl_mpc_agent.base.conversions import decode_edition, finite, shaped
from stl_mpc_agent.base.reports import ReportListener, join_clock
from stl_mpc_agent.base.runtime import EVERY_TICK, LATEST, NANO, FleetNode, Metronome, run_node
from stl_mpc_agent.launching.bringup import TRACE_LIMIT, simulated
from stl_mpc_agent.nodes.markers import Scene, occupancy_grid
from stl_mpc_agent.nodes.observation import Observation
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.errors import MessageError, SetupError
from stl_mpc_core.exits import INTERRUPTED
from stl_mpc_core.fleet.messages import MOVES_IN_STOP, Report, other_run
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.shift.overview import overview
from stl_mpc_core.results.table import describe_run, printable
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_TRAIL = 40  # ticks of each robot's past that RViz shows
_OVERVIEW_SECONDS = 0.4  # the least between two overviews for the console
_PHASE = 0.6  # the share of each tick at which the monitor records and draws
_LOG_SECONDS = 5  # between lines of progress in the log
_RARE_LOG_SECONDS = 600  # the same, once an endless run is this old, since a log fills a disk too


class MonitorNode(FleetNode):
    """A MonitorNode follows the fleet's runs, and keeps an Observation of the present one.

    A fleet whose nodes were all restarted begins a new run, and that gets a new record.
    """

    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        if not arguments.sim:  # real robots drive through what is only rehearsed
            scenario = replace(scenario, simulation=replace(scenario.simulation, clutter={}))
        super().__init__("monitor", scenario)
        self.arguments = arguments
        self._has_real_robots = not arguments.sim or bool(scenario.simulation.external)
        self._sensors: dict[str, Sensor] = {}
        self._listeners: dict[str, ReportListener] = {}
        self._active = msg.ActiveSet()
        self._opening: msg.Mission | None = None  # a stored mission, for the run that is to begin
        self._all_runs_held = True  # whether the mission held in all the runs that are over
        self._unwritable: str | None = None  # why there is no folder for the results
        self._observation = self._new_observation()
        self._scene = Scene(scenario)
        layers = scenario.map.layers if scenario.map else ()
        for topic, grid in zip(("mission_map", "mission_keepout"), layers, strict=False):
            publisher = self.create_publisher(OccupancyGrid, topic, LATEST)
            publisher.publish(occupancy_grid(grid, self.header()))
        self._markers = self.create_publisher(MarkerArray, "markers", LATEST)
        self._overview = self.create_publisher(String, "overview", 1)
        self._overview_due = 0.0
        self._robustness = self.create_publisher(msg.Robustness, "robustness", LATEST)
        self.listen(msg.ActiveSet, "active_set", self._on_active_set)
        self.listen(msg.SimulatedTick, "simulated_tick", self._on_truth, EVERY_TICK)
        self.listen(msg.Mission, "mission", self._on_mission, EVERY_TICK)
        self.listen(msg.Conditions, "conditions", self._on_conditions)
        self._watch_robots()
        SignalListener(self, lambda *change: self._observation.hear_signal(*change)).subscribe()
        self._heard_scheduler = 0  # the fleet's time of its last message
        self._absence_level = DiagnosticStatus.OK  # of the last warning of its silence
        self._metronome = Metronome(self, _PHASE, self._on_beat)

    def _new_observation(self) -> Observation:
        """Return a new Observation. With real robots, an unwritable folder is only logged."""
        given = self.arguments
        limit = None if given.steps else round(given.trace_limit * 1e6)
        try:
            folder = Folder(given.out, self.scenario, limit) if given.out else None
        except SetupError as error:
            if not self._has_real_robots:
                raise
            folder, self._unwritable = None, str(error)
            self.get_logger().error(f"{error}; goes on without them")
        any_simulated = bool(given.sim and simulated(self.scenario))
        return Observation(self, self._sensors, any_simulated, folder, given.steps)

    def _watch_robots(self) -> None:
        """Listen to each new robot's reports, and to its state unless the simulator plays it."""
        played = simulated(self.mission) if self.arguments.sim else []
        for name, robot in self.mission.robots.items():
            if name not in self._listeners:
                self._listeners[name] = ReportListener(self, name, self._on_report)
                if name not in played:
                    self._sensors[name] = Sensor(self, robot)

    def _on_mission(self, message: msg.Mission) -> None:
        if not message.run:
            self._opening = message
            if len(self._observation.recorder):
                return
        self._check_run(message.run)
        if not message.run:
            self._observation.news.clear()
        if self.follow(decode_edition(message.edition) or self.edition):
            self._watch_robots()
            self._scene.show(self.mission)
        self._observation.news.append(message)

    def _check_run(self, run: int) -> None:
        if other_run(self.run, run):
            raise MessageError("it is from another run")

    def _on_active_set(self, message: msg.ActiveSet) -> None:
        if other_run(self.run, message.run):
            self._begin_anew(message.run)
        if message.tick >= 0:
            self._opening = None
        if message.run and message.tick < 0:  # it sees the start, so its own clock is the fleet's
            self._metronome.follow(message.run)
        self._active, self._heard_scheduler = message, self.now()
        if seconds := float(finite([message.first_plan_seconds])[0]):
            self._observation.recorder.first_plan_seconds = seconds

    def _begin_anew(self, run: int) -> None:
        """End the present run's record, and begin one for the new run."""
        self.get_logger().info("the fleet has begun a new run")
        self._finish()
        self._observation = self._new_observation()
        self.edition, self.mission = Edition(), self.scenario
        self.clock.running = self.clock.agreed = False
        self._scene.show(self.mission)
        self._metronome.follow(run)
        if self._opening:
            self._on_mission(self._opening)

    def _on_conditions(self, message: msg.Conditions) -> None:
        self._check_run(message.run)
        self._observation.conditions = Conditions.from_json(message.json)

    def _on_truth(self, message: msg.SimulatedTick) -> None:
        self._check_run(message.run)
        self._observation.hear_truth(message)

    def _on_report(self, report: Report, message: msg.Plan) -> None:
        if self.exiting:  # the agents stop for the same Ctrl-C, which is no fault
            return
        self._check_run(report.run)
        commanded = shaped(message.input, len(self.scenario.axes))
        if join_clock(self, message):
            self._metronome.follow(self.run or report.run)
        if sensor := self._sensors.get(report.robot):
            sensor.agents_skew = message.skew
        self._observation.hear_report(report, commanded)

    def _on_beat(self, tick: int) -> None:
        """Record the ticks before this one, and publish the overview and the markers if wanted."""
        observation = self._observation
        observation.catch_up(tick, self._publish_robustness)
        self.done = observation.done
        if tick >= 0:
            observation.attention.update(
                self.mission, observation.recorder, observation.live.violated, tick
            )
        if self._overview.get_subscription_count() and time.monotonic() >= self._overview_due:
            self._overview_due = time.monotonic() + _OVERVIEW_SECONDS
            shown = overview(
                self.mission, observation.recorder, observation.live, observation.conditions, tick
            )
            # The time of day of the record's tick 0. Simulated time has none of its own.
            since = self.now() - self.run - observation.recorder.first * self.tick_ns
            shown["began"] = round(time.time() - since / NANO, 2) if self.run else time.time()
            shown["attention"] = [
                {**a, "id": f"{self.run} {a['id']}"} for a in observation.attention.items
            ]
            self._overview.publish(String(data=json.dumps(shown)))
        if self._markers.get_subscription_count() or tick < 0:
            recorder = observation.recorder
            has_rows = len(recorder) and observation.tick is not None
            markers = self._scene.draw(
                (observation.tick or 1) - 1,
                recorder.recent(_TRAIL) if has_rows else None,
                recorder.reports,
                self._active.robots,
                observation.live.newest,
                observation.live.time_left() if has_rows else {},
                observation.conditions,
            )
            self._markers.publish(MarkerArray(markers=markers))

    def _publish_robustness(self, tick: int) -> None:
        """Publish each task's robustness at this tick, and now and then log the progress."""
        live, steps = self._observation.live, self.arguments.steps
        self._robustness.publish(
            msg.Robustness(
                header=self.header(),
                tick=tick,
                tasks=list(live.newest),
                robustness=list(live.newest.values()),
                least=list(live.least.values()),
            )
        )
        logs_often = steps or tick * self.scenario.dt <= _RARE_LOG_SECONDS
        seconds = _LOG_SECONDS if logs_often else _RARE_LOG_SECONDS
        if tick and tick % max(1, round(seconds / self.scenario.dt)) == 0:
            self.get_logger().info(
                f"tick {tick}{f' of {steps}' if steps else ''}: {self.health()[1]}"
            )

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        level, text = DiagnosticStatus.OK, "no task is violated"
        if violated := self._observation.live.violated:
            level, text = DiagnosticStatus.ERROR, f"violated: {', '.join(violated)}"
        folder = self._observation.recorder.folder
        if trouble := self._unwritable or (folder and folder.trouble):
            level, text = max(level, DiagnosticStatus.WARN), f"{text}; {trouble}"
        recorder = self._observation.recorder
        severity, warning = absence(self, self._heard_scheduler, recorder.reports.values())
        if warning:
            level, text = max(level, severity), f"{text}; {warning}"
            if severity != self._absence_level:
                recorder.event(max(len(recorder) - 1, 0), "monitor", f"has {warning}")
        self._absence_level = severity
        if moving := [name for name, own in recorder.reports.items() if own.sensed.moves_in_stop]:
            level, text = DiagnosticStatus.ERROR, f"{text}; {', '.join(moving)} {MOVES_IN_STOP}"
        return level, printable(text), {}

    def _finish(self) -> None:
        """End the present run's record, and print its verdict."""
        observation = self._observation
        if not len(observation.recorder):
            return
        observation.recorder.warnings = [s.warning for s in self._sensors.values() if s.warning]
        observation.recorder.may_be_longer = bool(self.arguments.steps)
        run = observation.recorder.finish(
            observation.complete and (observation.done or not self.arguments.steps)
        )
        self._all_runs_held &= run.held
        print(describe_run(run), flush=True)
        if observation.recorder.folder:
            print(f"Results are in {self.arguments.out}; open report.html there.", flush=True)

    def close(self, spin: Callable[[float], None]) -> int:
        """Write the results, and return the exit code: 1 if any run had a violation."""
        self._finish()
        if self._has_real_robots and self.arguments.steps and not self.done:
            return INTERRUPTED  # or the launch would take the run to be over
        return int(not self._all_runs_held)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=0, help="ticks until it exits; 0 for no end")
    parser.add_argument("--out", help="the folder for the results")
    parser.add_argument("--sim", action="store_true", help="judge the simulator's true states")
    parser.add_argument(
        "--trace-limit", type=float, default=TRACE_LIMIT, help="megabytes, for a run with no end"
    )
    run_node(parser, MonitorNode, "monitor")
