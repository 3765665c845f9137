"""The mission as the scheduler holds it, and the turns that bring a change into force."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from stl_mpc_core.conditions.present import Conditions, as_it_stands
from stl_mpc_core.fleet.background import Background, Runner
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.fleet.scheduling.changes import concerned, is_changing, revised
from stl_mpc_core.fleet.scheduling.job_progress import finished_jobs
from stl_mpc_core.planning.plan import states_by
from stl_mpc_core.world.editions import Edition, afresh, scenario_of
from stl_mpc_core.world.scenario import Scenario

_RESTS = 8  # in one horizon at least, however often a round of turns has failed


class Rollout:
    """The mission's newest edition, and the progress of a change towards it.

    An edition counts only once an agent has it, since only agents outlive the scheduler.
    """

    def __init__(self, base: Scenario, runner: Runner) -> None:
        self._review: Background[tuple[Edition, list[str]]] = Background(runner)
        self.base = self.scenario = base
        self.edition = self.confirmed = Edition()
        self.changing = False
        self.finished: dict[str, int] = {}  # by job, the tick from which it was in force
        self._tried: set[str] = set()  # in this round of turns
        self._rest_until = 0
        self._rest = 1

    @property
    def settled(self) -> bool:
        """Whether an agent has the newest edition."""
        return self.confirmed is self.edition

    def follow(self, edition: Edition) -> None:
        """Make this edition the newest."""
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
        """Make the mission one for a new run, and return whether that has changed anything."""
        self.note_finished({})
        edition = afresh(self.base, self.edition, self.finished)
        self.finished = {}
        if edition is self.edition:
            return False
        self.follow(edition)
        return True

    def hear(self, revision: int, edition: Edition | None) -> None:
        """Take an agent's edition if it is newer, and note whether the agent has the newest."""
        if edition and edition.revision > self.edition.revision:
            self.follow(edition)
        if revision == self.edition.revision:
            self.confirmed = self.edition

    def step(
        self,
        reports: Mapping[str, Report],
        gone: Collection[str],
        able: Sequence[str],
        tick: int,
        conditions: Conditions,
    ) -> str | None:
        """Put in force what now holds, and return the robot that should move next, if any.

        No turn may be open. `reports` are those of the robots that are on the floor.
        """
        plans = {name: report.plan for name, report in reports.items()}
        versions = {name: report.version for name, report in reports.items()}
        base, edition, settled, rest_until = self.base, self.edition, self.settled, self._rest_until

        def review() -> tuple[Edition, list[str]]:
            new = revised(base, edition, plans, tick, gone, conditions) if settled else edition
            if new is edition and tick < rest_until:
                return new, []
            present = as_it_stands(scenario_of(base, new), conditions, states_by(plans), tick)
            return new, concerned(present, plans, tick)

        if not (found := self._review.result(review, basis=(edition, versions))):
            return None
        revision, wanted = found
        if revision is not self.edition:
            self.follow(revision)
        if tick < self._rest_until:
            return None
        name = next((n for n in wanted if n in able and n not in self._tried), None)
        if name:
            self._tried.add(name)
        elif self._tried:
            self._tried, self._rest_until = set(), tick + self._rest
            self._rest = min(2 * self._rest, max(2, self.scenario.horizon // _RESTS))
        return name
