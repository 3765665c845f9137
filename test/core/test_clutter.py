"""Things that are on no map: seen, felt, gone round, told of and forgotten."""

import json
import math

import numpy as np
import pytest
from helpers import case, small, violated

from benchmarks.clutter import shift, undisturbed
from stl_mpc_core import InputError, load_scenario, monitor, run
from stl_mpc_core.conditions.clutter import CELL, CLEAR, OWN_CELLS, SEEN, Clutter, centres
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.conditions.scans import ClutterDetector, Scan, cleaned
from stl_mpc_core.errors import MessageError
from stl_mpc_core.fleet.simulated import lidar
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.world.regions import polygon

SLOW = {"max_accel": 1, "max_speed": 0.6, "radius": 0.15}
NOBODY = np.empty((0, 3))


def shuttle(clutter, sensor_range=3, steps=160, **keys):
    tasks = {place: f"eventually[0,40s] a in {place}" for place in ("left", "right")}
    keys = {"robots": {"a": {"start": [1.5, 2]}}, "tasks": tasks, **keys}
    simulation = {"steps": steps, "clutter": clutter, **keys.pop("simulation", {})}
    defaults = {**SLOW, "sensor_range": sensor_range}
    return load_scenario(small(defaults=defaults, simulation=simulation, **keys))


def only_repairs(scenario, network=None):
    fleet = planned_fleet(scenario)
    fleet.scheduler.improving = False
    fleet.network = network or fleet.network
    return record(fleet, Recorder(scenario))


def texts(result):
    return " | ".join(f"{event.robot} {event.text}" for event in result.events)


@pytest.mark.parametrize("seed", range(5))
def test_the_simulated_lidar_agrees_with_marching_along_each_ray(seed):
    random = np.random.default_rng(seed)
    shapes = [
        polygon(
            random.uniform(1, 3) * random.choice([-1, 1], 2) + random.uniform(-0.9, 0.9, (3, 2)), 2
        )
        for _ in range(4)
    ]
    first, disc = random.uniform(-7, 7), np.array([0.2, -2.0, 0.4])
    found = lidar.ranges(np.zeros(2), first, np.concatenate([s.edges for s in shapes]), [disc])
    metres = np.arange(0, 6, 0.002)
    for ray in range(0, lidar.RAYS, 7):
        angle = first + ray * lidar.STEP
        points = metres[:, None] * [math.cos(angle), math.sin(angle)]
        solid = np.hypot(*(points - disc[:2]).T) <= disc[2]
        solid |= np.any([shape.depth(points) >= 0 for shape in shapes], axis=0)
        if solid.sum() > 2:
            assert found[ray] == pytest.approx(metres[solid.argmax()], abs=0.003)
        elif not solid.any():
            assert found[ray] == math.inf


def test_layers_merge_in_any_order_stay_bounded_and_are_drawn_exactly():
    random = np.random.default_rng(0)
    layers = [Clutter.of(random.integers(-9, 9, (60, 2)), tick, tick % 3) for tick in range(8)]
    merged = set()
    for _ in range(5):
        whole = Clutter()
        for index in random.permutation([*range(8), 2, 5]):
            whole = whole.merged(layers[index], OWN_CELLS)
        merged.add(whole)
    assert len(merged) == 1
    newest = {(x, y): kind for layer in layers for x, y, _, kind in layer.rows.tolist()}
    everywhere = np.indices((20, 20)).reshape(2, -1).T - 10
    covers = sum(box.depth(centres(everywhere)) > 0 for box in whole.obstacles(2).values())
    assert covers.tolist() == [newest.get(tuple(c), CLEAR) != CLEAR for c in everywhere.tolist()]
    assert whole.merged(layers[7], 40).rows[:, 2].tolist() == [7] * 40
    assert Conditions.from_json(Conditions(clutter=whole).json).clutter == whole


