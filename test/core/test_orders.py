"""Stops, pauses and hand-overs whose orders and messages come late, twice or out of sequence."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import small

from benchmarks.orders import mixed_orders
from stl_mpc_core import load_scenario
from stl_mpc_core.fleet.latch import Latch
from stl_mpc_core.fleet.messages import Mode, Pause
from stl_mpc_core.fleet.onboard.standstill import Standstill
from stl_mpc_core.fleet.scheduling.fleet_stops import FleetStops
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.storage.stops import StopRecord
from stl_mpc_core.world.frames import Sample


def running(ticks=3, **keys):
    robots = {"a": {"start": [3, 2]}, "b": {"start": [3, 0.5]}}
    defaults = {"max_accel": 3, "radius": 0.1}
    fleet = planned_fleet(load_scenario(small(robots=robots, defaults=defaults, **keys)))
    for _ in range(ticks):
        fleet.step()
    return fleet


@pytest.mark.parametrize("order", ["stop", "pause"])
def test_a_resume_ends_only_what_was_given_before_it_even_after_a_restart(order, tmp_path):
    record, fleet = StopRecord([tmp_path]), running()
    assert getattr(FleetStops(fleet.scheduler, record, 0), order)(given=5 * 10**9).success
    stops = FleetStops(Scheduler(fleet.scenario, epoch=2), record, now=9 * 10**9)
    reply = stops.resume(given=4 * 10**9)
    assert not reply.success and "sent 1.00 s before" in reply.message and stops.status
    assert stops.resume(given=6 * 10**9).success and not stops.status and not record.names()


def test_a_released_state_folders_stop_stands_and_can_be_ended(tmp_path):
    (tmp_path / "a.stop").touch()
    latch = Latch(StopRecord([tmp_path]), "a", now=10**9)  # a clock that has been set back
    assert latch.on and latch.inherited and latch.refusal(2 * 10**9, "it") is None


def test_a_new_schedulers_stop_counts_though_it_has_heard_no_robot():
    fleet = running()
    agent, old = fleet.agents["a"], fleet.scheduler
    for stopped in (True, False, True, False):
        old.set_stopped(stopped)
    late_resume = old.step(fleet.tick)["a"]
    agent.receive_directive(late_resume)
    new = Scheduler(fleet.scenario, epoch=2)
    new.set_stopped(True)
    agent.receive_directive(new.step(-1)["a"], clocks_agree=False)
    assert agent.mode == Mode.STOPPED
    agent.receive_directive(late_resume)
    assert agent.orders.stopped


def test_a_neighbour_passes_a_pause_on_but_never_ends_one():
    fleet = running()
    agent, neighbour = fleet.agents["a"], fleet.agents["b"]
    agent.receive_report(replace(neighbour.report(), pause=Pause(1, fleet.tick + 2, 2)))
    assert agent.mode == Mode.PAUSED
    agent.receive_report(replace(neighbour.report(), pause=Pause(2, 0, 2, fleet.tick + 6)))
    assert agent.mode == Mode.PAUSED


def test_a_stalled_robot_does_not_try_to_move_during_a_pause():
    fleet = running(12, simulation={"stalls": {"a": 2}})
    agent = fleet.agents["a"]
    assert agent.mode == Mode.STALLED and agent.pilot.input().any()
    fleet.scheduler.set_paused(True)
    for _ in range(3):
        fleet.step()
    assert not agent.pilot.input().any()


def test_movement_during_a_stop_is_noticed_and_a_slow_drift_is_not():
    def broken(metres_a_second, radians_a_second):
        standstill = Standstill()
        for seconds in range(600):
            position = np.array([metres_a_second * seconds, 0, 0])
            standstill.update(True, seconds, Sample(position, None, radians_a_second * seconds))
        return standstill.broken

    assert broken(0.05, 0) and broken(0, 0.1) and not broken(0.001, 0.002)


@pytest.mark.slow
def test_no_robot_moves_under_a_stop_among_mixed_orders(monkeypatch):
    runs = [mixed_orders(seed) for seed in range(6)]
    assert not any(run["stopped", True] for run in runs)
    assert all(run["free", True] for run in runs) and any(run["stopped", False] for run in runs)
    monkeypatch.setattr(Latch, "refusal", lambda *given: None)  # the trial can tell
    assert any(mixed_orders(seed)["stopped", True] for seed in range(12))
