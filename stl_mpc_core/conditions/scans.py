"""The finding of clutter in a lidar's scans: returns that stay, and that nothing known explains."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.clutter import (
    CELL,
    CLEAR,
    KIND,
    SEEN,
    TICK,
    Clutter,
    cells_at,
    centres,
    keys_of,
)
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.walls import Walls, divided

FURTHEST = 5.0  # metres; beyond it, a small error in the heading puts a wall anywhere
_NOISE, _HEADING_ERROR = 0.07, 0.03  # metres and radians; the last only of a real robot
_STAYS, _GONE = 2.0, 1.0  # seconds until a thing is clutter, and until it no longer is
_BLINK = 0.6  # seconds for which a cell may be missed
_MOST_RAYS = 1440  # that are searched for clutter; a denser scan is thinned
_TRAVEL_IN_A_SCAN = 1.0  # metres that a lidar may move during one scan
_LINKED_STEPS = 4  # spacings of the rays, beyond a cell, within which two returns are of one thing
_LINKED_RAYS = 2  # rays apart that such returns may be, so that one between them may be lost
_RANGE_MARGIN = 3 * CELL  # metres at the end of its range, in which a lidar clears no cell
_BESIDE = 1.5 * CELL  # metres from a return, within which no cell is cleared


class Scan(NamedTuple):
    """A lidar's rays in the world's frame, with ranges as `cleaned` returns them."""

    seconds: float  # since the fleet's start
    origins: Array  # (rays, 2): where the lidar was for each
    angles: Array  # (rays,), in radians
    ranges: Array  # (rays,), in metres
    nearest: float  # metres: the least range that it can measure
    furthest: float  # and the greatest
    blur: float = 0.0  # radians by which a turn leaves the angles in doubt

    @classmethod
    def all_round(cls, seconds: float, origin: Array, ranges: Array, furthest: float) -> Scan:
        """Return the scan of a lidar that measures a full circle at once, from the x axis on."""
        angles = math.tau / len(ranges) * np.arange(len(ranges))
        return cls(seconds, np.tile(origin, (len(ranges), 1)), angles, ranges, 0.0, furthest)

    @property
    def origin(self) -> Array:
        """The (2,) point at which the lidar was halfway through."""
        return self.origins[len(self.origins) // 2]

    @property
    def step(self) -> float:
        """The radians from ray to ray."""
        return abs(float(self.angles[-1] - self.angles[0])) / (len(self.angles) - 1)


def cleaned(ranges: Array, nearest: float, furthest: float) -> Array:
    """Return the ranges, with infinity for a ray that met nothing and NaN for a useless one.

    Zero, NaN, minus infinity and anything under `nearest` are errors or too close (REP 117).
    """
    is_valid = (ranges > 0) & (ranges >= nearest)
    return np.where(is_valid, np.where(ranges < furthest, ranges, np.inf), np.nan)


class _Streaks:
    """A record of the cells that have turned up in scan after scan, and since when."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds  # for which a cell must last
        self._spans: dict[int, tuple[float, float]] = {}  # by cell, the first and the last time

    def lasting(self, cells: Array, now: float, before: float) -> Array:
        """Note these cells, and return a mask of those that have lasted for long enough.

        `before` is the time of the last scan.
        """
        oldest = min(before, now - _BLINK)
        spans = {key: span for key, span in self._spans.items() if span[1] >= oldest}
        keys = keys_of(cells).tolist()
        firsts = [spans.get(key, (now,))[0] for key in keys]
        spans.update((key, (first, now)) for key, first in zip(keys, firsts, strict=True))
        self._spans = spans
        return now - np.array(firsts) >= self._seconds - 1e-6


