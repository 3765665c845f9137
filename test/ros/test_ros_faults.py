"""Processes that die, hang or lie, and robots that must stop."""

import copy
import signal
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped
from helpers import small
from nav_msgs.msg import Odometry

from benchmarks.faults import last_violation
from benchmarks.missions import quick_crossing
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.runtime import LATEST
from stl_mpc_core import monitor
from stl_mpc_msgs.msg import Plan


def ticks_pass(plans, count):
    until = wait_for(lambda: plans and plans[-1].tick >= 0 and plans[-1]).tick + count
    wait_for(lambda: plans[-1].tick >= until)


def at_rest(odometry):
    twist = odometry[-1].twist.twist.linear
    return abs(twist.x) + abs(twist.y) < 1e-6


def finished(fleet):
    fleet.stop("monitor", signal.SIGINT)
    return monitor(fleet.scenario, fleet.out)


def alone(**keys):
    return small(**{"dt": 0.2, "defaults": {"max_accel": 20}, **keys})


def test_robots_carry_on_without_the_scheduler_and_a_new_one_resumes(tmp_path):
    with RosFleet(tmp_path, quick_crossing(), steps=0).start() as fleet:
        plans = fleet.watch(Plan, "r0/plan")
        ticks_pass(plans, 5)
        fleet.stop("scheduler")
        ticks_pass(plans, 3)
        before = plans[-1]
        ticks_pass(plans, 16)
        assert plans[-1].version == before.version
        fleet.start("scheduler")
        wait_for(lambda: plans[-1].epoch > before.epoch and plans[-1].version > before.version)
        assert plans[-1].run == before.run and finished(fleet).held


def test_a_killed_agents_robot_brakes_and_a_new_agent_rejoins(tmp_path):
    with RosFleet(tmp_path, alone(), steps=0).start() as fleet:
        plans, odometry = fleet.watch(Plan, "a/plan"), fleet.watch(Odometry, "a/odom")
        ticks_pass(plans, 4)
        fleet.stop("a_agent")
        wait_for(lambda: at_rest(odometry))
        fleet.start("a_agent")
        rejoined = wait_for(
            lambda: plans[-1].breaks and plans[-1].mode == Plan.FOLLOWING and plans[-1]
        )
        ticks_pass(plans, 32)
        assert 0 <= last_violation(finished(fleet)) < rejoined.tick + 15


def test_a_robot_with_silent_odometry_brakes_and_then_recovers(tmp_path):
    keys = alone(simulation={"blackouts": {"a": [6, 20]}, "steps": 55})
    with RosFleet(tmp_path, keys).start() as fleet:
        health = fleet.watch(DiagnosticArray, "/diagnostics")
        events = [event["text"] for event in fleet.summary()["events"]]
    result = monitor(fleet.scenario, fleet.out)
    assert "brakes: no odometry" in events
    assert any("no odometry" in (s := m.status[0]).message and s.level == s.ERROR for m in health)
    assert np.abs(result.trace.states["a"][13:20, 2:]).max() < 1e-6
    assert 0 <= last_violation(result) < 36


def test_emergency_stops_for_the_fleet_and_for_one_robot_and_on_exit(tmp_path):
    robots = {"a": {"start": [3, 2]}, "b": {"start": [3, 1]}}
    keys = alone(
        robots=robots,
        tasks={f"{r}{p}": f"eventually[0,9] {r} in {p}" for r in "ab" for p in ("left", "right")},
    )
    with RosFleet(tmp_path, keys, steps=0).start() as fleet:
        plans = {name: fleet.watch(Plan, f"{name}/plan") for name in robots}
        odometry = {name: fleet.watch(Odometry, f"{name}/odom") for name in robots}

        def expect(service, **stopped):
            assert fleet.call(service).success
            for name, rest in stopped.items():
                mode = Plan.STOPPED if rest else Plan.FOLLOWING
                wait_for(
                    lambda n=name, m=mode, r=rest: (
                        plans[n][-1].mode == m and at_rest(odometry[n]) == r
                    )
                )

        ticks_pass(plans["a"], 3)
        expect("emergency_stop", a=True, b=True)
        expect("resume", a=False, b=False)
        expect("a/emergency_stop", a=True, b=False)
        expect("a/resume", a=False, b=False)
        assert fleet.stop("b_agent", signal.SIGTERM) == 0 and at_rest(odometry["b"])


def test_a_solver_that_hangs_or_crashes_costs_only_its_turn(tmp_path):
    with RosFleet(tmp_path, alone(planner={"time_limit": 0.5}), steps=0).start() as fleet:
        plans, commands = fleet.watch(Plan, "a/plan"), fleet.watch(AccelStamped, "sim/a/command")
        ticks_pass(plans, 3)
        for number in (signal.SIGSTOP, signal.SIGKILL):
            (worker,) = fleet.running["a_agent"].children()
            worker.send_signal(number)
            wait_for(lambda w=worker: not w.is_running())
            version = plans[-1].version
            wait_for(lambda v=version: plans[-1].version > v)
        stamps = [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in list(commands)]
        assert set(np.diff(stamps)) == {200_000_000}
        assert finished(fleet).held and not plans[-1].breaks


def test_foreign_and_malformed_messages_are_rejected_and_counted(tmp_path):
    with RosFleet(tmp_path, quick_crossing(), steps=0).start() as fleet:
        plans, health = fleet.watch(Plan, "r1/plan"), fleet.watch(DiagnosticArray, "/diagnostics")
        forger = fleet.node.create_publisher(Plan, "r1/plan", LATEST)
        ticks_pass(plans, 2)
        forged = [copy.deepcopy(plans[-1]) for _ in range(5)]
        forged[0].scenario, forged[1].run, forged[2].mode = "another", 12345, 99
        forged[3].trajectory.states[0] = float("nan")
        forged[4].trajectory.states.pop()

        def rejected(node):
            statuses = [m.status[0] for m in list(health) if m.status[0].name.endswith(node)]
            return max((int(status.values[0].value) for status in statuses), default=0)

        wait_for(lambda: forger.get_subscription_count() >= 5)
        for message in forged:
            message.sequence += 10**6
            forger.publish(message)
            time.sleep(0.3)  # or the next real message would replace it in the queue
        wait_for(lambda: min(rejected("r0_agent"), rejected("scheduler")) >= 4)
        ticks_pass(plans, 16)
        assert finished(fleet).held and max(rejected("r0_agent"), rejected("scheduler")) == 5
