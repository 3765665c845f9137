"""Pauses, holds and stops, and the jobs that are taken up again afterwards."""

import pytest
from helpers import CASES, case, least_gaps, small, violated

from benchmarks import stops
from stl_mpc_core import load_scenario, monitor, run
from stl_mpc_core.world.files.loader import BUNDLED

pytestmark = pytest.mark.slow


def texts(result):
    return [event.text for event in result.events]


@pytest.mark.parametrize("name", ["once_dropped", "takeover_dropped"])
def test_a_job_is_done_after_all(name):
    result = run(case(name))
    assert result.held and result.robustness["deliver"][0] > 0 and result.events


def test_a_blind_robot_stops_clear_of_the_wall():
    result = run(case("brake_into_wall"))
    assert "brakes: no odometry" in texts(result) and least_gaps(result)[1] >= 0


def test_a_repair_goes_round_a_wall_that_touches_the_edge():
    result = run(case("through_wall"))
    x, y = result.trace.path("a").T
    assert result.summary["safety"]["held"] and (y[abs(x - 5.01) < 0.01] > 5.9).all()
    assert not any("neighbour" in text for text in texts(result))


def test_a_blackout_costs_no_more_windows_than_it_must():
    assert sum(violated(run(case("near_miss"))).values()) <= 2


def test_no_event_says_that_a_lost_job_is_kept():
    result = run(case("once_dropped", simulation={"blackouts": {"a": [2, 58]}}))
    assert violated(result) and "keeps every task again" not in texts(result)


@pytest.mark.parametrize("name", ["monitor_tail", "monitor_thin_wall"])
def test_a_recording_that_only_seems_to_hold(name, stl_mpc):
    assert stl_mpc("monitor", CASES / f"{name}.yaml", CASES / f"{name}.csv")[0] == 1


def test_the_summary_has_the_longest_gap_beside_the_deadline(tmp_path):
    rows = (f"{k / 2},a,{1.5 if k in (2, 9, 12) else 3},2" for k in range(15))
    (tmp_path / "t.csv").write_text("\n".join(["time,robot,x,y", *rows]))
    scenario = load_scenario(small(tasks={"left": "eventually[0,9] a in left"}))
    task = monitor(scenario, tmp_path / "t.csv").summary["gaps"]["left"]
    assert (task["longest_gap"], task["deadline"]) == (3, 4.5)


@pytest.mark.parametrize(
    ("fault", "faults", "bad"),
    [
        (stops.long_pause, {}, stops.touches),
        (stops.emergency_stop, {}, stops.touches),
        (stops.blackout, {}, stops.touches_a_wall),
        (stops.emergency_stop, stops.ROOM, stops.touches),
        (stops.stall("a1"), stops.ROOM, stops.touches),
    ],
    ids=["pause", "emergency stop", "blackout", "emergency stop with room", "stall with room"],
)
def test_stops_in_the_warehouse_touch_nothing(fault, faults, bad):
    scenario = load_scenario(BUNDLED / "warehouse.yaml", faults=faults)
    results = list(stops.at_every_tick(scenario, fault, stride=5))
    assert len(results) > 3 and not any(map(bad, results))


def test_an_emergency_stop_of_four_that_cross_touches_nothing():
    scenario = load_scenario(stops.four_that_cross())
    assert not any(
        map(stops.touches, stops.at_every_tick(scenario, stops.emergency_stop, stride=3))
    )


def test_a_time_margin_absorbs_a_pause():
    def all_hold(margin):
        scenario = load_scenario(stops.four_that_cross(), planner={"time_margin": margin})
        runs = stops.at_every_tick(scenario, stops.pause_and_a_window, stride=9, with_past=True)
        return all(result.held for result in runs)

    assert all_hold(5) and not all_hold(0)


@pytest.mark.parametrize("ticks", [2, 200])
def test_a_robot_that_is_held_up_goes_on_by_itself(ticks):
    simulation = {"holds": {"a": [6, 6 + ticks]}, "steps": ticks + 50}
    result = run(load_scenario(small(simulation=simulation)))
    assert result.events and all(values[-20:].min() > 0 for values in result.robustness.values())


@pytest.mark.parametrize("seed", [0, 2, 6, 19, 350, 898])
def test_seeded_holds_blackouts_and_stalls(seed):
    found = stops.troubled(seed)
    assert not found["overlap"] and not found["unserved"]
