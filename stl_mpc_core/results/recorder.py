"""The recorder, which collects a run as it goes: the trace, the turns and the events."""

from __future__ import annotations

import itertools
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.results.chronicle import Beginning, Chronicle, News, Refusal
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.job_news import job_event, outcome_in_words
from stl_mpc_core.results.judge import Judge
from stl_mpc_core.results.narrator import Narrator
from stl_mpc_core.results.report import render_report
from stl_mpc_core.results.routine import Routine
from stl_mpc_core.results.run import Event, Run, Solved, TurnTime, solved
from stl_mpc_core.results.shift.call_log import CallLog
from stl_mpc_core.results.shift.stop_log import StopLog
from stl_mpc_core.results.table import printable
from stl_mpc_core.stl.formula import OUTSIDE
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.jobs import Stage
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Reading, Trace, first_readings

_FIRST_EVENTS, _LAST_EVENTS, _MOST_TURNS = 100, 400, 2000  # that a long run lists
_STRETCH_TICKS = 250  # ticks that are gathered before the judge gets them as one stretch
_SUMMARY_SECONDS = 5.0  # at least, between two summaries on disk
_SUMMARY_SHARE = 0.05  # of the time, at most, goes into writing summaries

Row = tuple[Mapping[str, Array], Mapping[str, Array], Mapping[Reading, float]]  # as `add` takes


