"""Collects a run as it goes: the trace, the turns, and events from the agents' reports."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import MEANINGS, Mode, Report
from stl_mpc_core.results.chronicle import Chronicle
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.run import Event, Run, TurnTime
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace


class Recorder:
    def __init__(
        self,
        scenario: Scenario,
        folder: Folder | None = None,
        announce: Callable[[Event], None] = lambda event: None,
    ) -> None:
        self.chronicle = Chronicle(scenario)
        self.folder = folder
        self.announce = announce
        self.turns: list[TurnTime] = []
        self.events: list[Event] = []
        self.warnings: list[str] = []
        self.reports: dict[str, Report] = {}
        self._rows: list[tuple[Mapping[str, Array], Mapping[str, Array]]] = []

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def scenario(self) -> Scenario:
        return self.chronicle.scenario

    def revise(self, edition: Edition) -> None:
        before = self.chronicle.edition
        if edition.revision <= before.revision:
            return
        self.chronicle.add(edition)
        change = f"change {edition.number}"
        if edition.number > before.number:
            self.event(edition.offered, "scheduler", f"accepts {change}")
        if edition.in_force >= 0 and (edition.number > before.number or before.in_force < 0):
            self.event(edition.in_force, "scheduler", f"has {change} in force")
        if self.folder:
            self.folder.note(self.chronicle)

    def refuse(self, tick: int, reason: str) -> None:
        self.chronicle.refuse(tick, reason)
        self.event(tick, "scheduler", f"refuses a change: {reason}")
        if self.folder:
            self.folder.note(self.chronicle)

    def add(self, states: Mapping[str, Array], inputs: Mapping[str, Array]) -> None:
        """The next tick. A robot with no entry in `inputs` has an unknown input."""
        self._rows.append((states, inputs))
        self._write()

    def _write(self) -> None:
        while self.folder and self.folder.ticks < len(self):  # an interrupt may have cut one off
            self.folder.append(*self._rows[self.folder.ticks])

    def event(self, tick: int, robot: str, text: str) -> None:
        self.events.append(Event(tick, robot, text))
        self.announce(self.events[-1])

    def hear(self, report: Report) -> None:
        known = self.reports.get(report.robot)
        name = report.robot
        tick = report.tick
        if known and report.sequence <= known.sequence:
            return
        self.reports[name] = report
        if tick < 0:
            return
        closed_a_turn = known and (report.epoch, report.closed) != (known.epoch, known.closed)
        if closed_a_turn and report.turn_seconds:
            self.turns.append(TurnTime(tick, name, 1e3 * report.turn_seconds))
        mode, lost = (known.mode, known.lost) if known and known.tick >= 0 else (Mode.FOLLOWING, ())
        if report.mode != mode:
            self.event(tick, name, MEANINGS[report.mode])
        elif known and report.breaks != known.breaks and mode == Mode.FOLLOWING:
            self.event(tick, name, "left its plan, and has a new one")
        if fresh := [task for task in report.lost if task not in lost]:
            own = not known or report.breaks != known.breaks or mode != Mode.FOLLOWING
            reason = "it left its plan" if own else "a neighbour left its plan"
            self.event(tick, name, f"cannot keep {', '.join(fresh)}: {reason}")
        elif lost and not report.lost and report.mode == Mode.FOLLOWING:
            # A job drops out of the reports at its deadline, done or not.
            jobs = (task for task in self.scenario.tasks if task.once and task.name in lost)
            if not any(tick > job.since + job.formula.horizon for job in jobs):
                self.event(tick, name, "keeps every task again")

    def trace(self, last: int | None = None) -> Trace:
        """All that was recorded, or the last ticks of it."""
        rows = self._rows[-last:] if last else self._rows
        states, inputs = {}, {}
        for name, robot in self.scenario.robots.items():
            unknown = np.full(len(robot.model.inputs), np.nan)
            absent = np.full(len(robot.model.states), np.nan)
            states[name] = np.array([row[0].get(name, absent) for row in rows])
            inputs[name] = np.array([row[1].get(name, unknown) for row in rows])
        return Trace(self.scenario, states, inputs)

    def finish(
        self, first_plan_seconds: float | None, complete: bool, late_commands: int | None = None
    ) -> Run:
        self._write()
        figures = first_plan_seconds, late_commands, complete
        run = Run(self.trace(), self.turns, self.events, *figures, self.chronicle.changes)
        run.trace.warnings += self.warnings
        if self.folder:
            self.folder.finish(run)
        return run
