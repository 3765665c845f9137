"""Roomy missions: rounds just in time, jobs first, and all that a shift throws at the schedule."""

import itertools

import numpy as np
import pytest
from helpers import case, on_the_building, small, violated
from PIL import Image

from benchmarks.buildings import save_map
from benchmarks.dispatcher import dispatch
from benchmarks.replanning import changing
from benchmarks.shifts import job_seconds, write_shift
from stl_mpc_core import Controller, load_scenario, run
from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.schedule.planner import scheduled
from stl_mpc_core.planning.turn import Goal, Loop, Turn

ROBOT = {"top_speed": 0.8, "max_accel": 0.5, "radius": 0.2}


def texts(result):
    return " | ".join(f"{event.robot} {event.text}" for event in result.events)


def stays(result, robot, region, ticks):
    """The ticks at which a stay that long begins, from the trace alone."""
    inside = result.trace.depth(robot, region) >= 0
    return np.flatnonzero(np.convolve(inside, np.ones(ticks + 1), "valid") > ticks)


def on_a_floor(steps, **keys):
    floor = {"dt": 1, "workspace": {"x": [0, 24], "y": [0, 10]}, "defaults": ROBOT}
    return load_scenario({**floor, "simulation": {"steps": steps}, **keys})


@pytest.mark.slow
def test_an_hourly_round_is_driven_at_once_and_then_once_an_hour():
    keys = {
        "dt": 2,
        "map": on_the_building()["map"],
        "regions": {"p": [1.8, 1.2], "q": [15, 6], "r": [4.9, 11]},
        "robots": {"a": {"start": [5, 6], **ROBOT}},
        "groups": {"rooms": ["p", "q", "r"]},
        "tasks": {"inspect": "eventually[0,1h] always[0,20s] a in each(rooms)"},
        "simulation": {"steps": 1900},
    }
    result = run(load_scenario(keys))
    assert result.held and all(stays(result, "a", room, 10)[0] < 150 for room in "pqr")
    path = result.trace.position("a")
    metres = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    assert result.summary["metres"] == {"a": pytest.approx(metres)} and metres < 90


@pytest.mark.slow
def test_jobs_are_shared_and_each_is_told_once():
    result = run(case("job_stream"))
    takers = [event.robot for event in result.events if event.text.startswith("takes on")]
    # The third and the fourth job each begin where an earlier one ends, so its robot goes on.
    assert result.held and takers == ["ada", "ben", "ada", "ben"]
    last_stay_begins = stays(result, "ben", "r1", 20)[0] * result.trace.scenario.dt
    assert last_stay_begins < 80


def test_a_job_that_is_begun_again_is_told():
    result = run(case("breakdown", simulation={"steps": 120}))
    assert "b begins parcel again, after a had been to store" in texts(result)
    assert stays(result, "b", "store", 10)[0] < stays(result, "b", "lab", 10)[0]


def test_a_robot_whose_dock_is_blocked_charges_at_the_other():
    result = run(case("dock_blocked", simulation={"steps": 130}))
    assert result.held and "a charges at d2" in texts(result)


@pytest.mark.slow
def test_a_charge_goes_before_a_stay_that_it_would_break():
    result = run(case("charge_first", simulation={"steps": 1250}))
    entered = np.flatnonzero(result.trace.depth("ada", "ward") >= 0)[0]
    assert result.held and result.levels["ada"][entered] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("third", [{}, {"c": {"start": [6, 1], "battery": {"level": 0.7}}}])
def test_a_post_is_relieved_before_its_guard_goes_to_charge(third):
    result = run(case("manned_post", robots=third, groups={"crew": ["a", "b", *third]}))
    assert result.held and texts(result).count("charges at dock") >= 3


@pytest.mark.slow
def test_rounds_by_night_and_home_by_day():
    result = run(case("night_rounds"))
    assert result.held and result.trace.depth("a", "home")[-1] > 0


def test_a_robot_stands_for_two_hours_and_then_goes():
    stops = Controller(case("not_before")).stops("ada")
    assert [stop.place for stop in stops] == ["home", "gate"]
    assert stops[0].leaves >= 14400 and stops[1].arrives <= 14640


def test_one_way_aisles_are_driven_the_right_way():
    result = run(case("one_way_ring"))
    assert result.held and result.robustness["serve[ada][load]"].size


