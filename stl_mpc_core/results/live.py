"""Each task's robustness while a run goes on."""

from __future__ import annotations

import math

import numpy as np

from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.verdicts import CERTAIN
from stl_mpc_core.stl.rewrite import is_invariant
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness, so_far
from stl_mpc_core.world.scenario import Task
from stl_mpc_core.world.trace import Trace


class LiveVerdicts:
    """LiveVerdicts holds the robustness of each task in force, while a run goes on.

    By task, `newest` is that of its newest whole window, and `least` is the least so far. Both are
    NaN until there is such a window.
    """

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.newest = dict.fromkeys((task.name for task in recorder.scenario.tasks), math.nan)
        self.least = dict(self.newest)

    @property
    def violated(self) -> list[str]:
        """The names of the tasks whose newest whole window is violated."""
        return [name for name, value in self.newest.items() if value < VIOLATED_BELOW]

    def update(self) -> list[str]:
        """Judge the tick just recorded, and return the tasks that have just become violated.

        Call it after each tick.
        """
        before = self.violated
        now = len(self.recorder) - 1
        tasks = [task for task in self.recorder.scenario.tasks if task.until is None]
        self.newest = {task.name: self.newest.get(task.name, math.nan) for task in tasks}
        self.least = {task.name: self.least.get(task.name, math.nan) for task in tasks}
        due = [task for task in tasks if self._is_due(task, now)]
        if due:
            recent = self.recorder.recent(max(task.formula.horizon for task in due) + 1)
            for task in due:
                value = _value(task, recent, now)
                self.newest[task.name] = value
                self.least[task.name] = float(np.fmin(value, self.least[task.name]))
        return [name for name in self.violated if name not in before]

    def time_left(self) -> dict[str, float]:
        """Return by task the seconds until the oldest window that is not yet met closes."""
        scenario, now = self.recorder.scenario, len(self.recorder) - 1
        left = {}
        for task in scenario.tasks:
            ticks = min(task.formula.horizon, now - max(task.since, 0)) + 1
            over = task.once and (task.since < 0 or now - task.since > task.formula.horizon)
            if (
                task.until is None
                and ticks > 0
                and not (over or task.open_ended or is_invariant(task.formula))
            ):
                recent = self.recorder.recent(ticks)
                waiting = so_far(task.formula, recent, best=False) < VIOLATED_BELOW
                if waiting[: 1 if task.once else None].any():
                    age = len(recent) - 1 - int(waiting.argmax())
                    left[task.name] = (task.formula.horizon - age) * scenario.dt
        return left

    def _is_due(self, task: Task, now: int) -> bool:
        """Return whether the tick `now` closes a window of the task, or may reach its open goal."""
        if task.once and task.since < 0:
            return False
        if task.open_ended:
            return now >= task.since and math.isnan(self.newest[task.name])
        first_closes = max(task.since, 0) + task.formula.horizon
        return now == first_closes if task.once else now >= first_closes


def _value(task: Task, recent: Trace, now: int) -> float:
    """Return the robustness of the task's newest window, or NaN if that is not yet decided."""
    ticks = min(task.formula.horizon, now - max(task.since, 0)) + 1
    window = recent.cut(max(len(recent) - ticks, 0))
    if task.open_ended:
        at_worst = float(so_far(task.formula, window, best=False)[0])
        return min(at_worst, CERTAIN) if at_worst >= VIOLATED_BELOW else math.nan
    whole = robustness(task.formula, window)  # none, soon after ticks that were missed
    return float(whole[0].clip(-CERTAIN, CERTAIN)) if len(whole) else math.nan
