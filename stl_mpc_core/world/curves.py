"""A path between two ticks is a quadratic Bézier curve, given by three control points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from stl_mpc_core.arrays import Array

_FIRST_LOOK = np.linspace(0, 1, 21)  # the phases that are sampled first
_CLOSER_LOOK = np.linspace(-1, 1, 17)  # offsets from the best phase, in steps of the last look
_ZOOMS = 7  # each narrows the search eightfold, to 2e-8 of a tick in all


def points_on(curves: Array, phases: Array) -> Array:
    """Return the points (n, k, axes) on curves (n, 3, axes) at these phases.

    Phases run from 0 to 1, and are shaped (k,) or (n, k).
    """
    weights = np.stack([(1 - phases) ** 2, 2 * phases * (1 - phases), phases**2], axis=-1)
    return weights @ curves


def straight(points: Array) -> Array:
    """Return the curves of a path that runs straight from each point to the next."""
    return np.stack([points[:-1], (points[:-1] + points[1:]) / 2, points[1:]], axis=1)


def spread(curves: Array) -> tuple[Array, Array]:
    """Return the centre and the radius of a ball around each curve."""
    centres = (curves[:, 0] + curves[:, 2]) / 2
    return centres, np.maximum(lengths(curves[:, 0] - centres), lengths(curves[:, 1] - centres))


def least_along(curves: Array, distance: Callable[[Array, Array], Array], below: float) -> Array:
    """Return the least distance along each curve from a convex set, exact where under `below`.

    `distance(points, rows)` takes (m, k, axes) points on the curves `rows`, and gives (m, k).
    Such a distance falls and then rises, so its least value lies beside the least sample.
    """
    rows = np.arange(len(curves))
    values = distance(points_on(curves, _FIRST_LOOK), rows)
    least = values.min(axis=1)
    step = float(_FIRST_LOOK[1])
    speed = 2 * np.linalg.norm(np.diff(curves, axis=1), axis=2).max(
        axis=1
    )  # metres a tick, at most
    phase = _FIRST_LOOK[values.argmin(axis=1)]
    for _ in range(_ZOOMS):
        unsure = least[rows] - speed[rows] * step < below
        rows, phase = rows[unsure], phase[unsure]
        if not len(rows):
            break
        phases = (phase[:, None] + step * _CLOSER_LOOK).clip(0, 1)
        values = distance(points_on(curves[rows], phases), rows)
        least[rows] = values.min(axis=1)
        phase = phases[np.arange(len(rows)), values.argmin(axis=1)]
        step *= float(_CLOSER_LOOK[1] - _CLOSER_LOOK[0])
    return least


def offsets_from(points: Array, segments: Array) -> Array:
    """Return the vectors to points (..., 2) from the nearest point of segments (..., 2, 2).

    Shapes broadcast.
    """
    start = segments[..., 0, :]
    along = segments[..., 1, :] - start
    x, y = points[..., 0] - start[..., 0], points[..., 1] - start[..., 1]
    run, rise = along[..., 0], along[..., 1]
    share = ((x * run + y * rise) / np.maximum(run * run + rise * rise, 1e-18)).clip(0, 1)
    return np.stack([x - share * run, y - share * rise], axis=-1)


def lengths(vectors: Array) -> Array:
    """Return the norm along the last axis, which is far quicker this way for short vectors."""
    squares = np.zeros(vectors.shape[:-1])
    for axis in range(vectors.shape[-1]):
        squares += vectors[..., axis] ** 2
    return np.sqrt(squares)
