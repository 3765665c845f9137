"""Routes for stays that come seldom, such as charging, beside a patrol that comes round often.

The patrol gets a short loop of its own. A shift leaves that loop for a few laps, in which one
stay is made and the patrol's visits go to whoever is free, and then joins it again. The whole
loop is the shifts and many plain laps, so its length costs next to nothing.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.mpc.receding_horizon import repair_stretch, stretch_ticks
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.rounds import Judge, route
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Turn
from stl_mpc_core.routes.visits import Visit, conjuncts, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import is_invariant, with_deadlines
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace

_SELDOM = 6  # times the patrol's longest window
_COVERS = 2  # robots that are tried alone as cover
_PACES = (0.5, 0.7, 0.85)  # the share of its windows that the patrol's own loop may take

Plans = dict[str, Plan]


def seldom_stays(tasks: list[Task]) -> list[Task]:
    """The parts of the tasks with far longer windows than the rest, if they last a while."""
    visits = {part: read_tasks([part]).visits for part in conjuncts(tasks) if not part.once}
    gaps = {
        part: found[0].gap for part, found in visits.items() if len(found) == 1 and found[0].gap
    }
    ordered = sorted(set(gaps.values()) - {1})
    steps = [long for short, long in itertools.pairwise(ordered) if long >= _SELDOM * short]
    seldom = [part for part, gap in gaps.items() if steps and gap >= steps[0]]
    return seldom if any(_dwell(visits[part][0]) > ordered[0] / 20 for part in seldom) else []


def _dwell(visit: Visit) -> int:
    return min(stay.dwell for stay in visit.options)


def _goal(visit: Visit) -> stl.Formula:
    return stl.any_of(stl.Always(0, stay.dwell, stay.place) for stay in visit.options)


def route_shifts(scenario: Scenario, turn: Turn, good: Judge) -> Plans:
    tasks = scenario.tasks_of(turn.team)
    seldom = seldom_stays(tasks)
    names = {(part.name, part.formula) for part in seldom}
    often = [part for part in conjuncts(tasks) if (part.name, part.formula) not in names]
    patrol = replace(scenario, tasks=tuple(often))
    stays = Setting(replace(scenario, tasks=tuple(seldom)), turn).visits(0)
    for pace in _PACES if stays else ():
        brisk = replace(scenario, tasks=tuple(_hurried(task, pace) for task in often))
        base = route(brisk, turn, lambda verdict: verdict.drivable and not verdict.lost_forever)[1]
        plans = base and _with_shifts(patrol, turn, base, sorted(stays, key=lambda v: v.due))
        if plans:
            verdict = judged(scenario, turn, plans)
            if good(verdict) or (not turn.goal.strict and not any(verdict.rank[:3])):
                return plans
    return {}


def _hurried(task: Task, pace: float) -> Task:
    if task.once:
        return task
    return replace(
        task, formula=with_deadlines(task.formula, lambda due: int(pace * (due + 1)) - 1)
    )


def _with_shifts(patrol: Scenario, turn: Turn, base: Plans, stays: list[Visit]) -> Plans:
    plans = adopted(patrol, turn, base)
    lap = math.lcm(*(plan.period for plan in base.values()))
    if lap == 1:  # they patrol by standing still
        lap = max(1, patrol.horizon // 2)
    settled = max(turn.anchor, *(plan.loop_start for plan in plans.values()))
    # Shifts are planned from a moment at which the past is all plain laps, and once tasks are over.
    origin = settled + lap * math.ceil((patrol.horizon + 1) / lap)
    shifts = []
    for visit in stays:
        least = math.ceil(_dwell(visit) / lap + 0.5)
        options = (
            _shift(patrol, replace(turn, team=crew), plans, origin, visit, laps * lap, lap)
            for laps in (least, least + 2)
            for crew in _crews(patrol, turn.team, plans, visit)
        )
        if not (shift := next(filter(None, options), None)):
            return {}
        shifts.append(shift)

    lengths = [len(next(iter(shift.values())).states) for shift in shifts]
    period = min(*(visit.gap or 0 for visit in stays), limits.PLAN_TICKS) // lap * lap
    ends = origin - turn.anchor + np.cumsum(lengths)
    spare = min(visit.due + _dwell(visit) - end for visit, end in zip(stays, ends, strict=True))
    if sum(lengths) > period:
        return {}
    before = min(max(0, spare) // lap * lap, period - sum(lengths))  # as late as the first may be
    whole = {}
    for name in turn.team:
        ticks = np.arange(turn.anchor, origin + period)
        states = plans[name].states_at(ticks)
        inputs = plans[name].inputs_at(ticks)
        rows = slice(ends[0] - lengths[0] + before, ends[-1] + before)
        states[rows] = np.vstack([shift[name].states for shift in shifts])
        inputs[rows] = np.vstack([shift[name].inputs for shift in shifts])
        whole[name] = Plan(turn.anchor, states, inputs, period)
    return whole


def _crews(
    patrol: Scenario, team: tuple[str, ...], plans: Plans, stay: Visit
) -> list[tuple[str, ...]]:
    """Who leaves its loop for a shift: the absent robot and one that covers for it, or else all."""
    absent = stay.options[0].robot

    def middle(name: str) -> Array:
        plan = plans[name]
        return plan.states[-plan.period :, patrol.robots[name].model.position].mean(axis=0)

    partners = sorted(patrol.partners_of([absent]).intersection(team))
    partners.sort(key=lambda name: math.dist(middle(name), middle(absent)))
    few: list[tuple[str, ...]] = [(absent, cover) for cover in partners[:_COVERS]] or [(absent,)]
    return [*(crew for crew in few if len(crew) < len(team)), team]


def _shift(
    patrol: Scenario, turn: Turn, plans: Plans, origin: int, stay: Visit, ticks: int, lap: int
) -> Plans:
    """Everybody's rows from the tick `origin`, until a lap ends with all back on `plans`."""
    end = origin + ticks
    jobs: list[stl.Formula] = [stl.Eventually(0, ticks - _dwell(stay), _goal(stay))]
    jobs += _slots(patrol, plans, origin, ticks, lap)
    for name in turn.team:
        robot = patrol.robots[name]
        mover = mover_of(patrol, robot)
        there = plans[name].at(end)[0][robot.model.position]
        back = stl.dist_inf(name, there.tolist()) <= mover.depth + mover.speed
        jobs.append(stl.Eventually(ticks, ticks, back))
    rules = [task for task in patrol.tasks if is_invariant(task.formula) and not task.once]
    once = [Task(f"job {i}", job, once=True, since=origin) for i, job in enumerate(jobs)]
    away = replace(turn, goal=Goal.CHANGE, anchor=origin, plans=plans, provisional=False)
    found = route(replace(patrol, tasks=(*rules, *once)), away)[1]
    if not found:
        return {}

    # The route only ends near the loop. A stretch across that seam joins the two exactly.
    seamed = dict(plans)
    for name, plan in found.items():
        rows = np.arange(origin, end)
        detour = plans[name].with_stretch(origin, plan.states_at(rows), plan.inputs_at(rows))
        seamed[name] = plans[name].followed_by(detour, 0)
    mended = replace(patrol, tasks=(*patrol.tasks, once[0]))
    half = max(stretch_ticks(patrol, name) for name in turn.team) // 2
    for name in turn.team:
        seam = replace(
            away, team=(name,), anchor=max(origin, end - half), plans=seamed, provisional=True
        )
        for plan in repair_stretch(mended, seam).values():
            seamed = {**seamed, name: seamed[name].followed_by(plan, 0)}
    if not judged(mended, replace(away, plans=seamed), {}).clean:
        return {}
    rows = np.arange(origin, end + lap * math.ceil(2 * half / lap))
    return {n: Plan(origin, seamed[n].states_at(rows), seamed[n].inputs_at(rows), 1) for n in plans}


def _slots(
    patrol: Scenario, plans: Mapping[str, Plan], origin: int, ticks: int, lap: int
) -> Iterator[stl.Formula]:
    """Each of the patrol's visits in each lap, as near its usual tick as its window needs."""
    for visit in read_tasks(patrol.tasks).visits:
        goal = _goal(visit)
        if not visit.gap or not goal.robots <= plans.keys():
            continue
        rows = np.arange(origin, origin + lap + goal.horizon)
        trace = Trace(patrol, {name: plans[name].states_at(rows) for name in goal.robots}, {})
        usual = np.flatnonzero(robustness(goal, trace) >= VIOLATED_BELOW)[:1].tolist()
        every = min(lap, visit.gap)
        slack = visit.gap - every
        for tick in range(usual[0], ticks, every) if usual else ():
            opens = max(0, min(usual[0] - slack // 2, every - 1 - slack)) + tick - usual[0]
            yield stl.Eventually(opens, max(tick, min(opens + slack, ticks - goal.horizon)), goal)