def test_a_slow_zone_is_gone_round(tmp_path):
    shares = np.full((200, 400), 255, np.uint8)
    shares[60:140, 100:300] = 25  # a tenth of full speed, in the middle of the direct way
    floor = save_map(np.zeros((200, 400), bool), tmp_path / "floor.yaml")
    mask = tmp_path / "mask.yaml"
    mask.write_text(
        "{image: mask.png, resolution: 0.05, origin: [0, 0, 0], negate: 0, mode: scale,"
        " occupied_thresh: 1.0, free_thresh: 0.0}"
    )
    Image.fromarray(shares).save(tmp_path / "mask.png")
    keys = {
        "dt": 1,
        "map": {"file": floor, "speed": str(mask)},
        "regions": {"p": [2, 5], "q": [18, 5]},
        "robots": {"a": {"start": [2, 5], **ROBOT}},
        "tasks": {place: f"eventually[0,130s] a in {place}" for place in "pq"},
        "simulation": {"steps": 140},
    }
    result = run(load_scenario(keys))
    assert result.held and np.abs(result.trace.position("a")[:, 1] - 5).max() > 2


@pytest.mark.slow
def test_work_behind_a_shut_door_waits_for_it_and_says_so():
    result = run(case("shut_door", simulation={"steps": 600}))
    assert result.held and "it waits for open to change (the task door)" in texts(result)
    assert np.linalg.norm(result.trace.position("ada")[59] - [1.8, 7.2]) < 6


def test_a_job_behind_a_shut_door_is_accepted_and_done():
    result = run(case("job_behind_door", simulation={"steps": 110}))
    assert result.changes[0]["accepted"] and "waits for door_open" in texts(result)
    assert any(len(stays(result, name, "lab", 10)) for name in "ab")


def test_a_robot_that_starts_under_its_reserve_is_warned_of_and_charges():
    result = run(case("below_reserve", simulation={"steps": 120}))
    assert "under its reserve of 0.15, so it charges first" in " ".join(result.warnings)
    assert result.levels["ada"][-1] > 0.15 and not violated(result)


@pytest.mark.parametrize("x", [4.1, 5.0])
def test_a_robot_that_starts_in_a_keep_out_is_warned_of_and_leaves(x):
    scenario = case("inside_keepout", robots={"ada": {"start": [x, 6]}}, simulation={"steps": 90})
    assert "inside wet, so it drives out first" in scenario.warnings[0]
    dry = run(scenario).robustness["dry"]
    assert dry[0] < 0 and dry[12:].min() >= 0


@pytest.mark.slow
def test_changes_are_accepted_among_charges():
    result = run(case("change_while_charging", simulation={"steps": 1100}))
    assert result.held and [change["accepted"] for change in result.changes] == [True] * 3


@pytest.mark.slow
def test_a_turn_never_gives_up_a_call_that_has_used_its_time_margin():
    scenario = on_a_floor(
        70,
        regions={"gate": [22, 5], "p": [2, 5]},
        robots={"a": {"start": [2, 5]}},
        signals={"alarm": {}},
        tasks={"p": "eventually[0,200] a in p", "call": "alarm -> eventually[0,40] a in gate"},
        planner={"time_margin": 15},
        simulation={"steps": 70, "signals": {"alarm": [5, 6]}},
    )
    assert run(scenario).held


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_shortest_round_of_a_few_places(seed):
    points = np.random.default_rng(seed).uniform([1, 1], [23, 9], (5, 2)).round(1)
    scenario = on_a_floor(
        1,
        regions={f"p{i}": point.tolist() for i, point in enumerate(points)},
        robots={"a": {"start": points[0].tolist()}},
        tasks={f"p{i}": f"eventually[0,600] a in p{i}" for i in range(5)},
    )
    plans = {"a": parked(scenario.robots["a"], scenario.robots["a"].start)}
    found = scheduled(as_it_stands(scenario), Turn(Goal.ROUTE, ("a",), 0, Loop(0, 0), plans))
    plan = found.plans["a"]

    def metres(loop):
        return np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1).sum()

    shortest = min(metres(points[[0, *order]]) for order in itertools.permutations(range(1, 5)))
    assert found.verdict.clean and metres(plan.states[-plan.period :, :2]) < 1.12 * shortest


