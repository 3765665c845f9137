"""Gurobi: through CasADi where a full installation is set up, and else through `gurobipy`."""

from __future__ import annotations

import os
from functools import lru_cache
from typing import Any

import numpy as np

from stl_mpc_core.errors import SetupError
from stl_mpc_core.planning.solvers import conic
from stl_mpc_core.planning.solvers.program import Solution
from stl_mpc_core.planning.solvers.request import Request

_ADVICE = (
    "Run `pip install gurobipy` (its free licence takes 2,000 variables and rows, or 200"
    " with a quadratic cost), or install"
    " Gurobi with a licence, put its lib folder on LD_LIBRARY_PATH and set GUROBI_VERSION, such as"
    " 130 for libgurobi130.so. The solvers highs and cbc need no licence."
)


def solve(request: Request) -> Solution:
    """Return Gurobi's solution, or raise SetupError if it is missing or refuses the problem."""
    if "GUROBI_VERSION" in os.environ:
        try:
            return conic.gurobi(request)
        except RuntimeError:
            pass  # no library, or no licence for it; gurobipy may have both
    try:
        import gurobipy
    except ImportError:
        raise SetupError(f"Gurobi is not available. {_ADVICE}") from None
    try:
        return _through_gurobipy(gurobipy, request)
    except gurobipy.GurobiError as error:
        too_large = error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED
        cause = "it is too large for the licence" if too_large else error.message
        raise SetupError(f"Gurobi refused the problem: {cause}\n{_ADVICE}") from None


@lru_cache(1)
def _environment(gurobipy: Any) -> Any:
    return gurobipy.Env(params={"OutputFlag": 0})


def _through_gurobipy(gurobipy: Any, request: Request) -> Solution:
    program = request.program
    with gurobipy.Model(env=_environment(gurobipy)) as model:
        for name, value in conic.gurobi_options(request).items():
            model.setParam(name, value)
        kinds = np.where(program.integer, "I", "C")
        vector = model.addMVar(len(kinds), program.low, program.high, program.cost, kinds)
        x = vector.tolist()
        entries = program.entries.tolist()
        terms = [x[i] for i in program.columns.tolist()]
        starts = program.row_starts.tolist()
        for first, stop, low, high in zip(
            starts, starts[1:], program.row_low, program.row_high, strict=False
        ):
            row = gurobipy.LinExpr(entries[first:stop], terms[first:stop])
            model.addLConstr(row, "=" if low == high else ">", low)
            if low < high < np.inf:
                model.addLConstr(row, "<", high)
        if program.square.any():
            cost = gurobipy.QuadExpr(gurobipy.LinExpr(program.cost.tolist(), x))
            cost.addTerms(program.square.tolist(), x, x)
            model.setObjective(cost)
        model.optimize()
        if model.SolCount:
            optimal = model.Status == gurobipy.GRB.OPTIMAL and request.optimal
            gap = model.MIPGap if model.IsMIP else 0.0
            return Solution("optimal" if optimal else "feasible", np.array(vector.X), gap)
        proved = model.Status in (gurobipy.GRB.INFEASIBLE, gurobipy.GRB.INF_OR_UNBD)
        return Solution("infeasible" if proved else "timeout")
