from stl_mpc_core import Eventually, In, load_scenario, run

gates = {"west": {"x": [0, 1], "y": [1.5, 2.5]}, "east": {"x": [5, 6], "y": [1.5, 2.5]}}
scenario = load_scenario(
    {
        "dt": 0.5,
        "workspace": {"x": [0, 6], "y": [0, 4]},
        "regions": gates,
        "obstacles": {"pillar": {"center": [3, 2], "size": [1, 1]}},
        "robots": {"rover": {"start": [0.5, 2], "max_accel": 2, "radius": 0.2}},
        "tasks": {gate: Eventually(0, 16, In("rover", gate)) for gate in gates},
    }
)
result = run(scenario)
print(result.held, result.summary["effort"])
result.plot().savefig("mission.png")
