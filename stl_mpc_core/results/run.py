"""A finished run, and its summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.results.job_news import job_entry
from stl_mpc_core.results.judge import Judge
from stl_mpc_core.results.plot import columns_of, plot_run, plot_states
from stl_mpc_core.results.shift.stop_log import LoggedStop
from stl_mpc_core.results.verdicts import whole_windows
from stl_mpc_core.stl.formula import OUTSIDE
from stl_mpc_core.world.jobs import Job
from stl_mpc_core.world.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERSION = 1  # of the layout of summary.json


class Event(NamedTuple):
    """An Event is a line of a run's log. `robot` may also be a signal, a door or another node."""

    tick: int
    robot: str
    text: str

    def __str__(self) -> str:
        return f"tick {self.tick}: {self.robot} {self.text}"


class TurnTime(NamedTuple):
    """A TurnTime says how many milliseconds a robot's turn took, and at which tick it ended."""

    tick: int
    robot: str
    ms: float


class Solved(NamedTuple):
    """One turn's solve. `docs/results.md` explains each `status`; "optimal" needs a proof."""

    tick: int
    robots: tuple[str, ...]
    solver: str
    status: str
    cost: float  # NaN if there is no one objective
    gap: float  # between the cost and the best bound, as a share of the cost; NaN with no bound
    seconds: float


def solved(report: Report, tick: int) -> Solved:
    """Return the record of the turn that this report is the first to tell of."""
    solver, status, cost, gap, _ = report.solve
    robots = (report.robot, *report.offers)
    return Solved(tick, robots, solver, status, cost, gap, report.turn_seconds)


@dataclass
class Run:
    """What the robots did. `summary` is what `summary.json` holds.

    `trace.states` and `trace.inputs` have by robot an array with a row for each tick.

    Example:
        >>> from stl_mpc_core import load_scenario, run
        >>> result = run(load_scenario("surveillance", simulation={"steps": 5}))
        >>> result.trace.states["r1"].shape, list(result.table())[:4]
        ((6, 4), ['tick', 'time', 'robot', 'x'])
    """

    trace: Trace
    turns: list[TurnTime] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    first_plan_seconds: float | None = None
    late_commands: int | None = None  # that missed their tick, as the ROS simulator counts them
    complete: bool = True  # false if it was stopped early, or ticks were missed
    changes: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # warnings about how it was recorded
    left_out: Mapping[str, int] = field(default_factory=dict)  # from a long run's lists, by name
    judge: Judge | None = None  # that has seen the run already
    clutter: Sequence[tuple[int | None, ...]] = ()  # what the fleet knew: see `Narrator.clutter`
    solves: Sequence[Solved] = ()  # the latest
    statuses: Mapping[str, int] = field(default_factory=dict)  # how many of all solves had each
    jobs: Sequence[Job] = ()  # in the order in which they were asked
    calls: Sequence[Job] = ()  # the work that signals asked for
    # By robot, the last stops that it made.
    stays: Mapping[str, Sequence[LoggedStop]] = field(default_factory=dict)

    @cached_property
    def judged(self) -> Judge:
        """Return the judge that has seen the run, or else a new one that is given the trace."""
        if self.judge is not None:
            return self.judge
        judge = Judge(self.trace.scenario)
        judge.add(self.trace)
        return judge

    @cached_property
    def robustness(self) -> dict[str, Array]:
        """Return for each task a value for each tick whose window lies wholly in the run.

        It is NaN at the ticks at which a change of mission had the task out of force.
        """
        versions: dict[str, list[tuple[int, Array]]] = {}
        for task in self.trace.scenario.tasks:
            first = 0 if task.once else max(task.since, 0)
            versions.setdefault(task.name, []).append((first, whole_windows(task, self.trace)))
        arrays = {}
        for name, spans in versions.items():
            ends = (first + len(whole) for first, whole in spans if len(whole))
            arrays[name] = values = np.full(max(ends, default=0), np.nan)
            for first, whole in spans:
                ticks = slice(first, first + len(whole))
                values[ticks] = np.fmin(values[ticks], whole)
        return arrays

    @property
    def signals(self) -> dict[str, Array]:
        """Return by signal whether it is true at each tick."""
        return {name: self.trace.column(OUTSIDE, name) > 0 for name in self.trace.scenario.signals}

    @property
    def levels(self) -> dict[str, Array]:
        """Return by robot its battery's level at each tick. It is NaN where nobody recorded it."""
        readings = self.trace.readings.items()
        return {robot: values for (robot, _), values in readings if robot != OUTSIDE}

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def held(self) -> bool:
        """Return whether every task that could be judged held, and the run was safe."""
        return bool(self.summary["held"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.summarised(final=True)

    def summarised(self, final: bool) -> dict[str, Any]:
        """Return what `summary.json` holds. Unless `final`, the judge may still be told more."""
        verdict = self.judged.verdict(draw=final)
        warnings = [*self.notes, *verdict.pop("warnings"), *self._short_of_optimal()]
        ms = [turn.ms for turn in self.turns]
        times = np.percentile(ms, [50, 99, 100]).tolist() if ms else [None] * 3
        left_out = {name: count for name, count in self.left_out.items() if count}
        return {
            "version": _VERSION,
            "scenario": self.judged.recent.scenario.name,
            "steps": len(self.judged) - 1,
            "complete": self.complete,
            **verdict,
            "first_plan_seconds": self.first_plan_seconds,
            "turns": len(ms) + left_out.pop("turns", 0),
            "turn_ms": dict(zip(("median", "p99", "max"), times, strict=True)),
            "solves": dict(self.statuses),
            "late_commands": self.late_commands,
            "events": [event._asdict() for event in self.events],
            "changes": self.changes,
            "jobs": {job.name: job_entry(job) for job in self.jobs},
            "warnings": warnings,
            **({"left_out": left_out} if left_out else {}),
        }

    def _short_of_optimal(self) -> list[str]:
        """Return a warning if exact solves were asked for, and not all were proved optimal."""
        planner, total = self.judged.recent.scenario.planner, sum(self.statuses.values())
        proved, local = (self.statuses.get(status, 0) for status in ("optimal", "local"))
        if planner.search != "exact" or proved == total:
            return []
        causes = [f"{local} were optimal only for the next stretch of a long plan"] * bool(local)
        if rest := total - proved - local:
            causes.append(
                f"{rest} were repairs, or ended at planner.time_limit ({planner.time_limit:g} s)"
            )
        return [f"the exact search proved {proved} of {total} solves optimal: {'; '.join(causes)}"]

    def plot(self) -> Figure:
        """Return a figure of the paths on the map, beside each task's robustness."""
        return plot_run(self.trace, self.robustness)

    def plot_states(self) -> Figure:
        """Return a chart of each state and each input against time, with a line for each robot."""
        return plot_states(self.trace)

    def table(self) -> dict[str, Array]:
        """Return the trace as columns, for `pandas.DataFrame`: a row for each robot and tick.

        They are `tick`, `time` in seconds, `robot`, and each state and input, NaN where unknown.
        """
        trace, names = self.trace, list(self.trace.states)
        ticks = np.tile(np.arange(len(trace)), len(names))
        table = {"tick": ticks, "time": ticks * trace.scenario.dt}
        table["robot"] = np.repeat(names, len(trace))
        for i, name in enumerate(names):
            for label, values in columns_of(trace, name).items():
                column = table.setdefault(label, np.full(len(ticks), np.nan))
                column[i * len(trace) : i * len(trace) + len(values)] = values
        return table
