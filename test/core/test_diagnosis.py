"""What is said when there is no plan."""

import re

import pytest
from helpers import on_the_building, small

from stl_mpc_core import Controller, NoPlanError, load_scenario, run
from stl_mpc_core.fleet.diagnosis import explain
from stl_mpc_core.fleet.scheduling.first_plan import Failure
from stl_mpc_core.planning.loop_lengths import candidate_loops
from stl_mpc_core.planning.turn import Result

pytestmark = pytest.mark.slow


def test_no_plan_names_the_conflict_and_a_change_that_works():
    keys = small(defaults={"max_accel": 0.5, "max_speed": 5})
    keys["tasks"]["low"] = "a.y <= 3.5"
    with pytest.raises(NoPlanError, match="proved impossible for these loop lengths") as caught:
        run(load_scenario(keys))
    assert set(caught.value.conflict) == {"max_accel 0.5", "task left", "task right"}
    remedy, windows = caught.value.remedies
    assert windows.startswith("feasible with windows of")
    enough = float(remedy.removeprefix("feasible with max_accel "))
    assert enough < 1.5 and run(load_scenario(keys, defaults={"max_accel": enough})).held


def test_a_conflict_holds_for_every_loop_that_was_tried():
    """The short lead-in is too short for `right` alone, but the long one is not."""
    regions = {"left": {"x": [0, 0.5], "y": [1, 3]}, "right": {"x": [5, 6], "y": [1, 3]}}
    keys = small(regions=regions, robots={"a": {"start": [0, 2], "max_accel": 0.8}})
    with pytest.raises(NoPlanError) as caught:
        run(load_scenario(keys))
    assert {"task left", "task right"} <= set(caught.value.conflict)


def test_with_no_proof_the_task_in_the_way_is_named():
    scenario = load_scenario(small(), tasks={"far": "eventually[0,9] a.x >= 7"})
    error = explain(scenario, [Failure(candidate_loops(scenario)[0], ("a",), Result.TIMEOUT)])
    assert not error.conflict and error.remedies == ("a plan was found without task far",)


def test_running_out_of_time_is_not_called_impossible():
    with pytest.raises(NoPlanError, match="ran out of time") as caught:
        run(
            load_scenario(
                "surveillance",
                planner={"time_limit": 0.001, "terminal": "periodic"},
                defaults={"max_accel": 40},
            )
        )
    assert not caught.value.proved


def test_a_patrol_that_is_far_too_slow_is_refused_with_a_window_that_works():
    places = {f"p{i}": [1.5 + 1.3 * i, 5.2 + 1.4 * (i % 2)] for i in range(12)}
    keys = on_the_building(
        regions=places, robots={"a": {"start": [5, 6]}}, groups={"stops": list(places)}
    )

    def patrol(seconds):
        task = f"eventually[0,{seconds}s] always[0,4s] a in each(stops)"
        return Controller(load_scenario({**keys, "tasks": {"patrol": task}}))

    with pytest.raises(NoPlanError, match="the windows are too short") as error:
        patrol(50)
    seconds = float(re.search(r"windows of (\S+) s", error.value.remedies[0])[1])
    assert 48 + 2 * 14 / 0.8 < seconds < 170 and patrol(seconds).stops("a")
