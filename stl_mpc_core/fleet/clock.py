"""The fleet's time on one computer, whose own clock may be wrong, drift or step."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

NANO = 1_000_000_000  # nanoseconds in a second
_STEP = NANO // 20  # the least that counts as a step of the clock, and the least tolerance
_ONE_READING = NANO // 1000  # two clocks that are read further apart cannot be compared
_AGES = 12  # messages that must all seem old before a clock is blamed without proof
_STALE_TICKS = 2  # or seconds, if those are longer: the age at which a message seems old


class FleetClock:
    """A clock that gives the fleet's time, in nanoseconds.

    `wall` reads the computer's clock, and `steady` one that nobody sets.

    The fleet's time is the computer's until the fleet runs. From then on the steady clock carries
    it, so it never jumps, and `skew` is how far the computer's clock has been set ahead of it.
    """

    def __init__(self, tick_ns: int, wall: Callable[[], int], steady: Callable[[], int]) -> None:
        self.tolerance = max(tick_ns // 2, _STEP)  # by which two clocks may differ and agree
        self.running = False
        self.agreed = False  # whether its time is known to be the fleet's
        self.skew = 0
        self.offset = 0  # from the scheduler's time; only as much as no delay could explain
        self.steps = self.last_step = 0  # how many while running, and the size of the last
        self._wall = wall
        self._steady = steady
        self._stale = _STALE_TICKS * max(tick_ns, NANO)
        self._wall_less_steady = wall() - steady()
        self._their_skew = 0
        self._ages: deque[int] = deque(maxlen=_AGES)

    def now(self) -> int:
        """Return the fleet's time, and note any step of the computer's clock."""
        before, wall, after = self._steady(), self._wall(), self._steady()
        step = wall - after - self._wall_less_steady
        if abs(step) > _STEP and after - before < _ONE_READING:
            self._wall_less_steady += step
            if self.running:
                self.skew += step
                self.steps, self.last_step = self.steps + 1, step
            else:
                self.agreed, self.skew = False, 0
        return after + self._wall_less_steady - self.skew

    def _adopt(self, stamp: int, skew: int, oldest: int) -> bool:
        """Agree if the computer's clock shows the fleet's time, or was set as the sender's was.

        Return whether it does. `stamp` and `skew` are the sender's, and `oldest` is the greatest
        age that its message may have.
        """
        wall = self.now() + self.skew
        for candidate in (0, skew):
            if -self.tolerance <= wall - candidate - stamp <= oldest:
                self.skew, self.agreed = candidate, True
                return True
        return False

    def compare(self, stamp: int, skew: int, lead: int) -> None:
        """Compare an agent's clock with a directive's stamp and the scheduler's skew.

        `lead` is how far in the future the agent's last report seemed to the scheduler. A delay
        makes a message old, but only a clock makes it come from the future.
        """
        age = self.now() - stamp
        self._ages.append(age)
        self.offset = min(age, max(lead, 0))
        is_off = abs(self.offset) > self.tolerance
        if not self.running and (is_off or skew != self._their_skew):
            self.agreed = False
        self._their_skew = skew
        if (is_off or not self.agreed) and self._adopt(stamp, skew, self.tolerance):
            self.offset = 0
            self._ages.clear()
        elif not self.agreed and len(self._ages) == _AGES and min(self._ages) > self._stale:
            self.offset = age  # the scheduler hears nothing from an agent that has no state

    def join(self, stamp: int, skew: int) -> None:
        """Take the time from an agent's stamp and skew, in a node that finds the fleet running.

        It moves no robot, so it goes by the agents' time for as long as its own is wrong.
        """
        if not (self.agreed or self._adopt(stamp, skew, self._stale)):
            behind = stamp - self.now()
            if behind > 0 or not self.running:
                self.skew -= behind
        self.running = True

    @property
    def trouble(self) -> str | None:
        """What an operator should know of an agent's clock, or None if it is right."""
        off = f"{self.offset / NANO:+.2f} s from the scheduler's; synchronise them"
        if abs(self.offset) > self.tolerance:
            return f"the clock is {off}"
        return f"the clock drifts, and is {off}" if abs(self.offset) > self.tolerance / 2 else None
