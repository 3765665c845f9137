"""A turn that plans the whole lead-in and loop at once, as in the paper."""

from __future__ import annotations

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.encoding.separating_planes import fence
from stl_mpc_core.planning.mpc.anytime import AnytimeSearch
from stl_mpc_core.planning.mpc.milp import note_milp, solve_milp
from stl_mpc_core.planning.progress import Solve
from stl_mpc_core.planning.turn import Goal, Result, Turn
from stl_mpc_core.world.scenario import Scenario


def _verdict(problem: Problem, x: Array | None = None) -> Verdict:
    """Return the check's verdict on the solution x, or on the plans as they are."""
    return judged(problem.scenario, problem.turn, {} if x is None else problem.plans(x))


def from_scratch(problem: Problem) -> tuple[Result, Array | None]:
    """Return how a search of the whole problem ended, and a checked point, or None."""
    settings = problem.scenario.planner
    optimal = settings.search == "exact"
    if problem.turn.goal != Goal.FIRST and not optimal:
        x = AnytimeSearch(problem).run(problem.incumbent, tuning.TURN_MOVES)
        if x is not None and _verdict(problem, x).clean:
            return Result.FOUND, x
    seconds = settings.time_limit * problem.turn.time_share
    solution = solve_milp(problem, problem.required, optimal, seconds)
    if optimal and solution.status == "timeout" and problem.turn.goal == Goal.FIRST:
        # The method needs only a feasible start, so a limit that suits turns must not cost it.
        # Bonmin is slow to find any point of a large MILP, so HiGHS finds that one.
        solver = "highs" if settings.solver == "bonmin" else ""
        seconds = max(seconds, tuning.FIRST_POINT_SECONDS)
        solution = solve_milp(problem, problem.required, False, seconds, solver)
    if solution.x is None:
        note_milp(problem, solution, None)
        return Result.INFEASIBLE if solution.status == "infeasible" else Result.TIMEOUT, None
    # The LP also removes the MILP's rounding, which big-M magnifies.
    polished = AnytimeSearch(problem).run(solution.x, 0 if optimal else tuning.FIRST_PLAN_MOVES)
    for x in (polished, solution.x):
        if x is not None and _verdict(problem, x).clean:
            note_milp(problem, solution, x)
            return Result.FOUND, x
    progress.note(Solve(settings.solver, "rejected", reason=str(_verdict(problem, solution.x))))
    return Result.REJECTED, None


def improve(problem: Problem) -> Array | None:
    """Return a cheaper point that the check passes, if the search finds one."""
    settings = problem.scenario.planner
    if settings.search != "exact":
        x = AnytimeSearch(problem).run(problem.incumbent, tuning.TURN_MOVES)
        return x if x is not None and problem.cheaper(x) and _passes(problem, x) else None
    solution = solve_milp(problem, problem.required, True, settings.time_limit)
    x = None if solution.x is None else AnytimeSearch(problem).run(solution.x, 0)
    if x is not None and not problem.cheaper(x):
        note_milp(problem, solution, problem.incumbent)
        return None
    x = x if x is not None and _passes(problem, x) else None
    note_milp(problem, solution, x)
    return x


def _passes(problem: Problem, x: Array) -> bool:
    """Return whether x is clean, or else drivable and no worse than the present plans."""
    verdict = _verdict(problem, x)
    return verdict.clean or (verdict.drivable and verdict.rank <= _verdict(problem).rank)


def repair(problem: Problem, regained: bool) -> Array | None:
    """Return a point that violates as little as possible and never collides, or None for no gain.

    If every task is `regained` as it is, only a few windows are at stake, and a long search
    would lose more of them than it saves.
    """
    guesses = [problem.incumbent]
    if problem.turn.goal == Goal.REPLAN and (fresh := _new_loop(problem, regained)) is not None:
        guesses.append(fresh)
    points = [
        AnytimeSearch(problem, soft=True).run(guess, tuning.REPAIR_MOVES) for guess in guesses
    ]
    best = None
    best_rank = _verdict(problem).rank
    for x in points + guesses[1:]:
        if x is not None and (verdict := _verdict(problem, x)).drivable:
            tie = verdict.rank == best_rank and best is None
            wins_the_tie = tie and (problem.turn.provisional or problem.cheaper(x))
            if verdict.rank < best_rank or wins_the_tie:
                best = x
                best_rank = verdict.rank
    return best


def _new_loop(problem: Problem, regained: bool) -> Array | None:
    """Return a point that serves every window, or else whose loop serves as many tasks as it can.

    It is None if the MILP finds none, or is not worth trying.
    """
    if regained and len(problem.turn.plans) > 2:
        return None
    # To prove that one robot cannot do shared work takes long, and only holds its team up.
    is_brief = regained or problem.turn.has_help
    parts = tuning.BRIEF_NEW_LOOP_PARTS if is_brief else tuning.NEW_LOOP_PARTS
    seconds = problem.scenario.planner.time_limit / parts

    def attempt(required: Array) -> Array | None:
        return solve_milp(problem, required, False, seconds).x

    reachable = problem.ranges[1][problem.unrolled.roots] >= 0
    collisions = problem.kinds("collision") & reachable
    lasting = problem.required & ((problem.in_loop & problem.kinds("task")) | collisions)
    x = attempt(lasting | (problem.required & reachable))
    if x is not None or regained or (x := attempt(lasting)) is not None:
        return x
    failing = (problem.failing(problem.incumbent) & lasting & ~collisions).max(axis=1)
    required = lasting & ~failing[:, None]
    best = None
    for row in np.flatnonzero(failing) if failing.sum() > 1 else ():
        required[row] = lasting[row]
        if (x := attempt(required)) is None:
            required[row] = False
        else:
            best = x
    return attempt(required) if best is None else best


def whole_problem(scenario: Scenario, turn: Turn) -> Problem:
    """Return the problem of the whole lead-in and loop, with fences for a map's walls."""
    problem = Problem(scenario, turn)
    if scenario.map:
        fence(problem, scenario.map.walls, among_robots=False)
    return problem