class ClutterDetector:
    """One robot's search for clutter in its scans.

    `passing` (n, 2) holds the last scan's returns that may yet move away.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.doors: Sequence[Region] = ()  # in which nothing counts as clutter
        self.passing = np.empty((0, 2))
        self.seconds = -math.inf  # of the last scan
        self._staying, self._gone = _Streaks(_STAYS), _Streaks(_GONE)

    def see(
        self, scan: Scan, floor: Scenario, bodies: Array, known: Clutter, stale: int
    ) -> Clutter:
        """Return the cells that the scan newly shows to be taken or clear, compared with `known`.

        A known cell that was last seen before the tick `stale` is returned again, to renew it.
        `floor` gives the walls and the workspace, and `bodies` (n, 3) holds x, y and the radius of
        each disc in which there is a robot.
        """
        before, self.seconds = self.seconds, scan.seconds
        tick = math.floor(scan.seconds / floor.dt + 1e-6)
        points = self._unexplained(scan, floor, bodies)
        taken = known.rows[known.rows[:, KIND] != CLEAR]
        taken = taken[lengths(centres(taken[:, :2]) - scan.origin) < FURTHEST + _TRAVEL_IN_A_SCAN]
        if not (len(points) or len(taken)):
            self.passing = points
            return Clutter()
        cells = cells_at(points)
        cell_keys, first, cell_of_point = np.unique(
            keys_of(cells), return_index=True, return_inverse=True
        )
        is_known = np.isin(cell_keys, keys_of(taken))
        stays = self._staying.lasting(cells[first], scan.seconds, before) | is_known
        self.passing = points[~stays[cell_of_point]]
        is_fresh = np.isin(cell_keys, keys_of(taken[taken[:, TICK] >= stale]))
        # Only what was seen can be seen to have gone.
        through = self._seen_through(scan, taken[taken[:, KIND] == SEEN, :2], points)
        gone = through[self._gone.lasting(through, scan.seconds, before)]
        found = Clutter.of(cells[first[stays & ~is_fresh]], tick, SEEN)
        return Clutter(found.data + Clutter.of(gone, tick, CLEAR).data)

    def _unexplained(self, scan: Scan, floor: Scenario, bodies: Array) -> Array:
        """Return the (n, 2) points hit that are no wall, door or robot, without lone specks."""
        stride = math.ceil(len(scan.ranges) / _MOST_RAYS)
        rays = stride * np.flatnonzero(scan.ranges[::stride] < FURTHEST)
        ranges, angles = scan.ranges[rays], scan.angles[rays]
        ways = np.column_stack([np.cos(angles), np.sin(angles)])
        points = scan.origins[rays] + ranges[:, None] * ways
        error = self.robot.max_tracking_error
        # For each point, the metres by which it may be off.
        tolerance = _NOISE + error + ((_HEADING_ERROR if error else 0.0) + scan.blur) * ranges
        low, high = floor.workspace[:, :2] + [[-self.robot.radius], [self.robot.radius]]
        unexplained = ((points > low) & (points < high)).all(axis=1)
        if floor.walled and unexplained.any():  # walls explain the most, so they come first
            to_walls = distances_to_walls(floor.walls, points[unexplained], tolerance.max())
            unexplained[unexplained] = to_walls > tolerance[unexplained]
        if not unexplained.any():
            return points[unexplained]
        for body in bodies[lengths(bodies[:, :2] - scan.origin) < FURTHEST + bodies[:, 2]]:
            unexplained &= lengths(points - body[:2]) > body[2] + tolerance
        if floor.walled and unexplained.any():
            unexplained[unexplained] = ~floor.walls.covers(points[unexplained])
        for door in self.doors if unexplained.any() else ():
            depths = door.depth_from_above(points[unexplained])
            unexplained[unexplained] = depths < -tolerance[unexplained]
        points, rays, ranges = points[unexplained], rays[unexplained], ranges[unexplained]
        widest_gap = CELL + _LINKED_STEPS * stride * scan.step * ranges[1:]
        gaps = lengths(np.diff(points, axis=0))
        linked = (np.diff(rays) <= _LINKED_RAYS * stride) & (gaps < widest_gap)
        has_a_neighbour = np.append(linked, False) | np.append(False, linked)
        return points[has_a_neighbour] if len(points) else points

    def _seen_through(self, scan: Scan, cells: Array, returns: Array) -> Array:
        """Return the cells that a ray has passed through, and that are near none of `returns`."""
        if not len(cells):
            return cells
        rays, _ = _rays_towards(scan, centres(cells) - scan.origin)
        offsets = centres(cells) - scan.origins[rays]  # the lidar moved during its sweep
        rays, apart = _rays_towards(scan, offsets)
        distances = lengths(offsets)
        in_sight = (distances > scan.nearest + CELL) & (apart <= scan.step)
        in_sight &= distances < min(scan.furthest, FURTHEST) - _RANGE_MARGIN
        in_sight[in_sight] = scan.ranges[rays[in_sight]] > distances[in_sight] + CELL
        cells = cells[in_sight]
        if len(cells) and len(returns):  # an edge, or a thing that the localiser has shifted
            from scipy.spatial import cKDTree

            near = _BESIDE + self.robot.max_tracking_error + scan.blur * distances[in_sight]
            cells = cells[cKDTree(returns).query(centres(cells))[0] > near]
        return cells


def _rays_towards(scan: Scan, offsets: Array) -> tuple[Array, Array]:
    """Return the ray nearest to each of the (n, 2) directions, and the radians between them."""
    bearings = np.arctan2(offsets[:, 1], offsets[:, 0])
    order = np.argsort(scan.angles % math.tau)
    after = np.searchsorted(scan.angles[order] % math.tau, bearings % math.tau)
    beside = order[np.stack([after - 1, after % len(order)])]  # (2, n)
    apart = np.abs((scan.angles[beside] - bearings + math.pi) % math.tau - math.pi)
    return np.choose(apart.argmin(axis=0), beside), apart.min(axis=0)


def distances_to_walls(walls: Walls, points: Array, most: float) -> Array:
    """Return the metres from each of the (n, 2) points to a wall, or infinity beyond `most`."""
    return _distances(walls, np.ascontiguousarray(points, float).tobytes(), most)


@lru_cache(32)  # a robot that rests sees the same at each tick
def _distances(walls: Walls, points: bytes, most: float) -> Array:
    return _wall_tree(walls).query(np.frombuffer(points).reshape(-1, 2), distance_upper_bound=most)[
        0
    ]


@lru_cache(2)
def _wall_tree(walls: Walls) -> Any:
    """Return a k-d tree of points along the walls' edges, at most half a cell apart."""
    from scipy.spatial import cKDTree

    return cKDTree(divided(walls.pieces, CELL / 2).mean(axis=1), leafsize=32)
