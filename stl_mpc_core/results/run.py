"""A finished run, and its summary."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.results.plot import plot_run
from stl_mpc_core.results.safety import safety
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERSION = 1
CERTAIN = 1e9  # stands for the infinite robustness of `true`, which JSON cannot hold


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

    @cached_property
    def robustness(self) -> dict[str, Array]:
        """For each task, a value for each tick whose window lies wholly in the run."""
        return {
            task.name: robustness(task.formula, self.trace)[: 1 if task.once else None].clip(
                -CERTAIN, CERTAIN
            )
            for task in self.trace.scenario.tasks
        }

    @property
    def held(self) -> bool:
        """Whether every task that could be judged held, and all safety."""
        return bool(self.summary["held"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        tasks = {
            name: {
                "min_robustness": float(values.min()) + 0.0 if len(values) else None,
                "violated_ticks": int((values < VIOLATED_BELOW).sum()),
            }
            for name, values in self.robustness.items()
        }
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
            "safety": safe,
            "effort": float(sum(np.nansum(np.abs(u[:-1])) for u in self.trace.inputs.values())),
            "first_plan_seconds": self.first_plan_seconds,
            "turns": len(ms),
            "turn_ms": dict(zip(("median", "p99", "max"), times, strict=True)),
            "late_commands": self.late_commands,
            "events": [event._asdict() for event in self.events],
        }

    def plot(self) -> Figure:
        """The paths on the map, beside each task's robustness."""
        return plot_run(self.trace, self.robustness)
