"""A job's life: asked, tried, taken on, and ended with a word that is true."""

import json
import re

import numpy as np
import pytest
from helpers import on_the_building, small

from stl_mpc_core import Controller, InputError, NoPlanError, limits, load_scenario, monitor, run
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.storage.mission import MissionFile, StoredMission
from stl_mpc_core.world.differences import Offer
from stl_mpc_core.world.editions import afresh

FAR = {"west": [1.8, 1.2], "east": [16.7, 10.8], "middle": [10.2, 10.8]}


def site(**simulation):
    keys = on_the_building(
        regions=FAR,
        robots={"ada": {"start": [5, 6]}, "ben": {"start": [13, 6]}},
        groups={"crew": ["ada", "ben"]},
        tasks={"patrol": "eventually[0,2min] any(crew) in middle"},
        simulation=simulation,
    )
    return load_scenario(json.loads(json.dumps(keys)))


def delivery(source, target, due="60s"):
    fetch, bring = (f"always[0,2s] some(crew) in {place}" for place in (source, target))
    return f"eventually[0,{due}] ({fetch} and eventually[0,{due}] {bring})"


def stages(fleet):
    return {job.name: job.stage.value for job in fleet.edition.jobs}


def step_until(fleet, condition, most=400):
    for _ in range(most):
        if condition():
            return
        fleet.step()
    raise AssertionError(stages(fleet))


def test_jobs_are_shared_done_listed_and_their_names_are_free_again(tmp_path):
    jobs = {
        2: {"left": "eventually[0,40s] any(crew) in west", "right": delivery("east", "middle")},
        120: {"left": "eventually[0,50s] ben in west"},
    }
    scenario = site(steps=250, jobs=jobs)
    result = run(scenario, out=tmp_path)
    listed = result.summary["jobs"]
    assert result.held and not result.changes
    assert {name: (job["outcome"], job["robots"]) for name, job in listed.items()} == {
        "left": ("done", ["ben"]),
        "right": ("done", ["ben"]),
    }
    at_west = scenario.regions["west"].depth(result.trace.position("ben")) >= 0
    assert listed["left"]["asked"] == 120 and listed["left"]["done"] == at_west.argmax()
    assert any("job left done by ada" in event.text for event in result.events)
    assert monitor(scenario, tmp_path).summary["jobs"] == listed


def test_a_refusal_names_a_deadline_that_is_then_accepted():
    controller = Controller(site())
    with pytest.raises(NoPlanError, match="give each deadline") as refusal:
        controller.add_job("rush", delivery("west", "east", "10s"))
    more = float(re.search(r"([\d.]+) s more", str(refusal.value))[1])
    assert 5 < more < 45 and controller.jobs["rush"]["outcome"] == "refused"
    controller.add_job("rush", delivery("west", "east", f"{10 + more}s"))
    assert controller.jobs["rush"]["outcome"] is None


def test_a_bad_job_is_refused_at_once_and_disturbs_nothing():
    fleet = planned_fleet(load_scenario(small()))
    fleet.ask("first", "eventually[0,20] a in left")
    for name, formula, cause in [
        ("first", "eventually[0,20] a in left", "in use"),
        ("left", "eventually[0,20] a in left", "in use"),
        ("", "true", "1 to 64"),
        ("a[1]", "true", "1 to 64"),
        ("odd", "eventually[0,20] a in lft", "did you mean 'left'"),
        ("odd", "true", "names no robot"),
        ("odd", "eventually[0,900000] a in left", "planner's limit"),
    ]:
        with pytest.raises(InputError, match=cause):
            fleet.ask(name, formula)
    for number in range(limits.JOBS - 1):
        fleet.ask(f"job {number}", "eventually[0,20] a in left")
    with pytest.raises(InputError, match="queue is full"):
        fleet.ask("one more", "eventually[0,20] a in left")
    assert len(fleet.scheduler.jobs.jobs) == limits.JOBS
    with pytest.raises(InputError, match=r"jobs\.3\.odd.*unknown region"):
        load_scenario(small(simulation={"jobs": {3: {"odd": "eventually[0,9] a in nowhere"}}}))


def test_a_robot_whose_job_is_cancelled_does_not_drive_on_to_it():
    fleet = planned_fleet(site())
    job = fleet.ask("errand", "eventually[0,60s] ada in east")
    step_until(fleet, lambda: fleet.tick == 12)
    fleet.scheduler.jobs.cancel(job.ticket, fleet.scheduler.reports, fleet.tick)
    path = np.array([fleet.step().states["ada"][:2] for _ in range(80)])
    assert stages(fleet) == {"errand": "cancelled"}
    assert np.linalg.norm(path - FAR["east"], axis=1).min() > 5


