"""The full mixed-integer search: for first plans, for repairs, and as the exact reference."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.encoding.encoder import encode
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.mpc.anytime import AnytimeSearch
from stl_mpc_core.planning.progress import Solve
from stl_mpc_core.planning.solvers import solve, solver_for
from stl_mpc_core.planning.solvers.program import Solution

_MISSED = 1e-5  # a requirement that is missed by less is only the solver's rounding


def solve_milp(
    problem: Problem, required: Array, optimal: bool, seconds: float, solver: str = ""
) -> Solution:
    """Return a solution that meets `required`: the cheapest if `optimal`, else the first found.

    Rows that keep robots apart are added only where a solution breaks them. `solver` stands
    in for the scenario's.
    """
    deadline = time.monotonic() + seconds
    roots = problem.unrolled.roots
    lazy = np.array([r.keeps_apart for r in problem.graph.requirements], bool)[:, None]
    encoded = required & ~lazy
    while True:
        program = encode(problem, encoded)
        if program is None:
            return Solution("infeasible")
        left = deadline - time.monotonic()
        if left <= 0:
            return Solution("timeout")
        solution = solve(
            program, solver or problem.scenario.planner.solver, left, optimal, problem.incumbent
        )
        progress.step()
        if solution.x is None:
            return solution
        x = solution.x[: len(problem.incumbent)]
        broken = required & ~encoded & (problem.values(x)[roots] < -_MISSED)
        if not broken.any():
            return replace(solution, x=x)
        if not optimal:  # a detour is often a few LPs away, which is far cheaper than a MILP
            detour = AnytimeSearch(problem, soft=True).run(x, tuning.DETOUR_MOVES, until_met=True)
            if detour is not None:
                failing = problem.failing(detour) & required
                if not failing.any():
                    return Solution("feasible", detour)
                if (failing & ~encoded).any():  # only what the LPs could not mend needs binaries
                    broken = failing & ~encoded
        for shift in (-1, 0, 1):  # the collision would only move to the next tick
            encoded = encoded | (required & np.roll(broken, shift, axis=1))


def note_milp(problem: Problem, solution: Solution, x: Array | None, is_whole: bool = True) -> None:
    """Record a MILP's solve. `x` is the point that was made of it, if the check has passed one.

    An optimum of a problem that is not the whole plan is only a local one.
    """
    status: str = solution.status
    if status == "optimal":
        status = "rejected" if x is None else "optimal" if is_whole else "local"
    cost = np.nan if x is None else problem.program.objective(x)
    gap = solution.gap if np.isfinite(solution.gap) else 0.0 if status == "optimal" else np.nan
    progress.note(
        Solve(solver_for(problem.program, problem.scenario.planner.solver), status, cost, gap)
    )
