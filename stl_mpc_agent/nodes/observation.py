"""The monitor's view of one run: each tick's states, as far as it has seen them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.base.conversions import decode_edition, finite, shaped
from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import NO_CONDITIONS
from stl_mpc_core.conditions.signals import (
    MOST_CHANGES,
    Changes,
    merged,
    unheard,
    values_at,
    with_value,
)
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.live import LiveVerdicts
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.routine import Routine
from stl_mpc_core.results.run import Event
from stl_mpc_core.results.shift.attention import Attention
from stl_mpc_core.results.table import printable
from stl_mpc_core.stl.formula import BATTERY, OUTSIDE
from stl_mpc_core.world.trace import Reading, first_readings
from stl_mpc_msgs import msg

_LATE_START = 3  # ticks that it may be behind and lose nothing, as the sensors keep their samples
_HELD_UP = 2.0  # seconds behind, after which the robots' messages of that time are lost
_PATIENCE = 10.0  # seconds, for every robot and the mission to be heard


class Observation:
    """An Observation records one run tick by tick, and judges the tasks as it goes.

    Simulated robots are judged by their true states, and real ones by their sensors.
    """

    def __init__(
        self,
        node: FleetNode,
        sensors: Mapping[str, Sensor],
        simulated: bool,
        folder: Folder | None,
        steps: int,
    ) -> None:
        self.node = node
        self.tick: int | None = None  # the fleet's next tick to record; None until it has caught up
        self.complete = True  # no tick has been skipped
        self.done = False  # all the steps have been recorded
        self.news: list[msg.Mission] = []  # changes and refusals that are yet to be recorded
        self.conditions = NO_CONDITIONS
        self._sensors = sensors
        self._simulated = simulated
        self._steps = steps
        self._truth: dict[int, msg.SimulatedTick] = {}  # by tick, until it is recorded
        self._inputs: dict[int, dict[str, Array]] = {}  # as commanded, by tick
        self._states: dict[str, Array] = {}  # as last recorded
        self._heard_changes: dict[str, Changes] = {}  # by signal, as this node has heard it
        self._waits_since: int | None = None
        self.recorder = Recorder(node.scenario, folder, self._announce, keep=False)
        self.live = LiveVerdicts(self.recorder)
        self.attention = Attention()

    def _announce(self, event: Event) -> None:
        # rclpy does not let one line of code log at two levels.
        if isinstance(event.text, Routine):
            self.node.get_logger().info(printable(str(event)))
        else:
            self.node.get_logger().warning(printable(str(event)))

    def hear_truth(self, message: msg.SimulatedTick) -> None:
        """Keep the simulator's true states of a tick until that tick is recorded."""
        if self._simulated and message.tick >= (self.tick or 0):
            finite(message.states)
            shaped(message.inputs, len(message.robots) * len(self.node.scenario.axes))
            if self._knows_all(message):
                self._true_states(message)
            self._truth[message.tick] = message
            self.recorder.late_commands = message.late_commands

    def hear_report(self, report: Report, commanded: Array) -> None:
        """Note an agent's report, and the input that it commanded at the report's tick."""
        if not self.done:
            self.recorder.hear(report)
        if report.tick >= (self.tick or 0):
            self._inputs.setdefault(report.tick, {})[report.robot] = commanded

    def _knows_all(self, truth: msg.SimulatedTick) -> bool:
        """Return whether the mission has every robot that the message names.

        A new robot's first state may overtake the change that adds it.
        """
        return self.node.mission.robots.keys() >= set(truth.robots)

    def _true_states(self, truth: msg.SimulatedTick) -> dict[str, Array]:
        """Return the message's states by robot. Raise MessageError if their number is wrong."""
        robots = self.node.mission.robots
        ends = np.cumsum([0, *(len(robots[name].start) for name in truth.robots)])
        states = shaped(truth.states, ends[-1])
        return {name: states[ends[i] : ends[i + 1]] for i, name in enumerate(truth.robots)}

    def catch_up(self, now: int, judged: Callable[[int], None]) -> None:
        """Record each tick before the tick `now`, and call `judged` with it."""
        if self.tick is not None and self._has_missed(self.tick, now):
            self.tick = None
        if self.tick is None and now >= 1:
            self.tick = self._tick_to_resume_at(now)
        while self.tick is not None and self.tick < now and not self.done:
            truth = self._truth.get(self.tick)
            if self._simulated and not (truth and self._knows_all(truth)):
                break
            self._record(self.tick)
            judged(self.tick)
            self.tick += 1

    def _has_missed(self, tick: int, now: int) -> bool:
        """Return whether the states of `tick` can no longer be had, at the tick `now`."""
        if self._simulated and not self._sensors:
            return min(self._truth, default=tick) > tick
        return now - tick > _LATE_START + math.ceil(_HELD_UP / self.node.scenario.dt)

    def _tick_to_resume_at(self, now: int) -> int | None:
        """Return the tick from which to record, or None to wait.

        A monitor that comes late, or was held up, first waits to hear how things stand.
        """
        node, recorder = self.node, self.recorder
        if now <= _LATE_START and not len(recorder):
            return min(self._truth, default=None) if self._simulated else 0
        tick = now - 1
        if self._simulated and not self._sensors:
            tick = min(self._truth, default=-1)
        self._waits_since = self._waits_since or now
        at = node.run + tick * node.tick_ns
        sensors = (own for name, own in self._sensors.items() if name not in node.mission.retired)
        revision = max((report.revision for report in recorder.reports.values()), default=math.inf)
        is_uninformed = revision > node.edition.revision or any(
            sensor.state(at, node.tick_ns) is None for sensor in sensors
        )
        if tick < 0 or (is_uninformed and (now - self._waits_since) * node.scenario.dt < _PATIENCE):
            return None
        self._waits_since = None
        return tick

    def _go_to(self, tick: int) -> None:
        """Make this the record's next tick. If any are skipped, the record is not complete."""
        before = self.recorder
        if tick == before.first + len(before):
            return
        self.complete = False
        # It cannot tell when a change came that waited while it was held up.
        self._heard_changes = {
            name: ((0, own[-1][1]),) for name, own in self._heard_changes.items() if own
        }
        self._truth = {at: truth for at, truth in self._truth.items() if at >= tick}
        self._inputs = {at: inputs for at, inputs in self._inputs.items() if at >= tick}
        if len(before):
            before.skip(tick - before.first - len(before))
            return
        self.recorder = Recorder(before.chronicle.base, before.folder, self._announce, False, tick)
        self.recorder.reports, self.live = before.reports, LiveVerdicts(self.recorder)
        self.recorder.event(0, "monitor", f"joined late: its tick 0 is the fleet's tick {tick}")

    def hear_signal(self, name: str, value: bool, tick: int) -> None:
        """Note a signal's change as this node heard it, in case the scheduler did not."""
        initial = self.node.mission.signals[name].initial
        changes = with_value(self._heard_changes.get(name, ()), initial, max(tick, 0), value)
        self._heard_changes[name] = changes[-MOST_CHANGES:]

    def _signal_changes(self, name: str, tick: int) -> Changes:
        """Return a signal's changes as the scheduler timed them, with those that it missed."""
        agreed, initial = (
            self.conditions.signals.get(name, ()),
            self.node.mission.signals[name].initial,
        )
        early = _LATE_START + math.ceil(_HELD_UP / self.node.scenario.dt)
        missed = unheard(agreed, self._heard_changes.get(name, ()), early)
        now = np.array(tick)
        changes = merged(agreed, missed)
        is_news = values_at(changes, initial, now) != values_at(agreed, initial, now)
        if is_news and any(since == tick for since, _ in missed):
            self.recorder.event(
                tick - self.recorder.first, name, "changes unheard by the scheduler"
            )
        return changes

    def _readings(self, tick: int) -> dict[Reading, float]:
        """Return each signal as 1 or -1, and each battery's level as its agent knows it."""
        readings = first_readings(self.node.mission)
        for name, source in self.node.mission.signals.items():
            changes = self._signal_changes(name, tick)
            readings[OUTSIDE, name] = (
                1.0 if values_at(changes, source.initial, np.array(tick)) else -1.0
            )
        for name, report in self.recorder.reports.items():
            if (name, BATTERY) in readings:
                readings[name, BATTERY] = report.sensed.level
        return readings

    def _record(self, tick: int) -> None:
        """Record this tick of the fleet with any news of the mission, and judge the tasks."""
        self._go_to(tick)
        node, recorder = self.node, self.recorder
        for message in self.news:
            if edition := decode_edition(message.edition):
                recorder.revise(edition.counted_from(recorder.first))
            else:
                recorder.refuse(max(message.tick - recorder.first, 0), message.refusal)
        self.news.clear()
        if not len(recorder):  # a robot that is unseen from the start is where its agent says
            self._states = {name: robot.start for name, robot in node.scenario.robots.items()}
            self._states.update({n: told.plan.at(tick)[0] for n, told in recorder.reports.items()})
        states = dict(self._states)
        inputs = self._inputs.pop(tick, {})
        readings = self._readings(tick)
        if truth := self._truth.pop(tick, None):
            levels = zip(truth.robots, truth.levels, strict=False)
            readings.update({(name, BATTERY): level for name, level in levels if 0 <= level <= 1})
            states.update(self._true_states(truth))
            rows = np.reshape(truth.inputs, (-1, len(node.scenario.axes)))
            applied = zip(truth.robots, rows, strict=True)
            inputs.update({name: values for name, values in applied if np.isfinite(values).all()})
        for name, sensor in self._sensors.items():
            state = sensor.state(node.run + tick * node.tick_ns, node.tick_ns)
            if state is not None:
                states[name] = state
            elif name in node.mission.retired:  # any other stays where it was last seen
                states.pop(name, None)
        self.done = 0 < self._steps <= tick
        self._states = states
        recorder.add(states, {} if self.done else inputs, readings)
        recorder.hear_conditions(self.conditions)
        if violated := self.live.update():
            for name in violated:
                recorder.event(tick - recorder.first, "monitor", f"sees {name} violated")
            recorder.summarise()
