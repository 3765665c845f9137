"""Simple polygons, as (corners, 2) arrays: checking them, and cutting them into convex parts."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError

_STRAIGHT = 1e-9  # radians


def sides(outline: Array) -> Array:
    """Return the two ends of each side, as (corners, 2, 2)."""
    return np.stack([outline, np.roll(outline, -1, axis=0)], axis=1)


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _turns(outline: Array) -> Array:
    """Return the angle by which the border turns left at each corner."""
    after = np.roll(outline, -1, axis=0) - outline
    before = np.roll(after, 1, axis=0)
    return np.arctan2(_cross(before, after), (before * after).sum(axis=1))


def simple_outline(corners: Array) -> Array:
    """Return the corners anticlockwise, with none repeated. Raise InputError if edges cross."""
    corners = corners[np.abs(corners - np.roll(corners, 1, axis=0)).max(axis=1) > 1e-9]
    if len(corners) < 3:
        raise InputError("a region needs an area: give at least three different corners")
    turns = _turns(corners)
    if np.abs(turns).max() > np.pi - _STRAIGHT:
        raise InputError("the outline doubles back on itself, so the region has no area there")
    winding = np.sign(turns.sum())
    bends_both_ways = (winding * turns).min() < -_STRAIGHT
    if abs(abs(turns.sum()) - 2 * np.pi) > 1e-6 or (bends_both_ways and _crosses_itself(corners)):
        raise InputError("the polygon's edges cross; list the corners in order around it")
    return corners if winding > 0 else corners[::-1]


def _crosses_itself(outline: Array) -> bool:
    """Return whether any two sides cross: each has the other's ends on opposite sides of it."""
    starts = outline
    ends = np.roll(outline, -1, axis=0)
    along = (ends - starts)[:, None]
    straddles = _cross(along, starts - starts[:, None]) * _cross(along, ends - starts[:, None]) < 0
    return bool((straddles & straddles.T).any())


def encloses(outline: Array, points: Array) -> Array:
    """Return whether each of the (..., 2) points is inside, by the parity of sides to its right."""
    starts = outline
    ends = np.roll(outline, -1, axis=0)
    y = points[..., 1, None]
    level = (starts[:, 1] > y) != (ends[:, 1] > y)
    on_the_left = _cross(ends - starts, points[..., None, :] - starts) > 0
    return (level & (on_the_left == (ends[:, 1] > starts[:, 1]))).sum(axis=-1) % 2 == 1


def convex_parts(outline: Array) -> list[Array]:
    """Return convex polygons that together are the outline.

    Clip ears, then join neighbours for as long as they stay convex (Hertel and Mehlhorn).
    """
    if _turns(outline).min() >= -_STRAIGHT:
        return [outline]
    parts, cuts = _ears(outline)
    for first, last in cuts:
        left, right = (_opened(parts, *side) for side in ((first, last), (last, first)))
        joined = left[:-1] + right[:-1]
        if left and right and _turns(outline[joined]).min() >= -_STRAIGHT:
            parts = [part for part in parts if set(part) not in (set(left), set(right))] + [joined]
    return [outline[part] for part in parts]


def _opened(parts: list[list[int]], start: int, end: int) -> list[int]:
    """Return the corners, from `end` round to `start`, of the part with the side (start, end)."""
    for part in parts:
        if end in part and part[(k := part.index(end)) - 1] == start:
            return part[k:] + part[:k]
    return []


def _ears(outline: Array) -> tuple[list[list[int]], list[tuple[int, int]]]:
    """Return triangles as indices of corners, and the cuts between them, the longest first."""
    uncut = np.flatnonzero(np.abs(_turns(outline)) > _STRAIGHT).tolist()
    triangles, cuts = [], []
    while len(uncut) > 2:
        turns = _turns(outline[uncut])
        for k in np.flatnonzero(turns > _STRAIGHT).tolist():
            ear = [uncut[k - 1], uncut[k], uncut[(k + 1) % len(uncut)]]
            others = outline[[corner for corner in uncut if corner not in ear]].reshape(-1, 1, 2)
            starts, ends = sides(outline[ear]).swapaxes(0, 1)
            apart = np.abs(others - starts).max(axis=2).min(axis=1) > 1e-9
            in_the_ear = (_cross(ends - starts, others - starts) >= -1e-12).all(axis=1)
            if not (in_the_ear & apart).any():
                break
        else:  # no ear is left, which is harmless if the rest has no area
            if np.abs(_cross(outline[uncut], np.roll(outline[uncut], -1, axis=0)).sum()) < 1e-9:
                break
            raise InputError("the polygon touches itself; split it into parts that do not")
        triangles.append(ear)
        cuts.append((ear[2], ear[0]))
        del uncut[k]
    cuts.sort(key=lambda cut: -np.linalg.norm(outline[cut[0]] - outline[cut[1]]))
    return triangles, cuts