@pytest.mark.slow
@pytest.mark.parametrize("higher", [[], ["p0"], ["p0", "p1"]])
def test_an_overloaded_robot_keeps_the_higher_places_and_takes_the_rest_in_turn(higher):
    places = {f"p{k}": [3 + 2.5 * k, 3 + 4 * (k % 2)] for k in range(8)}
    keys = {
        "regions": places,
        "robots": {"a": {"start": [1, 1]}, "b": {"start": [23, 1]}},
        "groups": {"crew": ["a", "b"], "places": list(places)},
        "tasks": {"inspect": "eventually[0,250] always[0,35] some(crew) in each(places)"},
        "priorities": {f"inspect[{place}]": 1 for place in higher},
        "simulation": {"steps": 1400, "stalls": {"a": 1}},
    }
    result = run(on_a_floor(0, **keys))
    assert violated(result).keys() == {f"inspect[{p}]" for p in places if p not in higher}
    assert all(stays(result, "b", place, 35)[-1] > 400 for place in places)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [45, 165])
def test_a_robot_that_rests_where_an_obstacle_is_added_moves_out(seed):
    found = changing(seed)
    assert found["in force"] and found["held"]


@pytest.mark.parametrize("seed", range(3))
def test_a_stay_is_planned_with_the_margin_at_each_of_its_ticks(seed):
    points = np.random.default_rng(seed).uniform([2, 1], [22, 9], (8, 2)).tolist()
    places = {f"p{k}": {"center": point, "size": [0.8, 0.8]} for k, point in enumerate(points)}
    scenario = on_a_floor(
        1,
        planner={"margin": 0.3},
        regions=places,
        robots={"a": {"start": [1, 1]}},
        tasks={place: f"eventually[0,600] always[0,10] a in {place}" for place in places},
    )
    path = Controller(scenario).prediction("a", 300).states[:, :2]
    for place in places:
        well_inside = scenario.regions[place].depth(path) >= 0.3 - 1e-9
        assert np.convolve(well_inside, np.ones(11), "valid").max() == 11


def test_a_tight_mission_has_no_schedule():
    scenario = load_scenario(small())
    plans = {"a": parked(scenario.robots["a"], scenario.robots["a"].start)}
    assert scheduled(scenario, Turn(Goal.ROUTE, ("a",), 0, Loop(0, 0), plans)) is None


@pytest.mark.slow
def test_a_whole_shift_holds_and_beats_the_dispatcher(tmp_path):
    file, shift = write_shift(6, tmp_path, steps=1200)
    result, (metres, seconds) = run(file), dispatch(shift)
    assert result.held and sum(result.summary["metres"].values()) < metres
    assert sum(job_seconds(result, *job) for job in shift.jobs) < 1.5 * sum(seconds)


def test_an_alarm_that_goes_on_is_a_post_and_the_others_keep_the_rounds():
    simulation = {"steps": 200, "signals": {"alarm": [40, 160], "door_open": [0, 999]}, "jobs": {}}
    result = run(load_scenario("night_shift", simulation=simulation))
    at_the_vault = [result.trace.depth(name, "vault")[110:160] >= 0 for name in result.trace.states]
    assert result.held and any(own.all() for own in at_the_vault)


@pytest.mark.parametrize("asked_by", ["an alarm", "a job"])
def test_a_guard_does_not_leave_its_post_for_work_that_is_beside_it(asked_by):
    visit = "eventually[0,60] any(crew) in gate"
    by_alarm = asked_by == "an alarm"
    asking = {"signals": {"alarm": [20, 21]}} if by_alarm else {"jobs": {20: {"answer": visit}}}
    scenario = on_a_floor(
        90,
        regions={"post": [3, 5], "gate": [6, 5], "hall": [21, 5]},
        robots={"guard": {"start": [3, 5]}, "other": {"start": [21, 5]}},
        groups={"crew": ["guard", "other"]},
        signals={"alarm": {}},
        tasks={
            "manned": "any(crew) in post",
            "round": "eventually[0,200] any(crew) in hall",
            "call": f"alarm -> {visit}",
        },
        simulation={"steps": 90, **asking},
    )
    result = run(scenario)
    assert result.held and result.trace.depth("guard", "post").min() >= 0
    # The schedule gets it right at the first turn, with no second bid and no other repair.
    found = [(solve.solver, solve.tick) for solve in result.solves if solve.status == "feasible"]
    assert found == [("schedule", 21 if by_alarm else 20)]


@pytest.mark.slow
def test_an_alarm_is_answered_while_a_robot_charges_in_a_doorway(tmp_path):
    # In this building, the only way to one of the places leads close past a dock.
    file, shift = write_shift(200_045, tmp_path)
    result = run(load_scenario(file, simulation={"steps": 570}))
    assert shift.alarms[0] == 480 and "charges at dock1" in texts(result)
    assert result.held and "alarm (answer) is done" in texts(result)


