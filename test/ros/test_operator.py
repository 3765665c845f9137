"""What an operator does to a running fleet: pause it, hold a robot up, and change its mission."""

import json
import signal
import subprocess
import sys
import time

import yaml
from geometry_msgs.msg import AccelStamped
from helpers import ROOT, small
from nav_msgs.msg import Odometry
from test_ros_faults import at_rest, finished, ticks_pass

from benchmarks.missions import crossing
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_msgs.msg import Plan

QUICK = {"max_accel": 10, "max_speed": 4, "radius": 0.2}


def test_a_pause_and_a_hold_touch_nothing_and_the_fleet_goes_on(tmp_path):
    keys = crossing(2, 0, ticks=24, dt=0.2, defaults=QUICK, faults={"stopping_room": True})
    with RosFleet(tmp_path, {**keys, "simulation": {"holds": {"r0": [8, 20]}}}, steps=0) as fleet:
        fleet.start()
        plans, odometry = (
            [fleet.watch(kind, f"{name}/{topic}") for name in ("r0", "r1")]
            for kind, topic in ((Plan, "plan"), (Odometry, "odom"))
        )
        wait_for(lambda: plans[0] and plans[0][-1].tick > 35)
        assert fleet.call("pause").success
        wait_for(
            lambda: all(p[-1].mode == Plan.PAUSED for p in plans) and all(map(at_rest, odometry))
        )
        assert fleet.call("resume").success
        wait_for(lambda: all(own[-1].mode == Plan.FOLLOWING for own in plans))
        ticks_pass(plans[0], 50)
        result = finished(fleet)
    assert "r0 has stalled" in fleet.log("monitor") and result.summary["safety"]["held"]
    assert all(values[-5:].min() > 0 for values in result.robustness.values())


def test_a_change_of_mission_over_dds(tmp_path):
    keys = small(dt=0.2, defaults=QUICK)
    keys["tasks"] = {place: f"eventually[0,24] a in {place}" for place in ("left", "right")}
    with RosFleet(tmp_path, keys, steps=0).start() as fleet:
        plans = fleet.watch(Plan, "a/plan")
        ticks_pass(plans, 2)

        def command_for(changed):
            (tmp_path / "new.yaml").write_text(yaml.safe_dump(changed))
            return [sys.executable, ROOT / "scripts" / "update", tmp_path / "new.yaml"]

        def update(changed, *options):
            command = [*command_for(changed), *options]
            done = subprocess.run(command, env=fleet.environment, capture_output=True, text=True)
            return done.returncode, done.stdout + done.stderr

        code, text = update({**keys, "dt": 0.1})
        assert code == 3 and "the tick (dt: 0.2) may not change" in text
        keys["regions"]["top"] = {"x": [2.5, 3.5], "y": [3.2, 4]}
        keys["robots"]["b"] = {"start": [5.6, 0.4]}
        keys["tasks"]["top"] = "eventually[0,24] b in top"
        code, text = update(keys, "--dry-run")
        assert code == 0 and "+ robot b" in text and "would be accepted" in text
        assert plans[-1].revision == 0
        code, text = update(keys)
        assert code == 0 and "In force from tick" in text, text
        assert text.count("The start of b is clear") == 1
        keys["tasks"]["again"] = "eventually[0,26] b in top"
        with subprocess.Popen(
            command_for(keys), env=fleet.environment, stdout=subprocess.PIPE, text=True
        ) as impatient:
            assert any(line.startswith("Accepted") for line in impatient.stdout)
            impatient.send_signal(signal.SIGINT)
        ticks_pass(plans, 28)
        fleet.stop("monitor", signal.SIGINT)
        before = plans[-1]
        fleet.stop("scheduler")
        fleet.start("scheduler")  # with the file that it first had, like the agent below
        wait_for(lambda: plans[-1].epoch > before.epoch and plans[-1].closed)
        fleet.stop("a_agent")
        fleet.start("a_agent")
        wait_for(lambda: plans[-1].breaks > before.breaks and plans[-1].mode == Plan.FOLLOWING)
        assert (plans[-1].revision, plans[-1].run) == (before.revision, before.run)
    summary = json.loads((fleet.out / "summary.json").read_text())
    assert summary["held"] and summary["tasks"]["top"]["min_robustness"] > 0
    assert [change["accepted"] for change in summary["changes"]] == [False, True, True]
    assert summary["changes"][-1]["in_force"], "Ctrl-C leaves an accepted change standing"


def test_a_joining_agent_waits_for_the_change_that_adds_it(tmp_path):
    with RosFleet(tmp_path, small()) as fleet:
        fleet.spawn("b_agent", [*fleet.described["a_agent"].command, "--robot", "b", "--joining"])
        wait_for(lambda: "b_agent" in fleet.node.get_node_names())
        time.sleep(2.5)  # past the first report of a node's health
        assert fleet.running["b_agent"].poll() is None


def test_a_rehearsal_never_commands_a_real_robot_nor_starts_beside_one(tmp_path):
    robot = {"start": [3, 2], "ros": {"command_topic": "/base/cmd_accel"}}
    keys = small(robots={"a": robot, "b": {"start": [1, 0.5]}})
    with RosFleet(tmp_path, keys, steps=0).start() as fleet:
        real = [fleet.watch(AccelStamped, topic) for topic in ("/base/cmd_accel", "b/cmd_accel")]
        simulated = fleet.watch(AccelStamped, "sim/a/command")
        wait_for(lambda: len(simulated) > 50)
        assert real == [[], []] and not fleet.node.count_publishers("/base/cmd_accel")
    with RosFleet(tmp_path / "beside", keys) as fleet:
        fleet.node.create_publisher(Odometry, "a/odom", 1)
        assert fleet.start().running["simulator"].wait(60) == 2
        assert "something else publishes its state on a/odom" in fleet.log("simulator")
        assert not (fleet.out / "trace.csv").exists()
