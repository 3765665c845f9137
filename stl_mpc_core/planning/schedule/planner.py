"""A turn by the schedule: read the work, search, time the legs, and have the result checked."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.conditions.charges import task_name
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.loop_lengths import asks_for_one_problem
from stl_mpc_core.planning.plan import Plan, parked
from stl_mpc_core.planning.progress import Solve
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.doors import held_up
from stl_mpc_core.planning.schedule.legs import (
    Driver,
    Standing,
    driver_of,
    lattice_avoiding,
)
from stl_mpc_core.planning.schedule.lessons import Lessons
from stl_mpc_core.planning.schedule.overload import Rotation, rotation
from stl_mpc_core.planning.schedule.search import Schedule, Search, met_by
from stl_mpc_core.planning.schedule.spots import entered
from stl_mpc_core.planning.schedule.starts import (
    coming_to_rest,
    driving_on,
    ends_in_an_obstacle,
    with_a_way_out,
)
from stl_mpc_core.planning.schedule.timer import Blocked, Timer
from stl_mpc_core.planning.schedule.tour import Worker, rounds_of
from stl_mpc_core.planning.schedule.work import Demand, Kind, Option, read_work, round_windows
from stl_mpc_core.planning.stops import in_words, stops_of
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.routes.travel import Traveller, of_anyone
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.world.files.robots import INTEGRATORS
from stl_mpc_core.world.scenario import Scenario, Task

_log = logging.getLogger(__name__)


class Scheduled(NamedTuple):
    """The team's plans, and the check's verdict on them by the true deadlines."""

    plans: dict[str, Plan]
    verdict: Verdict
    routes_cannot_help: bool  # since driving with no rest would keep no more
    waiting: frozenset[str]  # the tasks that only a signal holds up
    cost: float  # the search's
    dropped_work_of: frozenset[str]  # robots whose present plans do work that it left out

    @property
    def may_start(self) -> bool:
        """Whether these will do as first plans."""
        return not self.verdict.excess and self.verdict.lost.keys() <= self.waiting


@lru_cache(64)
def is_roomy(scenario: Scenario) -> bool:
    """Return whether the mission is of the kind in which robots can stop at places, and rest."""
    settings, robots = scenario.planner, scenario.robots.values()
    is_chosen = settings.period or settings.lead_in is not None or settings.search == "exact"
    if is_chosen or asks_for_one_problem(scenario) or len(robots) > tuning.MOST_ROBOTS:
        return False
    if len(scenario.axes) != 2 or any(robot.model.name not in INTEGRATORS for robot in robots):
        return False
    if gaps := round_windows(scenario):
        is_even = gaps[-1] <= tuning.WIDEST_SPREAD * gaps[0]
        return is_even and gaps[0] >= tuning.LEAST_ROOMY_WINDOW
    is_on_call = scenario.signals or any(robot.battery for robot in robots)
    return bool(is_on_call) or scenario.horizon >= tuning.LEAST_ROOMY_WINDOW


class _Draft(NamedTuple):
    """A schedule that has yet to be timed."""

    setting: Setting
    lap: int
    drivers: dict[str, Driver]
    starts: dict[str, Plan]
    search: Search
    schedule: Schedule
    held: dict[Demand, list[Option]]  # what a signal holds up, and where robots could wait for it
    rotation: Rotation | None  # what takes the schedule's place, if that overloads a robot

    @property
    def waiting(self) -> frozenset[str]:
        """The names of the tasks that only a signal holds up."""
        return frozenset(demand.task.name for demand in self.held)

    @property
    def rotated(self) -> set[str]:
        """The names of the tasks that a rotation may put off on purpose."""
        rounds = (each for each in self.search.errands if each.kind == Kind.ROUND)
        return {each.task.name for each in rounds if self.rotation}


def _drafted(scenario: Scenario, turn: Turn, lessons: Lessons | None = None) -> _Draft | None:
    """Return the search's schedule for the team, or None if the schedule does not suit the turn."""
    lessons = lessons or Lessons()
    if not is_roomy(scenario.as_planned):
        return None
    setting = Setting(scenario.as_planned, turn)
    demands = read_work(setting)
    if demands is None or len(demands) > tuning.MOST_DEMANDS:
        return None
    if not (laps := _laps(setting, demands, lessons)):
        return None
    drivers = _drivers(setting)
    starts = {n: with_a_way_out(drivers[n], own) for n, own in coming_to_rest(setting).items()}
    if any(ends_in_an_obstacle(drivers[name], start) for name, start in starts.items()):
        return None

    def workers_for(lap: int) -> dict[str, Worker]:
        return {n: _worker(setting, drivers[n], n, starts[n], lap, lessons) for n in turn.team}

    rotated = None
    for lap in laps:
        workers = workers_for(lap)
        search = Search(workers, demands)
        schedule = search.run()
        if not search.overloads(schedule):
            break
    else:
        if turn.goal != Goal.REPLAN or turn.has_help:  # only a last resort may put work off
            return None
        rotated = rotation(workers_for, demands, max(lap, _longest_lap(setting)), setting.period)
    held = dict(held_up(setting, workers, demands))
    return _Draft(setting, lap, drivers, starts, search, schedule, held, rotated)


