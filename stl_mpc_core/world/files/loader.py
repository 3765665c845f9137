"""The loader, which makes a Scenario of a file or a mapping, with checks that span several keys."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.stl.formula import BATTERY, Term
from stl_mpc_core.world.batteries import build_battery
from stl_mpc_core.world.files.document import Node, from_python, from_yaml, located
from stl_mpc_core.world.files.map_files import Warn, read_map, read_speed_mask
from stl_mpc_core.world.files.outside import build_doors, build_signals, door_tasks
from stl_mpc_core.world.files.predicates import bound_predicates
from stl_mpc_core.world.files.robots import RobotKeyError, build_robot
from stl_mpc_core.world.files.schema import SCENARIO
from stl_mpc_core.world.files.shapes import region_of
from stl_mpc_core.world.files.starts import with_grace
from stl_mpc_core.world.files.tasks import build_tasks, tasks_written
from stl_mpc_core.world.files.text import read_text
from stl_mpc_core.world.models import LinearModel, Model, named_model
from stl_mpc_core.world.occupancy import FloorMap
from stl_mpc_core.world.regions import AXES, Region
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.settings import (
    Cost,
    Disturbance,
    FaultSettings,
    PlannerSettings,
    SimulationSettings,
    Unmapped,
)
from stl_mpc_core.world.tube import tube_of

BUNDLED = Path(__file__).parents[2] / "scenarios"
GOAL_TOLERANCE = 0.25  # metres, as is usual in Nav2
_VERSION = 1


def find_scenario(name: str | Path) -> Path:
    """Return the file itself, or the bundled scenario of that name."""
    bundled = {path.stem: path for path in sorted(BUNDLED.glob("*.yaml"))}
    path = Path(name).expanduser()
    if str(name) in bundled and not path.is_file():
        return bundled[str(name)]
    if not path.suffix and len(path.parts) == 1 and not path.exists():
        raise InputError(f"no such file, and an {unknown('bundled scenario', str(name), bundled)}")
    return path


def load_scenario(source: str | Path | Mapping[str, Any], **overrides: Any) -> Scenario:
    """Load a file, a bundled scenario or a mapping with the file's keys.

    Keyword arguments are merged over the source, key by key: `planner={"solver": "cbc"}`.
    In a mapping, tasks may be `Formula` objects and models may be `Model` objects.

    Example:
        >>> from stl_mpc_core import load_scenario
        >>> load_scenario("surveillance", simulation={"steps": 40}).simulation.steps
        40
    """
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(
            f"a scenario is a file, a name or a mapping, not a {type(source).__name__}"
        )
    if isinstance(source, Mapping):
        return _load(Path("scenario"), "", from_python(source, "scenario"), overrides)
    return load_file(find_scenario(source), overrides)


def as_scenario(given: Scenario | str | Path) -> Scenario:
    return given if isinstance(given, Scenario) else load_scenario(given)


def load_file(
    path: Path, overrides: Mapping[str, Any], text: str | None = None, floor: FloorMap | None = None
) -> Scenario:
    """Return the scenario in a file. Any `text` stands for its text, and `floor` for its map."""
    text = read_text(path, limits.SCENARIO_BYTES) if text is None else text
    return _load(path, text, from_yaml(text, str(path)), overrides, floor)


def _load(
    path: Path, text: str, root: Node, overrides: Mapping[str, Any], floor: FloorMap | None = None
) -> Scenario:
    """Return the scenario in a tree, with its map, its checked starts and its simulation."""
    if isinstance(root.value, dict):
        root = merged(root, from_python(overrides, "override"))
    keys = read_keys(root)
    warnings: list[str] = []
    if "map" in keys and not floor:
        floor = map_of(root.at("map"), keys["map"], path.parent, warnings.append)
    scenario = build_scenario(path.stem, root, keys, floor)
    _check_starts(root, scenario)
    simulation = _simulation(root.at("simulation"), keys.get("simulation", {}), scenario, path)
    warnings += scenario.warnings
    return replace(scenario, simulation=simulation, warnings=tuple(warnings), source=text)


def merged(base: Node, over: Node) -> Node:
    """Return `base` with `over` laid on it. Mappings merge key by key, and all else is replaced."""
    if over.value == {}:
        return base
    if not (isinstance(base.value, dict) and isinstance(over.value, dict)):
        return over
    values = dict(base.value)
    for key, node in over.value.items():
        values[key] = merged(values[key], node) if key in values else node
    return Node(values, base.place, key_place=base.key_place)


def read_keys(root: Node) -> dict[str, Any]:
    """Return the scenario's keys as plain values, each checked against the schema."""
    if isinstance(root.value, dict) and "version" in root.value:
        version = SCENARIO.keys["version"][0].read(root.at("version"), "version")
        if version > _VERSION:  # before any key that only a later version knows
            root.at("version").fail(f"format version {version} needs a newer stl_mpc")
    return dict(SCENARIO.read(root, "the scenario"))


