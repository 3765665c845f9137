"""HiGHS, CBC and Gurobi through CasADi's `conic`.

Each solve builds its own solver object. A reused HiGHS adds up its time against the limit, and
a reused Gurobi keeps every solution.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.planning.solvers.program import Solution, Status
from stl_mpc_core.planning.solvers.request import GAP, Request, has_plugin

# Cuts, strong branching and polishing tighten a bound that a first point has no use for. Big-M
# leaves that bound weak whatever they do, so plain branching also proves a small optimum sooner.
_HIGHS_PLAIN_BRANCHING = {
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_lp_age_limit": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def highs(request: Request) -> Solution:
    """Return HiGHS's solution, through CasADi if that has it, and else through `highspy`."""
    options: dict[str, Any] = {
        "output_flag": False,
        "threads": 1,  # never changed: HiGHS fails if this differs within a process
        "time_limit": request.seconds,
        "mip_rel_gap": GAP,
        "presolve": "off" if request.second_opinion else "choose",
    }
    if not request.optimal or request.program.integer.sum() <= tuning.FEW_BINARIES:
        options |= _HIGHS_PLAIN_BRANCHING
    if not request.optimal:
        options["mip_max_improving_sols"] = 1
    if has_plugin("highs"):
        return _solve("highs", options, request)
    from stl_mpc_core.planning.solvers.highs import solve

    return solve(request, options)


def cbc(request: Request) -> Solution:
    """Return CBC's solution. A second opinion comes from HiGHS."""
    if request.second_opinion:
        return highs(request)
    options: dict[str, Any] = {"log": 0, "slog": 0, "seconds": request.seconds, "ratioGap": GAP}
    if not request.optimal:
        options["maxSolutions"] = 1
    return _solve("cbc", options, request)


def gurobi_options(request: Request) -> dict[str, Any]:
    options: dict[str, Any] = {"OutputFlag": 0, "TimeLimit": request.seconds, "MIPGap": GAP}
    if not request.optimal:
        options["SolutionLimit"] = 1
    if request.second_opinion:
        options["Presolve"] = 0
    return options


def gurobi(request: Request) -> Solution:
    """Return Gurobi's solution through CasADi, which needs a full installation."""
    return _solve("gurobi", gurobi_options(request), request)


def _solve(plugin: str, options: dict[str, Any], request: Request) -> Solution:
    import casadi

    program = request.program
    rows = request.matrix()
    square = casadi.sparsify(casadi.diag(casadi.DM(2 * program.square)))
    settings = {plugin: options, "error_on_fail": False}  # or a time limit loses the incumbent
    if program.integer.any():
        settings["discrete"] = program.integer.tolist()
    solver = casadi.conic("plan", plugin, {"h": square.sparsity(), "a": rows.sparsity()}, settings)
    found = solver(
        h=square,
        g=program.cost,
        a=rows,
        lba=program.row_low,
        uba=program.row_high,
        lbx=program.low,
        ubx=program.high,
    )
    stats = solver.stats()
    x = found["x"].full().ravel()
    words = f"{stats['return_status']} {stats.get('secondary_return_status', '')}".lower()
    if np.abs(float(found["cost"])) < 1e40 and program.admits(x):
        status: Status = "optimal" if stats["success"] and request.optimal else "feasible"
        return Solution(status, x, float(stats.get("mip_gap", np.nan)))
    # CBC calls a search that ends with no solution "completed", at a cost of 1e50.
    proved = any(
        word in words for word in ("infeasible", "inf_or_unbd", "not feasible", "completed")
    )
    return Solution("infeasible" if proved else "timeout")
