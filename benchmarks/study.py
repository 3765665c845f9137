"""Reproduces the paper's study. Reports and a figure go to results/study."""

from importlib.util import find_spec
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.tables import table
from stl_mpc_core import NoPlanError, load_scenario, run
from stl_mpc_core.results.plot import draw_map

OUT = Path("results/study")
# The paper solves every turn to optimality on Gurobi, with no margin, in round-robin order.
SOLVER = "gurobi" if find_spec("gurobipy") else "highs"
EXACT = {"solver": SOLVER, "search": "exact", "schedule": "round_robin", "margin": 0}
QUICK = {**EXACT, "solver": "highs", "search": "anytime"}
PUSHES = {"disturbance": {"velocity": 0.2, "until": 80}}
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
    "no terminal condition": {"planner": {**QUICK, "terminal": "none"}},
}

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
figure.savefig(OUT / "study.png", dpi=90)
