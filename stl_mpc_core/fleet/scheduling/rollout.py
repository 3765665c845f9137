"""The mission as the scheduler holds it, and the turns that bring a change into force."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from stl_mpc_core.conditions.present import Conditions, as_it_stands
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.fleet.scheduling.changes import concerned, is_changing, revised
from stl_mpc_core.fleet.scheduling.jobs import finished_jobs
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.world.editions import Edition, afresh, scenario_of
from stl_mpc_core.world.scenario import Scenario

_RESTS = 8  # in one horizon at least, however often a round of turns has failed


class Rollout:
    """An edition counts only once an agent has it, since only agents outlive the scheduler."""

    def __init__(self, base: Scenario) -> None:
        self.base = self.scenario = base
        self.edition = self.confirmed = Edition()
        self.changing = False
        self.finished: dict[str, int] = {}  # by job, the tick from which it was in force
        self._tried: set[str] = set()  # in this round of turns
        self._rest_until = 0
        self._rest = 1

    @property
    def settled(self) -> bool:
        return self.confirmed is self.edition

    def follow(self, edition: Edition) -> None:
        self.scenario = scenario_of(self.base, edition)
        self.edition = edition
        self.changing = is_changing(edition)
        self._rest_until = 0
        self._rest = 1

    def restore(self, edition: Edition, finished: Mapping[str, int]) -> None:
        """Go on from what an earlier scheduler stored."""
        self.follow(edition)
        self.confirmed = edition
        self.finished = dict(finished)

    def note_finished(self, reports: Mapping[str, Report]) -> None:
        self.finished = finished_jobs(self.scenario, reports, self.finished)

    def start_afresh(self) -> bool:
        """Make the mission one for a new run. Returns whether that has changed anything."""
        self.note_finished({})
        edition = afresh(self.base, self.edition, self.finished)
        self.finished = {}
        if edition is self.edition:
            return False
        self.follow(edition)
        return True

    def hear(self, revision: int, edition: Edition | None) -> None:
        if edition and edition.revision > self.edition.revision:
            self.follow(edition)
        if revision == self.edition.revision:
            self.confirmed = self.edition

    def step(
        self,
        plans: Mapping[str, Plan],
        gone: Collection[str],
        able: Sequence[str],
        tick: int,
        conditions: Conditions,
    ) -> str | None:
        """With no turn open: put in force what now holds, and say who should move next."""
        if self.settled:
            edition = revised(self.base, self.edition, plans, tick, gone, conditions)
            if edition is not self.edition:
                self.follow(edition)
        if tick < self._rest_until:
            return None
        wanted = concerned(
            as_it_stands(self.scenario, conditions, states_by(plans), tick), plans, tick
        )
        name = next((n for n in wanted if n in able and n not in self._tried), None)
        if name:
            self._tried.add(name)
        elif self._tried:
            self._tried, self._rest_until = set(), tick + self._rest
            self._rest = min(2 * self._rest, max(2, self.scenario.horizon // _RESTS))
        return name