@pytest.mark.parametrize("level", [0.43, 0.44])
def test_a_stay_that_is_under_way_is_finished_before_a_charge(level):
    battery = {"lasts": 900, "charges_in": 200, "docks": "dock"}
    scenario = on_a_floor(
        90,
        regions={"ward": [3, 5], "dock": [8, 5]},
        robots={
            "a": {"start": [4, 5], "battery": {**battery, "level": level}},
            "b": {"start": [22, 5], "battery": battery},
        },
        groups={"crew": ["a", "b"]},
        tasks={"inspect": "eventually[0,400] always[0,40] some(crew) in ward"},
    )
    result = run(scenario)
    assert result.held and "a charges at dock" in texts(result)
    assert len(stays(result, "a", "ward", 40)) and result.trace.depth("b", "ward").max() < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "steps"),
    [(200_190, 612), (200_140, 1450)],
    ids=["a wait that is just worth a rest", "a leg that sets off early"],
)
def test_laps_come_to_repeat(seed, steps, tmp_path, caplog):
    caplog.set_level("DEBUG", "stl_mpc_core.planning.schedule")
    result = run(load_scenario(write_shift(seed, tmp_path)[0], simulation={"steps": steps}))
    assert result.held and "the stops of" in caplog.text
    assert "do not come to repeat" not in caplog.text


@pytest.mark.parametrize(("door", "dock"), [(5, "far"), (1, "near")])
def test_a_dock_that_would_close_a_door_is_taken_last(door, dock):
    battery = {"lasts": 900, "charges_in": 200, "docks": "docks", "level": 0.3}
    scenario = on_a_floor(
        60,
        obstacles={
            "below": {"x": [6, 6.2], "y": [0, door - 0.45]},
            "above": {"x": [6, 6.2], "y": [door + 0.45, 10]},
        },
        regions={
            "ward": [2, 5],
            "near": {"center": [6.5, 5], "size": [0.3, 0.3]},
            "far": [14, 5],
        },
        robots={"a": {"start": [8, 5], "battery": battery}, "b": {"start": [10, 8]}},
        groups={"crew": ["a", "b"], "docks": ["near", "far"]},
        tasks={"inspect": "eventually[0,400] b in ward"},
    )
    assert f"a is sent to charge at {dock}" in texts(run(scenario))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "steps"), [(400_109, 390), (400_151, 930), (400_052, 680)])
def test_a_charge_beside_a_door_or_a_way_needs_no_routes(seed, steps, tmp_path, caplog):
    caplog.set_level("DEBUG", "stl_mpc_core.planning.progress")
    result = run(load_scenario(write_shift(seed, tmp_path)[0], simulation={"steps": steps}))
    assert result.held and "is sent to charge" in texts(result)
    assert "solver='schedule'" in caplog.text and "sharing out" not in caplog.text


def test_a_robot_steps_aside_for_one_that_comes_through_the_door_that_it_wants():
    scenario = on_a_floor(
        1,
        obstacles={
            "below": {"x": [8, 12], "y": [0, 4.6]},
            "above": {"x": [8, 12], "y": [5.4, 10]},
        },
        regions={"west": [3, 5], "east": [16, 5]},
        robots={"a": {"start": [12.5, 5]}, "b": {"start": [7, 5]}},
        once={"go": "eventually[0,120] a in west", "come": "eventually[0,120] b in east"},
    )
    plans = {name: parked(robot, robot.start) for name, robot in scenario.robots.items()}
    turn = Turn(Goal.ROUTE, ("b",), 0, Loop(0, 0), {"b": plans["b"]})
    plans.update(scheduled(scenario, turn).plans)
    assert scheduled(scenario, Turn(Goal.CHANGE, ("a",), 0, Loop(0, 0), plans)).verdict.clean


def test_robots_that_cannot_rest_are_planned_before_those_that_can(caplog):
    caplog.set_level("INFO", "stl_mpc_core.planning")
    scenario = on_a_floor(
        2,
        regions={"west": [1, 5], "east": [23, 5], "north": [12, 9], "south": [12, 6]},
        robots={"easy": {"start": [12, 8]}, "pressed": {"start": [2, 5]}},
        groups={"ends": ["west", "east"], "sides": ["north", "south"]},
        tasks={
            "long": "eventually[0,110] always[0,20] pressed in each(ends)",
            "short": "eventually[0,240] easy in each(sides)",
        },
    )
    Controller(scenario)
    assert 0 < caplog.text.find("pressed, route: feasible") < caplog.text.find("the stops of easy")


