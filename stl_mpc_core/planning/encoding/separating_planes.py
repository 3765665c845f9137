"""The few half-planes that keep each tick of a path clear of the walls and robots near it.

They are drawn around a given path, so they choose no side: the path has done that. A path stays
within its three control points, so a plane that clears those clears the whole tick.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.motion import Motion
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.encoding.speed_limits import limit_speeds
from stl_mpc_core.planning.margins import manners
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.margins.stopping_room import (
    box_gap,
    middle_of_hull,
    parting,
    planned_hulls,
    shifts,
    shortest,
    swept_box,
    to_sides,
)
from stl_mpc_core.planning.turn import standing_ticks
from stl_mpc_core.routes.mover import Mover
from stl_mpc_core.world.curves import lengths, spread
from stl_mpc_core.world.walls import Walls


class Planes(NamedTuple):
    """Half-planes that a path's control points must keep to.

    `normals[i] @ control point j >= offsets[i, j]`, in the tick that starts at `rows[i]`.
    """

    rows: Array
    normals: Array  # (planes, axes)
    offsets: Array  # (planes, 3)


def fence(problem: Problem, walls: Walls | None, among_robots: bool, soft: bool = False) -> Array:
    """Add the half-planes as rows, and keep the team so near its incumbent that they suffice.

    That trust region is a box round each position. It returns the variables that say how far the
    path is inside `soft` fences.
    """
    depths = [np.empty(0, int)]
    for motion in problem.motions:
        scenario = problem.scenario
        mover = mover_of(scenario, motion.robot)
        states = problem.incumbent[np.vstack([motion.x[:1], motion.looped])]
        curves = planned_hulls(scenario, motion.robot, states)
        least = mover.leeway
        wider = max(tuning.TRUST_LEEWAYS * least, tuning.TRUST_ROOMS * mover.room)
        trust = np.full(len(curves), max(wider, tuning.TRUST_TICKS * mover.speed))
        planes = []
        if walls is not None and len(walls.pieces):
            own, free = _along_walls(walls, curves, mover, float(trust[0]))
            trust = np.clip(free / math.sqrt(2), least, trust)
            planes.append(own)
        if scenario.map and scenario.map.speed:
            trust = limit_speeds(problem, motion, scenario.map.speed, trust)
        if among_robots:
            planes += _between_robots(problem, motion, curves, float(trust.max()))
        if planes or scenario.map:
            _trust(problem, motion, trust)
        if planes:
            joined = Planes(*map(np.concatenate, zip(*planes, strict=True)))
            depths.append(_add_rows(problem, motion, joined, curves, trust, soft))
    return np.concatenate(depths)


def _along_walls(walls: Walls, curves: Array, mover: Mover, trust: float) -> tuple[Planes, Array]:
    """Return the walls' planes, and how far each tick's path may move before it meets another.

    The nearest piece gives a plane, which also hides the pieces behind it; and so on.
    """
    flat = curves[..., :2]
    ticks = np.arange(len(curves))
    centres, radii = spread(flat)
    times = np.clip(radii.max() / walls.half_piece / 2, 1, tuning.LONG_TICK_PIECES)
    count = int(tuning.WALL_PIECES * times)
    pieces, unseen = walls.nearest(centres, count)  # (ticks, count, 2, 2)
    away, from_the_start = _away_from(pieces, flat)
    distances = lengths(away)
    room = _room(mover, mover.room, from_the_start, ticks)
    found: list[Planes] = []
    for _ in range(tuning.WALL_PLANES):
        nearest = distances.argmin(axis=1)
        rows = ticks[distances[ticks, nearest] < mover.room + math.sqrt(2) * trust]
        if found and not len(rows):
            break
        normals = away[rows, nearest[rows]] / distances[rows, nearest[rows], None].clip(1e-12)
        heights = np.einsum("tpea,ta->tpe", pieces[rows], normals).max(axis=2)
        level = heights[np.arange(len(rows)), nearest[rows]]
        distances[rows] = np.where(heights <= level[:, None] + 1e-9, np.inf, distances[rows])
        normals = np.hstack([normals, np.zeros((len(rows), curves.shape[2] - 2))])
        found.append(Planes(rows, normals, np.tile((level + room[rows])[:, None], 3)))
    free = np.minimum(distances.min(axis=1), unseen - radii) - mover.room
    return Planes(*map(np.concatenate, zip(*found, strict=True))), free


def _away_from(pieces: Array, hulls: Array) -> tuple[Array, float]:
    """Return the shortest vector from each piece to its tick's hull, and the start's distance.

    `pieces` is (ticks, count, 2, 2), `hulls` (ticks, 3, 2), and the vectors are (ticks, count, 2).
    Points are taken as complex numbers, so that all pairs take two array operations.
    """
    ends = np.moveaxis(pieces[..., 0] + 1j * pieces[..., 1], -1, 0)  # (2, ticks, count)
    corners = (hulls[..., 0] + 1j * hulls[..., 1]).T[..., None]  # (3, ticks, 1)
    to_corners = _offsets(corners, ends[0], ends[1])
    to_edges = -_offsets(ends, corners[[0, 1, 0], None], corners[[1, 2, 2], None])
    options = np.concatenate([to_corners, to_edges.reshape(6, *ends.shape[1:])])
    best = (options.real**2 + options.imag**2).argmin(axis=0)
    away = np.take_along_axis(options, best[None], axis=0)[0]
    return np.stack([away.real, away.imag], axis=-1), float(np.abs(to_corners[0, 0]).min())


def _offsets(points: Array, starts: Array, ends: Array) -> Array:
    """Return the complex offsets to points from the nearest point of segments."""
    along, relative = ends - starts, points - starts
    inverse = along.conj() / np.maximum(along.real**2 + along.imag**2, 1e-18)
    return relative - (relative * inverse).real.clip(0, 1) * along


def _room(mover: Mover, wanted: float, at_first: float, offsets: Array) -> Array:
    """Return the room to keep at each of these ticks after the anchor.

    A robot that starts nearer than it should be draws away gradually.
    """
    return np.minimum(wanted, at_first + mover.escape((offsets - 1).clip(0)))


def _between_robots(
    problem: Problem, motion: Motion, curves: Array, trust: float
) -> Iterator[Planes]:
    """Yield the planes that keep the (ticks, 3, axes) `curves` clear of each robot near them."""
    scenario = problem.scenario
    turn = problem.turn
    robot = motion.robot
    mover = mover_of(scenario, robot)
    stopping_room = scenario.faults.stopping_room
    extent = np.array([curves.min(axis=(0, 1)), curves.max(axis=(0, 1))])
    for name, plan in turn.plans.items():
        other = scenario.robots[name]
        if other is robot or not robot.radius + other.radius:
            continue
        count = motion.length
        if motion.period:  # until both loops repeat together
            # At least one lap of the other's, since a parked robot's own lap is one tick.
            most = max(tuning.FENCED_LAPS * motion.period, plan.period)
            together = min(math.lcm(motion.period, plan.period), most)
            count = max(motion.lead_in, plan.loop_start - turn.anchor) + together
        if name in turn.unplanned:
            count = standing_ticks(turn)
        apart = mover.room + mover_of(scenario, other).room
        within = apart + math.sqrt(2) * trust
        if box_gap(extent, swept_box(scenario, other, plan)) > within:
            continue
        hulls = planned_hulls(scenario, other, plan.states_at(turn.anchor + np.arange(count + 3)))
        at_first = float(lengths(curves[0, 0] - hulls[0, 0]))
        # Each of its own ticks, against each of the other's that may be out of step with it.
        offsets = np.repeat(np.arange(count), len(shifts(scenario)))
        theirs = offsets + np.tile(shifts(scenario), count)
        theirs = theirs.clip(0, count - 1 if name in turn.unplanned else None)
        rows = motion.index(offsets)
        if found := _parting_planes(curves[rows], hulls[theirs], within, stopping_room):
            near, normals, levels = found
            room = _room(mover, apart, at_first, offsets[near])
            yield Planes(rows[near], normals, levels + room[:, None])


def _parting_planes(
    own: Array, theirs: Array, within: float, at_any_pace: bool
) -> tuple[Array, Array, Array] | None:
    """Return the ticks in which two robots are near, their normals, and the other's heights.

    It is None if they are never near. Robots that keep their pace need only keep each control point
    from its counterpart.
    """
    if at_any_pace:
        (centres, radii), (their_centres, their_radii) = spread(own), spread(theirs)
        near = lengths(centres - their_centres) - radii - their_radii < within
        if not near.any():
            return None
        normals = parting(own[near], theirs[near])[0]
        heights = np.einsum("tja,ta->tj", theirs[near], normals)
        return near, normals, np.tile(heights.max(axis=1, keepdims=True), 3)
    relative = own - theirs
    centres, radii = spread(relative)
    near = lengths(centres) - radii < within
    if not near.any():
        return None
    away = -shortest(to_sides(np.zeros_like(centres[near]), relative[near]))
    normals = away / lengths(away)[:, None].clip(1e-12)
    return near, normals, np.einsum("tja,ta->tj", theirs[near], normals)


def _trust(problem: Problem, motion: Motion, trust: Array) -> None:
    """Bound each inner position to a box round the incumbent's. `trust` is (ticks,), in metres."""
    low, high = problem.program.low, problem.program.high
    centre = motion.x[1:-1, motion.robot.model.position[:2]]
    radius = np.minimum(trust[:-1], trust[1:])[:, None]
    around = problem.incumbent[centre].clip(low[centre], high[centre])
    low[centre] = np.maximum(low[centre], around - radius)
    high[centre] = np.minimum(high[centre], around + radius)