def build_scenario(
    name: str,
    root: Node,
    keys: dict[str, Any],
    floor: FloorMap | None,
    predicates: Mapping[str, Term] | None = None,
) -> Scenario:
    """Return the mission alone, with no simulation settings. It opens no file."""
    workspace = _workspace(root, keys.get("workspace", {}), floor)
    robots = _robots(root, keys, workspace)
    regions, obstacles = (
        _regions(root, keys, kind, workspace, robots) for kind in ("regions", "obstacles")
    )
    for shared in regions.keys() & obstacles.keys():
        root.at("obstacles", shared).fail_key(f"{shared!r} is also a region; rename one")
    for robot in robots.values() if floor and floor.speed and not floor.speed.absolute else ():
        if robot.full_speed == np.inf:
            cause = "the speed mask gives shares of its speed, so it needs top_speed or max_speed"
            root.at("robots", robot.name).fail_key(f"robot {robot.name}: {cause}")
    predicates = {**(predicates or {}), **bound_predicates(root, robots)}
    tasks = build_tasks(root, keys, robots, {**regions, **obstacles}, workspace, predicates)
    doors = build_doors(root, keys, regions)
    tasks += tuple(door_tasks(doors, robots))
    planner = {"search": "exact"} if predicates else {}  # the paper's problem, unless it is chosen
    scenario = Scenario(
        name=name,
        digest=_digest(keys, tasks, floor),
        dt=keys["dt"],
        frame=keys.get("frame", "map"),
        workspace=workspace,
        regions=regions,
        obstacles=obstacles,
        robots=robots,
        tasks=tasks,
        planner=_planner(root.at("planner"), planner | keys.get("planner", {}), robots),
        faults=FaultSettings(**keys.get("faults", {})),
        simulation=SimulationSettings(),
        map=floor,
        keys=keys,
        signals=build_signals(root, keys),
        doors=doors,
        headings={n: own["yaw"] for n, own in keys.get("regions", {}).items() if "yaw" in own},
        predicates=predicates,
    )
    return with_grace(scenario)


def map_of(node: Node, given: str | dict[str, Any], folder: Path, warn: Warn) -> FloorMap:
    """Return the map and the masks that the key `map` names, with paths relative to `folder`."""
    keys: dict[str, Any] = {"file": given} if isinstance(given, str) else given
    file = folder / os.path.expanduser(keys["file"])
    keepout = folder / os.path.expanduser(keys["keepout"]) if "keepout" in keys else None
    with located(node, "map"):
        floor = read_map(file, keepout, keys.get("unknown") == "free", warn)
    if "speed" not in keys:
        return floor
    speed: Any = {"file": keys["speed"]} if isinstance(keys["speed"], str) else keys["speed"]
    absolute = speed.get("type") == "absolute"
    with located(node.at("speed"), "speed"):
        if absolute and not speed.keys() >= {"base", "multiplier"}:
            raise InputError("an absolute mask needs base and multiplier, in m/s, as Nav2 has them")
        base, multiplier = speed.get("base", 100.0), speed.get("multiplier", -1.0)
        mask_file = folder / os.path.expanduser(speed["file"])
        mask = read_speed_mask(mask_file, absolute, base, multiplier)
    if not mask.grid.blocked.any():
        warn(f"{node.at('speed').place}: the speed mask limits no cell; check its mode and base")
    return replace(floor, speed=mask)


def _workspace(root: Node, ranges: dict[str, Any], floor: FloorMap | None) -> Array:
    """Return the workspace, (2, axes), as rows (low, high). A map gives x and y a default."""
    if floor:
        ranges = {"x": floor.extent[:, 0], "y": floor.extent[:, 1], **ranges}
    if "workspace" not in root.value and not floor:
        root.fail_key("the scenario needs the key 'workspace', or else a 'map'")
    for axis in "xy":
        if axis not in ranges:
            root.at("workspace").fail_key(
                f"workspace needs the key {axis!r}: [low, high], in metres"
            )
    return np.array([ranges[axis] for axis in AXES if axis in ranges]).T