def scans_of(scenario, views, bodies=NOBODY):
    """What a robot at (1.5, 2) makes of some rays' ranges, five times a second."""
    detector, known = ClutterDetector(scenario.robots["a"]), Clutter()
    for number, view in enumerate(views):
        ranges = np.full(360, np.inf)
        ranges[list(view)] = list(view.values())
        scan = Scan.all_round(number / 5, np.array([1.5, 2.03]), cleaned(ranges, 0.1, 3.5), 3.5)
        known = known.merged(detector.see(scan, scenario.floor, bodies, known, 0), OWN_CELLS)
    return known


def test_only_what_stays_and_is_unexplained_is_clutter():
    scenario = shuttle({}, obstacles={"wall": {"x": [0, 6], "y": [3.5, 4]}})
    cart = dict.fromkeys(range(4), 2.02)
    found = scans_of(scenario, [cart] * 12)
    assert centres(found.taken) == pytest.approx(np.array([[3.55, 2.05], [3.55, 2.15]]))
    assert set(found.rows[:, 3]) == {SEEN}
    nothing = {
        "too brief": [cart] * 9,
        "a speck": [{0: 2.0}] * 20,
        "a wall, a little off": [dict.fromkeys(range(85, 95), 1.43)] * 20,
        "someone who walks": [dict.fromkeys(range(5 * k, 5 * k + 8), 1.0) for k in range(20)],
        "no return": [dict.fromkeys(range(9), value) for value in [0, np.nan, -np.inf, 3.5] * 5],
        "gone again": [cart] * 12 + [{}] * 7,
    }
    for name, views in nothing.items():
        assert not len(scans_of(scenario, views).taken), name
    assert not scans_of(scenario, [cart] * 12, np.array([[3.7, 2.1, 0.2]]))
    hidden = [cart] * 12 + [dict.fromkeys(range(-9, 9), 0.5)] * 9
    assert scans_of(scenario, hidden).taken.tolist() == found.taken.tolist()


@pytest.mark.parametrize("invalid", [np.nan, -np.inf, 0.0, 0.05])
def test_an_invalid_ray_clears_no_clutter(invalid):
    views = [dict.fromkeys(range(4), 2.02)] * 12 + [dict.fromkeys(range(360), invalid)] * 15
    assert len(scans_of(shuttle({}), views).taken) == 2


@pytest.mark.parametrize("sensor_range", [3, 0])
@pytest.mark.slow
def test_a_robot_goes_round_a_cart_with_a_lidar_or_without(sensor_range, tmp_path):
    scenario = shuttle({"cart": {"center": [3, 2], "size": [0.4, 1.2]}}, sensor_range)
    result = run(scenario, out=tmp_path)
    assert result.held and "the fleet finds clutter at" in texts(result)
    assert ("has stalled" in texts(result)) == (not sensor_range)
    path = result.trace.path("a")
    gap = np.hypot(*(path - path.clip([2.8, 1.4], [3.2, 2.6])).T).min() - 0.15
    assert result.summary["safety"]["clutter_clearance"] == pytest.approx(gap, abs=2e-3)
    assert gap > 0 and monitor(scenario, tmp_path).summary["safety"] == result.summary["safety"]


def test_a_robot_waits_for_someone_who_steps_into_its_way():
    where = only_repairs(shuttle({})).trace.position("a")
    tick = int(np.flatnonzero(where[:, 0] > 2.4)[0])
    person = {
        "center": (where[tick] + [0.65, 0]).tolist(),
        "radius": 0.2,
        "during": [tick, tick + 3],
    }
    result = only_repairs(shuttle({"person": person}))
    assert result.held and "a waits: something is in its way" in texts(result)
    assert "clutter" not in texts(result) and "stalled" not in texts(result)


@pytest.mark.slow
def test_the_others_avoid_what_one_has_seen_also_over_a_bad_network():
    robots = {"a": {"start": [3, 0.4]}, "b": {"start": [1.5, 2], "sensor_range": 0}}
    tasks = {place: f"eventually[0,45s] b in {place}" for place in ("left", "right")}
    cart = {"cart": {"center": [3.6, 1.9], "size": [0.2, 0.3]}}
    result = only_repairs(shuttle(cart, robots=robots, tasks=tasks), Network(0.3, 2, 0.2))
    assert result.held and "b finds its way blocked at (3.5, 1." in texts(result)
    assert "stalled" not in texts(result)


