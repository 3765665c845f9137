from stl_mpc_core import NoPlanError, load_scenario, run, state

slow = abs(state("guard", "vx")) <= 1
result = run(load_scenario("relay", tasks={"slow": slow}, simulation={"steps": 40}))
print(result.robustness["slow"].min(), result.trace.states["guard"][-1])

try:
    run(load_scenario("surveillance", tasks={"far": "r1.x >= 11"}))
except NoPlanError as error:
    print(error.conflict)
