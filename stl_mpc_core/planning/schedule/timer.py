"""From a schedule to plans: legs are added one at a time, in the order in which they set off.

A leg waits for robots that move and goes round those that stand. If it cannot, the robot in its
way goes first, or stands aside. Laps are added until they repeat, and that lap is the plans' loop.
"""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.demands import Demand, Kind, Step
from stl_mpc_core.planning.schedule.doors import doors_ready
from stl_mpc_core.planning.schedule.legs import Driver, Point, Standing
from stl_mpc_core.planning.schedule.lessons import Lessons
from stl_mpc_core.planning.schedule.rests import rest_spot
from stl_mpc_core.planning.schedule.spots import Destination, end_of, entered, is_in, leg_to
from stl_mpc_core.planning.schedule.tour import Errand, Tour, Worker, in_lap
from stl_mpc_core.planning.schedule.traffic import Drive, Traffic
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.world.curves import lengths

_NOWHERE = np.empty((0, 2))
_SAME = 1e-7  # metres, between two laps that repeat


class Blocked(Exception):
    """The schedule cannot be timed."""


@dataclass
class _Stop:
    """A step on a robot's agenda. A round's comes back on every lap, with the same spots."""

    step: Step
    kind: Kind
    not_before: float  # the tick; for a later step of a job, counted from the step before
    is_later_step: bool
    drive: float  # the ticks that the way there is expected to take
    demand: Demand
    interval: int = 0  # of a round: the ticks from this visit to the next
    spot: Point | None = None  # where in the place it stands
    rest: Point | None = None  # where it waits before
    rest_within: float = 0.0  # metres from which it is worth going back there


class _Option(NamedTuple):
    """One way to drive a leg among the traffic, and the tick at which it arrives."""

    arrival: int
    drive: Drive