@pytest.mark.slow
@pytest.mark.parametrize("sensor_range", [3, 0])
def test_a_room_that_is_cut_off_is_reported_and_served_again(sensor_range):
    walls = {"south": {"x": [3, 3.2], "y": [0, 1.5]}, "north": {"x": [3, 3.2], "y": [2.5, 4]}}
    door = {"door": {"x": [3, 3.2], "y": [1.5, 2.5], "during": [0, 200]}}
    result = only_repairs(shuttle(door, sensor_range, 800, obstacles=walls))
    assert result.summary["safety"]["held"] and set(violated(result)) == {"right"}
    assert "cannot keep right" in texts(result).replace("left, ", "")
    assert result.robustness["right"][-150:].min() > 0


def test_contact_with_clutter_counts_against_safety_once_it_has_appeared(tmp_path):
    def safety(first_x, during):
        cart = {"center": [3, 2], "radius": 0.3, "during": during}
        rows = [f"{k / 2},a,{first_x + k / 5},2" for k in range(15)]
        (tmp_path / "t.csv").write_text("\n".join(["time,robot,x,y", *rows]))
        return monitor(shuttle({"cart": cart}, tasks={}), tmp_path / "t.csv").summary["safety"]

    assert safety(1.5, [0, 99])["clutter_clearance"] == pytest.approx(-0.45, abs=1e-3)
    assert not safety(1.5, [0, 99])["held"]
    assert safety(1.5, [0, 4])["held"] and safety(3, [0, 99])["held"]


def test_holds_may_be_a_list():
    result = run(shuttle({}, 0, 60, simulation={"holds": {"a": [[4, 8], [30, 34]]}}))
    assert [event.tick < 12 for event in result.events if "stalled" in event.text] == [True, False]


@pytest.mark.parametrize(
    ("simulation", "words"),
    [
        (
            {"clutter": {"c": {"center": [1, 1]}}},
            "simulation.clutter.c: clutter c: give center and",
        ),
        ({"clutter": {"c": {"x": [0, 1], "y": [0, 1], "during": [5, 2]}}}, "during must be .low"),
        ({"holds": {"a": [[1, 2], 3]}}, r"holds.a\[1\]: a must be a list of 2"),
        ({"holds": {"a": 4}}, r"must be \[from, until\], or a list of those"),
    ],
)
def test_wrong_rehearsals_are_named(simulation, words):
    with pytest.raises(InputError, match=words):
        load_scenario(small(simulation=simulation))


@pytest.mark.parametrize(
    "change",
    [
        {"clutter": [1, 2, 3]},
        {"clutter": [1, 2, 3, 9]},
        {"version": "ab"},
        {"signals": {"a": [[0.5, 1]]}},
        {"charges": {"a": []}},
    ],
)
def test_malformed_conditions_are_refused(change):
    with pytest.raises(MessageError, match=r"malformed|out of range"):
        Conditions.from_json(json.dumps({**json.loads(Conditions().json), **change}))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pallet", "pallet_no_lidar"])
def test_the_office_is_served_through_the_studio(name):
    result = only_repairs(case(name))
    assert result.held and "finds clutter at" in texts(result) and "forgets" in texts(result)
    assert min(abs(CELL * x - 3.2) + abs(CELL * y - 4.5) for x, y, *_ in result.clutter) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("sensor_range", [3.5, 0])
def test_a_shift_among_carts_doors_and_people(sensor_range):
    result = shift(1, sensor_range)
    assert not (result["contact"] or result["stuck"] or result["unserved"])


@pytest.mark.slow
def test_noise_and_a_localiser_that_jumps_cause_no_repair():
    result = undisturbed(seconds=120)
    assert result.held and not result.turns and not result.events
