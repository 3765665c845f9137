"""How each task fares, tallied a stretch of the trace at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.progression import progressed
from stl_mpc_core.stl.rewrite import pushed_negation, split, swept
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness, so_far
from stl_mpc_core.world.scenario import Task
from stl_mpc_core.world.trace import Trace

CERTAIN = 1e9  # stands for the infinite robustness of `true`, which JSON cannot hold
_NOTHING = np.empty(0)


class Gap(NamedTuple):
    """The longest wait for a visit, and the longest that the task allows. In ticks."""

    longest: int
    deadline: int

    @property
    def share(self) -> float:
        """The share of its deadline that the wait took."""
        return self.longest / self.deadline


def whole_windows(task: Task, trace: Trace) -> Array:
    """Return the robustness of each window that lies in the trace, from the first that it shows."""
    if task.open_ended or (task.once and task.since < 0):
        return _NOTHING
    in_force = trace.cut(max(task.since, 0), None if task.until is None else task.until + 1)
    return robustness(task.formula, in_force).clip(-CERTAIN, CERTAIN)[: 1 if task.once else None]


@dataclass
class Tally:
    """A Tally is what has been found so far of one version of a task.

    The values in its fields are replaced and never changed in place, so a shallow copy will do.
    """

    opens: int  # the tick of the first window that has not been judged
    closed: bool = False  # no window is left
    least: float = math.inf  # robustness
    violated: int = 0  # windows
    pending: bool = False  # a goal with no deadline has yet to be reached
    gap: Gap | None = None
    warning: str | None = None  # see `jump_warning`
    remainder: stl.Formula | None = None  # of such a goal, from `opens` on
    visits: dict[stl.Formula, int] = field(default_factory=dict)  # by `eventually`, its last visit

    def advance(self, task: Task, trace: Trace, first: int, final: bool) -> tuple[int, Array]:
        """Judge what a trace that begins at the tick `first` decides. If `final`, it ends there.

        Returns the values of the whole windows, with the tick of the first.
        """
        if first > self.opens:  # what was not seen is not judged
            self.opens, self.visits = first, {}
            self.closed |= task.once
            self.pending = False
        opens, end = self.opens, first + len(trace)
        removed = task.until is not None and task.until < end
        if task.until is not None and removed:
            end = task.until + 1 if task.until > task.since else opens
        if self.closed or end <= opens:
            self.pending |= task.open_ended and not (self.closed or removed)
            self.closed |= removed
            return opens, _NOTHING
        own = trace.cut(opens - first, end - first)
        if task.once:
            own = _with_joiners_waiting(own) if task.is_job else own
            whole = self._judge_job(task, own, final or removed)
        else:
            whole = self._judge_recurring(task, own, final and not removed)
        if (final or removed or self.closed or len(whole)) and not (
            self.warning or self.remainder is not None
        ):
            self.warning = jump_warning(task, own, opens)
        self.closed |= removed
        self.pending &= not removed
        return opens, whole

    def _count(self, values: Array) -> None:
        """Add these windows' robustness to `least` and `violated`."""
        self.least = float(values.clip(-CERTAIN, CERTAIN).min(initial=self.least))
        self.violated += int((values < VIOLATED_BELOW).sum())

    def _judge_recurring(self, task: Task, trace: Trace, final: bool) -> Array:
        """Count the trace's whole windows, and return their robustness.

        If `final`, an unfinished window counts too, where no future could save it.
        """
        whole = robustness(task.formula, trace).clip(-CERTAIN, CERTAIN)
        self._count(whole)
        if final and len(whole) < len(trace):
            at_best = so_far(task.formula, trace.cut(len(whole)), best=True)
            self._count(at_best[at_best < VIOLATED_BELOW])
        if len(whole):
            self._measure_gaps(task.formula, trace)
        self.opens += len(whole)
        return whole

    def _measure_gaps(self, formula: stl.Formula, trace: Trace) -> None:
        """Update `gap` with the waits between the visits that each `eventually` asks for."""
        for part in split(pushed_negation(formula), stl.And):
            if isinstance(part, stl.Eventually) and part.b > part.a:
                served = robustness(part.operand, trace) >= VIOLATED_BELOW
                last = self.visits.get(part, self.opens + part.a - 1)
                ticks = self.opens + np.flatnonzero(served)
                visits = np.concatenate([[last], ticks[ticks > last], [self.opens + len(served)]])
                self.visits = {**self.visits, part: int(visits[-2])}
                gap = Gap(int(np.diff(visits).max()) - 1, part.b - part.a)
                self.gap = max(self.gap or gap, gap, key=lambda each: each.share)

    def _judge_job(self, task: Task, trace: Trace, final: bool) -> Array:
        """Count a job's one window if it is decided, and return its robustness if it is whole."""
        formula = task.formula if self.remainder is None else self.remainder
        whole = _NOTHING if task.open_ended else robustness(formula, trace)[:1]
        decided = whole
        if not len(whole) and (final or task.open_ended):
            at_best, at_worst = (so_far(formula, trace, best)[:1] for best in (True, False))
            if at_worst[0] >= VIOLATED_BELOW:
                decided = at_worst
            elif at_best[0] < VIOLATED_BELOW:
                decided = at_best
        self._count(decided)
        self.closed = bool(len(decided))
        self.pending = task.open_ended and not self.closed
        # Fold the old ticks into the formula, so that the judge need not keep them.
        if self.pending and (spare := len(trace) - formula.horizon - 1) > formula.horizon:
            self.remainder = progressed(formula, trace, spare)
            self.opens += spare
        return whole.clip(-CERTAIN, CERTAIN)


