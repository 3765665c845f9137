"""A robot's own estimate of its battery: the stated rates, corrected by what is read."""

from __future__ import annotations

import math

from stl_mpc_core.conditions.percentages import Percentages
from stl_mpc_core.world.scenario import Battery

_NEARLY_FULL = 0.9  # above it, a real battery charges ever more slowly
_SMOOTHING = 15.0  # seconds, against noise
_PRIOR, _MEMORY = 0.05, 0.5  # of a full battery's life: the stated rate's weight, and the past's
_LEAST_DRAIN = 0.25  # of the stated rate: the estimate never goes below it
_LEAST_GAIN = 0.25  # of the stated rate: under it, the level has stopped rising
_TRIAL, _LEAST_TRIAL = 0.05, 45.0  # of a full charge, and seconds: until a dock must show a gain


class Gauge:
    """One battery's level. `rate` is the share that it loses in a second away from a dock.

    At a dock it is `charged` once it takes no more, and `not_charging` if it has taken nothing.
    """

    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.level = battery.level
        self.docked = False
        self.not_charging = self.charged = False
        self.read_at = -math.inf  # seconds
        self._seconds: float | None = None
        self._percentages = Percentages(battery.level)
        self._has_gained = False  # since it docked
        self._time = self._lost = 0.0  # away from a dock, with the older past faded
        self._reading = self.level  # the readings alone, smoothed
        self._trial = (0.0, self.level)  # when the dock's trial began, and the reading then

    @property
    def rate(self) -> float:
        prior = _PRIOR * self.battery.lasts
        return max((_PRIOR + self._lost) / (prior + self._time), _LEAST_DRAIN / self.battery.lasts)

    def advance(self, seconds: float, docked: bool) -> None:
        """Move the level on to that time, at the estimated rates. `docked` holds from then on."""
        passed = 0.0 if self._seconds is None else max(seconds - self._seconds, 0.0)
        self._seconds = seconds
        if self.docked:
            gain = 0.0 if self.not_charging or self.charged else passed / self.battery.charges_in
            self.level = min(self.level + gain, 1.0)
        else:
            fading = math.exp(-passed / (_MEMORY * self.battery.lasts))
            loss = min(passed * self.rate, self.level)
            self._time, self._lost = fading * self._time + passed, fading * self._lost + loss
            self.level -= loss
        if docked != self.docked:
            self.docked = docked
            self.not_charging = self.charged = self._has_gained = False
            self._trial = seconds, self._reading

    def read(self, seconds: float, percentage: float, says_full: bool = False) -> None:
        """Take a driver's reading. Raises MessageError for a percentage that says nothing."""
        self.charged |= says_full and self.docked
        if (found := self._percentages.level(percentage, self.level)) is None:
            return
        reading, has_leapt = found
        starts_anew = has_leapt or self._seconds is None  # a leap says nothing about the rate
        silence = max(seconds - self.read_at, 0)
        trust = 1.0 if starts_anew else -math.expm1(-silence / _SMOOTHING)
        correction = trust * (reading - self.level)
        self.level += correction
        self._reading += trust * (reading - self._reading)
        if self.read_at == -math.inf:
            self._trial = seconds, reading
        elif self.docked:
            self._judge_the_dock(seconds)
        elif not starts_anew:
            self._lost -= correction
        self.read_at = seconds

    def _judge_the_dock(self, seconds: float) -> None:
        """Decide whether the battery is charged or not charging, once a trial has run its time.

        Only readings count here, since `level` rises by the stated rate too.
        """
        began, before = self._trial
        if seconds - began < max(_TRIAL * self.battery.charges_in, _LEAST_TRIAL):
            return
        expected = min((seconds - began) / self.battery.charges_in, 1 - self.battery.reserve)
        is_rising = self._reading - before >= _LEAST_GAIN * expected
        self._has_gained |= is_rising
        has_enough = self._has_gained or self._reading >= _NEARLY_FULL
        self.charged |= has_enough and not is_rising
        self.not_charging = not (has_enough or is_rising)
        self._trial = seconds, self._reading
