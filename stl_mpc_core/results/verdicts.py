"""How each task fared in a trace."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation, split, swept
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness, so_far
from stl_mpc_core.world.scenario import Task
from stl_mpc_core.world.trace import Trace

CERTAIN = 1e9  # stands for the infinite robustness of `true`, which JSON cannot hold


class Gap(NamedTuple):
    """The longest wait for a visit, and the longest that the task allows. In ticks."""

    longest: int
    deadline: int


class TaskVerdict(NamedTuple):
    whole: Array  # the robustness of each window that lies in the trace, from `since` on
    decided: Array  # bounds on that of the unfinished windows whose verdict is already certain
    pending: bool = False  # a goal with no deadline has yet to be reached
    gap: Gap | None = None


def in_force(task: Task, trace: Trace) -> Trace:
    return trace.cut(task.since, None if task.until is None else task.until + 1)


def judge(task: Task, trace: Trace) -> TaskVerdict:
    trace = in_force(task, trace)
    formula = task.formula
    nothing = np.empty(0)
    if not len(trace):
        return TaskVerdict(nothing, nothing, task.open_ended)
    whole = nothing if task.open_ended else robustness(formula, trace).clip(-CERTAIN, CERTAIN)
    if task.once:
        return TaskVerdict(whole[:1], nothing) if len(whole) else _unfinished_job(task, trace)
    lost = nothing
    if task.until is None and len(whole) < len(trace):
        at_best = so_far(formula, trace.cut(len(whole)), best=True)
        lost = at_best[at_best < VIOLATED_BELOW].clip(-CERTAIN)
    return TaskVerdict(whole, lost, gap=_longest_gap(formula, trace) if len(whole) else None)


def _unfinished_job(task: Task, trace: Trace) -> TaskVerdict:
    at_best, at_worst = (so_far(task.formula, trace, best)[:1] for best in (True, False))
    nothing = np.empty(0)
    if at_worst[0] >= VIOLATED_BELOW:
        return TaskVerdict(nothing, at_worst.clip(max=CERTAIN))
    if at_best[0] < VIOLATED_BELOW:
        return TaskVerdict(nothing, at_best.clip(-CERTAIN))
    return TaskVerdict(nothing, nothing, pending=task.open_ended)


def _longest_gap(formula: stl.Formula, trace: Trace) -> Gap | None:
    """Of the visit that came closest to its deadline."""
    gaps = []
    for part in split(pushed_negation(formula), stl.And):
        if isinstance(part, stl.Eventually) and part.b > part.a:
            served = robustness(part.operand, trace)[part.a :] >= VIOLATED_BELOW
            visits = np.concatenate([[-1], np.flatnonzero(served), [len(served)]])
            gaps.append(Gap(int(np.diff(visits).max()) - 1, part.b - part.a))
    return max(gaps, key=lambda gap: gap.longest / gap.deadline, default=None)


def entry(verdicts: list[TaskVerdict]) -> dict[str, Any]:
    """A task in the summary. Changes of mission can give one name several verdicts."""
    values = np.concatenate([part for each in verdicts for part in (each.whole, each.decided)])
    found: dict[str, Any] = {
        "min_robustness": float(values.min()) + 0.0 if len(values) else None,
        "violated_ticks": int((values < VIOLATED_BELOW).sum()),
    }
    if verdicts[-1].pending:
        found["pending"] = True
    return found


def gap_entry(verdicts: list[TaskVerdict], dt: float) -> dict[str, float] | None:
    """In seconds, for a task that asks for a visit again and again."""
    gaps = [each.gap for each in verdicts if each.gap]
    if not gaps:
        return None
    longest, deadline = max(gaps, key=lambda gap: gap.longest / gap.deadline)
    return {"longest_gap": round(longest * dt, 9), "deadline": round(deadline * dt, 9)}


def jump(task: Task, trace: Trace) -> str | None:
    """A warning, if the task holds at the ticks only because a path jumps through a keep-out."""
    strict = swept(task.formula)
    trace = in_force(task, trace)
    crossings = dict.fromkeys(node for node in strict.walk() if isinstance(node, stl.Crosses))
    jumps = []
    for node in crossings if len(trace) > 1 else ():
        outside = trace.depth(node.robot, node.region) <= -VIOLATED_BELOW
        entered = trace.deepest(node.robot, node.region)[:-1] > -VIOLATED_BELOW
        ticks = np.flatnonzero(outside[:-1] & outside[1:] & entered)
        jumps += [(task.since + int(tick), node.robot, node.region) for tick in ticks[:1]]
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