@pytest.mark.parametrize(("held_until", "outcome"), [(70, "late"), (10**6, "failed")])
def test_a_robot_that_is_held_up_makes_its_job_late_or_fail(held_until, outcome):
    jobs = {0: {"errand": "eventually[0,16s] ada in west"}}
    result = run(site(steps=270, jobs=jobs, holds={"ada": [6, held_until]}))
    assert result.summary["jobs"]["errand"]["outcome"] == outcome and not result.held


def test_jobs_outlast_a_scheduler_that_is_down_for_longer_than_their_windows():
    fleet = planned_fleet(site())
    fleet.ask("first", "eventually[0,30s] ada in west")
    step_until(fleet, lambda: stages(fleet) and not fleet.edition.pending and fleet.tick > 3)
    fleet.ask("second", "eventually[0,3min] ben in east")
    fleet.ask("third", "eventually[0,3min] ada in east")
    fleet.step()
    assert stages(fleet)["third"] == "asked"
    fleet.scheduler = None
    step_until(fleet, lambda: fleet.tick == 100)
    fleet.scheduler = Scheduler(fleet.scenario, epoch=2)
    step_until(fleet, lambda: set(stages(fleet).values()) == {"done"})
    assert len(fleet.edition.jobs) == 3 and fleet.mission is fleet.scenario


def test_after_a_power_cut_live_jobs_are_asked_again_and_ended_ones_are_not(tmp_path):
    fleet = planned_fleet(site())
    fleet.ask("first", "eventually[0,30s] ada in west")
    fleet.ask("second", "eventually[60s,3min] ben in east")
    step_until(fleet, lambda: stages(fleet).get("first") == "done")
    MissionFile(tmp_path, fleet.scenario).write(StoredMission(1, fleet.edition, {}))
    stored = MissionFile(tmp_path, site()).read().edition
    jobs = {job.name: (job.stage, job.asked) for job in afresh(site(), stored, ()).jobs}
    assert jobs == {"first": ("done", 0), "second": ("asked", 0)}


def test_a_change_of_mission_keeps_the_jobs_and_may_not_remove_what_they_name():
    fleet = planned_fleet(site())
    fleet.ask("errand", "eventually[0,60s] ada in east")
    step_until(fleet, lambda: fleet.tick == 5)
    keys = {key: value for key, value in fleet.scenario.keys.items() if key != "simulation"}
    without = {**keys, "regions": {"middle": FAR["middle"]}}
    with pytest.raises(InputError, match=r"cancel this first.*job errand: .*east"):
        fleet.change(Offer(json.dumps(without), "new"))
    more = {**keys, "tasks": {**keys["tasks"], "other": "eventually[0,2min] ben in west"}}
    assert fleet.change(Offer(json.dumps(more), "new")) is None
    step_until(fleet, lambda: stages(fleet) == {"errand": "done"})
    assert {task.name for task in fleet.mission.tasks} == {"patrol", "other"}


def test_a_job_that_only_waits_leaves_each_robot_its_clutter():
    clutter = {"pallet": {"center": [6.5, 6], "size": [0.6, 0.6]}}
    scenario = site(clutter=clutter)
    scenario = load_scenario(json.loads(json.dumps(scenario.keys)), defaults={"sensor_range": 4})
    fleet = planned_fleet(scenario)
    pilot = fleet.agents["ada"].pilot
    step_until(fleet, lambda: pilot.scenario.transient)
    fleet.ask("rush", "eventually[0,1] ada in east")
    for _ in range(5):
        fleet.step()
        assert pilot.scenario.transient
    assert stages(fleet) == {"rush": "refused"}


def test_no_job_is_promised_that_only_a_stalled_robot_could_do():
    jobs = {20: {"errand": "eventually[0,60s] ada in east"}}
    keys = {**site().keys, "once": {"first": "eventually[0,60s] ada in west"}}
    simulation = {"steps": 25, "jobs": jobs, "holds": {"ada": [4, 999]}}
    result = run(load_scenario(json.loads(json.dumps(keys)), simulation=simulation))
    assert result.summary["jobs"]["errand"]["outcome"] == "refused"
    assert any("ada is held up" in event.text for event in result.events)


def test_a_place_that_a_pallet_covers_keeps_no_other_job_out():
    pallet = {"center": FAR["middle"], "size": [1.6, 1.6]}
    jobs = {60: {"errand": "eventually[0,60s] any(crew) in west"}}
    keys = site(steps=130, jobs=jobs, clutter={"pallet": pallet}).keys
    result = run(load_scenario(json.loads(json.dumps(keys)), defaults={"sensor_range": 4}))
    assert result.trace.depth("ada", "middle").max() < 0 > result.trace.depth("ben", "middle").max()
    assert result.summary["jobs"]["errand"]["outcome"] == "done"
