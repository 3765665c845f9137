"""How often the tasks hold as gusts grow past what the plans allow for: a table, and its figure."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from stl_mpc_core import load_scenario, run

GUSTS, SEEDS = (0.0, 0.05, 0.2, 0.5), 4  # m/s in each tick; the plans allow for 0.05
MISSION = {
    "dt": 0.5,
    "workspace": {"x": [0, 8], "y": [0, 6]},
    "regions": {"west": {"x": [1, 2], "y": [2, 4]}, "east": {"x": [6, 7], "y": [2, 4]}},
    "robots": {"rover": {"start": [4, 3], "max_accel": 2, "max_disturbance": {"velocity": 0.05}}},
    "groups": {"gates": ["west", "east"]},
    "tasks": {"patrol": "eventually[0,10s] rover in each(gates)"},
}


def least_robustness(gust: float, seed: int) -> float:
    def blow(tick: int, robot: str, state: object, rng: np.random.Generator) -> ArrayLike:
        return np.concatenate([[0, 0], rng.uniform(-gust, gust, 2)])

    scenario = load_scenario(MISSION, simulation={"steps": 50, "seed": seed})
    result = run(scenario, disturbance=blow)
    return min(float(values.min()) for values in result.robustness.values())


table = np.array([[least_robustness(gust, seed) for seed in range(SEEDS)] for gust in GUSTS])
print("gust, m/s   runs that held   least robustness, m")
for gust, row in zip(GUSTS, table, strict=True):
    print(f"{gust:9.2f}   {(row >= 0).sum():9d} of {SEEDS}   {row.min():19.3f}")

figure = Figure(figsize=(6, 3.5), layout="constrained")
axes = figure.subplots()
axes.plot(GUSTS, table, "o", color="tab:blue", alpha=0.6)
axes.axhline(0, color="black", linewidth=0.8)
axes.set(xlabel="gust (m/s in a tick)", ylabel="least robustness of a run (m)")
figure.savefig("monte_carlo.png")