def _with_joiners_waiting(trace: Trace) -> Trace:
    """Return the trace with each robot that a change has added at its start, until it is seen.

    A job's groups take in such a robot, and must not be unknown for the ticks before it came.
    """
    states = dict(trace.states)
    for name in states.keys() & trace.scenario.joined:
        is_awaited = np.isnan(states[name][:, :1]).cumprod(axis=0) > 0
        states[name] = np.where(is_awaited, trace.scenario.robots[name].start, states[name])
    return Trace(trace.scenario, states, trace.inputs, trace.finer, trace.readings)


def entry(versions: Sequence[tuple[Task, Tally]]) -> dict[str, Any]:
    """Return a task's entry in the summary. Changes of mission can give it several versions."""
    least = min(tally.least for _, tally in versions)
    found: dict[str, Any] = {
        "min_robustness": least + 0.0 if math.isfinite(least) else None,
        "violated_ticks": sum(tally.violated for _, tally in versions),
    }
    task, tally = versions[-1]
    if tally.pending:
        found["pending"] = True
    if task.until is not None:
        found["removed"] = task.until
    elif task.once and tally.closed and not math.isfinite(tally.least):
        found["unseen"] = True
    return found


def gap_entry(versions: Sequence[tuple[Task, Tally]], dt: float) -> dict[str, float] | None:
    """Return the longest wait for a recurring visit and its deadline, in seconds, or None.

    Of several visits, it is the one whose wait took the greatest share of its deadline.
    """
    gaps = [tally.gap for _, tally in versions if tally.gap]
    if not gaps:
        return None
    longest, deadline = max(gaps, key=lambda gap: gap.share)
    return {"longest_gap": round(longest * dt, 9), "deadline": round(deadline * dt, 9)}


def jump_warning(task: Task, trace: Trace, first: int) -> str | None:
    """Return a warning if the task holds only because a path jumps a keep-out between ticks."""
    strict = swept(task.formula)
    crossings = dict.fromkeys(node for node in strict.walk() if isinstance(node, stl.Crosses))
    jumps = []
    for node in crossings if len(trace) > 1 else ():
        outside = trace.depth(node.robot, node.region) <= -VIOLATED_BELOW
        entered = trace.deepest(node.robot, node.region)[:-1] > -VIOLATED_BELOW
        ticks = np.flatnonzero(outside[:-1] & outside[1:] & entered)
        jumps += [(first + int(tick), node.robot, node.region) for tick in ticks[:1]]
    if not jumps:
        return None
    as_written, between = (so_far(each, trace, best=True) for each in (task.formula, strict))
    only_between = (as_written >= VIOLATED_BELOW) & (between < VIOLATED_BELOW)
    if not only_between[: 1 if task.once else None].any():
        return None
    tick, robot, region = min(jumps)
    return (
        f"{robot} crosses {region} between ticks {tick} and {tick + 1}, which task {task.name}"
        " forbids only at the ticks; planner.between_ticks plans around that"
    )
