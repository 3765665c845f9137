"""The placing of each ray of a lidar's sweep, by where the robot was when it was measured.

LaserScan's definition stamps the first ray, and measures the others in order. Drivers differ:
TurtleBot3's stamp the end of the sweep, and list its rays from the last to the first. So the
timing is told from when a scan arrives, and from which one best fits the walls in a turn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.scans import FURTHEST, Scan, distances_to_walls
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.walls import Walls

STAMP_ERROR = 0.04  # seconds between a lidar's stamps and the odometry's
_TELLING_TURN = 0.02  # radians during a sweep, from which the timings give different pictures
_FITTED_RAYS = 90  # about so many of a sweep are compared with the walls
_OFF_THE_MAP = 0.3  # metres; a return further from any wall says no more about the timing
_FORGETTING = 0.9  # the weight that a timing's misfit keeps from one telling scan to the next


class Mount(NamedTuple):
    """The lidar's pose on the robot, in metres and radians."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    sense: float = 1.0  # -1 if it is upside down


class Sweep(NamedTuple):
    """A scan as its driver sent it. Times are seconds since the fleet's start."""

    stamp: float
    duration: float
    arrived: float
    angles: Array  # (rays,), in the lidar's frame
    ranges: Array  # (rays,), as `scans.cleaned` returns them
    nearest: float
    furthest: float
    mount: Mount


class _Timing(NamedTuple):
    """When the first and the last listed ray were measured, in sweeps after the stamp."""

    first: float
    last: float


_TIMINGS = (
    _Timing(0, 1),  # as defined
    _Timing(-1, 0),  # stamped at the end
    _Timing(0, -1),  # stamped at the end, and listed backwards
    _Timing(1, 0),  # stamped at the start, and listed backwards
    _Timing(0, 0),  # a simulator's, which measures all rays at once
)


def _possible(sweep: Sweep) -> list[_Timing]:
    """Return the timings by which no ray was measured after the scan arrived."""
    latest = max(sweep.arrived + STAMP_ERROR, sweep.stamp)
    return [each for each in _TIMINGS if sweep.stamp + max(each) * sweep.duration <= latest]


def span_of(sweep: Sweep) -> tuple[float, float]:
    """Return the times between which the robot's poses are needed to place the sweep."""
    last = max(max(each) for each in _possible(sweep))
    return sweep.stamp - sweep.duration - STAMP_ERROR, sweep.stamp + last * sweep.duration


class Deskewer:
    """The placer of one lidar's sweeps, which learns its driver's timing as it goes."""

    def __init__(self) -> None:
        self._misfits = dict.fromkeys(_TIMINGS, 0.0)  # metres from the walls, with the past faded

    def place(self, sweep: Sweep, poses: Array, floor: Scenario) -> Scan:
        """Return the sweep in the world's frame.

        `poses` (n, 4) holds the time, x, y and yaw of the robot's centre throughout `span_of`.
        """
        poses = np.column_stack([poses[:, :3], np.unwrap(poses[:, 3])])
        turn_rate = np.ptp(poses[:, 3]) / max(np.ptp(poses[:, 0]), STAMP_ERROR)
        timings = _possible(sweep)
        if floor.walled and turn_rate * sweep.duration > _TELLING_TURN:
            self._learn(sweep, poses, floor.walls, timings)
        timing = min(timings, key=self._misfits.__getitem__)
        origins, angles = _rays(sweep, timing, poses, np.arange(len(sweep.ranges)))
        middle = sweep.stamp + sweep.duration * (timing.first + timing.last) / 2
        blur = float(turn_rate) * STAMP_ERROR
        return Scan(middle, origins, angles, sweep.ranges, sweep.nearest, sweep.furthest, blur)

    def _learn(self, sweep: Sweep, poses: Array, walls: Walls, timings: Sequence[_Timing]) -> None:
        """Add to each timing's misfit how far from the walls it puts this sweep's returns.

        One that is not among the possible `timings` gets the worst misfit.
        """
        rays = np.flatnonzero(sweep.ranges < FURTHEST)
        rays = rays[:: max(1, len(rays) // _FITTED_RAYS)]
        for timing in _TIMINGS if len(rays) else ():
            misfit = _OFF_THE_MAP
            if timing in timings:
                origins, angles = _rays(sweep, timing, poses, rays)
                ways = np.column_stack([np.cos(angles), np.sin(angles)])
                returns = origins + sweep.ranges[rays, None] * ways
                apart = distances_to_walls(walls, returns, _OFF_THE_MAP)
                misfit = float(np.minimum(apart, _OFF_THE_MAP).mean())
            self._misfits[timing] = _FORGETTING * self._misfits[timing] + misfit


def _rays(sweep: Sweep, timing: _Timing, poses: Array, rays: Array) -> tuple[Array, Array]:
    """Return these rays' origins (n, 2) and angles (n,) in the world."""
    shares = rays / (len(sweep.ranges) - 1)
    times = sweep.stamp + sweep.duration * (timing.first + shares * (timing.last - timing.first))
    x, y, yaw = (np.interp(times, poses[:, 0], column) for column in poses[:, 1:].T)
    mount, cos, sin = sweep.mount, np.cos(yaw), np.sin(yaw)
    origins = [x + cos * mount.x - sin * mount.y, y + sin * mount.x + cos * mount.y]
    return np.column_stack(origins), yaw + mount.yaw + mount.sense * sweep.angles[rays]


def frames_to_try(frame: str, body_frame: str) -> list[str]:
    """Return the names that a scan's frame may have in tf, the likeliest first.

    A namespaced TurtleBot3 puts its namespace before every frame but the one in its scans.
    """
    prefix = body_frame.lstrip("/").rpartition("/")[0]
    frame = frame.lstrip("/")
    return [f"{prefix}/{frame}", frame] if prefix and "/" not in frame else [frame]
