"""The scheduler: it grants turns so that no two robots that constrain each other hold one at once.

A grant stays open, and blocks its neighbours, until the holder confirms its final version.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.background import Background, Runner, at_once
from stl_mpc_core.fleet.messages import NO_PAUSE, Directive, Grant, Mode, Pause, Report, other_run
from stl_mpc_core.fleet.scheduling.blackboard import Blackboard
from stl_mpc_core.fleet.scheduling.capacity import require_docks
from stl_mpc_core.fleet.scheduling.changes import with_work_that_has_gone
from stl_mpc_core.fleet.scheduling.coupling import Coupling
from stl_mpc_core.fleet.scheduling.first_plan import FirstPlans
from stl_mpc_core.fleet.scheduling.job_book import JobBook
from stl_mpc_core.fleet.scheduling.pausing import plan_pause
from stl_mpc_core.fleet.scheduling.requests import Order, TurnRequest, ordered, requests
from stl_mpc_core.fleet.scheduling.rollout import Rollout
from stl_mpc_core.fleet.scheduling.short_charges import with_time_for
from stl_mpc_core.fleet.scheduling.trial import Trial
from stl_mpc_core.planning.loop_lengths import ROUTES
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.schedule.draft import is_roomy
from stl_mpc_core.planning.turn import Goal, Loop, Result
from stl_mpc_core.world.scenario import Scenario

_PROMPT_TICKS = 1  # of silence, up to which the holder of a turn is expected to close it soon


class Scheduler:
    """The state machine that grants turns. Its `epoch` must differ from one start to the next."""

    def __init__(self, scenario: Scenario, epoch: int = 1, runner: Runner = at_once) -> None:
        require_docks(scenario)
        self.scenario = scenario
        self.epoch = epoch
        # Robots whose plans pass the check, but do needless work, or do a job slowly.
        self._released: set[str] = set()
        self._after_the_change: set[str] = set()  # to be released then, so that no step is undone
        self.rollout = Rollout(scenario, runner, self._released)
        self.jobs = JobBook(self.rollout, self._released)
        self.coupling = Coupling(scenario)
        self.blackboard = Blackboard(self._released)
        self.first_plans = FirstPlans(self.coupling)
        self.loop = self.first_plans.loop
        self.run = 0  # until the fleet starts
        self.stops = 0  # emergency stops plus resumes: odd means stopped
        self.rejected = 0  # reports that came from another run
        self.tick = -1
        self.improving = True  # whether it grants turns that only seek a cheaper plan
        self.order: Order | None = None  # a user's own, of those turns
        self.pause = NO_PAUSE
        self.reports: dict[str, Report] = {}
        self.grants: dict[str, Grant] = {}  # open ones, under each robot of the team
        self._pause_asked: tuple[int, int] | None = None  # the tick, and the notice to give
        self._pause_planning: Background[Pause] = Background(runner)
        self._stop_ordered = False  # of this scheduler, whatever an earlier one was told
        self._pause_ordered = 0  # the ticks of notice of a pause that is ordered, and else 0
        self._joined_late = False  # whether the run began before this scheduler did
        self._serial = 0  # of the last grant
        self._ticks_seen = 0  # of the run, by this scheduler
        self._heard: dict[str, int] = {}  # by robot, the tick of its last report
        self._levels: dict[str, float] = {}  # of batteries, as last reported from within the run
        self._served: dict[str, int] = {}  # the serial of each robot's last grant

    @property
    def ready(self) -> bool:
        """Whether every robot has a first plan, and the fleet can start."""
        return not self.run and self.first_plans.done and not self.grants

    @property
    def stopped(self) -> bool:
        return bool(self.stops % 2)

    def start(self, run: int) -> None:
        """Begin the run of this number. On routes, the loop becomes the longest of the plans'."""
        self.run, self.loop = run, self.first_plans.loop
        if self.loop == ROUTES:
            plans = [report.plan for report in self.reports.values()]
            self.loop = Loop(max(p.loop_start for p in plans), max(p.period for p in plans))
        self._served.clear()

    def set_stopped(self, stopped: bool) -> None:
        """Set or end the fleet's emergency stop.

        A stop stands, whatever counts the agents then report from an earlier scheduler.
        """
        self._stop_ordered = stopped
        if stopped != self.stopped:
            self.stops += 1

    def set_paused(self, paused: bool, notice: int = 2) -> None:
        """Pause or resume the fleet. `notice` is the ticks that every robot needs to hear of it."""
        self._pause_ordered = notice if paused else 0
        if paused and self.run and not self.pause.on:
            self._pause_asked = self._pause_asked or (self.tick, notice)
        elif not paused:
            self._pause_asked, pause = None, self.pause
            if pause.on:
                resumes = max(max(self.tick, 0) + notice, pause.begins + pause.ramp)
                self.pause = pause._replace(serial=pause.serial + 1, resumes=resumes)

    def _begin_pause(self) -> None:
        """Plan and begin a pause that has been asked for.

        A turn that is under way may still change a plan, so it gets a tick to end.
        """
        if self.pause.on:
            self._pause_asked = None
        elif self._pause_ordered and self.tick >= 0:
            self.set_paused(True, self._pause_ordered)
        if self._pause_asked is None or (self.grants and self._pause_asked[0] == self.tick):
            return
        asked, notice = self._pause_asked
        soonest, serial = max(asked, self.tick - 1, 0) + notice, self.pause.serial + 1
        work = partial(plan_pause, self.coupling, self.plans, serial, soonest)
        if pause := self._pause_planning.result(work, basis=(asked, serial)):
            self.pause, self._pause_asked = pause, None

    @property
    def _present(self) -> dict[str, Report]:
        """The reports of the robots that are on the floor."""
        return {name: own for name, own in self.reports.items() if not self._is_absent(name)}

    @property
    def plans(self) -> dict[str, Plan]:
        """The plans of the robots that are on the floor."""
        return {name: report.plan for name, report in self._present.items()}

    def _is_absent(self, name: str) -> bool:
        """Return whether the robot has yet to join, or has left and is no longer seen."""
        report = self.reports.get(name)
        if name in self.scenario.retired:
            unheard = self.is_lost(name) or not self._joined_late  # it may hold a turn of that run
            return unheard if report is None else self._has_gone(report)
        return name in self.scenario.pending.joiners and not (report and report.tick >= 0)

    def _has_gone(self, report: Report) -> bool:
        """Return whether a retired robot is off the floor: it has no odometry, or is lost."""
        return report.mode == Mode.BLIND or self.is_lost(report.robot)

    @property
    def in_touch(self) -> bool:
        """Whether every robot that is neither lost nor absent has answered this scheduler.

        Until a robot has shut out older epochs, it may hold any turn, or a later mission.
        """
        current = {name for name, report in self.reports.items() if report.epoch == self.epoch}
        unheard = (name for name in self.scenario.robots if name not in current)
        return all(self.is_lost(name) or self._is_absent(name) for name in unheard)

    def why_no_change(self) -> str | None:
        """Return why a change of mission is refused whatever it is, if it is."""
        if not self.run or self.tick < 0:
            return "the fleet has not started"
        if self.stopped or self.pause.on or self._pause_asked:
            return "the fleet is stopped or paused; resume it first"
        return None

    @property
    def takes_a_change(self) -> bool:
        """Whether a change can be tried now. Soon after another, it must wait for the robots."""
        return not self.why_no_change() and self.in_touch and self.rollout.settled

    def trial(self, tick: int, job: str = "") -> Trial:
        """Return the fleet as it now is, for the trial of a change or of that job at that tick."""
        modes = {name: report.mode for name, report in self.reports.items()} if job else {}
        held_up = [name for name, mode in modes.items() if mode in (Mode.STALLED, Mode.BLIND)]
        conditions = self.blackboard.conditions
        work = self.jobs.tasks_of(job)  # charges make time for it, as they will if it is accepted
        charges = with_time_for(work, self.scenario, self._present, conditions.charges, self.tick)
        conditions = replace(conditions, charges=charges)
        return Trial(self.plans, tick, self.loop, conditions, job, held_up)

    def _follow_mission(self) -> None:
        """Take up the rollout's mission if it is new, and work out anew who is coupled."""
        scenario = self.rollout.scenario
        if scenario is not self.scenario:
            for name in scenario.pending.joiners:
                self._heard[name] = self.tick
            if self.tick >= 0:
                gone = with_work_that_has_gone(self.scenario, scenario, self.reports, self.tick)
                self._after_the_change.update(gone)
            self.scenario = scenario
            self.coupling = Coupling(scenario.with_pending(scenario.pending.tasks, 0))
            for name, report in self.reports.items():
                self.coupling.follow(name, report.plan)

    def silent_for(self, name: str) -> int:
        """Return the ticks since the robot's last report, or else since this was first asked."""
        return self.tick - self._heard.setdefault(name, self.tick)

    def is_lost(self, name: str) -> bool:
        """Return whether the robot has been silent for longer than `faults.lost_after`."""
        return self.silent_for(name) > self.scenario.faults.lost_after

    def receive(self, report: Report) -> None:
        """Take an agent's report, with all that it knows and a restarted scheduler may not."""
        if other_run(self.run, report.run):
            self.rejected += 1
            return
        known = self.reports.get(report.robot)
        if known and report.sequence <= known.sequence:
            return
        self.rollout.hear(report.revision, report.edition)
        self._follow_mission()
        if report.robot not in self.scenario.robots:
            return
        self.reports[report.robot], self.pause = report, max(self.pause, report.pause)
        self._heard[report.robot] = self.tick
        if report.tick >= 0:
            self._levels[report.robot] = report.sensed.level
        self.stops = max(self.stops, report.stops)
        self.blackboard.hear(report)
        if self._stop_ordered:
            self.set_stopped(True)
        if not known or known.version != report.version:
            self.coupling.follow(report.robot, report.plan)
        if report.run and not self.run and report.loop:  # the fleet ran before this scheduler did
            self.run, self._joined_late = report.run, True
            self.loop = report.loop
            if self.loop == ROUTES:
                self.loop = Loop(0, report.plan.period)
            self._heard.clear()
        if report.epoch > self.epoch:  # the clock has gone back since the last scheduler
            self.epoch = report.epoch + 1
            self.grants.clear()
        if report.mode == Mode.UNPLANNED:
            self.first_plans.planned.discard(report.robot)
        if grant := self.grants.get(report.robot):
            self._close(grant)

    def _close(self, grant: Grant) -> None:
        """Close the grant, if each of its robots that is not lost has confirmed the outcome."""
        reports = [self.reports[name] for name in grant.team if not self.is_lost(name)]
        if any(r.epoch != self.epoch or r.closed < grant.serial for r in reports):
            return
        for name in grant.team:
            del self.grants[name]
        if grant.goal == Goal.CHANGE:  # a leaver that has set off for home must not stop on its way
            planned = {report.robot for report in reports if report.result == Result.FOUND}
            self._released -= planned & self.scenario.retired
            self._after_the_change -= planned & self.scenario.retired
        if grant.goal.first and not self.run:
            result = reports[0].result
            if result == Result.FOUND and any(r.result != result for r in reports):
                result = Result.KEPT
            self.first_plans.record(grant.team, grant.loop, result)

    def step(self, tick: int) -> dict[str, Directive]:
        """Grant what can be granted, and return each robot's directive.

        Before the start the tick is -1.
        """
        if (unseen := tick - self.tick - 1) > 0:  # no robot is to blame for those ticks
            self._heard = {name: heard + unseen for name, heard in self._heard.items()}
        self._ticks_seen += tick > max(self.tick, -1)
        self.tick = tick
        for name in list(self.grants):
            if name in self.grants and self.is_lost(name):
                self._close(self.grants[name])
        self._follow_mission()
        self._begin_pause()
        in_touch = self.in_touch
        # After a restart it first hears what the agents know, but signals cannot wait for long.
        if tick >= 0 and self.run and (in_touch or self._ticks_seen > self.scenario.faults.silence):
            self.blackboard.step(self.scenario, self._present, self.epoch, tick)
        if in_touch and tick >= 0 and self.run and self.rollout.settled:
            self.jobs.step(self.reports, self.blackboard.conditions, tick)
            self._follow_mission()
        if in_touch:
            self._grant_all(self._turns() if self.run else self._first_turns())
        absent = set(
            filter(self._is_absent, [*self.scenario.retired, *self.scenario.pending.joiners])
        )
        return {name: self._directive(name, absent) for name in self.scenario.robots}

    def _first_turns(self) -> list[TurnRequest]:
        """Return the turns that are wanted before the start, for the robots' first plans."""
        if self.rollout.start_afresh():
            self._follow_mission()
            return []
        if self.first_plans.coupling is not self.coupling:
            self.first_plans = FirstPlans(self.coupling)
        self.loop, goal = self.first_plans.loop, self.first_plans.goal
        return [TurnRequest(goal, *waiting) for waiting in self.first_plans.waiting()]

    def _turns(self) -> Iterable[TurnRequest]:
        """Return the turns that are wanted during the run, most pressing first."""
        if self.stopped or self.tick < 0 or self._is_pausing():
            return []
        able = [name for name in self.scenario.robots if self._able(name)]
        if self.scenario.planner.schedule == "round_robin":  # the paper's: v(t), then in order
            first = self.coupling.names[self.tick % len(self.coupling.names)]
            able.sort(key=lambda name: name != first)
        else:
            able.sort(key=lambda name: self._served.get(name, 0))

        next_to_change = None
        if self.rollout.changing and not self.grants:
            gone = set(filter(self._is_absent, self.scenario.retired))
            following = [name for name in able if self.reports[name].mode == Mode.FOLLOWING]
            next_to_change = self.rollout.step(
                self._present, gone, following, self.tick, self.blackboard.conditions
            )
            self._follow_mission()
        # A cheaper plan could undo a step towards the new mission.
        improve = self.improving and not self.rollout.changing
        chosen = ordered(self.order, self.tick, able) if self.order else able
        able = list(dict.fromkeys([*chosen, *able]))
        self._review_releases()
        improving = chosen if improve else ()
        wanted = requests(self.coupling, self.reports, able, improving, self._released)
        pressing = [TurnRequest(Goal.CHANGE, (next_to_change,), None)] if next_to_change else []
        return itertools.chain(pressing, wanted)

    def _review_releases(self) -> None:
        """Release the robots that have waited for a change, but none that has no schedule."""
        if self.rollout.edition.in_force >= 0:
            self._released.update(self._after_the_change)
            self._after_the_change.clear()
        if self._released and not is_roomy(self.scenario.as_planned):
            self._released.clear()

    def _is_pausing(self) -> bool:
        """Return whether a pause is asked for, in force, or not yet over for every robot.

        Until every robot has gone on again, the plans that the others know are not the last.
        """
        pause = self.pause
        if self._pause_asked or not pause.serial:
            return bool(self._pause_asked)
        unaware = (name for name, report in self.reports.items() if report.pause != pause)
        waited_for = (name for name in unaware if self._able(name, or_paused=True))
        return pause.on or self.tick < pause.resumes or any(waited_for)

    def _able(self, name: str, or_paused: bool = False) -> bool:
        """Return whether the robot can take a turn: it is in the run, heard lately and mobile."""
        report = self.reports.get(name)
        if not (report and report.run) or self.silent_for(name) > self.scenario.faults.silence:
            return False
        mobile = report.mode.mobile or (or_paused and report.mode == Mode.PAUSED)
        return mobile and not self._is_absent(name)

    def _grant_all(self, wanted: Iterable[TurnRequest]) -> None:
        """Grant, in order, each wanted turn that no open or earlier turn stands in the way of."""
        coupling = self.coupling
        claims = np.array(coupling.extents)  # where each holder's next plan may go
        claimed = np.zeros(len(claims), bool)

        def claim(team: tuple[str, ...], corridor: Array | None) -> None:
            claims[coupling.mask(team)] = self.scenario.workspace if corridor is None else corridor
            claimed[coupling.mask(team)] = True

        for grant in self.grants.values():
            claim(grant.team, grant.corridor)
        busy = coupling.mask(n for n in self.grants if self.silent_for(n) <= _PROMPT_TICKS)
        for request in wanted:
            if request.team[0] in self.grants:
                continue
            blockers = coupling.touching(request.team, request.corridor, claims) & claimed
            if not blockers.any():
                self._grant(request)
            # A robot that waits for a busy one keeps its place, or it could wait forever.
            if not blockers.any() or (blockers & busy).any():
                claim(request.team, request.corridor)

    def _grant(self, request: TurnRequest) -> None:
        """Open the turn, with the version of each plan that it must treat as fixed."""
        goal, team, corridor, alone = request
        involved = team if alone else self.coupling.named(self.coupling.touching(team, corridor))
        versions = {
            name: 0 if self.is_lost(name) else self.reports[name].version
            for name in involved
            if not self._is_absent(name)
        }
        unplanned: set[str] = set()
        if goal.first:
            others = self.scenario.partners_of(team).union(involved).difference(team)
            unplanned = (
                others if alone else others - self.first_plans.planned - self.scenario.retired
            )
        self._serial += 1
        expires = self.tick + math.ceil(self.scenario.planner.time_limit / self.scenario.dt)
        grant = Grant(
            self._serial, goal, team, versions, self.loop, expires, corridor, frozenset(unplanned)
        )
        self.grants.update(dict.fromkeys(team, grant))
        self._served.update(dict.fromkeys(team, self._serial))
        if goal == Goal.REPLAN:
            self._released.difference_update(team)

    def _directive(self, name: str, absent: set[str]) -> Directive:
        grant = self.grants.get(name)
        near: set[str] = set(grant.versions if grant else ())
        if self.run or self.first_plans.done:
            near.update(other for other in self.coupling.nearby(name) if other in self.reports)
        edition, conditions = self.rollout.edition, self.blackboard.conditions
        report = self.reports.get(name)
        lacks_edition = (report.revision if report else 0) < edition.revision
        if not (self.run or report) and name in self.rollout.base.robots:
            lacks_edition = False  # it may be running another mission than the one that was stored
        return Directive(
            run=self.run,
            epoch=self.epoch,
            tick=self.tick,
            nearby=tuple(sorted(near - absent - {name})),
            stops=self.stops,
            grant=grant,
            # An earlier scheduler's resume must not end a pause that this one has yet to begin.
            pause=NO_PAUSE if self._pause_ordered and not self.pause.on else self.pause,
            revision=edition.revision,
            edition=edition if lacks_edition else None,
            heard=report.sequence if report else 0,
            informed=conditions.version,
            conditions=conditions if report and report.informed < conditions.version else None,
            level=self._levels.get(name, math.nan),
        )
