"""Scans and battery readings as real drivers send them."""

import numpy as np
import pytest
from helpers import case
from test_batteries import BATTERY, charging
from test_clutter import only_repairs, texts

from benchmarks.sweeps import CART, DRIVERS, clutter_found
from stl_mpc_core import InputError, load_scenario, run
from stl_mpc_core.conditions.gauge import Gauge
from stl_mpc_core.conditions.sweeps import frames_to_try
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.world.robot import Battery


@pytest.mark.slow
@pytest.mark.parametrize("driver", DRIVERS)
def test_skewed_scans_in_curves_find_a_cart_and_no_wall(driver):
    from_the_cart = np.hypot(*(clutter_found(driver, 30, with_a_cart=True) - CART[:2]).T)
    assert len(from_the_cart) >= 4 and from_the_cart.max() < CART[2] + 0.15


def test_a_scans_frame_is_looked_for_under_the_robots_prefix_first():
    assert frames_to_try("base_scan", "tb1/base_footprint") == ["tb1/base_scan", "base_scan"]
    assert frames_to_try("/tb1/laser", "tb1/base_footprint") == ["tb1/laser"]
    assert frames_to_try("base_scan", "base_footprint") == ["base_scan"]


def gauged(readings, stated=1.0):
    gauge = Gauge(Battery(7200, 1800, ("dock",), level=stated))
    for seconds, percentage in enumerate(readings):
        gauge.advance(seconds, docked=False)
        gauge.read(seconds, percentage)
    return gauge


@pytest.mark.parametrize("scale", [1, 100])
@pytest.mark.parametrize("glitch", [0, 0.02, 1.2, 1.6, 37, 100])
@pytest.mark.parametrize("when", [0, 1, 30, 59])
def test_one_odd_reading_changes_nothing(scale, glitch, when):
    steady = [scale * (0.6 - seconds / 7200) for seconds in range(60)]
    gauge, usual = gauged([*steady[:when], glitch, *steady[when + 1 :]]), gauged(steady)
    assert gauge.level == pytest.approx(usual.level, abs=0.002)
    assert gauge.rate == pytest.approx(usual.rate, rel=0.02)


def test_a_swapped_battery_is_believed_and_one_percent_is_not_taken_for_full():
    swapped = gauged([0.2] * 20 + [0.95] * 3)
    assert swapped.level == pytest.approx(0.95) and swapped.rate * 7200 == pytest.approx(1, abs=0.1)
    assert gauged(np.linspace(8, 1, 400), stated=0.1).level < 0.03


@pytest.mark.parametrize(("limit", "says_full"), [(0.95, False), (0.8, False), (0.8, True)])
@pytest.mark.slow
def test_a_charge_ends_when_the_charger_does(limit, says_full):
    battery = {**BATTERY, "lasts": "1h", "charges_in": "400s"}
    fleet = planned_fleet(load_scenario(charging([0.17, 1], battery=battery)))
    fleet.scheduler.improving = False
    ticks_at_the_limit = 0
    for _ in range(600):
        fleet.plant.levels["r0"] = level = min(fleet.plant.levels["r0"], limit)
        ticks_at_the_limit += level == limit
        fleet.agents["r0"].perception.gauge.read(fleet.tick, level, says_full and level == limit)
        fleet.step()
    assert 0 < ticks_at_the_limit < (15 if says_full else 140) and level < limit


@pytest.mark.slow
def test_a_charge_ends_at_full_and_under_a_cap():
    result = only_repairs(load_scenario(charging([0.3, 1], 300, {**BATTERY, "full": 0.7})))
    assert "ends its charge" in texts(result) and 0.7 <= result.levels["r0"].max() < 0.8
    result = run(case("charge_cap"))
    assert result.held and 0.7 < result.levels["ada"].max() <= 0.8
    with pytest.raises(InputError, match=r"full is 0.1, and must be at least 0.05 over its"):
        load_scenario(charging([0.5], battery={**BATTERY, "full": 0.1}))
