"""What an agent knows of the robots near it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from stl_mpc_core.fleet.messages import Grant, Report
from stl_mpc_core.planning.plan import Plan


class Neighbours:
    """The last report and plan of each robot that an agent listens to."""

    def __init__(self) -> None:
        self.heard: dict[str, int] = {}  # by each robot to listen to, the tick of its last report
        self.reports: dict[str, Report] = {}
        self.plans: dict[str, Plan] = {}
        self._expected: dict[str, int] = {}  # by robot, a version that it is known to have reached

    def __getitem__(self, name: str) -> Report:
        return self.reports[name]

    def listen_to(self, names: Iterable[str], tick: int) -> None:
        """Listen to just these robots, and forget the others. A new one counts as heard now."""
        self.heard = {name: self.heard.get(name, tick) for name in sorted(names)}
        for name in self.reports.keys() - self.heard.keys():
            del self.reports[name], self.plans[name]

    def is_news(self, report: Report) -> bool:
        """Return whether the report is from a robot that it listens to, and newer than the last."""
        known = self.reports.get(report.robot)
        return report.robot in self.heard and not (known and report.sequence <= known.sequence)

    def hear(self, report: Report, tick: int, lost_after: int) -> bool:
        """Keep the report, and return whether this robot's plan must be checked against it.

        It must if the sender does something that nobody has checked against this robot.
        """
        name = report.robot
        known = self.reports.get(report.robot)
        was_lost = tick - self.heard[name] >= lost_after
        was_outdated = self.is_outdated(name)
        self.reports[name] = report
        self.plans[name] = report.plan
        self.heard[name] = tick
        if known is None:
            return was_lost or bool(report.breaks)
        has_left_its_plan = (report.breaks, report.mode) != (known.breaks, known.mode)
        return was_lost or was_outdated or has_left_its_plan

    def expect(self, versions: Mapping[str, int]) -> None:
        """Take these robots' plans to be outdated until they have reached these versions.

        A team's plans were made to fit these versions, and may not fit the ones before.
        """
        self._expected.update(versions)

    def is_outdated(self, name: str) -> bool:
        """Return whether the robot's plan is older than the version given to `expect`."""
        return name in self.reports and self.reports[name].version < self._expected.get(name, 0)

    def silent(self, tick: int, ticks: int) -> set[str]:
        """Return the robots that have not been heard for more than `ticks`."""
        return {name for name, heard in self.heard.items() if tick - heard > ticks}

    @property
    def breaks(self) -> int:
        """A number that changes when a neighbour takes a plan that others have not checked."""
        return sum(report.breaks for report in self.reports.values())

    def has_versions(self, grant: Grant) -> bool:
        """Return whether the leader has each plan that the grant names, at that version or later.

        A later version can only be one that left its plan.
        """
        known = {name: report.version for name, report in self.reports.items()}
        return all(known.get(n, 0) >= v for n, v in grant.versions.items() if n != grant.team[0])
