"""From routes to plans: each track is a guess, which the LP makes drivable and cheap."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.check.verify import verify_motion
from stl_mpc_core.planning.encoding.active_constraints import Pins, Span, pins_of
from stl_mpc_core.planning.encoding.local_problem import LocalProblem
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.margins.tube import tube_of
from stl_mpc_core.planning.mpc.anytime import Search
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Loop, Turn, standing_ticks
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.world.scenario import Robot, Scenario

_SOFT_PASSES = 3
_SOFT_MOVES = 4


def polish(scenario: Scenario, turn: Turn, tracks: Mapping[str, Track]) -> dict[str, Plan] | str:
    """The team's plans, in the order of `tracks`; or else the first robot that has none."""
    found = {
        name: _guess(scenario, scenario.robots[name], track, turn) for name, track in tracks.items()
    }
    reach = np.inf
    if not turn.goal.strict:  # a repair gives up the windows that are out of reach
        movers = [mover_of(scenario, scenario.robots[name]) for name in tracks]
        reach = max(mover.depth + mover.speed / 2 for mover in movers)
    pins = pins_of(scenario, adopted(scenario, turn, found), Span(turn.team, turn.anchor), reach)
    for name, track in tracks.items():
        own = replace(turn, team=(name,), loop=Loop(track.lead_in, track.period))
        plan = _drivable(scenario, own, found, pins)
        if plan is None:
            return name
        found[name] = plan
    return found


def _guess(scenario: Scenario, robot: Robot, track: Track, turn: Turn) -> Plan:
    """States along the track. They need not obey the dynamics."""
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


def _drivable(scenario: Scenario, turn: Turn, found: Mapping[str, Plan], pins: Pins) -> Plan | None:
    """Fences around a rough guess may be too tight. Soft ones lead to a path with better fences."""
    (name,) = turn.team
    best = None
    plans = dict(found)
    standing = dict.fromkeys(turn.unplanned & turn.plans.keys(), standing_ticks(turn))
    for _ in range(_SOFT_PASSES):
        for soft in (False, True):
            around = replace(turn, plans=adopted(scenario, turn, plans))
            problem = LocalProblem(scenario, around, pins, soft)
            moves = _SOFT_MOVES if soft else 0
            x = Search(problem, soft).run(problem.incumbent, moves, until_met=True)
            if x is not None:
                break
        if x is None:
            break
        plans.update(problem.plans(x))
        # The others in the team may still be guesses, which give way in their own turn.
        settled = {
            n: p for n, p in adopted(scenario, turn, plans).items() if n == name or n not in found
        }
        if verify_motion(scenario, turn.team, settled, turn.anchor, None, standing).drivable:
            best = plans[name]
            if not soft or not (problem.failing(x).any() or problem.trespasses(x)):
                break
    return best
