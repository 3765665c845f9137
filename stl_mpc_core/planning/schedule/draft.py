"""A draft: the schedule that the search finds for a turn, before its legs are timed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.planning.loop_lengths import asks_for_one_problem
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.demands import Demand, Kind, Option
from stl_mpc_core.planning.schedule.doors import held_up
from stl_mpc_core.planning.schedule.legs import (
    Driver,
    Standing,
    driver_of,
    lattice_avoiding,
)
from stl_mpc_core.planning.schedule.lessons import Lessons
from stl_mpc_core.planning.schedule.meetings import at_its_time, is_undecided
from stl_mpc_core.planning.schedule.overload import Rotation, rotation
from stl_mpc_core.planning.schedule.search import Schedule, Search
from stl_mpc_core.planning.schedule.spots import entered
from stl_mpc_core.planning.schedule.starts import (
    coming_to_rest,
    ends_in_an_obstacle,
    with_a_way_out,
)
from stl_mpc_core.planning.schedule.tour import Cycle, Worker
from stl_mpc_core.planning.schedule.work import longest_stay, read_work, round_windows
from stl_mpc_core.planning.turn import Goal, Turn
from stl_mpc_core.routes.travel import Traveller, of_anyone
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.world.files.robots import INTEGRATORS
from stl_mpc_core.world.scenario import Scenario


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
        return gaps[0] >= tuning.LEAST_ROOMY_WINDOW and _rare_rounds_fit(scenario)
    is_on_call = scenario.signals or any(robot.battery for robot in robots)
    return bool(is_on_call) or scenario.horizon >= tuning.LEAST_ROOMY_WINDOW


def _rare_rounds_fit(scenario: Scenario) -> bool:
    """Return whether every lap can keep time for each stay, and none would come far too often."""
    gaps, stay = round_windows(scenario), longest_stay(scenario)
    if _laps_needed(scenario) == 1 or not stay:
        return True
    is_short = stay <= tuning.LONGEST_RARE_STAY * gaps[0]
    return is_short and gaps[-1] <= tuning.RAREST_STAY * gaps[0]


class Draft(NamedTuple):
    """A schedule that has yet to be timed."""

    setting: Setting
    period: int  # the ticks of its loop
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


def drafted(scenario: Scenario, turn: Turn, lessons: Lessons | None = None) -> Draft | None:
    """Return the search's schedule for the team, or None if the schedule does not suit the turn."""
    lessons = lessons or Lessons()
    if not is_roomy(scenario.as_planned):
        return None
    setting = Setting(scenario.as_planned, turn)
    demands = read_work(setting)
    if demands is None or len(demands) > tuning.MOST_DEMANDS:
        return None
    if not (cycles := _cycles(setting, demands, lessons)):
        return None
    drivers = _drivers(setting)
    starts = {n: with_a_way_out(drivers[n], own) for n, own in coming_to_rest(setting).items()}
    if any(ends_in_an_obstacle(drivers[name], start) for name, start in starts.items()):
        return None

    def workers_for(cycle: Cycle) -> dict[str, Worker]:
        return {n: _worker(setting, drivers[n], n, starts[n], cycle, lessons) for n in turn.team}

    rotated = None
    for cycle in cycles:
        workers = workers_for(cycle)
        search = Search(workers, demands)
        schedule = search.run()
        if any(map(is_undecided, demands)):
            begins = search.begins(schedule)
            demands = [at_its_time(demand, begins) for demand in demands]
            search = Search(workers, demands)
            schedule = search.run()
        if not search.overloads(schedule):
            break
    else:
        if turn.goal != Goal.REPLAN or turn.has_help:  # only a last resort may put work off
            return None
        lap = max(cycle.lap, _longest_lap(setting.scenario, setting.period))
        rotated = rotation(workers_for, demands, lap, setting.period)
    held = dict(held_up(setting, workers, demands))
    return Draft(setting, cycle.lap * cycle.laps, drivers, starts, search, schedule, held, rotated)


def _laps_needed(scenario: Scenario) -> int:
    """Return the laps in a loop in which the rarest round comes once: a power of two."""
    shortest, longest = round_windows(scenario)[0], round_windows(scenario)[-1]
    if longest <= tuning.WIDEST_SPREAD * shortest:
        return 1
    return min(2 ** int(math.log2(longest / shortest)), tuning.MOST_LAPS_IN_A_LOOP)


def _longest_lap(scenario: Scenario, unit: int) -> int:
    """Return the most ticks of a lap that keeps the windows, and is a multiple of `unit`."""
    most = math.floor(round_windows(scenario)[0] * tuning.LONGEST_LAP_SHARE)
    return most - most % unit


def _cycles(setting: Setting, demands: Sequence[Demand], lessons: Lessons) -> list[Cycle]:
    """Return the loops that the team may drive, the best first.

    If the neighbours drive a loop, the team's is a whole number of those, so that all stay in step.
    """
    scenario = setting.scenario
    if not any(demand.kind == Kind.ROUND for demand in demands):
        return [Cycle(setting.period)]
    shortest_gap, laps = round_windows(scenario)[0], _laps_needed(scenario)
    if setting.period == 1:
        keeps_time_for_doors = bool(scenario.gates) and not lessons.is_crowded
        shares = [tuning.LAP_SHARE_AMONG_DOORS] * keeps_time_for_doors + [tuning.LAP_SHARE]
        return [Cycle(math.floor(shortest_gap * share), laps) for share in shares]
    own_gap = min(demand.gap for demand in demands if demand.kind == Kind.ROUND)
    while laps <= tuning.MOST_LAPS_IN_A_LOOP:
        unit = setting.period // math.gcd(setting.period, laps)
        lap = max(_longest_lap(scenario, unit), unit)
        if lap <= own_gap * tuning.LONGEST_LAP_SHARE:
            return [Cycle(lap, laps)]
        laps *= 2
    return []


def _drivers(setting: Setting) -> dict[str, Driver]:
    rules = setting.reading.rules
    return {
        name: driver_of(setting.scenario, name, frozenset(map(of_anyone, rules[name])))
        for name in setting.turn.team
    }


def _worker(
    setting: Setting, driver: Driver, name: str, start: Plan, cycle: Cycle, lessons: Lessons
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
        cycle,
        turning,
        lessons.delays_of(name),
    )
