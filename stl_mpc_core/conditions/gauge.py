"""A robot's own estimate of its battery: the stated rates, corrected by what is read."""

from __future__ import annotations

import math

from stl_mpc_core.conditions.percentages import Percentages
from stl_mpc_core.world.robot import Battery

_NEARLY_FULL = 0.9  # above it, a real battery charges ever more slowly
_SMOOTHING = 15.0  # seconds, against noise
_PRIOR = 0.05  # of a battery's life: the stated rate counts as if it had been measured for so long
_MEMORY = 0.5  # of a battery's life: the time constant with which the measured drain is forgotten
_LEAST_DRAIN = 0.25  # of the stated rate: the estimate never goes below it
_LEAST_GAIN = 0.25  # of the stated rate: under it, the level has stopped rising
_TRIAL = 0.05  # of the time for a full charge: a dock's trial, in which it must show a gain
_LEAST_TRIAL = 45.0  # seconds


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
        self._advanced_to: float | None = None  # seconds
        self._percentages = Percentages(battery.level)
        self._has_gained = False  # since it docked
        # The time away from a dock and the level lost in it, with the older past faded.
        self._seconds_away = self._drained = 0.0
        self._smoothed = self.level  # the level by the readings alone
        self._trial = (0.0, self.level)  # when the dock's trial began, and the reading then

    @property
    def rate(self) -> float:
        """The measured drain per second, which starts from the stated one."""
        prior_seconds = _PRIOR * self.battery.lasts
        measured = (_PRIOR + self._drained) / (prior_seconds + self._seconds_away)
        return max(measured, _LEAST_DRAIN / self.battery.lasts)

    def advance(self, seconds: float, docked: bool) -> None:
        """Move the level on to that time, at the estimated rates. `docked` holds from then on."""
        passed = 0.0 if self._advanced_to is None else max(seconds - self._advanced_to, 0.0)
        self._advanced_to = seconds
        if self.docked:
            gain = 0.0 if self.not_charging or self.charged else passed / self.battery.charges_in
            self.level = min(self.level + gain, 1.0)
        else:
            fading = math.exp(-passed / (_MEMORY * self.battery.lasts))
            loss = min(passed * self.rate, self.level)
            self._seconds_away = fading * self._seconds_away + passed
            self._drained = fading * self._drained + loss
            self.level -= loss
        if docked != self.docked:
            self.docked = docked
            self.not_charging = self.charged = self._has_gained = False
            self._trial = seconds, self._smoothed

    def read(self, seconds: float, percentage: float, says_full: bool = False) -> None:
        """Take a driver's reading. Raises MessageError for a percentage that says nothing."""
        self.charged |= says_full and self.docked
        if (found := self._percentages.level(percentage, self.level)) is None:
            return
        reading, has_leapt = found
        starts_anew = has_leapt or self._advanced_to is None  # a leap says nothing about the rate
        since_last = max(seconds - self.read_at, 0)
        weight = 1.0 if starts_anew else -math.expm1(-since_last / _SMOOTHING)
        correction = weight * (reading - self.level)
        self.level += correction
        self._smoothed += weight * (reading - self._smoothed)
        if self.read_at == -math.inf:
            self._trial = seconds, reading
        elif self.docked:
            self._judge_the_dock(seconds)
        elif not starts_anew:
            self._drained -= correction
        self.read_at = seconds

    def _judge_the_dock(self, seconds: float) -> None:
        """Decide whether the battery is charged or not charging, once a trial has run its time.

        Only readings count here, since `level` rises by the stated rate too.
        """
        began, before = self._trial
        if seconds - began < max(_TRIAL * self.battery.charges_in, _LEAST_TRIAL):
            return
        expected = min((seconds - began) / self.battery.charges_in, 1 - self.battery.reserve)
        is_rising = self._smoothed - before >= _LEAST_GAIN * expected
        self._has_gained |= is_rising
        has_enough = self._has_gained or self._smoothed >= _NEARLY_FULL
        self.charged |= has_enough and not is_rising
        self.not_charging = not (has_enough or is_rising)
        self._trial = seconds, self._smoothed
