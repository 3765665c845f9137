"""A robot's own estimate of its battery: the stated rates, corrected by what is read."""

from __future__ import annotations

import math

from stl_mpc_core.world.scenario import Battery

FULL = 0.98
_NEARLY_FULL = 0.9  # above it, a real battery charges ever more slowly
PERCENT_ABOVE = 1.5  # a driver that says more counts to 100
_SMOOTHING = 15.0  # seconds, against noise
_PRIOR, _MEMORY = 0.05, 0.5  # of a full battery's life: the stated rate's weight, and the past's
_TRIAL, _LEAST_TRIAL = 0.05, 45.0  # of a full charge, and seconds: until a dock must show a gain


class Gauge:
    """`rate` is the share that it loses in a second away from a dock."""

    def __init__(self, battery: Battery) -> None:
        self.battery = battery
        self.level = battery.level
        self.docked = False
        self.not_charging = False
        self.read_at = -math.inf  # seconds
        self._seconds: float | None = None
        self._scale = 1.0
        self._time = self._lost = 0.0  # away from a dock, with the older past faded
        self._trial = (0.0, self.level)  # when the dock's trial began, and the level then

    @property
    def rate(self) -> float:
        prior = _PRIOR * self.battery.lasts
        return max((_PRIOR + self._lost) / (prior + self._time), 0.25 / self.battery.lasts)

    def advance(self, seconds: float, docked: bool) -> None:
        """To that time. `docked` holds from then on."""
        passed = 0.0 if self._seconds is None else max(seconds - self._seconds, 0.0)
        self._seconds = seconds
        if self.docked:
            gain = 0.0 if self.not_charging else passed / self.battery.charges_in
            self.level = min(self.level + gain, 1.0)
        else:
            fading = math.exp(-passed / (_MEMORY * self.battery.lasts))
            loss = min(passed * self.rate, self.level)
            self._time, self._lost = fading * self._time + passed, fading * self._lost + loss
            self.level -= loss
        if docked != self.docked:
            self.docked, self.not_charging = docked, False
            self._trial = seconds, self.level

    def read(self, seconds: float, percentage: float) -> None:
        """Raises ValueError for a reading that says nothing."""
        if not 0 <= percentage <= 150:
            raise ValueError(f"its percentage is {percentage:g}")
        if percentage > PERCENT_ABOVE:
            self._scale = 100.0
        reading = min(percentage / self._scale, 1.0)
        is_first = self.read_at == -math.inf or self._seconds is None
        trust = 1.0 if is_first else -math.expm1(min(self.read_at - seconds, 0) / _SMOOTHING)
        correction = trust * (reading - self.level)
        self.level += correction
        self.read_at = seconds
        if is_first:
            self._trial = seconds, self.level
        elif self.docked:
            self._judge_the_dock(seconds)
        else:
            self._lost -= correction

    def _judge_the_dock(self, seconds: float) -> None:
        began, level = self._trial
        if seconds - began >= max(_TRIAL * self.battery.charges_in, _LEAST_TRIAL):
            expected = (seconds - began) / self.battery.charges_in
            self.not_charging = self.level < _NEARLY_FULL and self.level - level < expected / 4
            self._trial = seconds, self.level
