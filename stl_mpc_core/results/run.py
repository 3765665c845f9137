"""A finished run, and its summary."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.results.plot import plot_run
from stl_mpc_core.results.safety import safety
from stl_mpc_core.results.verdicts import TaskVerdict, entry, gap_entry, judge, jump
from stl_mpc_core.world.scenario import Task
from stl_mpc_core.world.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERSION = 1


class Event(NamedTuple):
    tick: int
    robot: str
    text: str

    def __str__(self) -> str:
        return f"tick {self.tick}: {self.robot} {self.text}"


class TurnTime(NamedTuple):
    tick: int
    robot: str
    ms: float


@dataclass
class Run:
    """What the robots did. `summary` is what `summary.json` holds."""

    trace: Trace
    turns: list[TurnTime] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    first_plan_seconds: float | None = None
    late_commands: int | None = None
    complete: bool = True
    changes: list[dict[str, Any]] = field(default_factory=list)

    @cached_property
    def _verdicts(self) -> dict[str, list[tuple[Task, TaskVerdict]]]:
        verdicts: dict[str, list[tuple[Task, TaskVerdict]]] = {}
        for task in self.trace.scenario.tasks:
            verdicts.setdefault(task.name, []).append((task, judge(task, self.trace)))
        return verdicts

    @cached_property
    def robustness(self) -> dict[str, Array]:
        """For each task, a value for each tick whose window lies wholly in the run.

        It is NaN at the ticks at which a change of mission had the task out of force.
        """
        arrays = {}
        for name, versions in self._verdicts.items():
            spans = [(0 if task.once else task.since, own.whole) for task, own in versions]
            ends = (first + len(whole) for first, whole in spans if len(whole))
            arrays[name] = values = np.full(max(ends, default=0), np.nan)
            for first, whole in spans:
                ticks = slice(first, first + len(whole))
                values[ticks] = np.fmin(values[ticks], whole)
        return arrays

    @cached_property
    def warnings(self) -> list[str]:
        jumps = (jump(task, self.trace) for task in self.trace.scenario.tasks)
        return [*self.trace.warnings, *filter(None, jumps)]

    @property
    def held(self) -> bool:
        """Whether every task that could be judged held, and all safety."""
        return bool(self.summary["held"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        verdicts = {name: [own for _, own in each] for name, each in self._verdicts.items()}
        tasks = {name: entry(own) for name, own in verdicts.items()}
        gaps = {name: gap_entry(own, self.trace.scenario.dt) for name, own in verdicts.items()}
        safe = safety(self.trace)
        ms = [turn.ms for turn in self.turns]
        times = np.percentile(ms, [50, 99, 100]).tolist() if ms else [None] * 3
        return {
            "version": _VERSION,
            "scenario": self.trace.scenario.name,
            "steps": len(self.trace) - 1,
            "complete": self.complete,
            "held": safe["held"] and not any(task["violated_ticks"] for task in tasks.values()),
            "tasks": tasks,
            "gaps": {name: gap for name, gap in gaps.items() if gap},
            "safety": safe,
            "effort": float(sum(np.nansum(np.abs(u[:-1])) for u in self.trace.inputs.values())),
            "first_plan_seconds": self.first_plan_seconds,
            "turns": len(ms),
            "turn_ms": dict(zip(("median", "p99", "max"), times, strict=True)),
            "late_commands": self.late_commands,
            "events": [event._asdict() for event in self.events],
            "changes": self.changes,
            "warnings": self.warnings,
        }

    def plot(self) -> Figure:
        """The paths on the map, beside each task's robustness."""
        return plot_run(self.trace, self.robustness)
