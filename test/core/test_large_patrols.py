"""The short cuts that large patrols take, beside exact calculations."""

import itertools

import numpy as np
import pytest
from helpers import as_planned

from benchmarks.buildings import building
from benchmarks.patrols import scattered
from stl_mpc_core import In, Run, load_scenario
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.routes import tours
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.routes.roadmap import Roadmap
from stl_mpc_core.world.files.loader import BUNDLED
from stl_mpc_core.world.trace import Trace


@pytest.mark.parametrize("seed", range(3))
def test_windows_and_the_roadmap_agree_with_whole_sweeps(seed, tmp_path):
    scenario = load_scenario(building(seed, tmp_path, 3))
    mover = mover_of(scenario, scenario.robots["r0"])
    box = tuple(scenario.workspace[:, :2].ravel())
    lattice = Lattice(scenario, mover, box, 0, frozenset())
    places = tuple(In("r0", name) for name in scenario.regions)
    roadmap, metre = Roadmap(lattice, places), 1 / mover.speed
    for place in places:
        exact = lattice.field_to(lattice.place(place)).ticks
        for node in np.random.default_rng(seed).choice(np.flatnonzero(lattice.free), 8).tolist():
            found = lattice.way(node, place)
            if found is None:
                assert exact[node] == roadmap.cruise(node, place) == np.inf
                continue
            way, ticks = found
            assert way[0] == node and way[-1] in lattice.place(place)
            assert [ticks[-1], lattice.ticks_along(way)[-1]] == pytest.approx([exact[node]] * 2)
            assert roadmap.cruise(node, place) == pytest.approx(exact[node], rel=0.1, abs=metre)


@pytest.mark.parametrize("seed", range(10))
def test_loops_share_every_place_and_one_is_nearly_the_shortest(seed):
    points = np.random.default_rng(seed).uniform(0, 100, (8, 2))
    ticks = np.linalg.norm(points[:, None] - points, axis=-1)

    def length(loop):
        return ticks[loop, np.roll(loop, 1)].sum()

    orders = np.array([(0, *rest) for rest in itertools.permutations(range(1, 8))])
    shortest = ticks[orders, np.roll(orders, 1, axis=1)].sum(axis=1).min()
    assert length(*tours.loops(ticks, np.zeros((1, 8)))) <= 1.05 * shortest
    for count in (3, 8, 12):
        loops = tours.loops(ticks, np.zeros((count, 8)))
        assert sorted(np.concatenate(loops)) == list(range(8)) and len(loops) == count
        assert max(map(length, loops)) < 0.75 * shortest


@pytest.mark.slow
def test_a_hundred_places_are_patrolled_and_a_hold_is_made_good():
    keys = scattered(BUNDLED / "maps" / "building.yaml", 100, 3)
    keys["tasks"] = {"patrol": "eventually[0,200s] any(guards) in each(places)"}
    fleet = planned_fleet(load_scenario(keys, simulation={"steps": 420, "holds": {"r0": [30, 40]}}))
    fleet.scheduler.improving = False
    result = record(fleet, Recorder(fleet.scenario))
    assert result.held and all(len(values) for values in result.robustness.values())


def test_a_loop_of_many_stretches_is_drivable_across_their_joints():
    keys = scattered(BUNDLED / "maps" / "building.yaml", 30, 1)
    keys["tasks"] = {"patrol": "eventually[0,400s] any(guards) in each(places)"}
    scenario = load_scenario(keys)
    (plan,) = planned_fleet(scenario).scheduler.plans.values()
    assert plan.period > 600
    ticks = np.arange(3 * len(plan.states))
    states, inputs = plan.states_at(ticks), plan.inputs_at(ticks)
    assert scenario.robots["r0"].model.step(states, inputs)[:-1] == pytest.approx(
        states[1:], abs=1e-6
    )
    assert Run(Trace(scenario, {"r0": states}, {"r0": inputs})).held


def test_each_robot_gets_the_loop_that_it_starts_beside():
    points = np.array([[x + 100 * group, 0] for group in range(3) for x in range(5)], float)
    starts = np.array([[201, 0], [3, 0], [99, 0]])
    ticks, ways_in = (np.linalg.norm(each[:, None] - points, axis=-1) for each in (points, starts))
    loops = tours.loops(ticks, ways_in)
    assert [set(loop // 5) for loop in loops] == [{2}, {0}, {1}]


@pytest.mark.slow
def test_a_robot_drives_through_places_when_it_has_no_time_to_stop_at_each():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring = (15 + 12 * np.column_stack([np.cos(angles), np.sin(angles)])).round(2).tolist()
    keys = {
        "dt": 0.5,
        "workspace": {"x": [0, 30], "y": [0, 30]},
        "regions": {f"p{k}": {"center": at, "size": [0.8, 0.8]} for k, at in enumerate(ring)},
        "robots": {"a": {"start": ring[0], "top_speed": 1, "max_accel": 0.5}},
        "groups": {"places": [f"p{k}" for k in range(40)]},
        # The ring is 75 m long, and a halt at each place would add 80 s.
        "tasks": {"patrol": "eventually[0,115s] a in each(places)"},
    }
    assert as_planned(load_scenario(keys), 700).held
