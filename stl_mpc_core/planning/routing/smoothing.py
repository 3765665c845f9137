"""From routes to plans: each track is a guess, which the LP makes drivable and cheap."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.check.verify import verify_motion
from stl_mpc_core.planning.encoding.active_constraints import Pins, Span, pins_of
from stl_mpc_core.planning.encoding.local_problem import LocalProblem
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.mpc.anytime import AnytimeSearch
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.stretches import Seams, by_stretches
from stl_mpc_core.planning.turn import Loop, Turn, standing_ticks
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.tube import tube_of


class Stuck(Exception):
    """One robot has no way among those that were planned before it."""

    def __init__(self, robot: str) -> None:
        super().__init__(robot)
        self.robot = robot


class Undrivable(Stuck):
    """One robot has a track, and the LP finds no plan near it."""


@dataclass(frozen=True)
class Fold:
    """A Fold leaves out the laps that repeat the one before, so that hours cost what minutes do.

    `lead_in` and `period` are the ticks of the whole plan, before any lap is left out.
    `repeats` holds each run of laps as its first tick, the ticks of a lap, and their count.
    """

    lead_in: int
    period: int
    repeats: tuple[tuple[int, int, int], ...]

    @cached_property
    def _same_as(self) -> Array:
        """Return for each tick of the lead-in and the loop the one that stands for it."""
        ticks = np.arange(self.lead_in + self.period)
        for first, lap, count in self.repeats:
            ticks[first : first + lap * count] = np.tile(ticks[first : first + lap], count)
        return ticks

    @cached_property
    def kept(self) -> Array:
        """The ticks that are not left out, rising."""
        return np.unique(self._same_as)

    def rows(self, ticks: Array) -> Array:
        """Return the row of the folded plan that stands for each tick of the whole one."""
        ticks = np.minimum(ticks, self.lead_in + (ticks - self.lead_in) % self.period)
        return np.searchsorted(self.kept, self._same_as[ticks])

    @property
    def seams(self) -> Seams:
        """Return the rows at which each lap that repeats begins, and has ended."""
        firsts = ((int(self.rows(np.array(first))), lap) for first, lap, _ in self.repeats)
        return [(row, row + lap) for row, lap in firsts]

    def unfolded(self, plan: Plan) -> Plan:
        """Return the plan with the laps that were left out put back."""
        if not self.repeats:
            return plan
        rows = self.rows(np.arange(self.lead_in + self.period))
        return Plan(plan.start, plan.states[rows], plan.inputs[rows], self.period)


_WHOLE = Fold(0, 1, ())


def pins_for(scenario: Scenario, turn: Turn, tracks: Mapping[str, Track], fold: Fold) -> Pins:
    """Return the pins that the tasks need of these tracks.

    A repair gives up the windows that are out of reach.
    """
    guesses = {
        name: fold.unfolded(guess(scenario, name, own, turn)) for name, own in tracks.items()
    }
    movers = [mover_of(scenario, scenario.robots[name]) for name in tracks]
    reach = np.inf if turn.goal.strict else max(mover.depth + mover.speed / 2 for mover in movers)
    pins = pins_of(scenario, adopted(scenario, turn, guesses), Span(turn.team, turn.anchor), reach)
    if not fold.repeats:
        return pins
    return {
        demand: turn.anchor + np.unique(fold.rows(ticks - turn.anchor))
        for demand, ticks in pins.items()
    }


def polish(
    scenario: Scenario, turn: Turn, tracks: Mapping[str, Track], fold: Fold = _WHOLE
) -> dict[str, Plan]:
    """Return the team's plans, made in the order of `tracks`, or raise Undrivable.

    Each is a drivable plan near its track. The tracks lack the laps that `fold` leaves out.
    """
    found = {name: guess(scenario, name, track, turn) for name, track in tracks.items()}
    pins = pins_for(scenario, turn, tracks, fold)
    for name, track in tracks.items():
        own = replace(turn, team=(name,), loop=Loop(track.lead_in, track.period))
        plan = by_stretches(scenario, own, found, pins, fold.seams)
        will_do = partial(_is_drivable, scenario, own, found)
        if not (plan and will_do(plan)):
            plan = drivable(scenario, own, found, pins, fold.seams, will_do)
        if plan is None:
            raise Undrivable(name)
        found[name] = plan
    return {name: fold.unfolded(plan) for name, plan in found.items()}


def guess(scenario: Scenario, name: str, track: Track, turn: Turn) -> Plan:
    """Return a plan whose states lie along the track. They need not obey the dynamics."""
    robot = scenario.robots[name]
    model = robot.model
    tube = tube_of(robot, scenario.dt)
    start = turn.plans[robot.name].at(turn.anchor)[0]
    states = np.tile(start, (len(track.points), 1))
    inputs = np.zeros((len(states), len(model.inputs)))
    states[:, model.position[:2]] = track.points
    velocity = (track.points[track.rows(np.arange(len(states)) + 1)] - track.points) / scenario.dt
    if len(model.velocity):
        states[:, model.velocity] = 0.0
        states[1:, model.velocity[:2]] = (velocity[1:] + velocity[:-1]) / 2
    elif len(model.velocity_inputs):
        inputs[:, model.velocity_inputs[:2]] = velocity
    elif "theta" in model.states:  # it may reverse, so it never turns by more than a right angle
        theta = model.states.index("theta")
        for k, (vx, vy) in enumerate(velocity[1:].tolist(), 1):
            turned = np.arctan2(vy, vx) - states[k - 1, theta] if vx or vy else 0.0
            states[k, theta] = states[k - 1, theta] + (turned + np.pi / 2) % np.pi - np.pi / 2
        heading = np.column_stack([np.cos(states[:, theta]), np.sin(states[:, theta])])
        inputs[:, 0] = (velocity * heading).sum(axis=1)
    states[1:] = states[1:].clip(*tube.state_limits)
    states[0] = start
    return Plan(turn.anchor, states, inputs.clip(*tube.input_limits), track.period)


def drivable(
    scenario: Scenario,
    turn: Turn,
    found: Mapping[str, Plan],
    pins: Pins,
    seams: Seams,
    will_do: Callable[[Plan], bool],
) -> Plan | None:
    """Return a plan near the guess of the turn's robot that `will_do`, or None if LPs find none.

    Fences around a rough guess may be too tight. Soft ones lead to a path with better fences.
    """
    (name,) = turn.team
    best = None
    plans = dict(found)
    for _ in range(tuning.SMOOTHING_PASSES):
        for soft in (False, True):
            around = replace(turn, plans=adopted(scenario, turn, plans))
            problem = LocalProblem(scenario, around, pins, soft)
            alike = problem.motions[0].x[np.array(seams, int).reshape(-1, 2)]  # (seams, 2, states)
            problem.program.add_rows(alike.transpose(0, 2, 1).reshape(-1, 2), [1, -1], 0, 0)
            moves = tuning.SMOOTHING_MOVES if soft else 0
            x = AnytimeSearch(problem, soft).run(problem.incumbent, moves, until_met=True)
            if x is not None:
                break
        if x is None:
            break
        plans.update(problem.plans(x))
        if will_do(plans[name]):
            best = plans[name]
            if not soft or not (problem.failing(x).any() or problem.trespasses(x)):
                break
    return best


def _is_drivable(scenario: Scenario, turn: Turn, found: Mapping[str, Plan], own: Plan) -> bool:
    """Return whether the robot's `own` plan is drivable among the plans that are not in `found`.

    The others in the team may still be guesses, which give way in their own turn.
    """
    everybody = adopted(scenario, turn, {**found, turn.team[0]: own}).items()
    settled = {name: plan for name, plan in everybody if name in turn.team or name not in found}
    standing = dict.fromkeys(turn.unplanned & turn.plans.keys(), standing_ticks(turn))
    return verify_motion(scenario, turn.team, settled, turn.anchor, None, standing).drivable
