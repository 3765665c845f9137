"""Jobs and changes as an owner would want them: done soon, done once, and then left alone."""

import json

import numpy as np
import pytest
from test_schedule import ROBOT, stays, texts

from stl_mpc_core import run

DELIVERY = (
    "eventually[0,5min] (always[0,15s] some(crew) in store"
    " and eventually[0,5min] always[0,15s] some(crew) in ward)"
)
STARTS = {"a": [18, 2], "b": [8, 3], "c": [4, 6]}


def site(crew, **tasks):
    return {
        "dt": 1,
        "workspace": {"x": [0, 20], "y": [0, 10]},
        "defaults": ROBOT,
        "regions": {
            "store": [2, 2],
            "ward": [18, 8],
            "hall": [10, 8],
            "desk": {"x": [17, 19], "y": [1, 3]},
            "dock": [10, 1],
        },
        "robots": {name: {"start": STARTS[name]} for name in crew},
        "groups": {"crew": list(crew)},
        "tasks": {"patrol": "eventually[0,6min] any(crew) in hall", **tasks},
    }


@pytest.fixture
def shift(tmp_path):
    def shift(keys, steps, changed=None, **simulation):
        if changed:
            (tmp_path / "changed.yaml").write_text(json.dumps(changed))
            simulation["changes"] = {50: "changed.yaml"}
        keys = {**keys, "simulation": {"steps": steps, **simulation}}
        (tmp_path / "site.yaml").write_text(json.dumps(keys))
        return run(tmp_path / "site.yaml")

    return shift


def seconds_taken(result, name):
    job = result.summary["jobs"][name]
    assert job["outcome"] == "done" and result.held
    return job["done"] - job["asked"]


def test_a_job_does_not_wait_for_a_round_that_would_do_it_in_time(shift):
    result = shift(site("ab"), 120, jobs={60: {"look": "eventually[0,10min] any(crew) in hall"}})
    assert seconds_taken(result, "look") < 30


@pytest.mark.parametrize(
    "goal", ["(a in desk and b in desk)", "(a in ward and b in store)", "count(crew in desk) >= 2"]
)
def test_robots_meet_soon_and_then_rest(shift, goal):
    jobs = {20: {"lift": f"eventually[0,10min] always[0,20s] {goal}"}}
    result = shift(site("abc"), 200, jobs=jobs)
    assert seconds_taken(result, "lift") < 70
    assert all(np.ptp(result.trace.position(name)[160:], axis=0).max() < 1e-6 for name in "abc")


def test_a_guard_is_relieved_for_a_job_that_only_it_can_do(shift):
    keys = site("abc", post="any(crew) in desk", night="eventually[0,6min] any(crew) in ward")
    result = shift(keys, 110, jobs={20: {"errand": "eventually[0,5min] a in store"}})
    assert seconds_taken(result, "errand") < 80


def test_a_guard_is_relieved_for_its_charge_by_the_only_robot_that_patrols(shift):
    rounds = {place: f"eventually[0,6min] any(crew) in {place}" for place in ("ward", "store")}
    keys = site("ab", post="any(crew) in desk", **rounds)
    keys["obstacles"] = {"wall": {"x": [12, 20], "y": [4, 4.2]}}
    battery = {"lasts": "30min", "charges_in": "2min", "docks": "dock", "level": 0.36}
    keys["robots"]["a"]["battery"] = battery
    result = shift(keys, 450)
    assert result.held and "a ends its charge" in texts(result)


def test_the_place_of_a_removed_task_is_visited_no_more(shift):
    result = shift(site("b", night="eventually[0,6min] b in store"), 800, changed=site("b"))
    assert result.held and result.trace.depth("b", "store")[400:].max() < 0
    assert np.ptp(result.trace.position("b")[400:], axis=0).max() < 1e-6


@pytest.mark.parametrize(
    "rules", [{}, {"patrol": "eventually[0,6min] any(crew) in dock", "out": "not a in desk"}]
)
def test_a_delivery_is_made_once_and_judged_though_a_robot_joins(shift, rules):
    result = shift(site("ab"), 260, changed=site("abc", **rules), jobs={20: {"box": DELIVERY}})
    assert seconds_taken(result, "box") < 90
    assert result.summary["tasks"]["box"]["min_robustness"] >= 0
    assert all(stays(result, name, "store", 15).max(initial=0) < 60 for name in "abc")


def test_a_removed_robot_leaves_its_delivery_to_the_one_that_begins_it_again(shift):
    result = shift(site("ab"), 160, changed=site("a"), jobs={10: {"box": DELIVERY}})
    assert "a begins box again" in texts(result) and seconds_taken(result, "box") < 130
    assert not len(stays(result, "b", "ward", 15))


@pytest.mark.parametrize("who", ["each", "all"])
def test_no_robot_may_join_that_could_not_do_its_part_of_a_job(shift, who):
    jobs = {10: {"muster": f"eventually[0,40s] always[0,45s] {who}(crew) in desk"}}
    result = shift(site("ab"), 110, changed=site("abc"), jobs=jobs)
    assert seconds_taken(result, "muster") < 90 and not result.changes[0]["accepted"]


@pytest.mark.slow
@pytest.mark.parametrize("dawn", [95, 120])
def test_a_night_that_ends_during_a_stay_loses_none_of_its_windows(shift, dawn):
    keys = {**site("ab"), "signals": {"night": {"initial": True}}}
    keys["tasks"] = {
        place: f"night -> eventually[0,3min] always[0,60s] some(crew) in {place}"
        for place in ("ward", "hall", "store")
    }
    assert shift(keys, dawn + 250, signals={"night": [0, dawn]}).held


def test_a_guard_that_relieves_another_is_first_relieved_itself(shift):
    keys = site("abc", post="any(crew) in desk", gate="any(crew) in hall")
    del keys["tasks"]["patrol"]
    keys["regions"]["hall"] = {"x": [6, 8], "y": [0.5, 2.5]}
    battery = {"lasts": "30min", "charges_in": "4min", "docks": "dock", "level": 0.27}
    keys["robots"] = {
        "a": {"start": [18.5, 2], "battery": battery},
        "b": {"start": [7.5, 2]},
        "c": {"start": [6.5, 1]},
    }
    result = shift(keys, 150)
    assert result.held and "a charges" in texts(result) and "late" not in texts(result)


def test_robots_go_back_to_their_schedule_after_a_job_that_needed_routes(shift):
    jobs = {20: {"wary": "not b in hall until[0,5min] b in store"}}
    result = shift(site("ab"), 260, jobs=jobs)
    assert seconds_taken(result, "wary") < 100
    assert np.ptp(result.trace.position("b")[180:], axis=0).max() < 1e-6