class Recorder:
    """A Recorder collects a run tick by tick, has it judged, and writes it to any `folder`.

    Unless it is to `keep` the whole run, its memory does not grow with the run's length. `first` is
    the fleet's tick at which the record begins.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: Folder | None = None,
        announce: Callable[[Event], None] = lambda event: None,
        keep: bool = True,
        first: int = 0,
    ) -> None:
        self.chronicle = Chronicle(scenario, late=bool(first))
        self.judge = Judge(scenario)
        self.narrator = Narrator()
        self.stops, self.calls = StopLog(), CallLog()
        self.folder = folder
        self.announce = announce
        self.first = first
        self.turns: list[TurnTime] = []
        self.solves: deque[Solved] = deque(maxlen=_MOST_TURNS)
        self._statuses = Counter[str]()
        self.events: list[Event] = []
        self.warnings: list[str] = []
        self.reports: dict[str, Report] = {}
        self.first_plan_seconds: float | None = None
        self.late_commands: int | None = None  # only the simulator can count them
        self.may_be_longer = False  # whether the user chose the number of ticks
        self._kept: dict[int, Trace] | None = {} if keep else None  # by their first ticks
        self._rows: dict[int, Row] = {}  # by tick; an interrupt may leave some that are done
        self._count = 0
        self._readings: Mapping[Reading, float] = {}
        self._left_out = Counter[str]()  # how many events and turns are no longer listed
        self._turn_stride = 1  # one turn in so many is listed
        self._summary_due = 0.0
        if first and folder:
            folder.note(Beginning(0))

    def __len__(self) -> int:
        return self._count

    @property
    def scenario(self) -> Scenario:
        """The scenario with all that has been in force in the run, each with its ticks."""
        return self.chronicle.scenario

    def revise(self, edition: Edition) -> None:
        """Record an edition of the mission, with its events, unless it is already known."""
        before = self.chronicle.edition
        if edition.revision <= before.revision:
            return
        if self._kept is None:
            self.chronicle.forget(self.judge.settled)
        news = self.chronicle.news_of_jobs(edition)
        self.chronicle.add(edition)
        for job in news:
            if text := job_event(job, self.scenario.dt):
                self.event(edition.revised if job.is_live else job.ended, "scheduler", text)
        change = f"change {edition.number}"
        if edition.number > before.number:
            self.event(edition.offered, "scheduler", Routine(f"accepts {change}"))
        is_new = edition.number > before.number or before.in_force < 0
        if edition.in_force >= 0 and is_new:
            self.event(edition.in_force, "scheduler", Routine(f"has {change} in force"))
        if jobs := [name for name in edition.finished if name not in before.finished]:
            self.event(
                0, "scheduler", f"leaves out what an earlier run finished: {', '.join(jobs)}"
            )
        self._note(replace(edition, jobs=tuple(j for j in edition.jobs if j.is_live or j in news)))

    def refuse(self, tick: int, reason: str) -> None:
        """Record that the scheduler refused a change."""
        if self._kept is None:
            self.chronicle.forget(self.judge.settled)
        self.chronicle.refuse(tick, reason)
        self.event(tick, "scheduler", f"refuses a change: {reason}")
        self._note(Refusal(tick, reason))

    def _note(self, news: News) -> None:
        if self.folder:
            self.folder.note(news)

    def add(
        self,
        states: Mapping[str, Array],
        inputs: Mapping[str, Array],
        readings: Mapping[Reading, float] | None = None,
    ) -> None:
        """Record the next tick. A robot with no entry in `inputs` has an unknown input."""
        readings = self._readings if readings is None else readings
        for (owner, name), value in readings.items():
            first = first_readings(self.scenario).get((owner, name)) if not self._count else None
            if owner == OUTSIDE and value != self._readings.get((owner, name), first or value):
                is_door = name in self.scenario.doors
                words = ("shuts", "opens") if is_door else ("becomes false", "becomes true")
                self.event(self._count, name, Routine(words[bool(value > 0)]))
        before = self._readings or first_readings(self.scenario)
        for call in self.calls.add(self.scenario, self._count, states, before, readings):
            text = f"is {outcome_in_words(call, self.scenario.dt)}"
            self.event(call.ended, call.name, Routine(text) if call.stage == Stage.DONE else text)
        self._readings = readings
        self._rows[self._count] = states, inputs, readings
        self._count += 1
        self._write()
        if len(self._rows) >= _STRETCH_TICKS:
            self._pass_to_judge()
        if self.folder and time.monotonic() >= self._summary_due:
            self.summarise()

    def skip(self, ticks: int) -> None:
        """Pass over this many ticks, which were not seen. A run that is kept whole cannot."""
        assert self._kept is None
        self.event(len(self), "monitor", f"missed {ticks} ticks, and does not judge them")
        self.calls.lose_sight()
        self._pass_to_judge()
        self._count += ticks

    def _write(self) -> None:
        """Write the ticks that the folder lacks, and tell when writing fails or works again."""
        folder = self.folder
        if not folder:
            return
        unwritten = itertools.takewhile(lambda tick: tick >= folder.ticks, reversed(self._rows))
        for tick in sorted(unwritten):  # an interrupt may have cut one off
            before = folder.trouble
            folder.append(self.scenario, tick, *self._rows[tick])
            if folder.trouble != before:
                self.event(tick, "monitor", folder.trouble or "writes the trace again")

    def _pass_to_judge(self) -> None:
        """Give the rows that wait to the judge, as one stretch of trace."""
        ticks = [tick for tick in self._rows if len(self.judge) <= tick < len(self)]
        if rows := [self._rows[tick] for tick in ticks]:
            states, inputs = {}, {}
            for name, robot in self.scenario.robots.items():
                unknown = np.full(len(robot.model.inputs), np.nan)
                absent = np.full(len(robot.model.states), np.nan)
                states[name] = np.array([row[0].get(name, absent) for row in rows])
                inputs[name] = np.array([row[1].get(name, unknown) for row in rows])
            readings = {
                key: np.array([row[2].get(key, initial) for row in rows])
                for key, initial in first_readings(self.scenario).items()
            }
            stretch = Trace(self.scenario, states, inputs, None, readings)
            if self._kept is not None:
                self._kept[ticks[0]] = stretch
            self.judge.add(stretch, missed=ticks[0] - len(self.judge))
        self._rows.clear()
        self.judge.revise(self.scenario)
        self.judge.settle()

    def event(self, tick: int, robot: str, text: str) -> None:
        """Record and announce an event. A long run keeps only its first and its last events."""
        self.events.append(Event(tick, robot, text))
        self.announce(self.events[-1])
        if self._kept is None and len(self.events) > _FIRST_EVENTS + _LAST_EVENTS:
            del self.events[_FIRST_EVENTS]
            self._left_out["events"] += 1

    def _time_turn(self, turn: TurnTime) -> None:
        """Record a turn's time. A long run keeps an even sample of its turns, and the slowest."""
        count = len(self.turns) + self._left_out["turns"] + 1
        if count % self._turn_stride == 0 or turn.ms > self.turns[0].ms:
            self.turns.append(turn)
            # Once the list is thinned, its first entry is the slowest turn.
            if self._turn_stride > 1 and turn.ms > self.turns[0].ms:
                self.turns[0], self.turns[-1] = turn, self.turns[0]
        if self._kept is None and len(self.turns) > _MOST_TURNS:
            self.turns = [max(self.turns, key=lambda each: each.ms), *self.turns[1::2]]
            self._turn_stride *= 2
        self._left_out["turns"] = count - len(self.turns)

    def hear(self, report: Report) -> None:
        """Record the stops, the turn and the events in an agent's report, unless it is stale."""
        known = self.reports.get(report.robot)
        name = report.robot
        tick = report.tick - self.first
        if known and report.sequence <= known.sequence:
            return
        self.reports[name] = report
        if tick < 0:
            return
        self.stops.hear(self.chronicle.current, report, self.first)
        closed_a_turn = known and (report.epoch, report.closed) != (known.epoch, known.closed)
        if closed_a_turn and report.turn_seconds:
            self._time_turn(TurnTime(tick, name, 1e3 * report.turn_seconds))
            self.solves.append(solved(report, tick))
            self._statuses[report.solve.status] += 1
        for text in self.narrator.of_report(self.scenario, report, known, tick):
            self.event(tick, name, text)

    def hear_conditions(self, conditions: Conditions) -> None:
        """Record as events what has changed in the fleet's conditions."""
        tick = max(len(self) - 1, 0)
        for who, text in self.narrator.of_conditions(conditions, tick):
            self.event(tick, who, text)

    def recent(self, ticks: int) -> Trace:
        """Return at most this many of the last ticks. Each task's newest whole window is kept."""
        self._pass_to_judge()
        return self.judge.recent.cut(max(len(self.judge.recent) - ticks, 0))

    def _as_run(self, trace: Trace, complete: bool) -> Run:
        notes, folder = list(self.warnings), self.folder
        if folder and folder.lost:
            notes.append(
                f"{folder.lost:,} ticks were judged, but could not be written to the trace"
            )
        left_out = {**self._left_out, "changes": self.chronicle.forgotten}
        left_out["jobs"] = self.chronicle.forgotten_jobs
        left_out["parts of the trace"] = folder.dropped if folder else 0
        figures = self.first_plan_seconds, self.late_commands, complete, self.chronicle.changes
        return Run(
            trace,
            self.turns,
            self.events,
            *figures,
            notes,
            left_out,
            self.judge,
            self.narrator.clutter,
            list(self.solves),
            self._statuses,
            list(self.chronicle.jobs.values()),
            self.calls.calls,
            {name: self.stops.of(name) for name in self.scenario.robots},
        )

    def _too_short(self) -> list[str]:
        """Return a warning with the length of run that judges every task, if this one does not."""
        entries = self.judge.verdict()["tasks"]
        unjudged = [
            task
            for task in self.scenario.tasks
            if entries[task.name]["min_robustness"] is None
            and not (task.open_ended or task.is_job or task.until is not None)
        ]
        needed = max((max(task.since, 0) + task.formula.horizon for task in unjudged), default=0)
        if needed < len(self):
            return []
        return [f"the run is too short to judge every task; --steps {needed} would do"]

    def summarise(self) -> None:
        """Put the verdict so far on disk."""
        if not self.folder:
            return
        began = time.monotonic()
        self._pass_to_judge()
        self.folder.summarise(self._as_run(self.judge.recent, False).summarised(final=False))
        took = time.monotonic() - began
        self._summary_due = began + max(_SUMMARY_SECONDS, took / _SUMMARY_SHARE)

    def finish(self, complete: bool) -> Run:
        """Return the run, and save it if there is a folder.

        Unless the whole run was kept, the result's `trace` has only its last ticks.
        """
        self._write()
        self._pass_to_judge()
        last = self.judge.recent
        trace = Trace.joined([*self._kept.values(), last.cut(len(last))]) if self._kept else last
        run = self._as_run(trace, complete)
        if complete and self.may_be_longer:
            run.notes += self._too_short()
        if self.folder:
            save(run, self.folder)
        return run


def save(run: Run, folder: Folder) -> None:
    """Write the run's summary and report, and print a warning for each that fails."""
    for trouble in folder.finish(run.summary, render_report(run)):
        print(f"warning: {printable(trouble)}", file=sys.stderr)
