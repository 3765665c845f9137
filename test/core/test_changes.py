"""Changes of mission while the fleet runs."""

import json

import numpy as np
import pytest
import yaml
from helpers import on_the_building, small

from benchmarks import changes
from benchmarks.changes import offer
from stl_mpc_core import limits, load_scenario, monitor, run
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.world.differences import Offer

TOP = {"top": {"x": [2.5, 3.5], "y": [3, 4]}}
WITH_TOP = small(regions={**small()["regions"], **TOP})
WITH_TOP["tasks"]["top"] = "eventually[0,9] a in top"


def changed(keys, *offers):
    fleet = planned_fleet(load_scenario(keys))
    fleet.offers += offers
    return record(fleet, Recorder(fleet.scenario))


@pytest.mark.slow
def test_each_kind_of_change_in_one_run_which_can_be_judged_again(tmp_path):
    keys = on_the_building(tasks={"patrol": "eventually[0,150s] any(guards) in each(rooms)"})
    keys["regions"]["lobby"] = {"center": [16, 6], "size": [1, 1]}
    ticks = iter([5, 40, 80, 120, 160, 200, 560])
    keys["simulation"] = {"steps": 900, "changes": {}}
    first = json.loads(json.dumps(keys))

    def send():
        tick = next(ticks)
        (tmp_path / f"{tick}.yaml").write_text(yaml.safe_dump(keys))
        first["simulation"]["changes"][tick] = f"{tick}.yaml"

    keys["tasks"]["lobby"] = "eventually[0,150s] dot in lobby"
    send()
    keys["obstacles"] = {"door": {"x": [11.4, 11.8], "y": [9.8, 11.6]}}
    send()
    keys["once"] = {"job": "eventually[0,2min] ben in lobby"}
    send()
    del keys["tasks"]["lobby"]
    send()
    del keys["obstacles"]
    send()
    del keys["robots"]["ada"]
    keys["groups"]["guards"].remove("ada")
    send()
    keys["robots"]["eve"] = {"start": [2, 6]}
    keys["tasks"]["eve"] = "eventually[0,100s] eve in library"
    send()
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(first))
    result = run(tmp_path / "s.yaml", out=tmp_path / "out")
    assert result.held and len(result.changes) == 7
    assert all(0 <= change["in_force"] - change["tick"] <= 300 for change in result.changes)
    assert result.robustness["job"][0] > 0 and np.nanmin(result.robustness["eve"]) > 0
    assert np.isfinite(result.robustness["patrol[office]"]).all()
    assert np.ptp(result.trace.position("ada")[-100:], axis=0).max() < 1e-6
    again = monitor(tmp_path / "s.yaml", tmp_path / "out").summary
    assert all(again[key] == result.summary[key] for key in ("tasks", "safety", "changes"))
    assert len(list((tmp_path / "out").glob("mission-*.yaml"))) == 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sent", "reason"),
    [
        (offer(small(dt=0.25)), "the tick"),
        (offer(small(frame="lab")), "the frame"),
        (offer(small(map="elsewhere.yaml")), "the map"),
        (
            offer(small(robots={"a": {"start": [3, 2]}, "b": {"model": "x"}})),
            "cannot load the model",
        ),
        (offer({**WITH_TOP, "obstacles": {"lid": {"x": [2, 4], "y": [2.8, 4]}}}), "region top"),
        (Offer("tasks: [", "broken.yaml"), "broken.yaml:"),
        (Offer("#" * (limits.CHANGE_BYTES + 1), "big.yaml"), "larger than the limit"),
    ],
    ids=["tick", "frame", "map", "code", "impossible", "malformed", "size"],
)
def test_a_refused_change_names_its_cause_and_leaves_the_fleet_as_it_was(sent, reason):
    result, (change,) = (found := changed(small(), (5, sent))), found.changes
    assert result.held and not change["accepted"] and reason in change["reason"], change
    assert (result.trace.states["a"] == changed(small()).trace.states["a"]).all()


def test_a_restarted_agent_and_scheduler_rejoin_the_current_mission():
    fleet = planned_fleet(load_scenario(small()))
    fleet.offers.append((3, offer(WITH_TOP)))

    def steps(count):
        return [fleet.step().states["a"] for _ in range(count)]

    steps(12)
    fleet.scheduler = Scheduler(fleet.scenario, epoch=2)
    steps(4)
    fleet.agents["a"] = Agent(fleet.scenario, "a", boot=10_000)
    fleet.agents["a"].observe(-1, fleet.plant.states["a"])
    assert max(state[1] for state in steps(30)[-10:]) >= 3
    assert fleet.scheduler.rollout.edition.number == fleet.agents["a"].edition.number == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), 955])
def test_changes_on_a_bad_network(seed):
    found = changes.changing(seed)
    assert found["accepted"] and not (found["violated"] or found["overlap"] or found["stuck"])
