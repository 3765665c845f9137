"""Jobs for several robots at once. Each robot gets a stop, and all begin at the same tick.

Ticks are counted from the turn's anchor, unless they are said to be the run's own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.schedule.demands import Demand, Kind, Option, Step
from stl_mpc_core.routes.progress import Progress
from stl_mpc_core.routes.travel import of_anyone
from stl_mpc_core.routes.visits import Stay
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.scenario import Task


class _Meeting(NamedTuple):
    """So many of the stays are to begin together, at one of `ticks`, which are the run's own."""

    needed: int
    stays: list[Stay]
    ticks: Array


def read_meeting(task: Task, progress: Progress) -> list[Demand] | None:
    """Return the team's stops for the job, or None if it is no meeting that the team can keep.

    They keep the time at which the present plans meet. Otherwise they may begin whenever the robots
    outside the team are there.
    """
    if not (meeting := _as_a_meeting(task)):
        return None
    now, dwell = progress.now, meeting.stays[0].dwell
    known = [stay for stay in meeting.stays if stay.robot in progress.trace.states]
    begins = {stay: np.intersect1d(progress.planned(stay), meeting.ticks) for stay in known}
    ticks, present = np.unique(np.concatenate([[], *begins.values()]), return_counts=True)
    agreed = ticks[present >= meeting.needed][:1]
    if len(agreed) and agreed[0] + dwell <= now:
        return []
    possible = agreed if len(agreed) else meeting.ticks[meeting.ticks >= now]

    def dislike(stay: Stay) -> tuple[bool, bool, float]:
        """Return a key that prefers the robots that plan to be there, and then the nearest."""
        depth = robustness(stay.place, progress.trace)[now - progress.first]
        return not np.isin(begins[stay], possible).any(), stay.robot not in progress.team, -depth

    chosen = sorted(known, key=dislike)[: meeting.needed]
    fixed = (begins[stay] for stay in chosen if stay.robot not in progress.team)
    possible = reduce(np.intersect1d, fixed, possible)
    if len(chosen) < meeting.needed or not len(possible):
        return None
    unbroken = possible[possible - possible[0] == np.arange(len(possible))]
    earliest, due = int(unbroken[0]) - now, int(unbroken[-1]) - now
    dwell += math.ceil(tuning.MEETING_OVERLAP / progress.trace.scenario.dt)
    return [
        Demand(
            task,
            Kind.JOB,
            (Option(stay.robot, (Step(of_anyone(stay.place), dwell, earliest, due),)),),
            planned=(earliest, stay.robot) if len(agreed) else None,
            is_meeting=True,
        )
        for stay in chosen
        if stay.robot in progress.team
    ]


def _as_a_meeting(task: Task) -> _Meeting | None:
    """Return the job as a meeting, if it asks for several robots in their places at one time."""
    if not isinstance(formula := task.formula, stl.Eventually):
        return None
    goal, dwell = formula.operand, 0
    if isinstance(goal, stl.Always) and not goal.a:
        dwell = goal.b
        goal = goal.operand
    if not isinstance(goal, stl.And | stl.AtLeast) or goal.horizon:
        return None
    parts = goal.operands
    if len(goal.robots) != len(parts) or any(len(part.robots) != 1 for part in parts):
        return None
    stays = [Stay(min(part.robots), part, dwell) for part in parts]
    needed = goal.count if isinstance(goal, stl.AtLeast) else len(parts)
    return _Meeting(needed, stays, task.since + np.arange(formula.a, formula.b + 1))


def is_undecided(demand: Demand) -> bool:
    """Return whether it is a robot's part in a meeting whose tick has yet to be set."""
    step = demand.options[0].steps[0]
    return demand.is_meeting and step.earliest < step.due


def at_its_time(demand: Demand, begins: Mapping[Demand, float]) -> Demand:
    """Return the demand at its meeting's tick, which is soon after the last robot could begin."""
    if not is_undecided(demand):
        return demand
    (option,) = demand.options
    (step,) = option.steps
    last = max((tick for each, tick in begins.items() if each.task is demand.task), default=0)
    tick = int(min(math.ceil(last * (1 + tuning.MEETING_SPARE)), step.due))
    step = step._replace(earliest=tick, due=tick)
    return replace(demand, options=(option._replace(steps=(step,)),))
