"""Small missions, random formulas, and calculations that share no code with the package."""

import re
from pathlib import Path

import numpy as np
import yaml

from stl_mpc_core import Always, Eventually, In, Run, Until, dist_inf, load_scenario, state
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.files.loader import BUNDLED
from stl_mpc_core.world.trace import Trace

ROOT = Path(__file__).parent.parent
PAPER_RUN = ROOT / "test" / "data" / "paper_run.csv"
CASES = ROOT / "test" / "data" / "cases"


def case(name, **overrides):
    file = CASES / f"{name}.yaml"
    if "scenarios/maps/building.yaml" in file.read_text():  # wherever the package is installed
        overrides = {"map": str(BUNDLED / "maps" / "building.yaml"), **overrides}
    return load_scenario(file, **overrides)


def on_the_building(**keys):
    """The bundled building's keys, with some replaced."""
    building = yaml.safe_load((BUNDLED / "building.yaml").read_text())
    return {**building, "map": str(BUNDLED / building["map"]), **keys}


def as_planned(scenario, ticks):
    """The run in which nobody leaves its first plan."""
    plans = {name: agent.plan for name, agent in planned_fleet(scenario).agents.items()}
    rows = np.arange(ticks)
    states = {name: plan.states_at(rows) for name, plan in plans.items()}
    return Run(Trace(scenario, states, {n: plan.inputs_at(rows) for n, plan in plans.items()}))


def least(result):
    """The least robustness of any task."""
    return min(task["min_robustness"] for task in result.summary["tasks"].values())


def violated(result):
    """By task, how many windows were lost."""
    tasks = result.summary["tasks"].items()
    return {name: task["violated_ticks"] for name, task in tasks if task["violated_ticks"]}


def examples(page):
    """The language and the text of each fenced block of a docs page."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def save_example(code, folder):
    """A YAML example begins with `# NAME` or `# add to NAME`."""
    with (folder / code.splitlines()[0].split()[-1]).open("a", encoding="utf-8") as file:
        file.write(code)


def small(**keys):
    """One quick robot and two boxes, as a mapping to load or to save."""
    return {
        "dt": 0.5,
        "workspace": {"x": [0, 6], "y": [0, 4]},
        "regions": {"left": {"x": [1, 2], "y": [1, 3]}, "right": {"x": [4, 5], "y": [1, 3]}},
        "defaults": {"max_accel": 3},
        "robots": {"a": {"start": [3, 2]}},
        "tasks": {"left": "eventually[0,9] a in left", "right": "eventually[0,9] a in right"},
        "simulation": {"steps": 30},
        **keys,
    }


def pair(tasks, **keys):
    """Robots a and b, which move anywhere in a tick."""
    keys = {"defaults": {"model": "single_integrator", "max_speed": 50}, "dt": 0.1, **keys}
    robots = {"a": {"start": [3, 2]}, "b": {"start": [1, 1]}}
    return load_scenario(small(robots=robots, tasks=tasks, **keys))


def judge(formula, a, b=None, **keys):
    """The robustness of a formula for paths of a and b, or for values of a.x."""
    scenario = pair({"task": formula}, **keys)
    a = np.array(a, float)
    a = np.column_stack([a, 0 * a]) if a.ndim == 1 else a
    trace = Trace(scenario, {"a": a, "b": 0 * a if b is None else np.array(b, float)}, {})
    return robustness(scenario.tasks[0].formula, trace)


def random_formula(random, depth, simple=False):
    """With `simple`, atoms only compare one state with a number."""
    if depth == 0:
        own, level = state("a", random.choice("xy")), round(random.uniform(0.5, 3.5), 2)
        atoms = [own >= level, own < level, state("b", "x") > level]
        if not simple:
            atoms += [
                In("a", random.choice(["left", "right"])),
                dist_inf("a", "b") >= level / 2,
                abs(own - 2) + 0.5 * abs(state("a", "x") - state("b", "y")) <= level,
            ]
        return random.choice(atoms)
    p, q = (random_formula(random, random.randrange(depth), simple) for _ in range(2))
    p = random_formula(random, depth - 1, simple) if random.random() < 0.7 else p
    a = random.randint(0, 2)
    b = a + random.randint(0, 4)
    formulas = [p & q, p | q, p.implies(q), Always(a, b, p), Eventually(a, b, p), Until(a, b, p, q)]
    chosen = random.choice(formulas)
    return stl.Not(chosen) if random.random() < 0.3 else chosen


def least_gaps(run):
    """Between robots and from box obstacles, sampling each tick's parabola ten times."""
    scenario, paths = run.trace.scenario, {}
    size = len(scenario.axes)
    times = scenario.dt * np.arange(10)[:, None, None] / 10
    for name in scenario.robots:
        x, u = run.trace.states[name][:-1], run.trace.inputs[name][:-1]
        if x.shape[1] == size:
            paths[name] = x + times * u
        else:
            paths[name] = x[:, :size] + times * x[:, size:] + times**2 / 2 * u
    robots = obstacles = np.inf
    for name, path in paths.items():
        radius = scenario.robots[name].radius
        for other in paths.keys() - {name}:
            distance = np.linalg.norm(path - paths[other], axis=2).min()
            robots = min(robots, distance - radius - scenario.robots[other].radius)
        for obstacle in scenario.obstacles.values():
            low, high = obstacle.bounds(scenario.workspace)
            distance = np.linalg.norm(path - np.clip(path, low, high), axis=2).min()
            obstacles = min(obstacles, distance - radius)
    return robots, obstacles
