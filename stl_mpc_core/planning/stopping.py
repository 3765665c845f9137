"""Ways to come to rest that keep to a plan's path, and to go on along it afterwards."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.contacts import first_contact
from stl_mpc_core.planning.encoding.motion import Motion
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan, braking, parked
from stl_mpc_core.planning.solvers import continuous_solver
from stl_mpc_core.planning.solvers.program import Program
from stl_mpc_core.planning.turn import Loop
from stl_mpc_core.world.curves import points_on
from stl_mpc_core.world.models import LinearModel
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.settings import Cost

_LEAST_DELAYS = 8  # ticks by which a stop may be put off, however quickly the robot brakes
_TRACKING = 1e4  # the price of a metre off the path, beside that of the input
_MOST_BUMPS = 4  # for each robot, while a joint stop is looked for


class Braking(NamedTuple):
    """A Braking is a plan that brings a robot to rest."""

    plan: Plan
    brakes_from: int  # the tick from which it only brakes; until then it steers


def hard_stop(robot: Robot, state: Array, tick: int) -> Braking:
    """Return the stop that brakes at once, as hard as the limits allow."""
    return Braking(braking(robot, state, tick), tick)


def clear_stops(scenario: Scenario, name: str, plan: Plan, tick: int) -> Iterator[Braking]:
    """Yield the stops from this tick that touch no wall, the hardest first.

    If every stop touches one, it yields the hardest all the same.
    """
    found = False
    for stop in _stops(scenario, scenario.robots[name], plan, tick):
        if first_contact(scenario, name, {name: stop.plan}, tick, stop.plan.loop_start) is None:
            found = True
            yield stop
    if not found:
        yield hard_stop(scenario.robots[name], plan.at(tick)[0], tick)


def _stops(scenario: Scenario, robot: Robot, plan: Plan, tick: int) -> Iterator[Braking]:
    """Yield ever gentler stops: braking straight after a delay, or slowing down along the path."""
    hardest = hard_stop(robot, plan.at(tick)[0], tick)
    yield hardest
    shortest = hardest.plan.loop_start - tick
    for delay in range(1, max(_LEAST_DELAYS, math.ceil(4 * mover_of(scenario, robot).ramp))):
        later = tick + delay
        yield Braking(plan.followed_by(braking(robot, plan.at(later)[0], later), tick), later)
        ramp = shortest + delay
        if shortest and not ramp % 2 and (slowed := slowing(scenario, robot, plan, tick, ramp)):
            yield Braking(slowed, tick + ramp)


def joint_stop(scenario: Scenario, plans: Mapping[str, Plan], tick: int) -> dict[str, Braking]:
    """Return a stop for each robot, put off only where two would touch.

    Every caller finds the same.
    """
    ways = {name: clear_stops(scenario, name, plans[name], tick) for name in sorted(plans)}
    options = {name: [next(own)] for name, own in ways.items()}
    chosen = dict.fromkeys(ways, 0)

    def exists(name: str, index: int) -> bool:
        options[name] += itertools.islice(ways[name], max(0, index + 1 - len(options[name])))
        return index < len(options[name])

    def touch(choice: dict[str, int]) -> bool:
        stops = {name: options[name][index].plan for name, index in choice.items()}
        end = max(stop.loop_start for stop in stops.values())
        return first_contact(scenario, min(choice), stops, tick, end, walls=False) is not None

    def bumped(one: str, other: str) -> Iterator[dict[str, int]]:
        for total in range(1, 2 * _LEAST_DELAYS):
            for own in range(total + 1):
                choice = {one: chosen[one] + own, other: chosen[other] + total - own}
                if all(exists(*each) for each in choice.items()) and not touch(choice):
                    yield choice

    hopeless = set()
    for _ in range(_MOST_BUMPS * len(plans)):
        stops = {name: options[name][index].plan for name, index in chosen.items()}
        pairs = (pair for pair in _near_pairs(scenario, stops) if pair not in hopeless)
        pair = next((pair for pair in pairs if touch({n: chosen[n] for n in pair})), None)
        if pair is None:
            break
        if choice := next(bumped(*pair), None):
            chosen.update(choice)
        else:
            hopeless.add(pair)
    return {name: options[name][index] for name, index in chosen.items()}


def _near_pairs(scenario: Scenario, plans: Mapping[str, Plan]) -> list[tuple[str, str]]:
    robots = [scenario.robots[name] for name in plans]
    boxes = np.array([plans[robot.name].bounds[:, robot.model.position] for robot in robots])
    boxes += np.array([[[-2 * robot.radius], [2 * robot.radius]] for robot in robots])
    meet = (boxes[:, None, 0] <= boxes[None, :, 1]).all(axis=2)
    return [(robots[i].name, robots[j].name) for i, j in np.argwhere(np.triu(meet & meet.T, 1))]


def slowing(scenario: Scenario, robot: Robot, plan: Plan, tick: int, ramp: int) -> Plan | None:
    """Return a plan that slows to a halt along this one's path, or None if there is none.

    From this tick, the plan's own clock slows evenly over `ramp` ticks, which must be even.
    """
    steps = np.arange(ramp + 1)
    rates = 1 - steps / max(ramp, 1)
    rest = parked(robot, _at_rest(robot, plan.at(tick + ramp // 2)[0]), tick + ramp)
    if not ramp:
        return rest
    down = _retimed(scenario, robot, plan, tick + steps * (1 + rates) / 2, rates, tick)
    return down and down.followed_by(rest, tick)


def going_on(
    scenario: Scenario, robot: Robot, plan: Plan, slowed_at: int, ramp: int, tick: int
) -> Plan | None:
    """Return a plan that sets off again after `slowing`, or None if there is none.

    From this tick the clock speeds up again, and the plan goes on, late.
    """
    rejoined = np.arange(slowed_at + ramp, max(slowed_at + ramp, plan.loop_start) + plan.period)
    late = Plan(tick + ramp, plan.states_at(rejoined), plan.inputs_at(rejoined), plan.period)
    if not ramp:
        return late
    steps = np.arange(ramp + 1)
    rates = steps / ramp
    up = _retimed(scenario, robot, plan, slowed_at + ramp // 2 + steps * rates / 2, rates, tick)
    return up and up.followed_by(late, tick)


def _at_rest(robot: Robot, state: Array) -> Array:
    still = state.copy()
    still[robot.model.velocity] = 0.0
    return still


def _retimed(
    scenario: Scenario, robot: Robot, plan: Plan, clock: Array, rates: Array, tick: int
) -> Plan | None:
    """Return rows from `tick` that pass as near as they can to the plan at `clock`, or None.

    `clock` holds fractional ticks of the plan, whole at both ends, and `rates` its slope.
    """
    model = robot.model
    whole = np.floor(clock + 1e-9).astype(int)
    phases = (clock - whole).clip(0)[:, None]
    before, after = plan.states_at(whole), plan.states_at(whole + 1)
    wanted = before + phases * (after - before)  # (ticks, states)
    curves = model.curves(plan.states_at(np.arange(whole[0], whole[-1] + 2)))
    wanted[:, model.position] = points_on(curves[whole - whole[0]], phases)[:, 0]
    wanted[:, model.velocity] *= rates[:, None]
    if np.ptp(wanted, axis=0).max() < 1e-9:
        return Plan(tick, wanted[:-1], np.zeros((len(clock) - 1, len(model.inputs))), 1)
    if not isinstance(model, LinearModel):
        return None

    program = Program()
    motion = Motion(program, _plain(scenario), robot, Loop(len(clock) - 1, 0), False)
    ends = motion.x[[0, -1]]
    program.low[ends] = program.high[ends] = wanted[[0, -1]]
    if len(motion.outside):  # for a limit on jerk
        outside = plan.inputs_at(np.array([whole[0] - 1, whole[-1]])) * rates[[0, -1], None]
        program.low[motion.outside] = program.high[motion.outside] = outside
    weights = np.full(len(model.states), scenario.dt / 2)
    weights[model.position] = 1.0
    errors = program.add_variables(wanted.shape, 0, np.inf, _TRACKING * weights)
    pairs = np.stack([errors.ravel(), motion.x.ravel()], axis=1)
    for sign in (1, -1):
        program.add_rows(pairs, [1, sign], sign * wanted.ravel(), np.inf)
    x = continuous_solver(program, np.zeros(len(program.low)))()
    return None if x is None else replace(motion.unpack(x, tick), period=1)


@lru_cache(8)
def _plain(scenario: Scenario) -> Scenario:
    return replace(scenario, planner=replace(scenario.planner, cost=Cost()))
