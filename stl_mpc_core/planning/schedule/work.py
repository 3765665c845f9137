"""What the tasks still ask of a team, as demands that one robot can meet by stopping at places.

Ticks are counted from the turn's anchor.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.routes.progress import Progress
from stl_mpc_core.routes.travel import of_anyone
from stl_mpc_core.routes.visits import Stay, Visit, conjuncts, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import about, keeps_apart, split, state_names
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace


class Kind(Enum):
    ROUND = auto()  # a visit that recurs
    JOB = auto()  # stops that are made once, in order: a delivery, a call, a short charge
    POST = auto()  # a place in which a robot stays for good: a guard's, a dock, or an alarm's


class Step(NamedTuple):
    """A stay of `dwell` ticks, which must begin from `earliest` to `due`.

    A later step of a job counts those two from the beginning of the step before.
    """

    place: stl.Formula  # `of_anyone`
    dwell: int
    earliest: int
    due: float


class Way(NamedTuple):
    """One way to meet a demand."""

    robot: str
    steps: tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Demand:
    """One piece of a task's work, which any one of its `ways` meets."""

    task: Task
    kind: Kind
    ways: tuple[Way, ...]
    gap: int = 0  # of a round: the most ticks from one visit to the next
    is_new: bool = False  # whether a round has yet to be visited at all
    planned: tuple[int, str] | None = None  # when the present plans next meet it, and whose


def read_work(setting: Setting) -> list[Demand] | None:
    """Return the team's demands, or None if a task asks for something other than stops."""
    progress = _progress(setting)
    demands: list[Demand] = []
    for task in conjuncts(setting.tasks):
        if keeps_apart(task.formula) or task.formula.robots.isdisjoint(setting.turn.team):
            continue
        if task.once:
            if not (ways := _ways(task.formula)):
                return None
            demands += _job(task, ways, progress)
            continue
        reading = read_tasks([_as_a_visit(task)])
        if reading.unread:
            return None
        for visit in reading.visits:
            demands += _recurring(task, visit, progress, visit.gap not in gaps_of(setting.scenario))
    places = (step.place for demand in demands for way in demand.ways for step in way.steps)
    return demands if all(state_names(place) <= {"x", "y"} for place in places) else None


@lru_cache(64)
def gaps_of(scenario: Scenario) -> list[int]:
    """Return the windows of the whole fleet's rounds, the shortest first.

    A call that goes on, with a window that is short beside the rounds', is no round but a post.
    """
    visits = read_tasks(map(_as_a_visit, conjuncts(scenario.tasks))).visits
    longest = max((visit.gap or 0 for visit in visits if not visit.urgent), default=0)
    shortest = max(tuning.SHORTEST_WINDOW, longest / tuning.WIDEST_SPREAD) * bool(longest)
    gaps = {visit.gap or 1 for visit in visits if not visit.urgent or (visit.gap or 0) >= shortest}
    return sorted(gaps - {1})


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


def _recurring(task: Task, visit: Visit, progress: Progress, is_post: bool) -> Iterator[Demand]:
    for left in progress.left([visit]):
        # Whoever mans a post waits there to be relieved, so the relief cannot be late.
        due = math.inf if visit.gap == 1 and len(task.formula.robots) > 1 else left.due
        ways = tuple(
            Way(stay.robot, (Step(of_anyone(stay.place), stay.dwell, 0, due),))
            for stay in left.options
        )
        yield Demand(
            task,
            Kind.POST if is_post else Kind.ROUND,
            ways,
            gap=visit.gap or 0,
            is_new=left.due + progress.now == visit.due,
            planned=_next_planned(ways, progress),
        )


def _ways(formula: stl.Formula) -> list[Way]:
    """Return the ways for one robot to make the formula hold, with ticks counted from its own."""
    if not formula.horizon and len(formula.robots) == 1:
        places = split(formula, stl.Or)
        return [Way(min(formula.robots), (Step(of_anyone(place), 0, 0, 0),)) for place in places]
    match formula:
        case stl.Or(operands):
            return [way for operand in operands for way in _ways(operand)]
        case stl.Eventually(a, b, operand):
            return [_later(way, a, b) for way in _ways(operand)]
        case stl.Always(a, b, operand):
            held = (way for way in _ways(operand) if _is_one_stay(way) and not way.steps[0].due)
            return [_later(_longer(way, b - a), a, a) for way in held]
        case stl.And((one, other)):
            pairs = [(x, y) for x in _ways(one) for y in _ways(other) if x.robot == y.robot]
            chains = (_chained(x, y) or _chained(y, x) for x, y in pairs)
            return [chain for chain in chains if chain]
    return []


def _is_one_stay(way: Way) -> bool:
    """Return whether it is a single stay that begins at a fixed tick."""
    return len(way.steps) == 1 and way.steps[0].earliest == way.steps[0].due


def _later(way: Way, least: int, most: float) -> Way:
    first, *rest = way.steps
    first = first._replace(earliest=first.earliest + least, due=first.due + most)
    return way._replace(steps=(first, *rest))


def _longer(way: Way, ticks: int) -> Way:
    (step,) = way.steps
    return way._replace(steps=(step._replace(dwell=step.dwell + ticks),))


def _chained(first: Way, then: Way) -> Way | None:
    """Return both in a row, if the first is a stay after which the other can still begin."""
    stay = first.steps[0]
    if not _is_one_stay(first) or then.steps[0].due <= stay.due + stay.dwell:
        return None
    return first._replace(steps=(stay, *_later(then, -stay.earliest, -stay.due).steps))


def _job(task: Task, ways: list[Way], progress: Progress) -> Iterator[Demand]:
    """Yield what is left of the job, unless it is done or another robot's plan does it."""
    left = [_left_of(_later(way, task.since, task.since), progress) for way in ways]
    if all(way.steps for way in left):
        now = progress.now
        own = tuple(_later(way, -now, -now) for way in left if way.robot in progress.team)
        if own:
            yield Demand(task, Kind.JOB, own, planned=_next_planned(own, progress))


def _left_of(way: Way, progress: Progress) -> Way:
    """Return the steps that remain. The first one's window is in the run's own ticks."""
    before: Array | None = None  # the ticks at which the step before may be taken to have begun
    for done, step in enumerate(way.steps):
        begins = progress.begins(_stay(way.robot, step))
        if before is None:
            in_time = (begins >= step.earliest) & (begins <= step.due)
        else:
            waits = begins[:, None] - before
            in_time = ((waits >= step.earliest) & (waits <= step.due)).sum(axis=1) > 0
        if not in_time.any():
            rest = way._replace(steps=way.steps[done:])
            return rest if before is None else _later(rest, int(before[0]), int(before[-1]))
        before = begins[in_time]
    return way._replace(steps=())


def _stay(robot: str, step: Step) -> Stay:
    return Stay(robot, about(step.place, robot), step.dwell)


def _next_planned(ways: tuple[Way, ...], progress: Progress) -> tuple[int, str] | None:
    """Return when the plans that are being followed next finish one of these ways, and whose."""
    found = []
    for way in ways:
        step = way.steps[-1]
        begins = progress.planned(_stay(way.robot, step))
        ahead = begins[begins + step.dwell > progress.now]
        if len(ahead):
            found.append((int(ahead[0]) - progress.now, way.robot))
    return min(found, default=None)
