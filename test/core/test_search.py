"""The search over stops: its score, missions in any words, repairs, changes and priorities."""

import random

import numpy as np
import pytest
from helpers import as_planned, case, least, on_the_building, small

from benchmarks.nested import draw, first_plans, nested_mission, reworded
from benchmarks.releases import CHARGE_IN_MINUTES
from benchmarks.replanning import KINDS, changing, held_up
from stl_mpc_core import In, InputError, NoPlanError, load_scenario, run
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.routing.search import StopSearch
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.routes.search.places import SpotStop
from stl_mpc_core.routes.search.proposal import Layout, Phase, Proposal
from stl_mpc_core.routes.search.shortfall import Shortfall
from stl_mpc_core.stl.rewrite import pushed_negation
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.trace import Trace

slow = pytest.mark.slow


@pytest.mark.parametrize("seed", range(4))
def test_the_score_is_zero_exactly_where_the_monitor_says_that_a_formula_holds(seed):
    regions = {"left": {"x": [0.53, 2.03], "y": [-1, 5]}, "top": {"x": [-1, 7], "y": [2.53, 3.77]}}
    tasks = {"both": "eventually[0,50] (a in left and a in top)"}
    scenario = load_scenario(small(regions=regions, tasks=tasks))
    robot, rng = scenario.robots["a"], random.Random(seed)
    turn = Turn(Goal.ROUTE, ("a",), 0, Loop(0, 0), {"a": parked(robot, robot.start)})
    score = StopSearch(Setting(scenario, turn)).score
    places = score.places

    def phase(laps):
        stops = (SpotStop(rng.choice(places.centres), rng.randrange(9)) for _ in range(4))
        return Phase((tuple(stops),), laps)

    layout = Layout(places, Proposal((phase(1), phase(2), phase(3))), lambda ticks: ticks)
    states = np.tile(robot.start, (900, 1))
    states[1:, :2] = places.lattices[0].frame.points[layout.nodes(0, 900)[1:]]
    trace, outcomes = Trace(scenario, {"a": states}, {}), set()
    for _ in range(60):
        formula = draw(rng, lambda: In("a", rng.choice(["left", "top"])), 20, 3)
        holds = robustness(formula, trace)[:500] >= 0
        for form in (formula, reworded(rng, formula)):
            node = score.formulas.node(pushed_negation(form))
            assert ((Shortfall(score.formulas, layout, 900).of(node, 0, 500) == 0) == holds).all()
        outcomes.update(holds.tolist())
    assert outcomes == {False, True}


@slow
@pytest.mark.parametrize(
    "name",
    [
        *("key_first", "fair_turns", "cooldown", "gather_upload", "dwell_on_entry"),
        *("stay_as_until", "two_jobs", "handover", "one_charger", "shunting"),
        *("later_job", "real_charging"),
    ],
)
def test_missions_of_many_kinds_get_plans_that_hold(name):
    scenario = case(name)
    result = as_planned(scenario, 2 * scenario.horizon + 1000)
    assert result.held and least(result) > 0


@slow
def test_charges_that_fill_their_window_keep_the_patrol_out_of_the_dock():
    tasks = {**case("real_charging").keys["tasks"], "charge": CHARGE_IN_MINUTES}
    result = as_planned(case("real_charging", tasks=tasks), 4000)
    assert result.held and result.trace.scenario.horizon == 24 * 60


@slow
@pytest.mark.parametrize("seed", [*range(6), 372])  # the last has a rule that closes a way
def test_random_nested_formulas_are_planned_in_any_words(seed, tmp_path):
    missions = [nested_mission(seed, tmp_path, other_words) for other_words in (False, True)]
    assert missions[0] != missions[1] and all(first_plans(keys)["held"] for keys in missions)


def test_some_is_the_same_member_throughout_a_task():
    robots = {"a": {"start": [1, 1]}, "b": {"start": [5, 1]}}
    groups = {"crew": ["a", "b"], "sides": ["left", "right"]}
    text = "eventually[0,9] (some(crew) in each(sides) and next some(crew).y >= 1)"
    found = load_scenario(small(robots=robots, groups=groups, tasks={"t": text})).tasks
    spelt = " or ".join(f"eventually[0,9] ({n} in right and next {n}.y >= 1)" for n in "ab")
    (wanted,) = load_scenario(small(robots=robots, tasks={"t": spelt})).tasks
    assert [task.name for task in found] == ["t[left]", "t[right]"]
    assert found[1].formula == wanted.formula
    named = small(robots={"some": {"start": [1, 1]}}, tasks={"t": "some.x >= 0 or some in left"})
    assert load_scenario(named).tasks[0].formula.robots == {"some"}


def test_a_priority_covers_each_member_and_a_wrong_name_is_an_error():
    priorities = {"patrol[store]": -1, "patrol": 2}
    tasks = load_scenario("building", priorities=priorities).tasks
    assert {task.name for task in tasks if task.priority != 2} == {"patrol[store]"}
    with pytest.raises(InputError, match=r"priorities: .*patrl.*patrol"):
        load_scenario("building", priorities={"patrl": 1})


def repairs_only(scenario):
    fleet = planned_fleet(scenario)
    fleet.scheduler.improving = False
    return record(fleet, Recorder(scenario))


@slow
def test_the_robot_that_is_left_is_late_everywhere_and_then_stops_trying():
    result = repairs_only(case("lost_robot"))
    assert all(120 < gap["longest_gap"] <= 200 for gap in result.summary["gaps"].values())
    assert any(event.text.startswith("will be late with patrol[") for event in result.events)
    assert max(turn.tick for turn in result.turns) < 40


@slow
def test_a_higher_priority_is_kept_at_the_cost_of_the_rest():
    gaps = repairs_only(case("lost_robot", priorities={"patrol[kitchen]": 1})).summary["gaps"]
    assert gaps.pop("patrol[kitchen]")["longest_gap"] <= 121
    assert 121 < max(gap["longest_gap"] for gap in gaps.values()) < 300


@slow
def test_a_robot_that_was_held_catches_up_in_two_turns():
    found = held_up(1)
    assert 0 < len(found["seconds"]) <= 8 and not found["lost"] and not found["contact"]


@slow
@pytest.mark.parametrize("name", ["close_lane", "idle_blocks_job", "charge_now"])
def test_changes_that_take_some_doing_come_into_force(name):
    result = repairs_only(case(name))
    assert result.held and result.changes[0]["in_force"] is not None
    assert all(task["min_robustness"] is not None for task in result.summary["tasks"].values())


@slow
@pytest.mark.parametrize("seed", range(1, len(KINDS)))
def test_seeded_changes_on_a_bad_network(seed):
    found = changing(seed)
    assert found["in force"] and found["held"]


@slow
def test_a_search_that_fails_names_the_task():
    tasks = {
        "easy": "eventually[0,100s] ada in office",
        "hard": "ada in office -> always[0,1h] not ada in office",
    }
    keys = on_the_building(
        tasks=tasks, robots={"ada": {"start": [5, 6]}}, planner={"time_limit": 1}
    )
    del keys["groups"]
    with pytest.raises(
        NoPlanError, match=r"schedules of stops, the best could not keep (hard|easy)"
    ):
        run(load_scenario(keys))
