"""A cost, a predicate and an order of your own, all through CasADi."""

from collections.abc import Mapping

import casadi

from stl_mpc_core import Controller, Eventually, Predicate, load_scenario, run, state


def on_the_hill(states: Mapping[str, casadi.SX]) -> casadi.SX:
    """It holds inside an ellipse, which makes the turns of the scout nonlinear."""
    x, y = states["scout"][0], states["scout"][1]
    return 1 - ((x - 4) / 1.0) ** 2 - ((y - 2) / 0.5) ** 2


def low_road(robot: str, X: casadi.SX, U: casadi.SX) -> casadi.SX:
    """Effort, and a price on being north. Sums of `fabs` are linear, so a MILP can hold them."""
    return casadi.sum(casadi.fabs(U)) + 0.2 * casadi.sum(X[:, 1])


def take_turns(tick: int, robots: list[str]) -> list[str]:
    """One robot on every fourth tick."""
    return [] if tick % 4 else [sorted(robots)[tick // 4 % len(robots)]]


scenario = load_scenario(
    {
        "dt": 1,
        "workspace": {"x": [0, 6], "y": [0, 4]},
        "defaults": {"max_accel": 2},
        "robots": {"scout": {"start": [1, 2]}, "porter": {"start": [1, 3]}},
        "tasks": {
            "survey": Eventually(0, 5, Predicate(on_the_hill, ["scout"])),
            "deliver": Eventually(0, 5, state("porter", "x") >= 5),
        },
        "simulation": {"steps": 16},
    }
)
controller = Controller(scenario, cost=low_road, order=take_turns)
controller.problem("porter").write("porter.lp")
result = run(scenario, controller=controller)
for solve in result.solves:
    print(f"tick {solve.tick}: {solve.robots[0]}, {solve.solver}, {solve.status}, {solve.cost:.2f}")
print("held:", result.held)
