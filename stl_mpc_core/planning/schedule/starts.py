"""Starts: for each robot, a plan that brings it to rest, since every leg sets off from rest."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.check.verify import verify_motion
from stl_mpc_core.planning.plan import Plan, braking
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.demands import Kind
from stl_mpc_core.planning.schedule.legs import Driver
from stl_mpc_core.planning.schedule.search import Schedule
from stl_mpc_core.planning.schedule.spots import entered, leg_to
from stl_mpc_core.planning.schedule.tour import Tour
from stl_mpc_core.routes.at_points import at_rest
from stl_mpc_core.stl.formula import all_of

_AT_REST = 1e-7  # m/s


def coming_to_rest(setting: Setting) -> dict[str, Plan]:
    """Return for each of the team the soonest stop that touches nothing."""
    scenario, turn = setting.scenario, setting.turn
    starts: dict[str, Plan] = {}
    for name in turn.team:
        robot, present = scenario.robots[name], turn.plans[name]
        ticks = turn.anchor + np.arange(2 * math.ceil(setting.movers[name].ramp) + 2)
        stops = (
            present.followed_by(braking(robot, present.at(tick)[0], tick), turn.anchor)
            for tick in ticks.tolist()
        )
        first = next(stops)
        safe = filter(partial(_is_safe, setting, starts, name), itertools.chain([first], stops))
        starts[name] = next(safe, first)
    return starts


def with_a_way_out(driver: Driver, start: Plan) -> Plan:
    """Return the start, with a way out added if it ends where a rule forbids the robot to be."""
    rules = [task.formula for task in driver.alone.tasks]
    end = start.states[-1:, driver.robot.model.position]
    if not driver.bare or all(at_rest(driver.alone, rule, end)[0] >= 0 for rule in rules):
        return start
    way_out = leg_to(driver.bare, tuple(end[0].tolist()), all_of(rules))
    return (
        start.followed_by(replace(way_out, start=start.loop_start), start.start)
        if way_out
        else start
    )


def ends_in_an_obstacle(driver: Driver, start: Plan) -> bool:
    """Return whether the start ends within an obstacle, as it may if that is new."""
    floor, end = driver.alone, start.states[-1:, driver.robot.model.position]
    is_in = (
        floor.walled
        and (floor.walls.covers(end) | (floor.walls.distance(end) < driver.robot.radius / 2))[0]
    )
    return bool(is_in)


def _is_safe(setting: Setting, starts: Mapping[str, Plan], name: str, start: Plan) -> bool:
    """Return whether the robot gets to rest this way, among the others' starts and plans."""
    scenario, turn = setting.scenario, setting.turn
    if len(start.states) == 1:
        return True
    plans = adopted(scenario, turn, {**starts, name: start})
    until = max(plan.loop_start for plan in (start, *starts.values())) + 1
    return verify_motion(scenario, (name,), plans, turn.anchor, until).clean


def driving_on(
    setting: Setting, drivers: Mapping[str, Driver], schedule: Schedule, starts: Mapping[str, Plan]
) -> dict[str, Plan]:
    """Return the starts, but let a robot drive on whose present leg ends at its next stop."""
    starts = dict(starts)
    for name, tour in schedule.items():
        onward = _present_leg(setting, drivers[name], name, tour)
        if onward and _is_safe(setting, starts, name, onward):
            starts[name] = onward
    return starts


def _present_leg(setting: Setting, driver: Driver, name: str, tour: Tour) -> Plan | None:
    """Return the rest of the leg that the robot drives, if that serves the tour's first stop."""
    turn, present = setting.turn, setting.turn.plans[name]
    ticks = np.arange(turn.anchor, max(turn.anchor, present.loop_start) + present.period)
    states, inputs = present.states_at(ticks), present.inputs_at(ticks)
    motion = np.hstack([states[:, driver.robot.model.velocity], inputs])
    rows = int((np.abs(motion).max(axis=1) < _AT_REST).argmax()) + 1
    if not tour or rows == 1 or turn.provisional or driver.alone.tasks:
        return None
    onward = Plan(turn.anchor, states[:rows], inputs[:rows], 1)
    arrives = entered(setting, driver, present, onward, tour[0].steps[0].place)
    is_in_time = arrives is not None and arrives - turn.anchor <= tour[0].steps[0].due
    return onward if is_in_time and tour[0].demand.kind == Kind.ROUND else None
