"""A spinning lidar on a robot that weaves through a building, as real drivers would report it."""

import math

import numpy as np

from stl_mpc_core import load_scenario
from stl_mpc_core.conditions.clutter import OWN_CELLS, Clutter, centres
from stl_mpc_core.conditions.scans import ClutterDetector, cleaned
from stl_mpc_core.conditions.sweeps import Deskewer, Mount, Sweep, span_of

PERIOD, RAYS, REACH = 0.2, 360, 3.5
ANGLES = math.tau / RAYS * np.arange(RAYS)
CART = np.array([10.5, 6.9, 0.25])  # x, y and radius
# By driver: the stamp's place in the sweep, and whether the rays are listed from last to first.
DRIVERS = {"as defined": (0, False), "stamped at the end": (1, False), "TurtleBot3": (1, True)}


def pose(seconds):
    """x, y and yaw along the building's corridor. It turns at up to 1 rad/s."""
    return 9 + 2.5 * np.sin(0.1 * seconds), 6 + 0.15 * np.sin(seconds), 2 * np.sin(0.5 * seconds)


def cast(origins, angles, edges, discs):
    """The metres to the first edge or disc, for each ray from its own origin."""
    ways = np.exp(1j * angles)[:, None]
    ends = ((edges @ [1, 1j])[:, :, None] - origins) / ways.T  # (edges, 2, rays), along each ray
    first, second = ends[:, 0], ends[:, 1]
    crosses = first.imag * second.imag < 0
    share = first.imag / np.where(crosses, first.imag - second.imag, 1)
    ahead = first.real + share * (second.real - first.real)
    ranges = np.where(crosses & (ahead > 0), ahead, np.inf).min(axis=0)
    for x, y, radius in discs:
        centre = (complex(x, y) - origins) / ways[:, 0]
        ahead = centre.real - np.sqrt((radius**2 - centre.imag**2).clip(0))
        hits = (np.abs(centre.imag) < radius) & (ahead > 0)
        ranges = np.where(hits, np.minimum(ranges, ahead), ranges)
    return ranges


def clutter_found(driver, seconds, with_a_cart, seed=0):
    """Return the (n, 2) centres of all cells that were ever taken for clutter."""
    scenario = load_scenario("building", defaults={"max_tracking_error": 0.1})
    rng, (stamped_at, backwards) = np.random.default_rng(seed), DRIVERS[driver]
    detector, deskewer = ClutterDetector(next(iter(scenario.robots.values()))), Deskewer()
    edges, mount = scenario.walls.around(np.array([9.0, 6.0]), 7.0), Mount(-0.03, 0.0, 0.0)
    known, ever = Clutter(), np.empty((0, 2))
    for began in np.arange(0, seconds, PERIOD):
        shares = np.arange(RAYS)[:: -1 if backwards else 1] / RAYS
        x, y, yaw = pose(began + PERIOD * shares)
        origins = x + 1j * y + mount.x * np.exp(1j * yaw)
        ranges = cast(origins, yaw + ANGLES, edges, [CART] * with_a_cart)
        ranges += rng.normal(0, 0.015, RAYS)
        invalid = rng.random(RAYS) < 0.04
        ranges[invalid] = rng.choice([0, 0.05, np.nan, -np.inf, np.inf], invalid.sum())
        stamp = began + stamped_at * PERIOD + rng.uniform(-0.01, 0.02)
        arrived = began + PERIOD + rng.uniform(0.02, 0.3)
        ranges = cleaned(ranges, 0.12, REACH)
        sweep = Sweep(stamp, PERIOD, arrived, ANGLES, ranges, 0.12, REACH, mount)
        times = np.linspace(*span_of(sweep), 12)
        scan = deskewer.place(sweep, np.column_stack([times, *pose(times)]), scenario.floor)
        if news := detector.see(scan, scenario.floor, np.empty((0, 3)), known, 0):
            known = known.merged(news, OWN_CELLS)
            ever = np.unique(np.vstack([ever, centres(known.taken)]), axis=0)
    return ever


def measure():
    rows = {}
    for driver in DRIVERS:
        from_the_cart = np.hypot(*(clutter_found(driver, 60, True, 100) - CART[:2]).T)
        rows[driver] = {
            "cells on a cart, in a minute": int((from_the_cart < CART[2] + 0.15).sum()),
            "cells elsewhere": int((from_the_cart >= CART[2] + 0.15).sum()),
            "cells in an hour with no cart": len(clutter_found(driver, 3600, False, 101)),
        }
    return rows