class Timer:
    """The builder of a team's plans, which repeat every `period` ticks. Ticks are the run's own.

    `starts` has a plan for each of the team that brings it to rest. The timer adds to `lessons`
    what the search should allow for, if it has to try again.
    """

    def __init__(
        self,
        setting: Setting,
        drivers: Mapping[str, Driver],
        starts: Mapping[str, Plan],
        period: int,
        lessons: Lessons,
    ) -> None:
        self.setting = setting
        self.anchor = setting.turn.anchor
        self.drivers = drivers
        self.period = period
        self.lessons = lessons
        self.plans = {**setting.turn.plans, **starts}
        self.traffic = Traffic(setting, self.plans)
        self.free = {name: plan.loop_start for name, plan in starts.items()}  # when it may set off
        self.agendas: dict[str, deque[_Stop]] = {name: deque() for name in starts}
        self.waits_at: dict[str, Formula] = {}  # by robot, a place in which it is to rest
        self._began = dict.fromkeys(starts, 0)  # its last stay
        self._next_visit: dict[Demand, int] = {}  # the tick, for each round that has had a visit
        self._posted: set[str] = set()  # those that stand for good where they have to
        self._settled: set[str] = set()  # those that have seen to where they wait
        self._long_wait = math.ceil(tuning.LONG_WAIT / setting.scenario.dt)

    def add(self, worker: Worker, tour: Tour) -> None:
        """Put a robot's tour on its agenda, with the further laps that fill a period."""
        waits = dict(zip(tour, worker.estimate(tour).waits_until, strict=True))
        before = None
        for number in range(worker.cycle.laps):
            for errand in in_lap(tour, number):
                wait, interval = waits[errand] + number * worker.lap, errand.every * worker.lap
                self._append(worker, before, errand, errand.demand.kind, wait, interval)
                before = errand

    def add_rotation(self, worker: Worker, lead_in: Tour, laps: Sequence[Tour]) -> None:
        """Put errands on a robot's agenda that it makes once, and then laps that fill a period."""
        loop = tuple(errand for lap in laps for errand in lap)
        tour = lead_in + loop
        for number, (before, errand) in enumerate(zip((None, *tour), tour, strict=False)):
            kind = errand.demand.kind
            if kind == Kind.ROUND and number < len(lead_in):
                kind = Kind.JOB
            interval = self.period // max(loop.count(errand), 1)
            self._append(worker, before, errand, kind, -math.inf, interval)

    def _append(
        self,
        worker: Worker,
        before: Errand | None,
        errand: Errand,
        kind: Kind,
        wait: float,
        interval: int,
    ) -> None:
        demand, (first, *later) = errand.demand, errand.steps
        not_before = self.anchor + (wait if demand.kind == Kind.ROUND else first.earliest)
        drive = max(worker.drive(before, errand), 0.0)
        agenda = self.agendas[worker.name]
        agenda.append(_Stop(first, kind, not_before, False, drive, demand, interval))
        agenda += (_Stop(step, kind, step.earliest, True, 0.0, demand) for step in later)

    def run(self) -> dict[str, Plan]:
        """Return the team's plans, or raise Blocked."""
        reliefs = self._relieve_posts()
        laps_until = max(plan.loop_start for plan in self.plans.values()) + self.period
        while True:
            stops = [stop for agenda in self.agendas.values() for stop in agenda]
            if all(stop.kind == Kind.ROUND for stop in stops) and (stops or not self._unfinished):
                break
            self._advance(min(self._unfinished, key=self._sets_off))
        # A relief has had to stand beside the guard, where it might shut the next relief out.
        for name, place in reliefs.items():
            with contextlib.suppress(Blocked):
                self._go(name, place, -math.inf, math.inf, tuple(self.agendas))
        if not stops:
            return {name: self.plans[name] for name in self.agendas}
        laps_until = max(laps_until, self.anchor + 2 * self.period)
        for _ in range(tuning.MOST_LAPS):
            while self._sets_off(name := min(self._unfinished, key=self._sets_off)) < laps_until:
                self._advance(name)
            # A leg that has yet to be added may set off early, so the last wait need not repeat.
            loops = {
                name: self._looped(name, laps_until) or self._looped(name, self.free[name])
                for name in self.agendas
            }
            if all(loops.values()):
                return {name: plan for name, plan in loops.items() if plan}
            laps_until += self.period
        for name in (name for name, loop in loops.items() if not loop):
            for stop in self.agendas[name]:
                self.lessons.note_delay(name, stop.step.place, tuning.DRIFT * stop.drive)
        raise Blocked("its laps do not come to repeat")

    def _relieve_posts(self) -> dict[str, Formula]:
        """Keep whoever is in a post there until its relief has come. Return the reliefs' posts."""
        posts = {
            name: agenda[-1].step.place
            for name, agenda in self.agendas.items()
            if agenda and agenda[-1].kind == Kind.POST and agenda[-1].step.due == math.inf
        }

        def awaits_a_relief(name: str) -> bool:
            return any(self._is_in(name, place) for n, place in posts.items() if n != name)

        reliefs = {}
        while posts:
            name = min(posts, key=awaits_a_relief)  # a guard may itself be the next one's relief
            place = posts.pop(name)
            while self.agendas[name]:
                self._advance(name)
            for other in self.agendas:
                if other != name and self._is_in(other, place):
                    self.free[other] = max(self.free[other], self._began[name])
                    reliefs[name] = place
        return reliefs

    @property
    def _unfinished(self) -> list[str]:
        return [name for name, own in self.agendas.items() if own or name not in self._settled]

    def _not_before(self, name: str) -> float:
        """Return the tick before which the robot's next stay must not begin."""
        stop = self.agendas[name][0]
        if stop.is_later_step:
            return self._began[name] + stop.not_before
        return self._next_visit.get(stop.demand, stop.not_before)

    def _wait(self, name: str) -> float:
        """Return the ticks for which the robot has nothing to do."""
        if not self.agendas[name]:
            return math.inf
        return max(0.0, self._not_before(name) - self.agendas[name][0].drive - self.free[name])

    def _sets_off(self, name: str) -> float:
        """Return the tick at which the robot's next leg is expected to begin."""
        return self.free[name] + (self._wait(name) if name in self._settled else 0)

    def _advance(self, name: str, asking: tuple[str, ...] = ()) -> None:
        """Add the robot's next leg: to where it can wait, or to its next stop."""
        progress.step()
        agenda, wait = self.agendas[name], self._wait(name)
        is_there = agenda and self._is_in(name, agenda[0].step.place)
        if name not in self._settled:
            self._settled.add(name)
            is_disturbed = self.traffic.is_disturbed(name, self.free[name], wait)
            must_stay = is_there and agenda[0].kind != Kind.ROUND
            # Resting changes the wait a little. With one threshold, laps could alternate for ever.
            has_rested = agenda and agenda[0].rest
            worth_a_rest = self._long_wait * (tuning.REST_AGAIN if has_rested else 1)
            if name in self.waits_at and wait > self._long_wait:
                if not self._is_in(name, self.waits_at[name]):
                    self._go(name, self.waits_at[name], -math.inf, math.inf, asking)
                    self._expect_drive(name)
            elif is_disturbed or (wait > worth_a_rest and not must_stay):
                self._rest(name, asking)
            return
        stop = agenda[0]
        step = stop.step
        stay = math.inf if stop.kind == Kind.POST else step.dwell + tuning.SLIGHT_DELAY
        stay += 2 * self.drivers[name].pivot
        not_before = self._not_before(name)
        if not is_there:
            expected = max(self.free[name] + stop.drive, not_before)
            try:
                departed = self._go(name, stop.spot or step.place, not_before, stay, asking)
            except Blocked:
                if self._steps_aside_to_wait(name, asking):
                    return
                never = self.setting.scenario.horizon
                self.lessons.note_delay(name, step.place, 0 if asking else never)
                raise
            if (delay := self.free[name] - expected) > tuning.SLIGHT_DELAY:
                self.lessons.note_delay(name, step.place, delay)
            stop.drive = self.free[name] - departed + self.drivers[name].pivot
            stop.spot = self._point(name)
        plans = self.setting.turn.plans[name], self.plans[name]
        since = entered(self.setting, self.drivers[name], *plans, step.place)
        began = int(max(self.free[name] if since is None else since, not_before))
        self._began[name] = began
        faces_from = began  # the stay's own ticks begin once it has turned to the place's heading
        if step.dwell and not is_there and self.drivers[name].has_heading(step.place):
            faces_from = max(began, self.free[name] + self.drivers[name].pivot)
        self.free[name] = max(self.free[name], faces_from + step.dwell)
        agenda.popleft()
        if stop.demand.kind == Kind.ROUND:
            self._next_visit[stop.demand] = began + stop.interval
        if stop.kind == Kind.ROUND:
            agenda.append(stop)
        if stop.kind == Kind.POST:
            self._posted.add(name)
        else:
            self._settled.discard(name)

    def _steps_aside_to_wait(self, name: str, asking: tuple[str, ...]) -> bool:
        """Move the robot off the way of a fixed plan, and return whether it was on one."""
        here = self._point(name)
        if self.traffic.is_disturbed(name, self.free[name], math.inf):
            self._stand_aside(name, asking)
        return self._point(name) != here

    def _rest(self, name: str, asking: tuple[str, ...]) -> None:
        """Send the robot to where it rested a lap ago if that is near, or else to the best spot."""
        agenda, here = self.agendas[name], self._point(name)
        if agenda and (usual := agenda[0].rest) and math.dist(here, usual) <= agenda[0].rest_within:
            with contextlib.suppress(Blocked):
                return self._stand_at(name, usual, asking)
        self._stand_aside(name, asking)
        if agenda:
            agenda[0].rest = self._point(name)
            agenda[0].rest_within = math.dist(here, self._point(name)) + tuning.NEAR_REST

    def _stand_aside(self, name: str, asking: tuple[str, ...], keep_off: Array = _NOWHERE) -> None:
        lattice = self.drivers[name].lattice
        self._stand_at(
            name, rest_spot(self.traffic, lattice, name, self.free[name], keep_off), asking
        )

    def _stand_at(self, name: str, spot: Point, asking: tuple[str, ...]) -> None:
        if spot != self._point(name):
            self._go(name, spot, -math.inf, math.inf, asking)
        self._expect_drive(name)

    def _expect_drive(self, name: str) -> None:
        """Allow amply for the way from where the robot now stands to its next stop."""
        agenda, lattice = self.agendas[name], self.drivers[name].lattice
        if agenda and self._point(name) != agenda[0].spot:
            node = lattice.frame.nodes_at(np.array(self._point(name)))
            if math.isfinite(cruise := float(lattice.field(agenda[0].step.place).ticks[node])):
                agenda[0].drive = lattice.mover.rest_to_rest(cruise) / tuning.PACES[-1]
                agenda[0].drive += self.drivers[name].pivot

    def _go(
        self, name: str, to: Destination, not_before: float, stay: float, asking: tuple[str, ...]
    ) -> int:
        """Add the leg that arrives first, though not before that tick. Return when it sets off."""
        for _ in range(len(self.agendas) + 1):
            if not (direct := self._leg(name, to, stay)):
                raise Blocked(f"{name} has no way to {to}")
            drive = Drive(name, direct, self.free[name], stay)
            soonest = self._wanted(drive, not_before) + drive.ticks
            best, blockers = self._best_option(drive, to, not_before)
            movable = [n for n in blockers if self._can_make_way(n, (*asking, name))]
            tolerable = soonest + self._long_wait * tuning.OWN_DELAY
            if best and (best.arrival <= tolerable or not movable):
                departure = best.arrival - best.drive.ticks
                future = replace(best.drive.leg, start=departure)
                self.plans[name] = self.plans[name].followed_by(future, self.anchor)
                self.free[name] = best.arrival
                return departure
            if not movable:
                break
            self._make_way(movable[0], drive, (*asking, name))
        self.lessons.walls.update({n: at for n, at in blockers.items() if self._is_immovable(n)})
        raise Blocked(f"{', '.join(blockers) or 'traffic'} keeps {name} from {to}")

    def _leg(
        self, name: str, to: Destination, stay: float, others: tuple[Standing, ...] = ()
    ) -> Plan | None:
        return leg_to(self.drivers[name], self._point(name), to, others, stay == math.inf)

    def _wanted(self, drive: Drive, not_before: float) -> int:
        """Return the tick at which the drive would set off if it met no other robot."""
        turned = drive.free + self.drivers[drive.robot].pivot
        return int(max(turned, not_before - drive.ticks, doors_ready(self.setting, drive)))

    def _best_option(
        self, drive: Drive, to: Destination, not_before: float
    ) -> tuple[_Option | None, dict[str, Point]]:
        """Return the soonest of waiting and going round, and who stands where in the way."""
        name = drive.robot
        longest_wait = (
            tuning.WAIT_IN_LEGS * drive.ticks + tuning.WAIT_IN_LONG_WAITS * self._long_wait
        )
        options: list[_Option] = []
        blockers: dict[str, Point] = {}
        avoided: tuple[Standing, ...] = ()
        for _ in range(tuning.MOST_DETOURS + 1):
            wanted = self._wanted(drive, not_before)
            earliest = max(self._wanted(drive, -math.inf), wanted - longest_wait)
            departure = self.traffic.departure(drive, wanted, earliest, wanted + longest_wait)
            if departure is not None:
                options.append(_Option(departure + drive.ticks, drive))
                if departure <= wanted + tuning.SLIGHT_DELAY:
                    break
            standing = dict(self.traffic.standing_in_the_way(drive, wanted))
            if departure is None and not standing:  # one that is on its way may end up there
                standing = dict(self.traffic.standing_in_the_way(drive, wanted + longest_wait))
            blockers.update({other: each.centre for other, each in standing.items()})
            if not (more := tuple(each for each in standing.values() if each not in avoided)):
                break
            avoided += more
            if not (detour := self._leg(name, to, drive.stay, avoided)):
                break
            drive = drive._replace(leg=detour)
        return min(
            options, key=lambda option: max(option.arrival, not_before), default=None
        ), blockers

    def _is_immovable(self, name: str) -> bool:
        return name not in self.agendas or name in self._posted

    def _can_make_way(self, name: str, asking: tuple[str, ...]) -> bool:
        is_free = not self._is_immovable(name) and name not in asking
        return is_free and len(asking) <= tuning.LONGEST_CHAIN

    def _make_way(self, name: str, drive: Drive, asking: tuple[str, ...]) -> None:
        """Let the robot go on if it is about to and can, and else have it clear the drive's way."""
        if self._wait(name) <= self._long_wait:
            self._settled.add(name)
            try:
                return self._advance(name, asking)
            except Blocked:
                pass  # the two are in each other's way
        plane = self.drivers[drive.robot].robot.model.position
        centres = drive.leg.states[:, plane]
        self._stand_aside(name, asking, np.linspace(centres[:-1], centres[1:], 4).reshape(-1, 2))
        self._settled.add(name)

    def _point(self, name: str) -> Point:
        """Return where the robot stands after its last leg so far."""
        return end_of(self.drivers[name], self.plans[name])

    def _is_in(self, name: str, place: Formula) -> bool:
        return is_in(self.drivers[name], self._point(name), place)

    def _looped(self, name: str, until: int) -> Plan | None:
        """Return the robot's plan with its loop, if it has repeated for a lap before that tick."""
        if not self.agendas[name]:
            return self.plans[name]
        ticks = np.arange(self.anchor, until)
        states, inputs = self.plans[name].states_at(ticks), self.plans[name].inputs_at(ticks)
        differs = lengths(states[self.period :] - states[: -self.period]) > _SAME
        rows = int(np.flatnonzero(differs).max(initial=-1)) + 1 + self.period
        if rows + self.period > len(ticks):
            return None
        return Plan(self.anchor, states[:rows], inputs[:rows], self.period)
