"""Every key of the scenario format. The loader and the JSON Schema both come from here."""

from __future__ import annotations

from typing import Any

from stl_mpc_core import limits
from stl_mpc_core.world.files.fields import (
    Choice,
    Duration,
    Either,
    Flag,
    ListOf,
    Named,
    Number,
    Range,
    Ranges,
    Record,
    Text,
)
from stl_mpc_core.world.models import Model

SOLVERS = ("highs", "cbc", "bonmin", "gurobi")

_ANY, _POSITIVE, _NOT_NEGATIVE = Number(), Number(1e-6), Number(0)
_TICK, _TICKS = Number(0, whole=True), Number(1, whole=True)
_RANGE = Range(_ANY)
_POINT = ListOf(_ANY, 2, 3)
_PER_AXIS = Either(_POSITIVE, ListOf(_POSITIVE, 2, 3))
_ROBOT_NAME = Text(
    "a valid ROS name: a letter, then at most 63 letters, digits and single underscores",
    r"[A-Za-z](?:_?[A-Za-z0-9]){0,63}",
)
_NAME = Text("a word of letters, digits and underscores that starts with no digit", r"[^\W\d]\w*")
_TOPIC = Text(
    "a ROS topic name, in which {robot} stands for the robot's name",
    r"/?(?:[A-Za-z]|\{robot\})(?:_?[A-Za-z0-9]|[_/]?\{robot\}|/[A-Za-z])*",
)
TOPIC_WORDS = r"/?[A-Za-z](?:_?[A-Za-z0-9]|/[A-Za-z])*"
_NAMES = ListOf(_NAME, 1, limits.MODEL_SIZE)
_MATRIX = ListOf(ListOf(_ANY, 1, limits.MODEL_SIZE), 1, limits.MODEL_SIZE)
_TASKS = Named(Text(), Text("a formula (quote it if it holds ': ' or starts with a bracket)"))
_RANGES = {axis: (_RANGE, f"[low, high] along {axis}, in metres") for axis in "xyz"}