def suits(scenario: Scenario, turn: Turn) -> bool:
    """Return whether the team's work makes a schedule, whatever the traffic may do to it."""
    return _drafted(scenario, turn) is not None


def may_rest(scenario: Scenario, team: tuple[str, ...]) -> bool:
    """Return whether the team's first plans would be a schedule, if it had the floor to itself."""
    if not is_roomy(scenario.as_planned):
        return False
    plans = {name: parked(robot, robot.start) for name, robot in scenario.robots.items()}
    others = frozenset(plans).difference(team)
    turn = Turn(Goal.ROUTE, team, 0, Loop(0, 0), plans, unplanned=others)
    return suits(scenario, turn)


def waiting_for_a_signal(scenario: Scenario, turn: Turn) -> frozenset[str]:
    """Return the pending tasks that the team could take on, if a signal did not close a way."""
    changed = scenario.with_pending(scenario.pending.tasks, turn.anchor)
    draft = _drafted(changed, turn) if scenario.gates and scenario.pending.tasks else None
    return draft.waiting if draft else frozenset()


def is_cut_off_for_now(scenario: Scenario, turn: Turn) -> bool:
    """Return whether clutter, or a robot in its dock, keeps everybody from a pending task."""
    if not (scenario.pending.tasks and (scenario.transient or scenario.docking)):
        return False
    everybody = replace(turn, team=tuple(turn.plans))
    draft = _drafted(scenario.with_pending(scenario.pending.tasks, turn.anchor), everybody)
    if not draft:
        return False
    pending = {task.name for task in scenario.pending.tasks}
    errands = draft.search.errands.items()
    able = ((each, {e.robot for e in own} - scenario.docking) for each, own in errands)
    return any(
        each.task.name in pending and each.kind == Kind.JOB and not robots and len(each.options) > 1
        for each, robots in able
    )


def added_cost(scenario: Scenario, turn: Turn, jobs: Sequence[Task]) -> float:
    """Return what it would cost the team to take the jobs on too, or infinity if it cannot."""
    before = _drafted(scenario, turn)
    after = before and _drafted(scenario.with_pending(jobs, turn.anchor), turn)
    if not (before and after) or len(met_by(after.schedule)) <= len(met_by(before.schedule)):
        return math.inf
    return after.search.cost(after.schedule) - before.search.cost(before.schedule)


