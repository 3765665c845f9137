"""Charging by the level, and work at a place."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import case, small, violated
from test_clutter import SLOW, only_repairs, texts

from stl_mpc_core import InputError, NoPlanError, load_scenario, monitor, run
from stl_mpc_core.conditions.charges import Charge
from stl_mpc_core.conditions.gauge import Gauge
from stl_mpc_core.errors import MessageError
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling import roster
from stl_mpc_core.fleet.scheduling.capacity import battery_warnings
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.world.robot import Battery

BATTERY = {"lasts": "10min", "charges_in": "100s", "docks": "dock"}


def charging(levels, steps=700, battery=BATTERY, window="60s", **keys):
    robots = {
        f"r{k}": {"start": [2 + k, 0.5], "battery": {"level": own}} for k, own in enumerate(levels)
    }
    tasks = {"patrol": f"eventually[0,{window}] any(crew) in each(places)", **keys.pop("tasks", {})}
    groups = {"crew": list(robots), "places": ["left", "right"]}
    keys["simulation"] = {"steps": steps, **keys.get("simulation", {})}
    mission = small(
        dt=1,
        defaults={**SLOW, "battery": battery},
        robots=robots,
        groups=groups,
        tasks=tasks,
        **keys,
    )
    mission["regions"]["dock"] = {"x": [2.4, 3.6], "y": [3.2, 4]}
    return mission


def in_dock(result, name):
    return result.trace.depth(name, "dock") >= 0


@pytest.mark.slow
def test_levels_follow_the_rates_and_the_files_say_the_same(tmp_path):
    scenario = load_scenario(charging([0.5, 0.9], 330, simulation={"drain": {"r0": 1.4}}))
    result = run(scenario, out=tmp_path)
    level, expected = 0.5, []
    for docked in in_dock(result, "r0"):
        expected.append(level)
        level = min(1, level + (1 / 100 if docked else -1.4 / 600))
    assert result.levels["r0"] == pytest.approx(expected)
    assert result.held and min(expected) > 0.15 and max(expected) > 0.97
    again = monitor(scenario, tmp_path)
    assert again.summary["safety"] == result.summary["safety"]
    assert again.summary["safety"]["least_levels"]["r0"] == pytest.approx(min(expected))


@pytest.mark.parametrize("network", [None, Network(0.2, 1, 0.1)])
@pytest.mark.slow
def test_robots_that_start_alike_take_turns_at_one_dock(network):
    result = only_repairs(load_scenario(charging([1, 1, 1], 1500)), network)
    docked = np.array([in_dock(result, f"r{k}") for k in range(3)])
    assert result.held and docked.sum(axis=0).max() == 1
    assert all(2 <= count <= 4 for count in (np.diff(docked.astype(int)) > 0).sum(axis=1))


def test_a_robot_alone_charges_between_its_rounds():
    result = only_repairs(load_scenario(charging([0.4], 900, window="100s")))
    assert result.held and texts(result).count("ends its charge") > 1


def test_the_reserve_comes_before_every_task():
    keys = charging([0.4], 500, {**BATTERY, "charges_in": "400s"}, "25s", priorities={"patrol": 9})
    result = only_repairs(load_scenario(keys))
    assert result.summary["safety"]["held"] and violated(result)
    assert "only r0 can do some work that is due every 25 s" in result.warnings[0]


def test_a_level_in_a_formula():
    tasks = {"fit": "r0.battery >= 0.4", "rest": "r1.battery < 0.8 -> not r1 in left"}
    result = only_repairs(load_scenario(charging([0.7, 1], 400, tasks=tasks)))
    assert result.robustness["fit"] == pytest.approx(result.levels["r0"] - 0.4)
    assert not violated(result).keys() - {"rest"} and violated(result).get("rest", 0) < 5
    assert result.trace.depth("r1", "left")[130:].max() < 0


def test_a_level_under_the_reserve_counts_against_safety(tmp_path):
    rows = [f"{k},r0,2,0.5,{0.2 - k / 100}" for k in range(9)]
    (tmp_path / "t.csv").write_text("\n".join(["time,robot,x,y,battery", *rows]))
    summary = monitor(load_scenario(charging([1], window="1s")), tmp_path / "t.csv").summary
    (item,) = summary["safety"]["limits_exceeded"]
    assert (item["name"], item["tick"], item["limit"]) == ("battery", 8, 0.15)


def test_too_few_docks_or_robots_are_told_with_the_figures():
    with pytest.raises(
        NoPlanError, match=r"3 robots must each charge for 50%.* 1.50 docks.* have 1"
    ):
        run(load_scenario(charging([1, 1, 1], battery={**BATTERY, "charges_in": "10min"})))
    (warning,) = battery_warnings(load_scenario(charging([1, 1], window="6s")))
    assert "too few robots: 1 of the 2 must charge at a time" in warning
    assert not battery_warnings(load_scenario(charging([1, 1])))


@pytest.mark.parametrize(("scale", "every"), [(1, 1), (100, 10)])
def test_the_gauge_learns_the_rate_from_noisy_readings(scale, every):
    gauge, random = Gauge(Battery(7200, 1800, ("dock",))), np.random.default_rng(0)
    for seconds in range(3000):
        gauge.advance(seconds, docked=False)
        true = 0.9 - 1.4 * seconds / 7200
        if not seconds % every and not 2000 < seconds < 2900:
            gauge.read(seconds, scale * (true + random.normal(0, 0.01)))
    with pytest.raises(MessageError, match="nan"):
        gauge.read(3000, math.nan)
    assert gauge.level == pytest.approx(true, abs=0.015)
    assert gauge.rate * 7200 == pytest.approx(1.4, abs=0.1)


def test_a_dock_that_gives_no_charge_is_reported():
    fleet = planned_fleet(load_scenario(charging([0.3, 1])))
    fleet.scheduler.improving = False
    flags = []
    for _ in range(150):
        before = fleet.plant.levels["r0"]
        flags.append(fleet.step().reports[0].sensed.not_charging)
        fleet.plant.levels["r0"] = min(before, fleet.plant.levels["r0"])
    assert flags[-1] and not any(flags[:45])


@pytest.mark.parametrize(
    ("battery", "words"),
    [
        ({"lasts": "soon"}, "battery.lasts: lasts must be a time above 0"),
        ({"lasts": "-2h"}, "lasts must be a time above 0"),
        ({"lasts": 4}, "lasts is only 4 s, under ten ticks; a bare number is in seconds"),
        ({"charges_in": "2 days"}, "charges_in must be a time above 0"),
        ({"docks": "doc"}, "battery.docks: robot r0: docks: unknown region 'doc'; did you mean"),
        ({"docks": "crew"}, "docks: unknown region 'r0'"),
        ({"docks": ["dock"]}, "docks must be a word"),
        ({"reserve": 15}, "reserve must be a finite number from 0 to 0.9"),
        ({"docks": None}, "its battery needs the key 'docks'"),
    ],
)
def test_a_wrong_battery_is_named(battery, words):
    battery = {key: value for key, value in {**BATTERY, **battery}.items() if value}
    with pytest.raises(InputError, match=words):
        load_scenario(charging([0.5], battery=battery))


def test_wrong_uses_of_a_battery_are_named():
    with pytest.raises(InputError, match="a has no battery; give it the key"):
        load_scenario(small(tasks={"t": "a.battery > 0.5"}))
    with pytest.raises(InputError, match="drain: robot a has no battery"):
        load_scenario(small(simulation={"drain": {"a": 2}}))
    with pytest.raises(InputError, match="compared only with numbers and levels"):
        load_scenario(charging([1], tasks={"t": "r0.battery > r0.x"}))


@pytest.mark.slow
def test_three_guards_share_one_dock_and_the_patrol_holds():
    result = only_repairs(case("batteries"))
    assert result.held and sum(in_dock(result, name) for name in result.levels).max() == 1


def at_work():
    """A fleet at the tick at which a's first stay has begun, and that stay."""
    tasks = {
        "work": "eventually[0,60s] always[0,10s] a in left",
        "back": "eventually[0,60s] a in right",
    }
    robots = {"a": {"start": [3, 2]}, "b": {"start": [3, 0.5]}}
    fleet = planned_fleet(load_scenario(small(defaults=SLOW, tasks=tasks, robots=robots)))
    fleet.scheduler.improving = False
    stays = fleet.agents["a"].stays
    assert "not in a stay" in stays.hand_over() and "not been handed" in stays.take_back()
    for _ in range(200):
        fleet.step()
        for notice in stays.update():
            if notice.region == "left":
                return fleet, notice


