"""Each task's robustness while a run goes on."""

from __future__ import annotations

import math

from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.verdicts import CERTAIN
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness, so_far
from stl_mpc_core.world.scenario import Task
from stl_mpc_core.world.trace import Trace


class LiveVerdicts:
    """By each task in force: of its newest whole window, and the least. NaN until there is one."""

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.newest = dict.fromkeys((task.name for task in recorder.scenario.tasks), math.nan)
        self.least = dict(self.newest)

    @property
    def violated(self) -> list[str]:
        return [name for name, value in self.newest.items() if value < VIOLATED_BELOW]

    def update(self) -> list[str]:
        """Call after each tick is recorded. Returns the tasks that have just become violated."""
        before = self.violated
        now = len(self.recorder) - 1
        tasks = [task for task in self.recorder.scenario.tasks if task.until is None]
        self.newest = {task.name: self.newest.get(task.name, math.nan) for task in tasks}
        self.least = {task.name: self.least.get(task.name, math.nan) for task in tasks}
        due = [task for task in tasks if self._is_due(task, now)]
        if due:
            recent = self.recorder.trace(max(task.formula.horizon for task in due) + 1)
            for task in due:
                value = _value(task, recent, now)
                self.newest[task.name] = value
                self.least[task.name] = min(value, self.least[task.name])
        return [name for name in self.violated if name not in before]

    def _is_due(self, task: Task, now: int) -> bool:
        if task.open_ended:
            return now >= task.since and math.isnan(self.newest[task.name])
        first_closes = task.since + task.formula.horizon
        return now == first_closes if task.once else now >= first_closes


def _value(task: Task, recent: Trace, now: int) -> float:
    ticks = min(task.formula.horizon, now - task.since) + 1
    window = recent.cut(len(recent) - ticks)
    if task.open_ended:
        at_worst = float(so_far(task.formula, window, best=False)[0])
        return min(at_worst, CERTAIN) if at_worst >= VIOLATED_BELOW else math.nan
    return float(robustness(task.formula, window)[0].clip(-CERTAIN, CERTAIN))
