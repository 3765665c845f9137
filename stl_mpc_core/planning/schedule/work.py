"""The reading of what the tasks still ask of a team, as demands.

Ticks are counted from the turn's anchor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.demands import Demand, Kind, Option, Step
from stl_mpc_core.planning.schedule.meetings import read_meeting
from stl_mpc_core.routes.progress import Progress
from stl_mpc_core.routes.travel import of_anyone
from stl_mpc_core.routes.visits import Stay, Visit, conjuncts, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import about, keeps_apart, split, state_names
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace


def read_work(setting: Setting) -> list[Demand] | None:
    """Return the team's demands, or None if a task asks for something other than stops."""
    progress = _progress(setting)
    looping = max(plan.loop_start for plan in setting.turn.plans.values())
    demands: list[Demand] = []
    for task in conjuncts(setting.tasks):
        if keeps_apart(task.formula) or task.formula.robots.isdisjoint(setting.turn.team):
            continue
        if task.once:
            options = _options(task.formula)
            jobs = _job(task, options, progress) if options else read_meeting(task, progress)
            if jobs is None:
                return None
            for job in jobs:
                _add_job(demands, job)
            continue
        reading = read_tasks([_as_a_visit(task)])
        if reading.unread:
            return None
        for visit in reading.visits:
            is_post = visit.gap not in round_windows(setting.scenario)
            demands += _recurring(task, visit, progress, is_post, looping)
    steps = (step for demand in demands for option in demand.options for step in option.steps)
    return demands if all(state_names(step.place) <= {"x", "y"} for step in steps) else None


def _add_job(demands: list[Demand], job: Demand) -> None:
    """Add the job to the demands, or to one that the same stops can meet.

    Such are a job and its double in a change, and the many windows that a signal leaves open.
    """
    for number, known in enumerate(demands):
        if known.kind == Kind.JOB and known.task.priority == job.task.priority:
            if known.options == job.options:
                return
            if known.task.name == job.task.name and (both := _stricter(known, job)):
                demands[number] = replace(known, options=both)
                return
    demands.append(job)


def _stricter(one: Demand, other: Demand) -> tuple[Option, ...]:
    """Return options that meet both, if they differ only in how long and how soon a stay is."""

    def shape(demand: Demand) -> list[object]:
        return [(each.robot, step.place) for each in demand.options for step in each.steps]

    steps = [step for demand in (one, other) for option in demand.options for step in option.steps]
    are_single_stays = len(steps) == len(one.options) + len(other.options)
    if not are_single_stays or shape(one) != shape(other) or any(s.earliest > 0 for s in steps):
        return ()
    both = []
    for (robot, (a,)), (_, (b,)) in zip(one.options, other.options, strict=True):
        step = Step(a.place, max(a.dwell, b.dwell), max(a.earliest, b.earliest), min(a.due, b.due))
        both.append(Option(robot, (step,)))
    return tuple(both)


@lru_cache(64)
def round_windows(scenario: Scenario) -> list[int]:
    """Return the windows of the whole fleet's rounds, the shortest first.

    A call that goes on, with a window that is short beside the rounds', is no round but a post.
    """
    visits = read_tasks(map(_as_a_visit, conjuncts(scenario.tasks))).visits
    usual = {visit.gap for visit in visits if visit.gap and not visit.urgent}
    least = min(usual - {1}, default=1)
    longest = max((gap for gap in usual if gap <= tuning.WIDEST_SPREAD * least), default=0)
    shortest = max(tuning.LEAST_ROOMY_WINDOW, longest / tuning.WIDEST_SPREAD) * bool(longest)
    gaps = {visit.gap or 1 for visit in visits if not visit.urgent or (visit.gap or 0) >= shortest}
    return sorted(gaps - {1})


def longest_stay(scenario: Scenario) -> int:
    """Return the ticks of the longest stay that recurs."""
    visits = read_tasks(map(_as_a_visit, conjuncts(scenario.tasks))).visits
    return max((stay.dwell for visit in visits if visit.gap for stay in visit.options), default=0)


def _progress(setting: Setting) -> Progress:
    """Return what the plans have done and will do, until they have repeated for a whole window."""
    scenario, turn = setting.scenario, setting.turn
    horizon = max((task.formula.horizon for task in setting.tasks), default=0)
    names = {*turn.team, *scenario.partners_of(turn.team) & setting.tracks.keys()}
    plans = {name: turn.plans[name] for name in names}
    first = max(0, turn.anchor - horizon)
    settled = max(max(turn.anchor, plan.loop_start) + plan.period for plan in plans.values())
    stop = settled + 2 * horizon + 1
    states, known = _unrolled(scenario.floor, tuple(sorted(plans.items())), first, stop)
    return Progress(Trace(scenario, states, {}), first, turn.anchor, turn.team, known)


@lru_cache(4)
def _unrolled(
    floor: Scenario, plans: tuple[tuple[str, Plan], ...], first: int, stop: int
) -> tuple[dict[str, Array], dict[Stay, Array]]:
    """Return the plans' states, and a store for their stays. All bids for a job share them."""
    return {name: plan.states_at(np.arange(first, stop)) for name, plan in plans}, {}


