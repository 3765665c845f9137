"""Clocks that are wrong, stops that must stand, and what outlasts a power cut."""

import random

import pytest
import yaml
from helpers import small

from benchmarks.changes import offer
from benchmarks.computers import Site, early_reboot, failing, power_cut
from stl_mpc_core import InputError, load_scenario
from stl_mpc_core.fleet.clock import NANO, FleetClock
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.storage.mission import MissionFile
from stl_mpc_core.storage.stops import StopRecord

MS = NANO // 1000


class Computer:
    def __init__(self, error=0):
        self.now, self.error = 1000 * NANO, error
        self.clock = FleetClock(100 * MS, lambda: self.now + self.error, lambda: self.now - 77)

    def hears(self, down=0, up=0, skew=0, times=1):
        """A directive that took `down` to arrive, after a report that took `up`."""
        for _ in range(times):
            self.clock.compare(self.now - down, skew, self.clock.now() - self.now - up)
        return self.clock


def test_no_delay_is_blamed_on_a_clock():
    computer = Computer()
    for delay in [900 * MS, 70 * MS, 1500 * MS] * 10:
        clock = computer.hears(delay, delay)
        assert not clock.agreed and not clock.trouble
    assert computer.hears(MS).agreed and computer.hears(5 * NANO, 5 * NANO).agreed


@pytest.mark.parametrize("sign", [1, -1])
def test_a_drift_is_reported_before_it_matters_and_a_wrong_clock_at_once(sign):
    assert not Computer(sign * 20 * MS).hears(MS, MS).trouble
    clock = Computer(sign * 30 * MS).hears(MS, MS, times=2)
    assert clock.agreed and "drifts" in clock.trouble
    clock = Computer(sign * 2 * NANO).hears(MS, MS)
    assert not clock.agreed and f"is {sign * 2:+}.00 s from" in clock.trouble


@pytest.mark.parametrize("step", [3600 * NANO, -3600 * NANO, 80 * MS])
def test_the_fleets_time_goes_on_through_a_step(step):
    computer = Computer()
    computer.hears().running = True
    computer.error += step
    assert computer.clock.now() == computer.now and computer.clock.last_step == step
    assert not computer.hears().trouble
    for restarted in (Computer(), Computer(step)):  # beside a scheduler whose clock has stepped
        assert restarted.hears(skew=step).agreed and restarted.clock.now() == restarted.now


def test_a_scheduler_with_a_wrong_clock_takes_the_agents_time():
    computer = Computer(-86400 * NANO)
    for age in (300 * MS, 2 * MS, 40 * MS):
        computer.clock.join(computer.now - age, 0)
    assert computer.clock.now() == computer.now - 2 * MS


@pytest.mark.parametrize(
    ("order", "mode"), [("set_stopped", Mode.STOPPED), ("set_paused", Mode.PAUSED)]
)
def test_an_order_to_a_new_scheduler_outweighs_the_counts_of_the_old(order, mode):
    fleet = planned_fleet(load_scenario(small()))
    for on in (True, False):
        getattr(fleet.scheduler, order)(on)
        for _ in range(12):
            fleet.step()
    fleet.scheduler = Scheduler(fleet.scenario, epoch=2)
    getattr(fleet.scheduler, order)(True)  # before it has heard from any robot
    for _ in range(15):
        fleet.step()
    assert fleet.agents["a"].mode == mode
    assert abs(fleet.plant.states["a"][2:]).max() < 1e-9


def test_a_scheduler_that_joins_an_old_run_counts_no_robot_as_lost():
    fleet = planned_fleet(
        load_scenario(small(robots={"a": {"start": [3, 2]}, "b": {"start": [1, 1]}}))
    )
    scheduler = Scheduler(fleet.scenario, epoch=2)
    for agent in fleet.agents.values():
        scheduler.receive(agent.report())
    scheduler.step(10**6)
    assert not scheduler.is_lost("b") and not scheduler.grants


def test_a_stop_that_cannot_be_recorded_says_so(tmp_path):
    (tmp_path / "file").touch()
    assert "not recorded" in StopRecord([tmp_path / "file" / "below"]).add("a")
    both = StopRecord([tmp_path / "file" / "below", tmp_path / "state"])
    assert both.add("a") is None and both.has("a") and not both.has("b")
    assert both.remove("a") is None and not both.has("a")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4, 9, 13])
def test_failing_computers_cause_no_contact_and_leave_nobody_out(seed):
    found = failing(seed)
    assert not found["contact"] and not found["left out"] and found["regained"]


def site_with_a_job(folder):
    keys = small(defaults={"max_accel": 3, "radius": 0.1})
    keys["robots"]["b"] = {"start": [0.5, 0.5]}
    keys["regions"]["corner"] = {"x": [5, 6], "y": [0, 0.8]}
    keys["tasks"] = {place: f"eventually[0,30] a in {place}" for place in ("left", "right")}
    keys["once"] = {
        "fetch": "eventually[0,20] a in corner",
        "later": "eventually[200,230] a in corner",
    }
    (folder / "s.yaml").write_text(yaml.safe_dump(keys))
    return keys, Site(load_scenario(folder / "s.yaml"), folder)


@pytest.mark.slow
def test_a_change_and_a_finished_job_outlast_power_cuts(tmp_path):
    keys, site = site_with_a_job(tmp_path)
    site.wait(35)
    del keys["robots"]["b"], keys["tasks"]["left"]
    site.offers.append((0, offer(keys)))
    site.wait(15)
    for absent in ((), ("b",)):  # the robot that has left may be there still, or not
        power_cut(site, random.Random(0))
        for name in absent:
            del site.agents[name]
        site.wait(15)
        assert site.tick > 0 and site.agents["a"].mode == Mode.FOLLOWING
        assert {task.name for task in site.agents["a"].scenario.tasks} == {"right", "later"}
    keys["tasks"]["low"] = "a.y <= 3.9"
    site.offers.append((0, offer(keys)))
    early_reboot(site, random.Random(0))
    site.wait(20)
    assert {task.name for task in site.agents["a"].scenario.tasks} == {"right", "later", "low"}


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "\0" * len(text), "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"revision": 0', '"revision": 7'), "checksum is wrong"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer stl_mpc"),
        (lambda text: text, "another file"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_left_alone(spoil, cause, tmp_path):
    site = Site(load_scenario(small()), tmp_path)
    site.wait(6)
    site.file.path.write_text(text := spoil(site.file.path.read_text()))
    with pytest.raises(InputError, match=f"mission.json: .*{cause}.* move it away"):
        MissionFile(tmp_path, load_scenario(small(dt=0.4))).read()
    assert site.file.path.read_text() == text