@pytest.mark.slow
@pytest.mark.parametrize("priorities", [{}, {"patrol": 1}])
def test_a_lone_robot_comes_and_goes_between_its_round_and_an_alarm_that_stays_on(priorities):
    scenario = on_a_floor(
        260,
        regions={"office": [1, 2], "vault": [5, 2]},
        robots={"a": {"start": [2, 2]}},
        signals={"alarm": {}},
        tasks={
            "patrol": "eventually[0,120] a in office",
            "answer": "alarm -> eventually[0,30] a in vault",
        },
        priorities=priorities,
        simulation={"steps": 260, "signals": {"alarm": [[20, 1000]]}},
    )
    assert run(scenario).held


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "steps"),
    [(600_105, 830), (600_015, 370)],
    ids=["in a corridor that the relief then closes", "with one free corner out of reach"],
)
def test_a_guard_is_relieved_and_gets_to_its_dock(seed, steps, tmp_path):
    result = run(load_scenario(write_shift(seed, tmp_path)[0], simulation={"steps": steps}))
    assert result.held and "ada charges at dock2" in texts(result)


@pytest.mark.slow
def test_a_job_that_is_done_is_not_said_to_be_begun_again(tmp_path):
    # The first two parcels of this shift go between the same two places.
    result = run(load_scenario(write_shift(600_109, tmp_path)[0], simulation={"steps": 250}))
    assert "takes on parcel1" in texts(result) and "parcel0 again" not in texts(result)


def test_rounds_with_windows_far_apart_each_come_at_their_own_rate():
    scenario = on_a_floor(
        1500,
        regions={"gate": [2, 2], "hall": [6, 8], "meter": [22, 5]},
        robots={"a": {"start": [4, 4]}},
        groups={"places": ["gate", "hall"]},
        tasks={
            "patrol": "eventually[0,150s] a in each(places)",
            "reading": "eventually[0,11min] always[0,10s] a in meter",
        },
    )
    result = run(scenario)
    inside = {name: result.trace.depth("a", name) >= 0 for name in ("gate", "meter")}
    visits = {name: np.count_nonzero(np.diff(own.astype(int)) == 1) for name, own in inside.items()}
    assert result.held and visits["meter"] == 3 and 10 <= visits["gate"] <= 13


LOW = {"lasts": "10min", "charges_in": "60s", "docks": "dock", "level": 0.17}


def test_a_charge_ends_for_a_call_that_no_other_robot_can_answer():
    battery = {**LOW, "lasts": "4h", "charges_in": "45min"}
    keys = {
        "regions": {"dock": [1, 1], "vault": [2, 7]},
        "robots": {"a": {"start": [2, 1], "battery": battery}},
        "signals": {"alarm": {}},
        "tasks": {"answer": "alarm -> eventually[0,60s] a in vault"},
        "simulation": {"steps": 170, "signals": {"alarm": [100, 102]}},
    }
    result = run(on_a_floor(170, **keys))
    assert result.held and result.trace.depth("a", "dock")[20:100].min() >= 0


def test_a_job_that_can_wait_is_done_after_the_charge():
    jobs = {10: {"errand": "eventually[0,10min] a in ward"}}
    keys = {
        "regions": {"dock": [1, 1], "ward": [10, 4]},
        "robots": {"a": {"start": [1, 1], "battery": LOW}},
        "simulation": {"steps": 80, "jobs": jobs},
    }
    result = run(on_a_floor(80, **keys))
    assert result.summary["jobs"]["errand"]["outcome"] == "done"
    assert result.trace.column("a", "battery").max() > 0.95


def test_a_guard_stays_at_its_post_if_a_charging_robot_can_answer_in_time():
    keys = {
        "regions": {"desk": {"x": [10, 12], "y": [1, 3]}, "dock": [1, 1], "vault": [2, 7]},
        "robots": {"a": {"start": [2, 1], "battery": LOW}, "b": {"start": [11, 2]}},
        "groups": {"crew": ["a", "b"]},
        "signals": {"alarm": {}},
        "tasks": {
            "manned": "any(crew) in desk",
            "answer": "alarm -> eventually[0,3min] any(crew) in vault",
        },
        "simulation": {"steps": 220, "signals": {"alarm": [30, 32]}},
    }
    result = run(on_a_floor(220, **keys))
    assert result.held and "done by a" in texts(result)


