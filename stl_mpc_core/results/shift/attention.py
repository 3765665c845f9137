"""What an operator should look at. An item stays on the list after its cause has passed."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from stl_mpc_core.fleet.messages import MEANINGS, MOVES_IN_STOP, UNDER_RESERVE, Mode, Report
from stl_mpc_core.results.job_news import outcome_in_words
from stl_mpc_core.results.narrator import is_under_its_reserve
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.world.jobs import Stage
from stl_mpc_core.world.scenario import Scenario

_MOST_KEPT = 100  # of the items whose causes have passed
_SILENCE_SECONDS = 1.0  # and two ticks more, after which a report is too old
_REPAIR_SECONDS = 3.0  # in which a repair may yet save a task
_HALTS = (Mode.WAITING, Mode.BLIND, Mode.STALLED, Mode.STOPPED)


def is_silent(report: Report, tick: int, dt: float) -> bool:
    """Return whether the report is too old to say what its robot does at the fleet's tick."""
    return tick - max(report.tick, 0) > 2 + _SILENCE_SECONDS / dt


class Attention:
    """Attention is the list of items for an operator. A cause that comes back makes a new item."""

    def __init__(self) -> None:
        self.items: list[dict[str, Any]] = []  # each as `_add` makes it
        self._active: dict[str, dict[str, Any]] = {}  # by cause
        self._lost: dict[str, int] = {}  # by task, since when some robot's plan loses it
        self._ended: set[str] = set()  # the tickets of jobs and calls whose ends are listed

    def update(
        self, mission: Scenario, recorder: Recorder, violated: Collection[str], tick: int
    ) -> None:
        """Add an item for each new cause, and mark those that have passed. Call it on each tick."""
        self._lost = {name: self._lost.get(name, tick) for name in recorder.narrator.at_risk}
        at_risk = {
            name for name, at in self._lost.items() if (tick - at) * mission.dt >= _REPAIR_SECONDS
        }
        causes = dict(_causes(mission, recorder, at_risk, violated, tick))
        for cause, text in causes.items():
            if cause not in self._active:
                self._active[cause] = self._add(cause, tick - recorder.first)
            self._active[cause]["text"] = text
        work = [*recorder.calls.calls, *recorder.chronicle.jobs.values()]
        for job in (each for each in work if not (each.is_live or each.ticket in self._ended)):
            text = f"{job.name}: {outcome_in_words(job, mission.dt)}"
            if item := self._active.get(job.ticket):
                item.update(text=text, ended=True, mild=job.stage == Stage.DONE)
            if job.stage in (Stage.LATE, Stage.FAILED):  # news even if the call was acknowledged
                self.items = [each for each in self.items if each is not item]
                self._add(f"{job.ticket} end", job.ended).update(
                    text=text, active=False, ended=True
                )
        self._ended = {job.ticket for job in work if not job.is_live}
        for cause in self._active.keys() - causes.keys():
            self._active.pop(cause)["active"] = False

    def _add(self, cause: str, tick: int) -> dict[str, Any]:
        """Append an item for this cause, and return it.

        It is `active` for as long as its cause lasts. It is `ended` once its job or call has an
        outcome, and `mild` if that was done in time.
        """
        flags = {"active": True, "ended": False, "mild": False}
        item = {"id": f"{tick} {cause}", "tick": tick, "text": "", **flags}
        self.items.append(item)
        past = [each for each in self.items if not each["active"]]
        if len(past) > _MOST_KEPT:  # the oldest goes, and first one that had a good end
            self.items.remove(max(past, key=lambda each: each["mild"]))
        return item


def _causes(
    mission: Scenario, recorder: Recorder, at_risk: set[str], violated: Collection[str], tick: int
) -> Iterator[tuple[str, str]]:
    """Yield each thing that is now amiss: a name for it, and its words."""
    reports = {n: own for n, own in recorder.reports.items() if n not in mission.retired}
    heard = {n: own for n, own in reports.items() if not is_silent(own, tick, mission.dt)}
    is_stopped = any(own.stops % 2 for own in heard.values())  # stops plus resumes
    if is_stopped:
        yield "stop", "Emergency stop of the fleet"
    for name, report in reports.items():
        if name not in heard:
            yield f"silent {name}", f"No word from {name}"
        elif report.sensed.moves_in_stop:
            yield f"moving {name}", f"{name} {MOVES_IN_STOP}"
        elif report.mode in _HALTS and not is_stopped:
            yield f"halted {name}", f"{name} {MEANINGS[report.mode]}"
        if is_under_its_reserve(mission, report):
            yield f"low {name}", f"{name} {UNDER_RESERVE}"
    for door in recorder.narrator.conditions.stuck:
        yield f"door {door}", f"The door {door} does not open"
    for call in (each for each in recorder.calls.calls if each.is_live):
        yield call.ticket, f"{call.name}: not yet answered"
    is_held = is_stopped or any(own.pause.on for own in heard.values())
    for label in _labels(() if is_held else at_risk.difference(violated)):
        yield f"at risk {label}", f"{label} is going to be late"
    for label in _labels(violated):
        yield f"violated {label}", f"{label} is violated"


def _labels(tasks: Collection[str]) -> list[str]:
    """Return the tasks' names. Several of one `each`, such as a[x] and a[y], become just a."""
    members: dict[str, list[str]] = {}
    for name in sorted(tasks):
        members.setdefault(name.partition("[")[0], []).append(name)
    return [own[0] if len(own) == 1 else label for label, own in members.items()]