def _digest(keys: dict[str, Any], tasks: tuple[Task, ...], floor: FloorMap | None) -> str:
    """Return a hash that is equal for two files that describe the same mission."""
    mission = {**keys, "version": _VERSION, "simulation": None, "once": None}
    # Each computer may choose how it solves.
    settings = keys.get("planner", {}).items()
    mission["planner"] = {key: value for key, value in settings if key not in ("solver", "search")}
    if floor:
        mission["map"] = floor.digest
    mission["tasks"] = {task.name: [str(task.formula), task.once] for task in tasks}
    text = json.dumps(mission, sort_keys=True, default=lambda model: model.name)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _regions(
    root: Node, keys: dict[str, Any], kind: str, workspace: Array, robots: dict[str, Robot]
) -> dict[str, Region]:
    """Return by name the shapes under `kind`, which is "regions" or "obstacles".

    A bare point becomes a disc of GOAL_TOLERANCE, widened by the largest tube and the margin.
    """
    regions = {}
    for name, shape in keys.get(kind, {}).items():
        with located(root.at(kind, name), name):
            given = {"center": shape} if isinstance(shape, tuple) else shape
            outline = {key: value for key, value in given.items() if key != "yaw"}
            if isinstance(shape, tuple) or given.keys() == {"center", "yaw"}:
                tubes = (tube_of(r, keys["dt"]).reach(r.model.position) for r in robots.values())
                room = max(tubes) + keys.get("planner", {}).get("margin", 0.0)
                outline["radius"] = GOAL_TOLERANCE + room
            regions[name] = region_of(outline, workspace.shape[1])
    return regions