def _add_rows(
    problem: Problem, motion: Motion, planes: Planes, curves: Array, trust: Array, soft: bool
) -> Array:
    """Add a row for each control point that could reach its plane, and that is not pinned.

    Returns the variables that say how far the path is inside `soft` fences.
    """
    program = problem.program
    model = motion.robot.model
    rows, normals, offsets = planes
    scenario = problem.scenario
    extra = manners.ROOM if manners.has_manners(scenario) else 0.0
    offsets = offsets + extra
    slack = np.einsum("pja,pa->pj", curves[rows], normals) - offsets
    wanted = slack < (trust[rows] * np.abs(normals).sum(axis=1))[:, None]
    wanted[rows == 0, :2] = False
    middle, of_next = middle_of_hull(problem.scenario, motion.robot)
    wanted[:, 1] &= not of_next.any()  # the middle of a straight line adds nothing
    if not motion.period:
        wanted[rows == motion.length - 1, 2] = False
    inside = lacking = np.full(motion.length, -1)
    if soft:
        price = tuning.FENCE_PRICE * manners.price_of_a_metre(scenario)
        inside = problem.add_slacks(np.inf, price, np.zeros(motion.length))
    if extra:
        present = np.zeros(motion.length)
        np.maximum.at(present, rows, np.where(wanted, -slack, 0.0).max(axis=1).clip(0, extra))
        lacking = problem.add_slacks(extra, manners.price(scenario, "room"), present)
    position = np.eye(len(model.states))[model.position]
    points = ((motion.x[:-1], position), (motion.x[:-1], middle), (motion.looped, position))
    for j, (states, to_point) in enumerate(points):
        own = wanted[:, j]
        columns = np.column_stack([states[rows[own]], inside[rows[own]], lacking[rows[own]]])
        entries = np.column_stack([normals[own] @ to_point, np.ones((own.sum(), 2))])
        program.add_rows(
            columns, np.where(np.abs(entries) < 1e-9, 0.0, entries), offsets[own, j], np.inf
        )
    return inside[inside >= 0]
