"""The controller in a loop with a plant of your own: a rover with drag, which its model lacks."""

import numpy as np

from stl_mpc_core import Controller, load_scenario, robustness

DT, DRAG = 0.5, 0.05  # s, and 1/s
PATROL = "eventually[0,12s] rover.x <= 1 and eventually[0,12s] rover.x >= 5"

scenario = load_scenario(
    {
        "dt": DT,
        "workspace": {"x": [0, 6], "y": [0, 4]},
        "robots": {
            "rover": {"start": [3, 2], "max_accel": 2, "max_disturbance": {"velocity": 0.05}}
        },
        "tasks": {"patrol": PATROL},
    }
)
controller = Controller(scenario)

position, velocity = np.array([3.0, 2.0]), np.zeros(2)
xs = []
for _ in range(80):
    xs.append(position[0])
    inputs = controller.step({"rover": np.concatenate([position, velocity])})
    position = position + DT * velocity + DT**2 / 2 * inputs["rover"]
    velocity = velocity + DT * (inputs["rover"] - DRAG * velocity)

print("in 2 s it will be at", controller.prediction("rover", 4).states[-1, :2].round(2))
print("held:", robustness(PATROL, {"rover.x": xs}, DT).min() >= 0)
