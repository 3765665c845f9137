"""A site's first week on real DDS: jobs, doors, docking and parameters."""

import json
import math
import signal
import subprocess
import sys
import time

import yaml
from geometry_msgs.msg import Twist
from helpers import ROOT, small
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.action import ActionClient
from std_msgs.msg import Bool

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_core.conditions import clutter
from stl_mpc_core.fleet.messages import Mode, Need
from stl_mpc_core.planning.turn import Goal, Result
from stl_mpc_core.world.jobs import Stage
from stl_mpc_msgs import action, msg

Outcome = action.Job.Result


def depot(tmp_path, **options):
    regions = {f"p{i}": [1 + 1.5 * (i % 5), 1 + 3 * (i // 5)] for i in range(10)}
    keys = {
        "dt": 0.25,
        "workspace": {"x": [0, 8], "y": [0, 5]},
        "regions": regions,
        "defaults": {"max_speed": 2, "max_accel": 3, "radius": 0.15},
        "robots": {"a": {"start": [2, 2.5]}, "b": {"start": [6, 2.5]}},
        "groups": {"crew": ["a", "b"]},
    }
    return RosFleet(tmp_path, keys, steps=0, **options)


def job_command(fleet, *arguments):
    command = [sys.executable, ROOT / "scripts" / "job", *arguments]
    pipe = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, env=fleet.environment, **pipe)


def result_of(handle):
    ended = handle.get_result_async()
    wait_for(ended.done, 90)
    return ended.result().result


def test_ten_goals_at_once_all_end_though_one_is_cancelled_and_the_scheduler_is_killed(tmp_path):
    with depot(tmp_path).start() as fleet:
        active = fleet.watch(msg.ActiveSet, "active_set")
        client, feedback = ActionClient(fleet.node, action.Job, "job"), {}
        wait_for(lambda: active and active[-1].tick > 2 and client.server_is_ready())

        def send(name, formula):
            goal = action.Job.Goal(name=name, formula=formula)
            return client.send_goal_async(
                goal, lambda heard: feedback.update({name: heard.feedback})
            )

        formulas = [f"eventually[0,90s] always[0,1s] some(crew) in p{i}" for i in range(9)]
        formulas.insert(0, "eventually[70s,90s] b in p9")
        sent = [send(f"job{i}", formula) for i, formula in enumerate(formulas)]
        bad = [send("job1", formulas[1]), send("odd", "eventually[0,9] a in p77")]
        wait_for(lambda: all(each.done() for each in sent + bad))
        for each, cause in zip(bad, ("in use", "unknown region 'p77'"), strict=True):
            refusal = result_of(each.result())
            assert refusal.outcome == Outcome.REFUSED and cause in refusal.reason
        handles = [each.result() for each in sent]
        follower = job_command(fleet, "last", "eventually[25s,90s] a in p0")
        wait_for(lambda: "job0" in feedback and feedback["job0"].robots == ["b"])
        assert 55 < feedback["job0"].expected < 90
        assert result_of(handles[1]).outcome == Outcome.DONE
        epoch = active[-1].epoch
        fleet.stop("scheduler")
        time.sleep(2)
        feedback.clear()
        fleet.start("scheduler")
        wait_for(lambda: active[-1].epoch != epoch and "job0" in feedback)
        handles[0].cancel_goal_async()
        outcomes = [result_of(handle).outcome for handle in handles]
        assert outcomes == [Outcome.CANCELLED] + [Outcome.DONE] * 9
        printed = follower.communicate(timeout=90)[0]
        assert follower.returncode == 0 and "a will have it done in" in printed, printed
        time.sleep(1)
        fleet.stop("monitor", signal.SIGINT)
    summary = json.loads((fleet.out / "summary.json").read_text())
    events = [event["text"] for event in summary["events"]]
    assert summary["held"] and len(summary["jobs"]) == 11
    for number in range(1, 10):
        assert sum(f"has the job job{number} done" in text for text in events) == 1
        assert sum(f"accepts the job job{number}" in text for text in events) == 1


def test_a_job_outlasts_its_client_and_a_power_cut_and_is_cancelled_by_name(tmp_path):
    with depot(tmp_path, state=str(tmp_path / "state")).start() as fleet:
        refused = job_command(fleet, "rush", "eventually[0,1s] a in p9")
        printed = refused.communicate(timeout=60)[0]
        assert refused.returncode == 3 and "give each deadline" in printed, printed
        with job_command(fleet, "night", "eventually[5min,6min] a in p9") as client:
            assert "will have it done" in client.stdout.readline()
            client.kill()
        wait_for(lambda: "accepts the job night" in fleet.log("monitor"))  # it may lag behind
        for name in list(fleet.running):
            fleet.stop(name)
        fleet.start()
        wait_for(lambda: fleet.log("monitor").count("accepts the job night") == 2)
        cancel = job_command(fleet, "night", "--cancel")
        assert cancel.communicate(timeout=60)[0] == "It is cancelled.\n"


def test_a_door_that_has_lost_its_publisher_is_not_entered_even_with_no_scheduler(tmp_path):
    wall = {"x": [2.9, 3.1]}
    keys = small(
        dt=0.25,
        obstacles={"low": {**wall, "y": [-1, 1.4]}, "high": {**wall, "y": [2.6, 5]}},
        doors={"gate": {"region": "gap", "opens_in": 1}},
        signals={"gate": {"topic": "building/gate"}},
        defaults={"max_speed": 1.5, "max_accel": 2, "radius": 0.2},
        robots={"a": {"start": [1, 2]}},
        tasks={},
        once={"cross": "eventually[9s,60s] a in right"},
        simulation={"signals": {"gate": [10**6, 10**7]}},
    )
    keys["regions"]["gap"] = {**wall, "y": [1.4, 2.6]}
    with RosFleet(tmp_path, keys, steps=0) as fleet:
        # The simulator's own door goes elsewhere, so that this test can play it.
        fleet.start("simulator", after=["--ros-args", "-r", "building/gate:=unused"])
        fleet.start(without=["simulator"])
        plans, poses = fleet.watch(msg.Plan, "a/status"), fleet.watch(Odometry, "a/odom")
        requests = fleet.watch(Bool, "doors/gate/request")
        door = fleet.node.create_publisher(Bool, "building/gate", 10)

        def is_open_until(condition):
            wait_for(lambda: door.publish(Bool(data=True)) or time.sleep(0.1) or condition())

        is_open_until(lambda: plans and plans[-1].tick > 6)
        assert not requests[-1].data
        fleet.stop("scheduler")
        wait_for(lambda: plans[-1].mode == msg.Plan.AT_DOOR)
        time.sleep(2)
        assert max(each.pose.pose.position.x for each in poses) < 2.7
        fleet.start("scheduler")
        wait_for(lambda: requests[-1].data)
        is_open_until(lambda: poses[-1].pose.pose.position.x > 4 and not requests[-1].data)


def test_the_docking_example_takes_over_at_the_staging_pose(tmp_path):
    with RosFleet(tmp_path, ROOT / "examples" / "docking.yaml", steps=0).start() as fleet:
        fleet.spawn("docker", [sys.executable, ROOT / "examples" / "docking.py", "ada", "staging"])
        visits, poses = fleet.watch(msg.Visit, "ada/visit"), fleet.watch(Odometry, "ada/odom")
        plans, commands = fleet.watch(msg.Plan, "ada/status"), fleet.watch(Twist, "sim/ada/command")
        wait_for(lambda: plans and plans[-1].mode == msg.Plan.HANDED_OVER)
        pose = poses[-1].pose.pose
        assert (visits[-1].region, visits[-1].yaw) == ("staging", 3.14)
        assert abs(pose.orientation.w) < math.sin(math.radians(5) / 2)
        assert math.dist((pose.position.x, pose.position.y), (1, 2)) < 0.2
        wait_for(lambda: commands[-1].linear.x == 0.1)
        wait_for(lambda: commands[-1].linear.x == -0.1)
        wait_for(lambda: visits[-1].region == "shelf")
        assert plans[-1].level > 0.9
        fleet.stop("docker")


def test_options_are_parameters_and_a_flag_wins(tmp_path):
    with RosFleet(tmp_path, small()) as fleet:
        given = {"scenario": str(tmp_path / "mission.yaml"), "sim": True, "search": "exact"}
        files = {
            "/**": {"ros__parameters": given},
            "a_agent": {"ros__parameters": {"solver": "cbc"}},
        }
        (tmp_path / "fleet.yaml").write_text(yaml.safe_dump(files))
        agent = [sys.executable, ROOT / "scripts" / "agent", "--search=anytime", "--ros-args"]
        fleet.spawn("agent", [*agent, "--params-file", tmp_path / "fleet.yaml", "-p", "robot:=a"])
        names = ["robot", "sim", "search", "solver", "joining", "scenario", "state"]

        def ask(kind, service):
            client = fleet.node.create_client(kind, f"a_agent/{service}")
            calls = []
            return wait_for(
                lambda: (
                    calls.append(client.call_async(kind.Request(names=names)))
                    or time.sleep(0.5)
                    or next((call.result() for call in calls if call.done()), None)
                )
            )

        wait_for(lambda: "no state on" in fleet.log("agent"))
        values = [
            each.string_value or each.bool_value
            for each in ask(GetParameters, "get_parameters").values
        ]
        assert values[:5] == ["a", True, "anytime", "cbc", False]
        described = ask(DescribeParameters, "describe_parameters").descriptors
        assert all(each.description and each.read_only for each in described)
        for extra, cause in (
            ([], "give the robot"),
            (["-p", "sim:=7"], "sim must be true or false"),
        ):
            done = subprocess.run(
                [*agent, *extra], env=fleet.environment, capture_output=True, text=True
            )
            assert done.returncode == 2 and cause in done.stderr


def test_each_enumeration_has_its_constants():
    kinds = [(Mode, msg.Plan, ""), (Need, msg.Plan, "NEED_"), (Result, msg.Plan, "RESULT_")]
    for kind, message, prefix in [*kinds, (Goal, msg.Grant, "GOAL_")]:
        assert all(getattr(message, prefix + member.name) == member for member in kind)
    assert (msg.Plan.CELL_SEEN, msg.Plan.CELL_FELT) == (clutter.SEEN, clutter.FELT)
    assert len({getattr(Outcome, stage.name) for stage in list(Stage)[2:]}) == 5
