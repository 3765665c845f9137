"""Solvers that are slow, hang or fail, and changes that are many or large."""

import signal
import time

import numpy as np
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from helpers import CASES
from rclpy.qos import QoSProfile
from test_ros_faults import ticks_pass
from test_weeks import roomy, says

from benchmarks.buildings import save_map
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.nodes.worker import SolverProcess
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.turn import Goal, Loop, Result, Turn
from stl_mpc_core.world.editions import Edition
from stl_mpc_msgs import msg, srv


def start_with_a_planner_that(fleet, name, statement):
    """Start a node whose solver's process runs that statement before each turn."""
    (fleet.folder / "sitecustomize.py").write_text(
        "import sys, time\n"
        "if 'stl_mpc_agent.nodes.worker' in sys.orig_argv:\n"
        "    from stl_mpc_core.planning import planner\n"
        "    take_turn = planner.take_turn\n"
        "    def changed(scenario, turn):\n"
        "        began = time.monotonic()\n"
        f"        {statement}\n"
        "        return take_turn(scenario, turn)\n"
        "    planner.take_turn = changed\n"
    )
    path = f"{fleet.folder}:{fleet.environment.get('PYTHONPATH', '')}"
    fleet.spawn(name, fleet.described[name].command, PYTHONPATH=path)


def test_a_bug_in_the_planner_is_called_an_internal_error(tmp_path):
    with RosFleet(tmp_path, roomy()).start(without=["a_agent"]) as fleet:
        start_with_a_planner_that(fleet, "a_agent", "int('a bug')")
        assert fleet.running["a_agent"].wait(60) == 70
        assert "internal error: ValueError: invalid literal" in fleet.log("a_agent")
        assert "ran out of time" not in fleet.log()
        (tmp_path / "a_agent.log").unlink()  # its traceback was meant


def test_a_solver_that_is_slow_but_at_work_gets_its_plans(tmp_path):
    keys = roomy(planner={"time_limit": 0.5}, simulation={"holds": {"a": [3, 14]}})
    with RosFleet(tmp_path, keys, steps=0).start(without=["a_agent"]) as fleet:
        seconds = "[0, 2.5, 8, 8, 0][turn.goal]"  # for a new plan, and for a first one
        start_with_a_planner_that(
            fleet, "a_agent", f"while time.monotonic() < began + {seconds}: pass"
        )
        plans = fleet.watch(msg.Plan, "a/status")
        wait_for(lambda: plans and plans[-1].mode == msg.Plan.STALLED)
        wait_for(lambda: plans[-1].mode == msg.Plan.FOLLOWING)
        assert "no progress" not in fleet.log()


def test_changes_wait_their_turn_and_a_trial_that_hangs_is_ended(tmp_path):
    keys = roomy(dt=0.1, defaults={"max_accel": 80})
    with RosFleet(tmp_path, keys, steps=0).start() as fleet:
        ticks_pass(fleet.watch(msg.Plan, "a/status"), 2)
        health = fleet.watch(DiagnosticArray, "/diagnostics")
        client = fleet.node.create_client(srv.Update, "update", qos_profile=QoSProfile(depth=100))
        assert client.wait_for_service(30)
        time.sleep(0.5)

        def send(number):
            tasks = {**keys["tasks"], "low": f"a.y <= {4 + number}"}
            text = yaml.safe_dump({**keys, "tasks": tasks})
            return client.call_async(srv.Update.Request(text=text))

        answers = [send(number) for number in range(50)]
        wait_for(lambda: all(answer.done() for answer in answers), 120)
        assert [answer.result().number for answer in answers] == list(range(1, 51))
        (worker,) = fleet.running["scheduler"].children()
        worker.send_signal(signal.SIGSTOP)
        hung, later = send(50), send(51)
        says(health, "scheduler", "has been trying a change for")
        wait_for(later.done)
        assert "made no progress" in hung.result().reason and later.result().accepted


def test_loops_with_no_common_factor_take_a_change_with_no_late_command(tmp_path):
    with RosFleet(tmp_path, CASES / "coprime.yaml").start() as fleet:
        summary = fleet.summary()
    assert summary["changes"][0]["in_force"] is not None and summary["late_commands"] == 0


def test_a_solver_that_could_not_load_the_map_answers_once_and_tries_again(tmp_path):
    walls = np.pad(np.zeros((100, 100), bool), 2, constant_values=True)
    robots = {"a": {"start": [1, 1], "max_accel": 1}}
    keys = {"dt": 1, "map": str(save_map(walls, tmp_path / "floor.yaml")), "robots": robots}
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(keys))
    source = Source(str(tmp_path / "site.yaml"))
    scenario = source.load()
    robot = scenario.robots["a"]
    turn = Turn(Goal.ROUTE, ("a",), 0, Loop(0, 0), {"a": parked(robot, robot.start)})
    save_map(walls[:-1], tmp_path / "floor.yaml")
    solver = SolverProcess(source, scenario, lambda: None)
    try:
        solver.submit(Edition(), turn)
        assert "has changed since the node started" in str(solver.answers.get(timeout=60))
        save_map(walls, tmp_path / "floor.yaml")
        solver.submit(Edition(), turn)
        assert solver.answers.get(timeout=60).result == Result.FOUND
    finally:
        solver.close()