def scheduled(scenario: Scenario, turn: Turn) -> Scheduled | None:
    """Return drivable plans for the team, or None if the schedule cannot give any."""
    lessons, best = Lessons(), None
    for _ in range(tuning.MOST_TIMINGS):
        known = lessons.copy()
        if not (draft := _drafted(scenario, turn, lessons)):
            break
        try:
            found = _checked(scenario, draft, _timed(draft, lessons))
        except Blocked as cause:
            _log.debug("tick %d: the schedule cannot be timed: %s", turn.anchor, cause)
            lessons.is_crowded = bool(draft.setting.scenario.gates)
        else:
            best = min(
                filter(None, (best, found)), key=lambda each: each.verdict.rank, default=None
            )
        given_up = _beyond_saving(draft) | draft.rotated
        if (best and best.verdict.lost.keys() <= given_up) or known == lessons:
            break
    if best:
        _tell(scenario, turn, best)
    return best


def _tell(scenario: Scenario, turn: Turn, found: Scheduled) -> None:
    """Put the schedule into the turn's record, and its stops into the log."""
    progress.note(Solve("schedule", "feasible", found.cost))
    for name, plan in found.plans.items() if _log.isEnabledFor(logging.INFO) else ():
        stops = in_words(stops_of(scenario, name, plan, turn.anchor), scenario.dt)
        _log.info("tick %d: the stops of %s: %s", turn.anchor, name, stops)


def _timed(draft: _Draft, lessons: Lessons) -> dict[str, Plan]:
    """Return the team's plans, or raise Blocked."""
    setting, lap, drivers, starts, search, schedule, held, rotated = draft
    if rotated:
        timer = Timer(setting, drivers, starts, rotated.period, lessons)
        for name, laps in rotated.laps.items():
            timer.add_rotation(search.workers[name], rotated.lead_ins[name], laps)
    else:
        under_way = driving_on(setting, drivers, schedule, starts)
        timer = Timer(setting, drivers, under_way, lap, lessons)
        for name, tour in schedule.items():
            timer.add(search.workers[name], tour)
    for options in filter(None, held.values()):
        least_busy = min(options, key=lambda option: len(schedule[option.robot]))
        timer.waits_at[least_busy.robot] = least_busy.steps[0].place
    return timer.run()


def _checked(scenario: Scenario, draft: _Draft, plans: dict[str, Plan]) -> Scheduled | None:
    """Return the plans with the check's verdict, or None if they are not drivable."""
    turn, search, schedule = draft.setting.turn, draft.search, draft.schedule
    verdict = judged(scenario.without_time_margin.as_planned, turn, plans)
    if not verdict.clean:
        _log.debug("tick %d: the schedule falls short: %s", turn.anchor, verdict)
    if not verdict.drivable:
        return None
    met = met_by(schedule)
    dropped_work_of = frozenset(
        each.planned[1] for each in search.errands if each.planned and each not in met
    )
    routes_cannot_help = not (verdict.excess or _routes_might_save(scenario, draft, verdict))
    cost = search.cost(schedule)
    return Scheduled(plans, verdict, routes_cannot_help, draft.waiting, cost, dropped_work_of)


def _beyond_saving(draft: _Draft) -> set[str]:
    """Return the tasks that no timing can keep: no robot is free for them, or they are overdue."""
    met = met_by(draft.schedule)
    return {
        demand.task.name
        for demand in draft.search.errands
        if demand not in met or demand.is_overdue
    }


def _loses_a_post(scenario: Scenario, draft: _Draft, verdict: Verdict) -> bool:
    """Return whether a post stands empty, or a robot is far too late at its dock.

    Legs go from rest to rest, so they cannot relieve a guard where two robots barely fit.
    """
    posts = {each.task.name for each in draft.search.errands if each.kind == Kind.POST}
    slack = dict.fromkeys(map(task_name, draft.schedule), tuning.CHARGE_SLACK / scenario.dt)
    return any(late > slack.get(task, 0) for task, late in verdict.late.items() if task in posts)


def _displaced_by_a_call(draft: _Draft) -> set[str]:
    """Return the tasks that are left out because of calls that stay on.

    Such a call takes a whole robot here, though on a route it could come and go within its window.
    """
    met = met_by(draft.schedule)
    called = {
        errand.robot
        for demand, errands in draft.search.errands.items()
        for errand in errands
        if demand.kind == Kind.POST and demand.gap > 1
    }
    return {
        demand.task.name
        for demand, errands in draft.search.errands.items()
        if demand not in met and any(errand.robot in called for errand in errands)
    }