def test_an_alarm_that_stays_on_does_not_keep_a_lone_robot_from_its_dock():
    battery = {"lasts": 900, "charges_in": 100, "docks": "dock", "level": 0.35}
    scenario = on_a_floor(
        260,
        regions={"dock": [1, 1], "vault": [9, 2], "p": [3, 7], "q": [8, 7], "r": [5, 4]},
        robots={"a": {"start": [2, 3], "battery": battery}},
        groups={"places": ["p", "q", "r"]},
        signals={"alarm": {}},
        tasks={
            "patrol": "eventually[0,150s] a in each(places)",
            "answer": "alarm -> eventually[0,30s] a in vault",
        },
        simulation={"steps": 260, "signals": {"alarm": [20, 1000]}},
    )
    result = run(scenario)
    assert result.summary["safety"]["held"] and "a charges at dock" in texts(result)


def test_a_long_rest_in_a_place_is_no_head_start_for_the_next_errand():
    keys = {
        "regions": {"p": [8, 7], "q": [12, 7], "vault": [3, 7]},
        "robots": {"a": {"start": [7, 5]}},
        "groups": {"places": ["p", "q"]},
        "signals": {"alarm": {}},
        "tasks": {
            "patrol": "eventually[0,300s] always[0,20s] a in each(places)",
            "answer": "alarm -> eventually[0,25s] a in vault",
        },
        "simulation": {"steps": 290, "signals": {"alarm": [220, 221]}},
    }
    result = run(on_a_floor(290, **keys))
    # It rests in q, and p is on its way, but a stay there would make the answer late.
    assert result.trace.depth("a", "q")[100:220].min() >= 0
    assert result.held and stays(result, "a", "vault", 0)[0] < 240


def lone_guard(steps, alarm, within=60, **robot):
    keys = {
        "regions": {"p": [2, 7], "q": [12, 7], "vault": [13, 4], "dock": [1, 1]},
        "robots": {"a": {"start": [5, 4], **robot}},
        "groups": {"places": ["p", "q"]},
        "signals": {"alarm": {}},
        "tasks": {
            "patrol": "eventually[0,300s] a in each(places)",
            "answer": f"alarm -> eventually[0,{within}s] a in vault",
        },
        "simulation": {"steps": steps, "signals": {"alarm": alarm}},
    }
    return run(on_a_floor(steps, **keys))


@pytest.mark.slow
def test_a_robot_rests_again_once_an_alarm_has_ceased():
    result = lone_guard(400, [100, 110])
    assert result.held and result.trace.depth("a", "vault")[100:160].max() >= 0
    moves = np.linalg.norm(np.diff(result.trace.position("a")[200:], axis=0), axis=1)
    assert (moves > 1e-6).mean() < 0.25


def test_a_place_is_left_alone_once_its_alarm_no_longer_flickers():
    result = lone_guard(520, [[10, 12], [13, 15], [16, 18]], within=150)
    visits = stays(result, "a", "vault", 0)
    assert result.held and not ((visits > 300) & ~np.isin(visits - 1, visits)).any()


def test_a_call_that_is_overdue_is_not_said_to_be_kept():
    result = lone_guard(90, [1, 3], start=[1, 4], top_speed=0.15)
    assert "cannot keep answer" in texts(result) and "keeps every task" not in texts(result)


def test_a_short_charge_between_rounds_ends_for_a_call_too():
    battery = {"lasts": "1h", "charges_in": "10min", "docks": "dock", "level": 0.18}
    result = lone_guard(115, [40, 50], battery=battery)
    assert result.trace.depth("a", "dock")[40] >= 0 and not violated(result)


def test_a_robot_that_rests_in_its_own_place_makes_way_for_a_job():
    keys = {
        "regions": {"p": [2, 7], "q": [12, 7], "r": [7, 1], "s": [12, 1]},
        "robots": {"a": {"start": [5, 4]}, "b": {"start": [9, 4]}},
        "groups": {"west": ["p", "r"], "east": ["q", "s"]},
        "tasks": {
            "west": "eventually[0,180s] a in each(west)",
            "east": "eventually[0,180s] b in each(east)",
        },
    }
    rests = Controller(on_a_floor(1, **keys)).prediction("b", 40).states[-1, :2]
    place = "q" if rests[1] > 4 else "s"
    jobs = {40: {"errand": f"eventually[0,60s] always[0,10s] a in {place}"}}
    result = run(on_a_floor(110, **keys, simulation={"steps": 110, "jobs": jobs}))
    assert result.trace.depth("b", place)[40] >= 0
    assert result.summary["jobs"]["errand"]["outcome"] == "done" and not violated(result)
