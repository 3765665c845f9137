"""A long guess made drivable a stretch at a time, since an LP takes the square of its ticks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.encoding.active_constraints import Pins
from stl_mpc_core.planning.encoding.local_problem import LocalProblem
from stl_mpc_core.planning.mpc.anytime import AnytimeSearch
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Loop, Turn
from stl_mpc_core.world.scenario import Scenario

Seams = Sequence[tuple[int, int]]  # pairs of rows that must hold one state


def by_stretches(
    scenario: Scenario, turn: Turn, guesses: Mapping[str, Plan], pins: Pins, seams: Seams
) -> Plan | None:
    """Return the plan of the turn's robot, solved a stretch at a time along its guess.

    It is None if the guess is short, if a robot is out of step with it, or if a stretch fails.
    """
    (name,), anchor, period = turn.team, turn.anchor, turn.loop.period
    plans = adopted(scenario, turn, guesses)
    end = max(plan.loop_start for plan in plans.values()) + period
    is_out_of_step = any(period % plan.period for plan in plans.values())
    if end - anchor < 2 * tuning.SMOOTHED_TICKS or is_out_of_step:
        return None
    ticks = np.arange(anchor, end)
    own = Plan(anchor, guesses[name].states_at(ticks), guesses[name].inputs_at(ticks), period)
    seams = [*seams, (len(ticks) - period, len(ticks))]
    pins = {
        demand: anchor + np.unique(own.rows(due[due >= anchor]))
        for demand, due in pins.items()
        if name in demand.formula.robots
    }
    for first in range(anchor, end - tuning.SMOOTHING_OVERLAP, tuning.SMOOTHED_TICKS):
        stop = min(first + tuning.SMOOTHED_TICKS + tuning.SMOOTHING_OVERLAP, end)
        plans = adopted(scenario, turn, {**guesses, name: own})
        if first > anchor:  # those that have no plan yet have stood aside by then
            plans = {each: plan for each, plan in plans.items() if each not in turn.unplanned}
        stretch = replace(turn, anchor=first, loop=Loop(stop - first, 0), plans=plans)
        problem = LocalProblem(scenario, stretch, _between(pins, first, stop))
        _sew(problem, own, seams)
        if (x := AnytimeSearch(problem).run(problem.incumbent, 0)) is None:
            return None
        rows, solved = slice(first - anchor, stop - anchor), problem.motions[0].unpack(x, first)
        own = replace(own, states=own.states.copy(), inputs=own.inputs.copy())
        own.states[rows], own.inputs[rows] = solved.states, solved.inputs
    return own


def _between(pins: Pins, first: int, stop: int) -> Pins:
    within = {demand: due[(due >= first) & (due < stop)] for demand, due in pins.items()}
    return {demand: due for demand, due in within.items() if len(due)}


def _sew(problem: LocalProblem, own: Plan, seams: Seams) -> None:
    """Free the stretch's last state, and make the two ends of each seam equal.

    Only the seams bind a stretch's end, since the next one plans the overlap anew.
    """
    (motion,), program = problem.motions, problem.program
    program.low[motion.x[-1]], program.high[motion.x[-1]] = motion.tube.state_limits
    done = problem.turn.anchor - own.start  # rows
    for earlier, later in seams:
        if done < later < done + len(motion.x):
            columns = motion.x[later - done]
            if earlier <= done:
                program.low[columns] = program.high[columns] = own.states[earlier]
            else:
                pairs = np.column_stack([motion.x[earlier - done], columns])
                program.add_rows(pairs, [1, -1], 0, 0)
