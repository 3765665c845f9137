"""What weeks on real computers bring: restarts, power cuts, and clocks that are set."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from helpers import ROOT
from nav_msgs.msg import Odometry
from test_ros_faults import alone, at_rest, ticks_pass

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_msgs.msg import ActiveSet, Plan

FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
needs_faketime = pytest.mark.skipif(not FAKETIME, reason="libfaketime is not installed")


def roomy(**keys):
    tasks = {place: f"eventually[0,24] a in {place}" for place in ("left", "right")}
    return alone(**{"tasks": tasks, **keys})


def says(health, node, words):
    """Waits for a new status of that node with those words."""
    health.clear()
    statuses = lambda: (message.status[0] for message in list(health))  # noqa: E731
    return wait_for(
        lambda: [s for s in statuses() if s.name.endswith(node) and words in s.message]
    )[0]


def places(odometry):
    return np.array([(m.pose.pose.position.x, m.pose.pose.position.y) for m in list(odometry)])


@pytest.mark.parametrize(
    ("order", "teller", "end"),
    [
        ("a/emergency_stop", "a_agent", "a/resume"),
        ("emergency_stop", "scheduler", "resume"),
        ("pause", "scheduler", "resume"),
    ],
)
def test_only_an_operator_ends_a_stop(order, teller, end, tmp_path):
    with RosFleet(tmp_path, roomy(), steps=0).start() as fleet:
        plans, odometry = fleet.watch(Plan, "a/status"), fleet.watch(Odometry, "a/odom")
        health, active = (
            fleet.watch(DiagnosticArray, "/diagnostics"),
            fleet.watch(ActiveSet, "active_set"),
        )
        ticks_pass(plans, 4)
        assert fleet.call(order).success
        wait_for(lambda: plans[-1].mode in (Plan.STOPPED, Plan.PAUSED))
        ticks_pass(plans, 10)
        odometry.clear()
        for names in (["a_agent"], ["scheduler"], ["a_agent", "scheduler"]):
            before = plans[-1]
            for name in names:
                fleet.stop(name)
            fleet.start(*names)
            if "a_agent" in names:
                wait_for(lambda b=before: plans[-1].sequence > b.sequence + 1000)
            wait_for(lambda: active[-1].ready and plans[-1].epoch == active[-1].epoch)
            says(health, teller, f"call the service `{end}`")
            time.sleep(2)
        assert np.ptp(places(odometry), axis=0).max() < 1e-9
        assert fleet.call(end).success
        wait_for(lambda: np.ptp(places(odometry), axis=0).max() > 1)
        wait_for(lambda: "begun a new run" in fleet.log("monitor"))


def real_robot(fleet):
    robot = Path(__file__).with_name("plain_robot.py")
    fleet.spawn("robot", [sys.executable, robot, "a", "3", "2", "0", fleet.folder / "truth.txt"])
    return fleet


def wheeled():
    ros = {"command": "twist_stamped", "drive": "differential", "origin": [3, 2, 0]}
    tasks = {place: f"eventually[0,75] a in {place}" for place in ("left", "right")}
    return roomy(defaults={"max_accel": 2, "top_speed": 1, "ros": ros}, tasks=tasks)


def test_start_ends_a_real_robots_stop_and_a_rehearsal_leaves_it_alone(tmp_path):
    with real_robot(RosFleet(tmp_path, wheeled(), sim=False)).start("a_agent") as real:
        assert real.call("a/emergency_stop").success
        real.stop("a_agent")
        real.stop("robot")
        with RosFleet(tmp_path / "rehearsal", roomy(), steps=0) as rehearsal:
            rehearsal.environment = real.environment
            plans = rehearsal.start().watch(Plan, "a/status")
            ticks_pass(plans, 3)
            assert plans[-1].mode == Plan.FOLLOWING
            assert rehearsal.call("a/resume").success and rehearsal.call("emergency_stop").success
        assert [file.name for file in tmp_path.rglob("*.stop")] == ["a.stop"]
        health = (
            real_robot(real).start("a_agent", "scheduler").watch(DiagnosticArray, "/diagnostics")
        )
        says(health, "a_agent", "stopped by an operator, from before the restart")
        wait_for(lambda: real.call("start").success)
        plans = real.watch(Plan, "a/status")
        ticks_pass(plans, 3)
        assert plans[-1].mode == Plan.FOLLOWING and not list(tmp_path.rglob("*.stop"))


def test_a_stop_that_cannot_be_recorded_still_stops(tmp_path):
    (tmp_path / "ros_home").mkdir()
    (tmp_path / "ros_home" / "stl_mpc").touch()
    with RosFleet(tmp_path, roomy(), steps=0).start() as fleet:
        plans, health = fleet.watch(Plan, "a/status"), fleet.watch(DiagnosticArray, "/diagnostics")
        ticks_pass(plans, 2)
        answer = fleet.call("a/emergency_stop")
        assert answer.success and "not recorded" in answer.message
        status = says(health, "a_agent", "not recorded")
        assert status.level == status.ERROR and plans[-1].mode == Plan.STOPPED


class SetClock:
    """The clock of one computer, on which some nodes run."""

    def __init__(self, fleet, seconds=0):
        self.fleet, self.file = fleet, fleet.folder / "clock"
        self.set(seconds)

    def set(self, seconds):
        self.file.with_suffix(".new").write_text(f"{seconds:+}\n")
        self.file.with_suffix(".new").replace(self.file)

    def start(self, name):
        self.fleet.spawn(
            name,
            self.fleet.described[name].command,
            LD_PRELOAD=str(FAKETIME),
            FAKETIME_TIMESTAMP_FILE=str(self.file),
            FAKETIME_CACHE_DURATION="1",
            FAKETIME_DONT_FAKE_MONOTONIC="1",
            FAKETIME_FORCE_MONOTONIC_FIX="0",
        )


@needs_faketime
def test_a_robot_whose_clock_steps_or_comes_back_early_brakes_says_so_and_rejoins(tmp_path):
    keys = roomy(defaults={"max_accel": 20, "ros": {"command": "twist"}})
    with RosFleet(tmp_path, keys, steps=0).start(without=["a_agent"]) as fleet:
        clock = SetClock(fleet)
        clock.start("a_agent")
        plans, odometry = fleet.watch(Plan, "a/status"), fleet.watch(Odometry, "a/odom")
        health = fleet.watch(DiagnosticArray, "/diagnostics")
        ticks_pass(plans, 3)
        for seconds in (3600, -600):
            clock.set(seconds)
            wait_for(lambda: plans[-1].mode == Plan.CLOCK_STEP and at_rest(odometry))
            wait_for(lambda: plans[-1].mode == Plan.FOLLOWING and not at_rest(odometry))
        assert "stepped by +3600" in fleet.log("a_agent") and "stepped by -4200" in fleet.log(
            "a_agent"
        )
        fleet.stop("a_agent")
        clock.start("a_agent")
        says(health, "a_agent", "s from the scheduler's; synchronise")
        assert at_rest(odometry)
        clock.set(0)
        wait_for(lambda: not at_rest(odometry))
        assert "clock has stepped" in fleet.log("monitor")


@needs_faketime
def test_robots_do_not_mind_the_base_stations_clock(tmp_path):
    with RosFleet(tmp_path, roomy(), steps=0).start(without=["scheduler"]) as fleet:
        clock = SetClock(fleet)
        clock.start("scheduler")
        plans, active = fleet.watch(Plan, "a/status"), fleet.watch(ActiveSet, "active_set")
        health = fleet.watch(DiagnosticArray, "/diagnostics")
        ticks_pass(plans, 3)
        clock.set(-3600)
        says(health, "scheduler", "clock is -3600.0 s from the fleet's")
        fleet.stop("scheduler")
        clock.start("scheduler")
        says(health, "scheduler", "running; this computer's clock is -3600")
        assert abs(active[-1].tick - plans[-1].tick) <= 2 and not plans[-1].breaks


def test_a_power_cut_loses_no_change_and_repeats_no_job(tmp_path):
    keys = roomy(once={"fetch": "eventually[0,15] a.y >= 3.5"})
    with RosFleet(tmp_path, keys, steps=0, state=str(tmp_path / "state")).start() as fleet:
        plans = fleet.watch(Plan, "a/status")
        ticks_pass(plans, 18)
        keys["robots"]["b"] = {"start": [5.6, 0.4]}
        keys["tasks"]["low"] = "eventually[0,24] b.y >= 1"
        (tmp_path / "new.yaml").write_text(yaml.safe_dump(keys))
        command = [sys.executable, ROOT / "scripts" / "update", tmp_path / "new.yaml"]
        subprocess.run(command, env=fleet.environment, check=True, capture_output=True)
        before = plans[-1].run
        for joiner in fleet.running["simulator"].children():
            joiner.kill()
        for name in list(fleet.running):
            fleet.stop(name)
        fleet.start()
        wait_for(lambda: plans[-1].run not in (0, before) and plans[-1].tick > 28)
        fleet.stop("monitor", signal.SIGINT)
        summary = json.loads((fleet.out / "summary.json").read_text())
        assert summary["held"] and summary["tasks"]["low"]["min_robustness"] > 0
        assert "removed" in summary["tasks"]["fetch"] and "finished jobs: fetch" in fleet.log()
        fleet.stop("scheduler")
        (state,) = (tmp_path / "state").rglob("*.json")
        state.write_text("{")
        assert fleet.start("scheduler").running["scheduler"].wait(60) == 2
        assert "this state is damaged" in fleet.log("scheduler") and state.read_text() == "{"


def test_a_monitor_that_dies_or_hangs_judges_only_what_it_saw(tmp_path):
    keys = {**wheeled(), "once": {"begin": "eventually[0,3] a.x <= 3.3"}}
    with real_robot(RosFleet(tmp_path, keys, sim=False, autostart=True)).start() as fleet:
        plans = fleet.watch(Plan, "a/status")
        ticks_pass(plans, 8)
        fleet.stop("monitor")
        assert json.loads((fleet.out / "summary.json").read_text())["held"]
        fleet.start("monitor")
        wait_for(lambda: "joined late" in fleet.log("monitor"))
        ticks_pass(plans, 5)
        fleet.running["monitor"].suspend()
        ticks_pass(plans, 20)
        fleet.running["monitor"].resume()
        wait_for(lambda: "does not judge them" in fleet.log("monitor"))
        ticks_pass(plans, 5)
        assert fleet.stop("monitor", signal.SIGINT) == 0 and not plans[-1].breaks
    summary = json.loads((fleet.out / "summary.json").read_text())
    assert summary["held"] and summary["tasks"]["begin"]["unseen"]