def robot_keys(keys: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return a robot's own keys over the defaults."""
    defaults = keys.get("defaults", {})
    own = keys["robots"][name]
    given = {**defaults, **own}
    for key in given.keys() & {"ros", "battery"}:
        given[key] = {**defaults.get(key, {}), **own.get(key, {})}
    return given


def _robots(root: Node, keys: dict[str, Any], workspace: Array) -> dict[str, Robot]:
    if not keys["robots"]:
        root.at("robots").fail_key("name at least one robot, as in r1: {start: [0, 0]}")
    defaults = keys.get("defaults", {})
    models: dict[str, Model] = {}
    robots = {}
    for name, own in keys["robots"].items():
        given = robot_keys(keys, name)
        node = root.at("robots", name)
        owner = node if "model" in own else root.at("defaults")
        with located(owner.at("model"), f"robot {name}"):
            model = given.get("model", "double_integrator")
            if isinstance(model, str):
                if model not in models:
                    models[model] = named_model(model, keys["dt"], workspace.shape[1])
                model = models[model]
            elif isinstance(model, dict):
                model = LinearModel(**model)
        try:
            robots[name] = build_robot(name, given, model, workspace)
        except RobotKeyError as error:
            inherited = error.key in defaults and error.key not in own
            owner = root.at("defaults") if inherited else node
            owner.at(error.key).fail_key(f"robot {name}: {error}")
        if "battery" in given:
            if BATTERY in (*model.states, *model.inputs):
                node.fail_key(f"robot {name}: its model already has a {BATTERY}; rename that")
            battery = build_battery(root, keys, name, given["battery"])
            robots[name] = replace(robots[name], battery=battery)
    return robots


def _check_starts(root: Node, scenario: Scenario) -> None:
    """Raise InputError if a robot starts overlapping another, an obstacle or a wall."""
    robots, obstacles, floor = scenario.robots, scenario.obstacles, scenario.map
    names = list(robots)
    points = np.array([robot.start[robot.model.position] for robot in robots.values()])
    radii = np.array([robot.radius for robot in robots.values()])

    def refuse_overlap(index: int, other: str, gap: float) -> None:
        if gap < -1e-9:
            root.at("robots", names[index], "start").fail(
                f"robot {names[index]} starts overlapping {other} by {-gap:.3g} m; move its start"
            )

    for i in range(1, len(names)):
        gaps = np.linalg.norm(points[:i] - points[i], axis=1) - radii[:i] - radii[i]
        refuse_overlap(i, f"robot {names[gaps.argmin()]}", gaps.min())
    low, high = (
        (points[:, :2] - radii[:, None]).min(axis=0),
        (points[:, :2] + radii[:, None]).max(axis=0),
    )
    boxes = scenario.obstacle_boxes
    is_near = ((boxes[:, 0] <= high) & (boxes[:, 1] >= low)).all(axis=1)
    for name, obstacle in itertools.compress(obstacles.items(), is_near):
        gaps = obstacle.distance(points) - radii
        refuse_overlap(int(gaps.argmin()), f"the obstacle {name}", gaps.min())
    if floor:
        distances = floor.walls.distance(points[:, :2])
        worst = int((distances - radii).argmin())
        if distances[worst] < 0:
            x, y = points[worst, :2]
            root.at("robots", names[worst], "start").fail(
                f"robot {names[worst]} starts inside a wall: ({x:g}, {y:g}) is"
                f" {floor.describe(points[worst, :2])}, {-distances[worst]:.3g} m from free floor;"
                " move its start"
            )
        refuse_overlap(worst, "a wall of the map", distances[worst] - radii[worst])


def _planner(node: Node, keys: dict[str, Any], robots: dict[str, Robot]) -> PlannerSettings:
    """Return the planner's settings, or raise InputError if they do not go together."""
    given = keys.get("cost", {})
    cost = Cost(given) if isinstance(given, str) else Cost(**given)
    states = dict.fromkeys(name for robot in robots.values() for name in robot.model.states)
    for kind in ("state", "final_state", "reference"):
        for name in getattr(cost, kind).keys() - states.keys():
            node.at("cost", kind, name).fail_key(unknown("state", name, states))
    nonlinear = not all(isinstance(robot.model, LinearModel) for robot in robots.values())
    defaults = {"solver": "bonmin"} if nonlinear else {}
    settings = PlannerSettings(**{**defaults, **keys, "cost": cost})
    if nonlinear and settings.solver != "bonmin":
        node.at("solver").fail(f"{settings.solver} cannot solve nonlinear dynamics; use bonmin")
    if cost.norm == "quadratic" and settings.solver not in ("bonmin", "gurobi"):
        node.at("cost").fail_key(
            f"{settings.solver} cannot combine integers with a quadratic cost;"
            " set solver to bonmin or gurobi"
        )
    for key in ("lead_in", "period"):
        if key in keys and settings.terminal != "loop":
            node.at(key).fail(f"terminal: {settings.terminal} fixes {key} itself; remove the key")
    return settings


def _simulation(
    node: Node, keys: dict[str, Any], scenario: Scenario, path: Path
) -> SimulationSettings:
    """Return the simulation's settings. The files of changes are relative to the scenario's."""
    changes = {
        int(tick): path.parent / os.path.expanduser(file)
        for tick, file in keys.get("changes", {}).items()
    }
    if not changes:  # a change may add the robots and signals that these keys name
        _check_names(node, keys, scenario)
    clutter = {}
    for name, given in keys.get("clutter", {}).items():
        with located(node.at("clutter", name), f"clutter {name}"):
            shape = {key: value for key, value in given.items() if key != "during"}
            region = region_of(shape, len(scenario.axes))
            clutter[name] = Unmapped(region, *given.get("during", ()))
    disturbance = Disturbance(**keys.get("disturbance", {}))
    for name, robot in scenario.robots.items() if disturbance.velocity else ():
        if hidden := robot.model.unnamed_velocities(robot.start):
            node.at("disturbance", "velocity").fail_key(
                f"robot {name}: a push is added to the states vx and vy, and its model has"
                f" {', '.join(hidden)} in their place; rename those"
            )
    jobs = {int(tick): own for tick, own in keys.get("jobs", {}).items()}
    read = {"disturbance": disturbance, "changes": changes, "clutter": clutter, "jobs": jobs}
    return SimulationSettings(**{**keys, **read})


def _check_names(node: Node, keys: dict[str, Any], scenario: Scenario) -> None:
    """Raise InputError if the simulation's keys name something that the scenario lacks."""
    for kind in ("stalls", "blackouts", "holds", "external", "drain"):
        for name in keys.get(kind, ()):
            if name not in scenario.robots:
                node.at(kind, name).fail_key(unknown("robot", name, scenario.robots))
            if kind == "drain" and not scenario.robots[name].battery:
                node.at(kind, name).fail_key(f"drain: robot {name} has no battery")
    for name in keys.get("signals", {}).keys() - scenario.signals.keys():
        node.at("signals", name).fail_key(unknown("signal", name, scenario.signals))
    for tick, jobs in keys.get("jobs", {}).items():
        for name, formula in jobs.items():
            with located(node.at("jobs", tick, name), f"job {name}"):
                tasks_written(scenario, name, formula)
