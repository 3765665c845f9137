"""A robot as routes see it: a disc in the plane, with a top speed and an acceleration."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.occupancy import SpeedMask

_ESCAPE = 0.1  # the share of its quickest getaway that a robot within a margin must make


@dataclass(frozen=True)
class Mover:
    """A Mover is a robot's size, speed and acceleration, as plans may use them.

    Lengths are in metres and times in ticks. Robots that are alike have equal movers.
    """

    room: float  # the radius, and the error that feedback allows
    depth: float  # how far into a place a visit must go
    speeds: tuple[float, float]  # along x and along y
    top_speed: float  # in any direction; infinite where only the axes are limited
    acceleration: float  # infinite for a single integrator
    full_speed: float = math.inf  # in m/s, of the robot itself, before feedback takes its share

    @cached_property
    def speed(self) -> float:
        """Return the metres in a tick that it can make along the slower axis."""
        return min(*self.speeds, self.top_speed)

    @cached_property
    def ramp(self) -> float:
        """Return the ticks from rest to full speed."""
        return self.speed / self.acceleration

    def allowed(self, mask: SpeedMask, points: Array, around: float) -> Array:
        """Return the metres in a tick that a mask allows within `around` metres of each point."""
        limits = mask.at(points, self.full_speed, around + self.depth)
        return limits * self.speed / self.full_speed

    @property
    def leeway(self) -> float:
        """Return the metres by which smoothing must be free to move its path."""
        return 0.75 * self.speed * self.ramp + self.speed / 2

    def escape(self, ticks: Array) -> Array:
        """Return how far a robot that starts too near something must get away in these ticks."""
        way = self.speed * ticks
        if math.isfinite(self.acceleration):
            way = np.minimum(way, self.acceleration * ticks**2 / 2)
        return _ESCAPE * way

    def rest_to_rest(self, cruise: float) -> float:
        """Return the ticks from rest to rest for a way of `cruise` ticks at full speed."""
        if cruise >= self.ramp:
            return cruise + self.ramp
        return 2 * math.sqrt(cruise * self.ramp)

    def progress(self, ticks: Array, duration: float, cruise: float) -> Array:
        """Return how much of a way of `cruise` ticks at full speed is done after these ticks.

        The way goes from rest to rest, and takes `duration` in all.
        """
        duration = max(duration, 1e-9)
        time = (ticks / duration).clip(0, 1)
        ramp = min(0.5, max(1e-9, 1.5 * cruise / duration * self.ramp / max(duration, 1)))
        rising = np.minimum(time, ramp)
        falling = (time - 1 + ramp).clip(0)
        done = rising**2 / (2 * ramp) + time - rising - falling**2 / (2 * ramp)
        return cruise * done / (1 - ramp)
