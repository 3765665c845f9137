"""Bonmin and Ipopt through CasADi's `nlpsol`, for nonlinear dynamics, costs and predicates."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.solvers import conic
from stl_mpc_core.planning.solvers.program import Program, Solution
from stl_mpc_core.planning.solvers.request import GAP, Request

_log = logging.getLogger(__name__)
_IPOPT = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0.0, "constr_viol_tol": 1e-8}


def bonmin(request: Request) -> Solution:
    """Return Bonmin's solution. With linear constraints, a second opinion comes from HiGHS."""
    program = request.program
    if not program.nonlinear and request.second_opinion:
        linear = program.copy()
        linear.square, linear.costs = np.zeros(len(program.low)), ()
        return conic.highs(Request(linear, request.seconds, False, request.start, True))
    # Outer approximation is far faster, but wrongly finds nonlinear dynamics infeasible.
    options: dict[str, Any] = {
        "algorithm": "B-BB" if program.nonlinear else "B-OA",
        "time_limit": request.seconds,
        "allowable_fraction_gap": GAP,
        "print_level": 0,
        "sb": "yes",
    }
    if program.nonlinear and not request.optimal:
        options["solution_limit"] = 1
    if not program.integer.any():
        options["algorithm"] = "B-BB"
    settings = {"bonmin": options, "discrete": program.integer.tolist()}
    start = request.start
    if program.nonlinear:  # at rest, a wheeled robot's Jacobian hides that it can turn
        seed = int(request.second_opinion)
        start = start + np.random.default_rng(seed).uniform(-0.3, 0.3, len(start))
    try:
        x, stats = _solve("bonmin", settings, Request(program, request.seconds, True, start))
    except RuntimeError as error:
        if "bonmin" not in str(error).lower():  # CasADi names it where it has given up
            raise
        _log.info("Bonmin gave up: %s", error)
        return Solution("timeout")
    if stats["return_status"] == "INFEASIBLE":  # only a convex problem makes this a proof
        return Solution("timeout" if program.nonlinear else "infeasible")
    is_convex = not (program.nonlinear or program.costs)  # as far as is known
    exact = stats["return_status"] == "SUCCESS" and request.optimal and is_convex
    return Solution("optimal" if exact else "feasible", x)


class Ipopt:
    """A solver of a growing continuous program, which starts each time from its last solution."""

    def __init__(self, program: Program, guess: Array) -> None:
        self.program = program
        self.last = guess

    def __call__(self) -> Array | None:
        """Return a local optimum or a feasible point of the program as it stands, or None."""
        start = np.zeros(len(self.program.low))
        start[: len(self.last)] = self.last
        settings = {"ipopt": {**_IPOPT, "max_iter": 200}}
        x, stats = _solve("ipopt", settings, Request(self.program, 0.0, True, start))
        # It often stalls at a feasible point, which is all that a plan needs.
        violation = stats.get("iterations", {}).get("inf_pr", [np.inf])[-1]
        if not (stats["success"] or violation < 1e-9):
            return None
        self.last = x
        return x


def _solve(plugin: str, settings: dict[str, Any], request: Request) -> tuple[Array, dict[str, Any]]:
    """Return the plugin's last point, which may be infeasible, and its statistics."""
    import casadi

    program = request.program
    x = casadi.SX.sym("x", len(program.low))
    rows = [casadi.mtimes(request.matrix(), x)]
    rows += (row for part in program.nonlinear for row in part.residuals(x))
    g = casadi.vertcat(*rows)
    cost = casadi.dot(casadi.DM(program.cost), x) + casadi.dot(casadi.DM(program.square), x**2)
    cost += sum(own.f(x[own.columns.tolist()]) for own in program.costs)
    settings = {**settings, "print_time": False, "error_on_fail": False, "calc_lam_p": False}
    solver = casadi.nlpsol("plan", plugin, {"x": x, "f": cost, "g": casadi.densify(g)}, settings)
    dynamics = np.zeros(g.numel() - len(program.row_low))
    found = solver(
        x0=np.clip(request.start, program.low, program.high),
        lbx=program.low,
        ubx=program.high,
        lbg=np.concatenate([program.row_low, dynamics]),
        ubg=np.concatenate([program.row_high, dynamics]),
    )
    return found["x"].full().ravel(), solver.stats()
