"""Reproduces the paper's study. Reports and a figure go to results/study."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.tables import table
from stl_mpc_core import LinearModel, NoPlanError, load_scenario, run
from stl_mpc_core.results.plot import draw_map

OUT = Path("results/study")
# The paper solves every turn to optimality on Gurobi, with no margin, in round-robin order.
SOLVER = "gurobi" if find_spec("gurobipy") else "highs"
EXACT = {"solver": SOLVER, "search": "exact", "schedule": "round_robin", "margin": 0}
QUICK = {**EXACT, "solver": "highs", "search": "anytime"}
PUSHES = {"disturbance": {"velocity": 0.2, "until": 80}}
# The paper prints B = [0.005; 1] for each axis, where a tick of 0.1 s gives [0.005; 0.1].
PRINTED = LinearModel(
    ["x", "y", "vx", "vy"],
    ["ax", "ay"],
    np.kron([[1, 0.1], [0, 1]], np.eye(2)),
    np.kron([[0.005], [1]], np.eye(2)),
)
LIMITS = (20, 15, 14, 13)
CASES = {
    "nominal, distributed": {"planner": EXACT},
    "nominal, centralized": {"planner": {**EXACT, "scheme": "centralized"}},
    "perturbed": {"planner": QUICK, "simulation": PUSHES},
    "perturbed, with max_disturbance": {
        "planner": QUICK,
        "simulation": PUSHES,
        "defaults": {"max_disturbance": {"velocity": 0.2}},
    },
    "controllable_set, max_accel 20": {"planner": {**QUICK, "terminal": "controllable_set"}},
    "controllable_set, max_accel 40": {
        "planner": {**QUICK, "terminal": "controllable_set"},
        "defaults": {"max_accel": 40},
    },
    "controllable_set, the printed B": {
        "planner": {**QUICK, "terminal": "controllable_set"},
        "defaults": {"model": PRINTED, "limits": {"ax": [-20, 20], "ay": [-20, 20]}},
    },
    "no terminal condition": {"planner": {**QUICK, "terminal": "none"}},
}


def outcome_of_r2(limit, terminal):
    """Return how r2 fares alone with that input limit: it has the longest way."""
    keys = dict(load_scenario("surveillance").keys)
    keys["robots"] = {"r2": {"start": [5, 5], "max_accel": limit}}
    keys["tasks"] = {
        name: text
        for name, text in keys["tasks"].items()
        if name.count("r2_") and "apart" not in name
    }
    try:
        result = run(load_scenario(keys, planner={**QUICK, "terminal": terminal}))
    except NoPlanError as error:
        late = re.search(r"at tick \d+", str(error))
        return f"no solution {late[0]}" if late else "no first plan"
    return "held" if result.held else "violated"


rows, figure = {}, Figure(figsize=(12, 3.6), layout="constrained")
shown = ["nominal, distributed", "perturbed", "no terminal condition"]
maps = dict(zip(shown, figure.subplots(1, 3), strict=True))
for name, overrides in CASES.items():
    print(f"{name} ...", flush=True)
    try:
        result = run(
            load_scenario("surveillance", **overrides),
            out=OUT / name.replace(",", "").replace(" ", "_"),
        )
    except NoPlanError as error:
        print(error)
        rows[name] = {"outcome": "proved impossible" if error.proved else "out of time"}
        continue
    summary = result.summary
    violated = sum(task["violated_ticks"] for task in summary["tasks"].values())
    rows[name] = {
        "outcome": "held" if result.held else f"{violated} windows violated",
        "effort": summary["effort"],
        "median turn, ms": summary["turn_ms"]["median"],
    }
    if name in maps:
        draw_map(maps[name], result.trace)
        maps[name].set_title(name)
print(f"\nExact turns were solved on {SOLVER}.\n\n{table(rows)}")
ends = {"with the loop": "loop", "with no terminal condition": "none"}
sweep = {
    f"max_accel {limit}": {name: outcome_of_r2(limit, end) for name, end in ends.items()}
    for limit in LIMITS
}
print(f"\n{table(sweep)}")
figure.savefig(OUT / "study.png", dpi=90)
