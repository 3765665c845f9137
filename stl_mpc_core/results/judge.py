"""The judge, which gives a run's verdict as it goes and keeps only what open windows need."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.results.safety import Safety
from stl_mpc_core.results.sketch import Sketch
from stl_mpc_core.results.verdicts import Tally, entry, gap_entry
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace

_LAG = 100  # ticks in which word of a change may still arrive, before any is judged for good
_BATCH = 1000  # ticks: the fewest that are worth a pass of `settle`

Version = tuple[str, Formula, int]  # a task's name, formula and first tick


def _version(task: Task) -> Version:
    return task.name, task.formula, task.since


class _Findings(NamedTuple):
    """The findings so far, as one value, so that an interrupt cannot half count a stretch."""

    until: int  # the first tick that it does not cover
    tallies: Mapping[Version, Tally]
    safety: Safety
    effort: float  # the sum of the inputs' magnitudes, over robots and ticks
    metres: Mapping[str, float]  # by robot
    earlier: Tally  # of all versions of tasks that the scenario no longer lists


class Judge:
    """A Judge finds whether a run kept its tasks and was safe, a stretch of trace at a time.

    Each stretch brings the scenario along: all that has been in force lately, and when.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.sketch = Sketch(scenario)
        self._tail: tuple[int, Trace] | None = None  # its first tick, and the ticks that are kept
        self._found = _Findings(0, {}, Safety(), 0.0, {}, Tally(0))

    def __len__(self) -> int:
        """Return the number of ticks so far, with those that were missed."""
        return self._tail[0] + len(self._tail[1]) if self._tail else 0

    @property
    def recent(self) -> Trace:
        """Return the last ticks: enough for the newest whole window of each task."""
        assert self._tail
        return self._tail[1]

    @property
    def settled(self) -> int:
        """Return the tick before which everything has been judged for good."""
        return self._found.until

    @property
    def appeared(self) -> Mapping[str, int]:
        """Return by name the tick at which each piece of simulated clutter appeared."""
        return self._findings_until(len(self), final=True, draw=False).safety.appeared

    def add(self, stretch: Trace, missed: int = 0) -> None:
        """Append the next ticks, which come after `missed` ticks that nobody saw."""
        if self._tail is None or missed:
            if self._tail:
                self._found = self._findings_until(len(self), final=True, draw=True)
            self._tail = len(self) + missed, stretch
        else:
            self._tail = self._tail[0], Trace.joined([self._tail[1], stretch])

    def revise(self, scenario: Scenario) -> None:
        """Put the ticks that are kept under this scenario, since the mission may have changed."""
        if self._tail and self.recent.scenario is not scenario:
            first, tail = self._tail
            no_ticks = {name: robot.start[None][:0] for name, robot in scenario.robots.items()}
            no_inputs = {name: robot.input_limits[:0] for name, robot in scenario.robots.items()}
            self._tail = first, Trace.joined([tail, Trace(scenario, no_ticks, no_inputs)])

    def settle(self) -> None:
        """Judge for good the ticks that are old enough, and drop those that no window needs."""
        until = len(self) - _LAG
        if self._tail is None or until - max(self.settled, self._tail[0]) < _BATCH:
            return
        self._found = found = self._findings_until(until, final=False, draw=True)
        first, tail = self._tail
        needed = min([until - 1, *(own.opens for own in found.tallies.values() if not own.closed)])
        if needed > first:
            self._tail = needed, tail.cut(needed - first)

    def _findings_until(self, until: int, final: bool, draw: bool) -> _Findings:
        """Return the findings with the ticks before `until` added, but do not store them.

        If `final`, the run is taken to end there. With `draw`, those ticks go into the sketch.
        """
        assert self._tail
        found, (first, tail) = self._found, self._tail
        trace = tail.cut(0, until - first)
        start = max(first, found.until - 1)  # the way from one tick to the next needs both
        fresh = trace.cut(start - first)
        if draw:
            self.sketch.add_motion(fresh, start)
        tallies = {}
        for task in tail.scenario.tasks:
            known = found.tallies.get(_version(task))
            tally = known if known and known.closed else replace(known or Tally(task.since))
            opens, whole = tally.advance(task, trace, first, final)
            tallies[_version(task)] = tally
            if draw:
                self.sketch.add_robustness(task.name, 0 if task.once else opens, whole)
        earlier = replace(found.earlier)
        for version in found.tallies.keys() - tallies.keys():
            earlier.least = min(earlier.least, found.tallies[version].least)
            earlier.violated += found.tallies[version].violated
        for name in self.sketch.robustness.keys() - {name for name, _, _ in tallies}:
            del self.sketch.robustness[name]
        effort = sum(np.nansum(np.abs(inputs[:-1])) for inputs in fresh.inputs.values())
        metres = dict(found.metres)
        for name, states in fresh.states.items():
            steps = np.diff(states[:, fresh.scenario.robots[name].model.position], axis=0)
            metres[name] = metres.get(name, 0.0) + float(np.nansum(np.linalg.norm(steps, axis=1)))
        safety = found.safety.after(fresh, start)
        return _Findings(until, tallies, safety, found.effort + float(effort), metres, earlier)

    def verdict(self, draw: bool = False) -> dict[str, Any]:
        """Return the summary's verdict, were the run to end now. `draw` completes the sketch."""
        found = self._findings_until(len(self), final=True, draw=draw)
        scenario = self.recent.scenario
        by_name: dict[str, list[tuple[Task, Tally]]] = {}
        for task in scenario.tasks:
            by_name.setdefault(task.name, []).append((task, found.tallies[_version(task)]))
        gaps = {name: gap_entry(versions, scenario.dt) for name, versions in by_name.items()}
        safety = found.safety.entry(scenario)
        tallies = [found.earlier, *found.tallies.values()]
        verdict = {
            "held": safety["held"] and not any(tally.violated for tally in tallies),
            "tasks": {name: entry(versions) for name, versions in by_name.items()},
            "gaps": {name: gap for name, gap in gaps.items() if gap},
            "safety": safety,
            "effort": found.effort,
            "metres": dict(found.metres),
            "warnings": [tally.warning for tally in tallies if tally.warning],
        }
        if math.isfinite(found.earlier.least):
            least, violated = found.earlier.least, found.earlier.violated
            verdict["earlier_tasks"] = {"min_robustness": least, "violated_ticks": violated}
        return verdict