_REGION = Record(
    center=(_POINT, "The centre of a box or a disc"),
    radius=(_POSITIVE, "The radius of a disc"),
    size=(ListOf(_POSITIVE, 2, 3), "The side lengths of a box"),
    polygon=(
        ListOf(ListOf(_ANY, 2, 2), 3, limits.POLYGON_CORNERS),
        "The corners of a polygon, in either winding",
    ),
    line=(ListOf(ListOf(_ANY, 2, 2), 2, limits.POLYGON_CORNERS), "The points along a wall"),
    thickness=(_POSITIVE, "The thickness of a wall"),
    **_RANGES,
)
_PLACE = Record(
    **_REGION.keys, yaw=(_ANY, "The heading that a differential drive takes for a stay, in radians")
)
_DOOR = Record(
    *("region", "opens_in"),
    region=(_NAME, "The region that it fills when it is shut"),
    opens_in=(Duration(), "The time from the request until it is open"),
)
_UNMAPPED = Record(
    **_REGION.keys, during=(Range(_TICK), "[from, until]: the ticks in which it is there")
)
BATTERY = Record(
    lasts=(Duration(), "The time from full to empty"),
    charges_in=(Duration(), "The time from empty to full"),
    docks=(_NAME, "The region in which it charges, or a group of them"),
    reserve=(Number(0, 0.9), "The share never to go below"),
    level=(Number(0, 1), "The share at the start"),
    full=(Number(0, 1), "The share at which a charge ends"),
)
_SIGNAL = Record(
    topic=(Text("a ROS topic name", TOPIC_WORDS), "Where its std_msgs/Bool arrives"),
    initial=(Flag(), "Its value until a message says otherwise"),
)
_MATRICES = Record(
    *("states", "inputs", "A", "B"),
    states=(_NAMES, "State names, which include the workspace's axes"),
    inputs=(_NAMES, "Input names"),
    A=(_MATRIX, "The state matrix of x' = A x + B u, for one tick"),
    B=(_MATRIX, "The input matrix"),
)
_ROS = Record(
    state=(Choice("odometry", "pose"), "nav_msgs/Odometry, or geometry_msgs/PoseStamped"),
    state_topic=(_TOPIC, "Where the state arrives"),
    origin=(
        Either(
            ListOf(_ANY, 3, 4),
            Choice("tf"),
            Record("topic", topic=(_TOPIC, "The robot's pose in the world, such as AMCL's")),
        ),
        "The state frame's pose in the world: [x, y, yaw], [x, y, z, yaw], tf or {topic: T}",
    ),
    origin_timeout=(_POSITIVE, "Seconds of driving with no correction after which a robot brakes"),
    command=(Choice("accel", "twist", "twist_stamped", "setpoint"), "The kind of command"),
    command_topic=(_TOPIC, "Where commands go"),
    drive=(Choice("holonomic", "differential"), "How a twist moves the robot"),
    look_ahead=(
        Number(1e-3),
        "Metres from a differential drive's axle to the point that is steered",
    ),
    max_turn_rate=(_POSITIVE, "A differential drive's limit, in rad/s"),
    reverse=(Flag(), "Whether a differential drive may go backwards"),
    rate=(Number(1, 1000), "Commands a second"),
    gain=(_POSITIVE, "Position feedback, in 1/s"),
    scan_topic=(_TOPIC, "Where its sensor_msgs/LaserScan arrives"),
    scan_pose=(ListOf(_ANY, 3, 3), "[x, y, yaw] of the lidar on the robot, in place of tf's"),
    battery_topic=(_TOPIC, "Where its sensor_msgs/BatteryState arrives"),
    sim_noise=(_NOT_NEGATIVE, "Simulated sensor noise: its standard deviation, in metres"),
    sim_delay=(Number(0, 10), "Simulated sensor delay, in seconds"),
    sim_lag=(_NOT_NEGATIVE, "Simulated actuator lag: its time constant, in seconds"),
    sim_yaw=(_ANY, "The simulated robot's first heading, in radians"),
)
_ROBOT = Record(
    start=(Either(_POINT, Named(_NAME, _ANY)), "A position at rest, or a mapping of named states"),
    model=(
        Either(Text("a model's name"), _MATRICES, objects=(Model,)),
        "double_integrator, single_integrator, unicycle, a registered name, or matrices",
    ),
    max_accel=(_PER_AXIS, "The limit on each axis, in m/s²"),
    max_speed=(_PER_AXIS, "The limit on each axis, in m/s"),
    top_speed=(_POSITIVE, "The limit on the length of the velocity, in m/s"),
    max_jerk=(_POSITIVE, "The limit on each axis of a double integrator's plan, in m/s³"),
    limits=(Named(_NAME, _RANGE), "[low, high] for any state or input, by name"),
    radius=(_NOT_NEGATIVE, "The robot is a disc or ball of this radius, in metres"),
    max_disturbance=(
        Record("velocity", velocity=(_NOT_NEGATIVE, "Added to each velocity in a tick, in m/s")),
        "The largest push under which the tasks must still hold",
    ),
    max_tracking_error=(_NOT_NEGATIVE, "How far a real robot strays from its plan, in metres"),
    sensor_range=(Number(0, 1000), "How far its lidar sees, in metres"),
    battery=(BATTERY, "How long it can work, and where it charges"),
    ros=(_ROS, "How a real robot connects"),
)
_NORM = Choice("l1", "quadratic")
_COST = Record(
    norm=(_NORM, "Sum absolute values, or squares"),
    input=(_NOT_NEGATIVE, "The weight on inputs"),
    state=(Named(_NAME, _NOT_NEGATIVE), "Weights on states, at each tick of the plan"),
    final_state=(Named(_NAME, _NOT_NEGATIVE), "Weights on the plan's last state"),
    reference=(Named(_NAME, _ANY), "The values that weighted states are drawn to"),
    robustness=(_NOT_NEGATIVE, "The reward for each unit of the tasks' least robustness"),
)
_PLANNER = Record(
    solver=(Choice(*SOLVERS), "The mixed-integer solver"),
    search=(
        Choice("anytime", "exact"),
        "Improve the plan locally, or solve each turn to optimality",
    ),
    scheme=(Choice("distributed", "centralized"), "Robots take turns, or are all solved together"),
    terminal=(Choice("loop", "controllable_set", "periodic", "none"), "How a plan ends"),
    schedule=(Choice("longest_waiting", "round_robin"), "Who joins the active set first"),
    lead_in=(Number(0, limits.MILP_TICKS, whole=True), "K, the ticks before the loop"),
    period=(Number(1, limits.MILP_TICKS, whole=True), "P, the ticks of the loop"),
    cost=(Either(_NORM, _COST), "What a plan minimises"),
    margin=(_NOT_NEGATIVE, "The least robustness of every task"),
    time_margin=(_NOT_NEGATIVE, "Seconds by which every deadline is planned early"),
    between_ticks=(Flag(), "Whether plans hold keep-outs between the ticks too"),
    time_limit=(Number(1e-3, 1e6), "Seconds for one mixed-integer search"),
)
_FAULTS = Record(
    on_silence=(Choice("carry_on", "brake"), "What a robot does while a neighbour is silent"),
    silence=(Number(2, whole=True), "Ticks with no message after which a robot counts as silent"),
    lost_after=(_TICKS, "Ticks after which a silent robot no longer blocks its neighbours' turns"),
    odometry_timeout=(_POSITIVE, "Seconds with no state after which a robot brakes"),
    stopping_room=(Flag(), "Whether plans keep the room for any one robot to stop at any tick"),
)
_FILE = Text("a file's name")
_DISTURBANCE = Record(
    "velocity",
    velocity=(_NOT_NEGATIVE, "Uniform in [-w, w], added to each velocity after each tick"),
    until=(_TICK, "The first tick with no push"),
)
_SIMULATION = Record(
    steps=(_TICKS, "Ticks to run"),
    seed=(_TICK, "Seeds pushes and noise"),
    disturbance=(_DISTURBANCE, "Random pushes"),
    stalls=(Named(_ROBOT_NAME, _TICK), "The tick at which a robot's motors fail"),
    blackouts=(Named(_ROBOT_NAME, Range(_TICK)), "[from, until]: ticks with no odometry"),
    holds=(
        Named(_ROBOT_NAME, Ranges(_TICK)),
        "[from, until]: ticks in which a robot is held still",
    ),
    clutter=(Named(_NAME, _UNMAPPED), "Things that are on no map"),
    signals=(Named(_NAME, Ranges(_TICK)), "[from, until]: ticks in which a signal is true"),
    drain=(
        Named(_ROBOT_NAME, Number(0, 1000)),
        "How many times faster than stated a battery empties",
    ),
    changes=(
        Named(Text("a tick", "[0-9]{1,9}"), _FILE),
        "By tick, a scenario file that is then offered as the new mission",
    ),
    jobs=(Named(Text("a tick", "[0-9]{1,9}"), _TASKS), "By tick, the jobs that are then asked"),
    external=(ListOf(_ROBOT_NAME, 0, limits.ROBOTS), "Robots that the simulator node leaves out"),
)
_SPEED_MASK = Record(
    "file",
    file=(_FILE, "The mask's YAML file"),
    type=(Choice("percent", "absolute"), "Whether a limit is of the robot's speed, or in m/s"),
    base=(_ANY, "The limit is the base, plus the multiplier times the cell's value"),
    multiplier=(_ANY, "See base"),
)
_MAP = Record(
    "file",
    file=(_FILE, "A map server's YAML file, absolute or relative to the scenario"),
    keepout=(_FILE, "A Nav2 keep-out mask: its YAML file"),
    speed=(Either(_FILE, _SPEED_MASK), "A Nav2 speed mask: its YAML file"),
    unknown=(
        Choice("obstacle", "occupied", "free"),
        "What unknown cells are, and all that lies off the map",
    ),
)
SCENARIO = Record(
    *("dt", "robots"),
    version=(_TICKS, "The format's version, 1"),
    dt=(Number(1e-4, 1e4), "The tick, in seconds"),
    frame=(Text("a frame name", r"[A-Za-z][A-Za-z0-9_/]*"), "The world's frame in ROS messages"),
    map=(Either(_FILE, _MAP), "The building, as Nav2's map server reads it"),
    workspace=(
        Record(**_RANGES),
        "The ranges that bound each robot's centre; by default the map's extent",
    ),
    regions=(Named(_NAME, Either(_PLACE, ListOf(_ANY, 2, 2))), "Places that formulas name"),
    obstacles=(Named(_NAME, _REGION), "Places that no robot may touch"),
    defaults=(_ROBOT, "Keys that every robot inherits"),
    robots=(Named(_ROBOT_NAME, _ROBOT, limits.ROBOTS), "The robots, by name"),
    groups=(
        Named(_NAME, ListOf(_NAME, 1, limits.SCENARIO_VALUES)),
        "Lists of robots, or of regions",
    ),
    signals=(
        Named(_NAME, _SIGNAL, limits.SIGNALS),
        "Booleans from outside, which formulas may name",
    ),
    doors=(Named(_NAME, _DOOR, limits.SIGNALS), "Doors that the fleet asks to open"),
    formulas=(Named(_NAME, _TASKS.item), "Formulas that tasks and other formulas may use by name"),
    tasks=(_TASKS, "Formulas that must hold at every tick, forever"),
    once=(_TASKS, "Formulas that must hold at tick 0"),
    priorities=(
        Named(Text(), Number(whole=True)),
        "By task name: where not all can hold, a higher one is kept first",
    ),
    planner=(_PLANNER, "How plans are made"),
    faults=(_FAULTS, "How faults are detected and met"),
    simulation=(_SIMULATION, "How a run is simulated"),
)


def json_schema() -> dict[str, Any]:
    draft = "http://json-schema.org/draft-07/schema#"
    bounded = {"required": ["workspace"], "properties": {"workspace": {"required": ["x", "y"]}}}
    floor = {"anyOf": [{"required": ["map"]}, bounded]}
    return {"$schema": draft, "title": "stl_mpc scenario", **SCENARIO.schema(), **floor}
