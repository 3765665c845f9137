import casadi
from stl_mpc_core import NonlinearModel, load_scenario, run


def skidding(dt, dimensions):
    x, u = casadi.SX.sym("x", 3), casadi.SX.sym("u", 2)
    rate = casadi.vertcat(0.9 * u[0] * casadi.cos(x[2]), 0.9 * u[0] * casadi.sin(x[2]), u[1])
    f = casadi.Function("f", [x, u], [x + dt * rate])
    return NonlinearModel(["x", "y", "theta"], ["v", "omega"], f)


rover = {"model": skidding(0.5, 2)}
print(run(load_scenario("unicycle", robots={"rover": rover}, simulation={"steps": 14})).held)
