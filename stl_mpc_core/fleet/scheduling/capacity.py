"""Whether a fleet has the docks and the robots to keep its batteries up for good."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.errors import NoPlanError
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.planning.loop_lengths import ROUTES
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.routing.docking import own_window, ticks_to_dock
from stl_mpc_core.planning.routing.rounds import Sharing, shared_out
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Turn
from stl_mpc_core.world.batteries import level_range
from stl_mpc_core.world.robot import Battery
from stl_mpc_core.world.scenario import Scenario

_CROWDED = 0.85  # of the docks' time; robots need the rest to come and go
_AMPLE_LIFE = 2  # times its charge: a robot that lasts less is warned of work that only it can do


def _batteries(scenario: Scenario) -> dict[str, Battery]:
    """Return the batteries of the robots that are not retired, by robot."""
    staying = (robot for name, robot in scenario.robots.items() if name not in scenario.retired)
    return {robot.name: robot.battery for robot in staying if robot.battery}


def _dock_share(battery: Battery) -> float:
    """Return the share of its time that a robot with this battery must spend in a dock."""
    return battery.charges_in / (battery.lasts + battery.charges_in)


def _dock_loads(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], list[str], float]]:
    """Yield each set of docks, the robots that have no others, and how many docks they fill."""
    batteries = _batteries(scenario)
    for docks in dict.fromkeys(battery.docks for battery in batteries.values()):
        names = [name for name, own in batteries.items() if set(own.docks) <= set(docks)]
        yield docks, names, sum(_dock_share(batteries[name]) for name in names)


def _figures(docks: tuple[str, ...], names: list[str], load: float) -> str:
    """Return in words how many docks these robots need, and which they have."""
    return (
        f"{len(names)} robots must each charge for {100 * load / len(names):.0f}% of the time,"
        f" which takes {load:.2f} docks, and they have {len(docks)} ({', '.join(docks)})"
    )


def require_docks(scenario: Scenario) -> None:
    """Raise NoPlanError if there are too few docks, or a robot has no way to any of its own."""
    for docks, names, load in _dock_loads(scenario):
        if load > len(docks):
            remedy = f"give them {math.ceil(load / _CROWDED)} docks"
            raise NoPlanError(f"too few docks: {_figures(docks, names, load)}", True, (), [remedy])
    for name, battery in _batteries(scenario).items():
        if _seconds_to_dock(scenario, name, battery) == math.inf:
            raise NoPlanError(f"no way was found for {name} to {', '.join(battery.docks)}", False)


def _seconds_to_dock(scenario: Scenario, name: str, battery: Battery) -> float:
    """Return the time from the robot's start to its nearest dock, or infinity with no way."""
    robot = scenario.robots[name]
    plan = parked(robot, robot.start)
    return scenario.dt * min(ticks_to_dock(scenario, robot, dock, plan) for dock in battery.docks)


def battery_warnings(scenario: Scenario) -> list[str]:
    """Return warnings of what is likely to go wrong with the batteries, at the stated rates."""
    batteries, warnings = _batteries(scenario), []
    for docks, names, load in _dock_loads(scenario):
        if load > _CROWDED * len(docks):
            warnings.append(f"the docks have little time to spare: {_figures(docks, names, load)}")
    for name, battery in batteries.items():
        seconds_left = (battery.level - battery.reserve) * battery.lasts
        if seconds_left < 0:
            warnings.append(
                f"{name} starts at a level of {battery.level:g}, under its reserve of"
                f" {battery.reserve:g}, so it charges first; that counts against safety until then"
            )
        elif (to_dock := _seconds_to_dock(scenario, name, battery)) > seconds_left:
            warnings.append(
                f"{name} starts {seconds_left:.0f} s from its reserve,"
                f" and {to_dock:.0f} s from a dock"
            )
        window = own_window(scenario, name) * scenario.dt
        charge = (level_range(scenario, name).full - battery.reserve) * battery.charges_in
        if battery.lasts < _AMPLE_LIFE * battery.charges_in and window < charge:
            warnings.append(
                f"too few robots: only {name} can do some work that is due every {window:g} s,"
                f" and it charges for {charge:.0f} s at a time"
            )
    if batteries:
        warnings += _uncovered(as_it_stands(scenario), batteries)
    return warnings


def _uncovered(scenario: Scenario, batteries: dict[str, Battery]) -> list[str]:
    """Return a warning if the shared visits miss their windows while some robots charge."""
    # As many robots as must charge at a time; the first ones stand for any.
    away = list(batteries)[: math.ceil(sum(map(_dock_share, batteries.values())) - 1e-9)]
    plans = {name: parked(robot, robot.start) for name, robot in scenario.robots.items()}
    setting = Setting(scenario, Turn(Goal.REPLAN, tuple(plans), 0, ROUTES, plans))
    visits = []
    for visit in (visit for visit in setting.visits if visit.gap):
        options = tuple(stay for stay in visit.options if stay.robot not in away)
        visits.append(replace(visit, options=options or visit.options))
    rounds = shared_out(setting, Sharing(), visits, 0) if visits else []
    worst = max(rounds, key=lambda own: own.shortest / own.longest, default=None)
    if not worst or worst.shortest <= worst.longest:
        return []
    return [
        f"too few robots: {len(away)} of the {len(plans)} must charge at a time, and the longest"
        f" round of the rest then takes {worst.shortest * scenario.dt:.0f} s, where"
        f" {worst.longest * scenario.dt:.0f} s are allowed"
    ]


def without_a_scheduler(scenario: Scenario, report: Report) -> tuple[float, str]:
    """Return the seconds until a robot's battery is at its reserve, and a warning that says so.

    Only the scheduler books docks. With no battery, the seconds are infinite.
    """
    robot, sensed = scenario.robots.get(report.robot), report.sensed
    if not (robot and robot.battery and sensed.drain > 0):
        return math.inf, ""
    seconds = max(sensed.level - robot.battery.reserve, 0) / sensed.drain
    when = f"in {math.floor(seconds / 60)} min" if seconds >= 60 else "in under a minute"
    return seconds, f"no dock is booked for {robot.name}, which reaches its reserve {when}"
