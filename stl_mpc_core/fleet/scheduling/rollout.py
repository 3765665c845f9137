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
from stl_mpc_core.world.scenario import Scenario, Task

_RETRIES = 8  # rounds of turns in one horizon at least, however often one has failed
_LEAST_CAP = 2  # ticks to which the back-off may grow, however short the horizon


class Rollout:
    """The mission's newest edition, and the progress of a change towards it.

    An edition counts only once an agent has it, since only agents outlive the scheduler. It adds
    to `released` the robots that should plan anew, though their plans pass the check.
    """

    def __init__(self, base: Scenario, runner: Runner, released: set[str]) -> None:
        self._released = released
        self._planned_for: set[str] = set()  # the pending tasks for which a turn has been given
        self._review: Background[tuple[Edition, list[str]]] = Background(runner)
        self.base = self.scenario = base  # as it was loaded, and as the newest edition has it
        self.edition = self.confirmed = Edition()  # the newest, and the newest that an agent has
        self.changing = False  # whether a change or a job has yet to come fully into force
        self.finished: dict[str, int] = {}  # by job, the tick from which it was in force
        self._tried: set[str] = set()  # the robots that have had a turn in this round
        self._retry_at = 0  # the tick at which the next round may begin
        self._back_off = 1  # ticks between this round and the next

    @property
    def settled(self) -> bool:
        """Whether an agent has the newest edition."""
        return self.confirmed is self.edition

    def follow(self, edition: Edition) -> None:
        """Make this edition the newest."""
        self.scenario = scenario_of(self.base, edition)
        self.edition = edition
        self.changing = is_changing(edition)
        self._retry_at = 0
        self._back_off = 1

    def restore(self, edition: Edition, finished: Mapping[str, int]) -> None:
        """Go on from what an earlier scheduler stored."""
        self.follow(edition)
        self.confirmed = edition
        self.finished = dict(finished)

    def note_finished(self, reports: Mapping[str, Report]) -> None:
        """Bring `finished` up to date, with the tasks under `once` that the reports show done."""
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

        No turn may be open. `reports` are those of the robots that are on the floor, `gone` holds
        the leavers that have left it, and `able` the robots that could take a turn.
        """
        plans = {name: report.plan for name, report in reports.items()}
        versions = {name: report.version for name, report in reports.items()}
        base, edition, settled, retry_at = self.base, self.edition, self.settled, self._retry_at

        def review() -> tuple[Edition, list[str]]:
            new = revised(base, edition, plans, tick, gone, conditions) if settled else edition
            if new is edition and tick < retry_at:
                return new, []
            present = as_it_stands(scenario_of(base, new), conditions, states_by(plans), tick)
            return new, concerned(present, plans, tick)

        if not (found := self._review.result(review, basis=(edition, versions))):
            return None
        reviewed, wanted = found
        if reviewed is not self.edition:
            pending = self.scenario.pending.tasks
            self.follow(reviewed)
            self._hasten(pending)
        if tick < self._retry_at:
            return None
        name = next((n for n in wanted if n in able and n not in self._tried), None)
        if name:
            self._tried.add(name)
            self._planned_for = {task.name for task in self.scenario.pending.tasks}
        elif self._tried:
            self._tried, self._retry_at = set(), tick + self._back_off
            cap = max(_LEAST_CAP, self.scenario.horizon // _RETRIES)
            self._back_off = min(2 * self._back_off, cap)
        return name

    def _hasten(self, were_pending: Sequence[Task]) -> None:
        """Release the robots of each job that came into force since a round happens to do it.

        That may be minutes away, and a schedule does a job as soon as it can.
        """
        still_pending = {task.name for task in self.scenario.pending.tasks}
        for task in were_pending:
            if task.is_job and task.name not in still_pending | self._planned_for:
                self._released.update(task.formula.robots)
        self._planned_for &= still_pending