@pytest.mark.parametrize("comes_back", ["in time", "late", "elsewhere", "after a stop"])
def test_a_robot_that_is_handed_over(comes_back):
    fleet, notice = at_work()
    agent = fleet.agents["a"]
    assert notice.arrived and notice.stay >= 10 and agent.stays.hand_over() is None
    version = agent.pilot.version
    for _ in range(2 * round(notice.stay) + 10 if comes_back == "late" else 4):
        fleet.step()
    assert agent.mode == Mode.HANDED_OVER
    assert fleet.agents["b"].pilot.scenario.transient == {"left, where a is at work"}
    if comes_back == "after a stop":
        agent.set_stopped(True)
        fleet.step(), fleet.step()
        assert agent.mode == Mode.STOPPED and not agent.may_be_driven
        assert fleet.agents["b"].pilot.scenario.transient == {"left, where a is at work"}
        agent.set_stopped(False)
        assert agent.may_be_driven and agent.stays.take_back() is None
    else:
        fleet.plant.states["a"] = fleet.plant.states["a"] + [
            0,
            0.3 * (comes_back == "elsewhere"),
            0,
            0,
        ]
        fleet.step()
        assert agent.stays.take_back() is None
    assert (agent.pilot.version == version) == (comes_back == "in time")
    notices = [notice for _ in range(120) for notice in fleet.step() and agent.stays.update()]
    assert agent.mode == Mode.FOLLOWING and not agent.watch.verdict.lost_forever
    assert ("left", False) in [notice[:2] for notice in notices]
    assert not fleet.agents["b"].pilot.scenario.transient


def test_a_charge_does_not_begin_while_a_robot_only_drives_through_its_dock():
    battery = {"lasts": 900, "charges_in": 90, "docks": "left"}
    scenario = load_scenario(small(), defaults={"battery": battery})
    xs = np.append(np.linspace(1.2, 4, 12), 4.0)  # the dock ends at x = 2
    states = np.column_stack([xs, np.full(13, 2.0), np.zeros((13, 2))])
    passing = Plan(0, states, np.zeros((13, 2)), 1)
    staying = Plan(0, states[:1], np.zeros((1, 2)), 1)
    report, booked = Agent(scenario, "a").report(), Charge("left", 0, 50)
    began = [
        roster._updated(scenario, replace(report, plan=plan), booked, 0).began
        for plan in (passing, staying)
    ]
    assert began == [-1, 0]