def _routes_might_save(scenario: Scenario, draft: _Draft, verdict: Verdict) -> bool:
    """Return whether routes, on which robots stop nowhere, could keep a task that is late."""
    workers = draft.search.workers
    if verdict.late.keys() & _displaced_by_a_call(draft) or _loses_a_post(scenario, draft, verdict):
        return True
    lost = verdict.late.keys() - _beyond_saving(draft)
    if lost & draft.rotated and not _is_hopeless(scenario, draft):
        return True
    driving = max(workers[name].driving(tour) for name, tour in draft.schedule.items())
    gain = 1 - tuning.DRIVING_NONSTOP
    return any(
        verdict.late[task.name] <= gain * min(driving, task.formula.horizon)
        for task in draft.setting.tasks
        if task.name in lost - draft.rotated
    )


def _is_hopeless(scenario: Scenario, draft: _Draft) -> bool:
    """Return whether some robot's rounds would be late even if it stopped nowhere."""
    window = max(round_windows(scenario.without_time_margin.as_planned), default=math.inf)
    return any(
        worker.lap_ticks(rounds_of(draft.schedule[name]), tuning.DRIVING_NONSTOP) > window
        for name, worker in draft.search.workers.items()
    )


def _longest_lap(setting: Setting) -> int:
    """Return the most ticks of a lap that keeps the windows, and is in step with the others."""
    most = math.floor(round_windows(setting.scenario)[0] * tuning.LONGEST_LAP_SHARE)
    return most - most % setting.period


def _laps(setting: Setting, demands: Sequence[Demand], lessons: Lessons) -> list[int]:
    """Return the ticks that a lap may take, the best first.

    If the neighbours drive a loop, a lap is a whole number of those, so that all stay in step.
    """
    scenario = setting.scenario
    if not any(demand.kind == Kind.ROUND for demand in demands):
        return [setting.period]
    shortest_gap = round_windows(scenario)[0]
    if setting.period == 1:
        keeps_time_for_doors = bool(scenario.gates) and not lessons.is_crowded
        shares = [tuning.LAP_SHARE_AMONG_DOORS] * keeps_time_for_doors + [tuning.LAP_SHARE]
        return [math.floor(shortest_gap * share) for share in shares]
    own_gap = min(demand.gap for demand in demands if demand.kind == Kind.ROUND)
    lap = max(_longest_lap(setting), setting.period)
    return [lap] if lap <= own_gap * tuning.LONGEST_LAP_SHARE else []


def _drivers(setting: Setting) -> dict[str, Driver]:
    rules = setting.reading.rules
    return {
        name: driver_of(setting.scenario, name, frozenset(map(of_anyone, rules[name])))
        for name in setting.turn.team
    }


def _worker(
    setting: Setting, driver: Driver, name: str, start: Plan, lap: int, lessons: Lessons
) -> Worker:
    """Return the robot as the search sees it, from where its start leaves it."""
    turn = setting.turn
    # A teammate takes up its post only later, so it never keeps a robot from its dock.
    ignored = turn.team if name in setting.scenario.docking else (name,)
    others = (
        Standing(at, setting.apart(name, other))
        for other, at in lessons.walls.items()
        if other not in ignored
    )
    traveller = Traveller(
        lattice_avoiding(driver, others), start.states[-1, driver.robot.model.position]
    )

    def since(place: Formula) -> int | None:
        tick = entered(setting, driver, turn.plans[name], start, place)
        return None if tick is None else tick - turn.anchor

    turning = driver.pivot * (2 if setting.scenario.headings else 1)
    return Worker(
        name,
        traveller,
        start.loop_start - turn.anchor,
        since,
        lap,
        turning,
        lessons.delays_of(name),
    )