def _as_a_visit(task: Task) -> Task:
    """Return the task as one "eventually", if it is a choice of robots for a post or a visit."""
    options = split(task.formula, stl.Or)
    visits = [each for each in options if isinstance(each, stl.Eventually)]
    if visits == options and len({(each.a, each.b) for each in visits}) == 1:
        goal = stl.any_of(each.operand for each in visits)
        return replace(task, formula=stl.Eventually(visits[0].a, visits[0].b, goal))
    if len(task.formula.robots) > 1 and all(isinstance(each, stl.In) for each in options):
        return replace(task, formula=stl.Eventually(1, 1, task.formula))
    return task


def _recurring(
    task: Task, visit: Visit, progress: Progress, is_post: bool, looping: int
) -> Iterator[Demand]:
    """Yield what is left of the visit. From the tick `looping` on, every plan is in its loop."""
    for left in progress.left([visit]):
        relief = progress.relieved_at(visit) if visit.gap == 1 else None
        guards = [s for s in left.options if relief and progress.now in progress.planned(s)]
        if relief and relief <= looping and guards:
            wait = max(relief - progress.now, 0)  # its relief is on the way, so it need not return
            stays = (Option(s.robot, (Step(of_anyone(s.place), wait, 0, 0),)) for s in guards)
            yield Demand(task, Kind.JOB, tuple(stays))
            continue
        # Whoever mans a post waits there to be relieved, so the relief cannot be late.
        due = math.inf if visit.gap == 1 and len(task.formula.robots) > 1 else left.due
        options = tuple(
            Option(stay.robot, (Step(of_anyone(stay.place), stay.dwell, 0, due),))
            for stay in left.options
        )
        yield Demand(
            task,
            Kind.POST if is_post else Kind.ROUND,
            options,
            gap=visit.gap or 0,
            is_new=left.due + progress.now == visit.due,
            planned=_next_planned(options, progress),
        )


def is_plain_job(task: Task) -> bool:
    """Return whether one robot can do the job by stopping at places."""
    return bool(_options(task.formula))


def _options(formula: stl.Formula) -> list[Option]:
    """Return how one robot could make the formula hold, with ticks counted from its own."""
    if not formula.horizon and len(formula.robots) == 1:
        places = split(formula, stl.Or)
        return [Option(min(formula.robots), (Step(of_anyone(place), 0, 0, 0),)) for place in places]
    match formula:
        case stl.Or(operands):
            return [option for operand in operands for option in _options(operand)]
        case stl.Eventually(a, b, operand):
            return [_later(option, a, b) for option in _options(operand)]
        case stl.Always(a, b, operand):
            stays = filter(_is_one_stay, _options(operand))
            held = (stay for stay in stays if not stay.steps[0].due)
            return [_later(_longer(option, b - a), a, a) for option in held]
        case stl.And((one, other)):
            pairs = [(x, y) for x in _options(one) for y in _options(other) if x.robot == y.robot]
            chains = (_chained(x, y) or _chained(y, x) for x, y in pairs)
            return [chain for chain in chains if chain]
    return []


def _is_one_stay(option: Option) -> bool:
    """Return whether it is a single stay that begins at a fixed tick."""
    return len(option.steps) == 1 and option.steps[0].earliest == option.steps[0].due


def _later(option: Option, least: int, most: float) -> Option:
    first, *rest = option.steps
    first = first._replace(earliest=first.earliest + least, due=first.due + most)
    return option._replace(steps=(first, *rest))


def _longer(option: Option, ticks: int) -> Option:
    (step,) = option.steps
    return option._replace(steps=(step._replace(dwell=step.dwell + ticks),))


def _chained(first: Option, then: Option) -> Option | None:
    """Return both in a row, if the first is a stay after which the other can still begin."""
    stay = first.steps[0]
    if not _is_one_stay(first) or then.steps[0].due <= stay.due + stay.dwell:
        return None
    return first._replace(steps=(stay, *_later(then, -stay.earliest, -stay.due).steps))


def _job(task: Task, options: list[Option], progress: Progress) -> Iterator[Demand]:
    """Yield what is left of the job, unless it is done or another robot's plan does it."""
    left = [_left_of(_later(option, task.since, task.since), progress) for option in options]
    if all(option.steps for option in left):
        now = progress.now
        own = tuple(_later(option, -now, -now) for option in left if option.robot in progress.team)
        if own:
            yield Demand(task, Kind.JOB, own, planned=_next_planned(own, progress))


def _left_of(option: Option, progress: Progress) -> Option:
    """Return the steps that remain. The first one's window is in the run's own ticks."""
    before: Array | None = None  # the ticks at which the step before may be taken to have begun
    for done, step in enumerate(option.steps):
        begins = progress.begins(_stay(option.robot, step))
        if before is None:
            in_time = (begins >= step.earliest) & (begins <= step.due)
        else:
            waits = begins[:, None] - before
            in_time = ((waits >= step.earliest) & (waits <= step.due)).sum(axis=1) > 0
        if not in_time.any():
            rest = option._replace(steps=option.steps[done:])
            return rest if before is None else _later(rest, int(before[0]), int(before[-1]))
        before = begins[in_time]
    return option._replace(steps=())


def _stay(robot: str, step: Step) -> Stay:
    return Stay(robot, about(step.place, robot), step.dwell)


def _next_planned(options: tuple[Option, ...], progress: Progress) -> tuple[int, str] | None:
    """Return when the plans that are being followed next finish one of these options, and whose."""
    found = []
    for option in options:
        step = option.steps[-1]
        begins = progress.planned(_stay(option.robot, step))
        ahead = begins[begins + step.dwell > progress.now]
        if len(ahead):
            found.append((int(ahead[0]) - progress.now, option.robot))
    return min(found, default=None)
