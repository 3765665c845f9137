"""The solver back ends, behind two functions: `solve` and `continuous_solver`."""

from __future__ import annotations

import io
import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from importlib.util import find_spec

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import SetupError
from stl_mpc_core.planning.solvers import conic, gurobi, nlp
from stl_mpc_core.planning.solvers.interrupts import interruptible
from stl_mpc_core.planning.solvers.program import Program, Solution
from stl_mpc_core.planning.solvers.request import Request, has_plugin

_BACK_ENDS: dict[str, Callable[[Request], Solution]] = {
    "highs": conic.highs,
    "cbc": conic.cbc,
    "bonmin": nlp.bonmin,
    "gurobi": gurobi.solve,
}
_LEAST_CASADI = (3, 8)  # the HiGHS in earlier ones lacks some of our options
_HAS_HIGHSPY = find_spec("highspy") is not None


def solve(
    program: Program, solver: str, seconds: float, optimal: bool = True, guess: Array | None = None
) -> Solution:
    """Solve a mixed-integer program. Unless `optimal`, the first solution ends the search."""
    began = time.monotonic()
    if not optimal and program.square.any():  # any point will do, and a linear cost is far quicker
        program = program.copy()
        program.cost, program.square = program.square * (program.low >= 0), 0 * program.square
    if not optimal and program.costs:
        program = program.copy()
        program.costs = ()
    solver = solver_for(program, solver)
    start = np.zeros(len(program.low))
    if guess is not None:
        start[: len(guess)] = guess
    solution = _checked(solver, Request(program, seconds, optimal, start))
    if solution.status == "infeasible":  # presolve is sometimes wrong about that
        left = max(time.monotonic() - began, 1.0)
        second = _checked(solver, Request(program, left, optimal, start, second_opinion=True))
        if second.x is not None:
            return second
    return solution


def solver_for(program: Program, chosen: str) -> str:
    """Return the chosen solver, unless a user's cost or predicate needs Bonmin."""
    return "bonmin" if program.nonlinear or program.costs else chosen


def _checked(solver: str, request: Request) -> Solution:
    """Return the back end's solution, or a timeout if its point breaks the linear constraints."""
    # Bonmin prints whatever its options say, through Python's streams.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        solution = interruptible(lambda: _BACK_ENDS[solver](request))
    if solution.x is not None and not request.program.admits(solution.x):
        return Solution("timeout")
    return solution


def continuous_solver(program: Program, guess: Array) -> Callable[[], Array | None]:
    """Return a function that solves a program with no integers, as it stands at each call."""
    if program.nonlinear or program.costs or program.square.any():
        return nlp.Ipopt(program, guess)
    if _HAS_HIGHSPY:
        from stl_mpc_core.planning.solvers.highs import WarmLp

        return WarmLp(program)
    return lambda: _checked("highs", Request(program, 60.0, True, np.empty(0))).x


def require(solver: str) -> None:
    """Load the solver now, so that a missing one is reported before anything starts."""
    import casadi

    if tuple(map(int, casadi.__version__.split(".")[:2])) < _LEAST_CASADI:
        raise SetupError(
            f"CasADi {casadi.__version__} is installed, and 3.8 or later is needed;"
            " run `pip install --upgrade casadi`"
        )
    if solver == "highs" and not (has_plugin(solver) or _HAS_HIGHSPY):
        raise SetupError(
            "the solver highs is missing: this CasADi has none; run `pip install highspy`"
        )
    if solver in ("cbc", "bonmin") and not has_plugin(solver):
        other = "solver: highs serves linear models with the cost l1"
        raise SetupError(
            f"the solver {solver} is missing: this CasADi was built without it; {other}"
        )
    program = Program()
    program.add_rows(program.add_variables((1, 1), 0, 2, 1.0), 1.0, 0.5, np.inf)
    program.integer = np.ones(1, bool)
    solve(program, solver, 10.0)
