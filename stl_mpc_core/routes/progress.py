"""What is left of each visit, after what the robots have done and what the others will do."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.visits import Stay, Visit
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.trace import Trace


class Progress:
    """What a trace shows of the visits that have been made, and that other robots will make.

    `trace` starts at the tick `first`. It holds the team up to `now`, and the others beyond. The
    others' rows go on until they have repeated for a whole horizon.
    """

    def __init__(
        self,
        trace: Trace,
        first: int,
        now: int,
        team: Collection[str],
        known: dict[Stay, Array] | None = None,
    ) -> None:
        """Keep the results of `planned` in `known`, which objects with equal traces may share."""
        self._known = {} if known is None else known
        self.trace = trace
        self.first = first
        self.now = now
        self.team = team

    def planned(self, stay: Stay) -> Array:
        """Return the ticks at which the stay begins in the trace."""
        if stay.robot not in self.trace.states:
            return np.empty(0, int)
        if stay not in self._known:
            inside = np.flatnonzero(robustness(stay.place, self.trace) >= VIOLATED_BELOW)
            ends = inside[stay.dwell :]  # as many ticks on as the stay lasts, if it is unbroken
            begins = inside[: len(ends)]
            self._known[stay] = self.first + begins[ends - begins == stay.dwell]
        return self._known[stay]

    def begins(self, stay: Stay) -> Array:
        """Return the ticks at which the stay is known to begin: the team's future may change."""
        ticks = self.planned(stay)
        return ticks[ticks + stay.dwell <= self.now] if stay.robot in self.team else ticks

    def left(self, visits: Iterable[Visit]) -> Iterator[Visit]:
        """Yield the visits that fall to the team, with their ticks counted from `now`."""
        for visit in visits:
            options = tuple(stay for stay in visit.options if stay.robot in self.team)
            if not options:
                continue
            served = np.unique(np.concatenate([self.begins(stay) for stay in visit.options]))
            if (due := self._next_due(visit, served)) is not None:
                earliest = 0 if visit.gap else max(0, visit.earliest - self.now)
                yield replace(visit, options=options, earliest=earliest, due=due - self.now)

    def relieved_at(self, post: Visit) -> int | None:
        """Return the tick from which robots outside the team man the post to the trace's end."""
        manned = np.zeros(len(self.trace), bool)
        for stay in post.options:
            if stay.robot not in self.team:
                manned[self.planned(stay) - self.first] = True
        return self.first + int(np.flatnonzero(~manned).max(initial=-1)) + 1 if manned[-1] else None

    def _next_due(self, visit: Visit, served: Array) -> int | None:
        """Return the tick by which the team must next serve the visit, or None if it need not.

        `served` holds the ticks, rising, at which a stay that serves it begins.
        """
        if visit.gap is None:
            done = ((served >= visit.earliest) & (served <= visit.due)).any()
            return None if done or visit.due < self.now else visit.due
        dues = np.append(visit.due, np.maximum(served + visit.gap, visit.due))
        following = np.append(served, np.iinfo(int).max)
        missed = np.flatnonzero((following > dues) & (following > self.now))
        due = int(dues[missed[0]])
        last = self.first + len(self.trace) - 1 - max(stay.dwell for stay in visit.options)
        if len(served) and served[-1] > self.now and due > last:
            return None  # the others serve it for good
        return max(due, self.now)
