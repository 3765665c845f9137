"""What an agent knows beyond its mission: its own findings, and the fleet's conditions."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions import clutter
from stl_mpc_core.conditions.bumps import Bumps
from stl_mpc_core.conditions.clutter import FLEET_CELLS, OWN_CELLS, Clutter
from stl_mpc_core.conditions.gauge import Gauge
from stl_mpc_core.conditions.obligations import OVERDUE_FACTOR, Obligations
from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions, as_it_stands
from stl_mpc_core.conditions.scans import ClutterDetector, Scan
from stl_mpc_core.fleet.background import Background, Runner
from stl_mpc_core.fleet.messages import Directive, Mode, Sensed
from stl_mpc_core.fleet.onboard.doorways import Doorways
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.stl.rewrite import givens, is_invariant
from stl_mpc_core.world.batteries import dock_at
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Scenario

_SCANS_STOPPED = 2.0  # seconds, or ticks if those are longer, after which the lidar counts as off
_HEADWAY = 0.3  # metres that it keeps from what passes, beyond its way to stop
_LOOK_AROUND = 20  # ticks of its route before and after now, for the way a held robot was going
_LEAST_CHORD = 0.3  # metres to the point of its route that gives that way
_SEEN_CAUSE = 1.0  # metres within which something that passes explains a stall
_RENEWALS = 2  # of a sighting before each second look, so that what is in sight is never doubted
_STEP_PARTS = 4  # a robot's disc is wider by one part in so many of its way in a tick
_POINTS_IN_A_TICK = 5  # of the way ahead, that are tested against what passes
_CLOSING_IN = 1e-3  # metres by which the way must come nearer to a thing than the robot is now


class Perception:
    """An agent's findings and conditions, which it turns into the mission as it stands.

    It keeps that up to date in `pilot.scenario`.
    """

    def __init__(self, pilot: Pilot, runner: Runner) -> None:
        self.pilot = pilot
        self._update: Background[Scenario] = Background(runner)
        self.shared = self.conditions = NO_CONDITIONS  # the scheduler's; and with its own added
        self.gauge = Gauge(pilot.robot.battery) if pilot.robot.battery else None
        self.detector = ClutterDetector(pilot.robot)
        self.doorways = Doorways(pilot)
        self.own = Clutter()  # what this robot has seen or felt itself
        self._bumps = Bumps()
        self._overdue: dict[str, int] = {}  # by task, the tick at which its lost window opened
        self._basis: tuple[object, ...] = ()  # of `conditions`
        self._refreshed_from: Scenario | None = None  # the mission of the pilot's scenario
        self._scheduler_has = (0, 0)  # the version of the conditions
        self._blocked_way: Array | None = None  # (n, 2), while it waits for something to pass
        self._is_stalled = False
        self._blocked: tuple[float, ...] = ()  # x and y of the last clutter that its plan has met

    # What it hears and senses

    def follow(self, directive: Directive) -> None:
        """Take a directive's conditions, and after a restart the battery's last reported level."""
        self._scheduler_has = directive.informed
        if directive.conditions and directive.conditions.version > self.shared.version:
            self.shared = directive.conditions
        is_new = self.gauge and self.pilot.tick < 0 and self.gauge.read_at == -math.inf
        if self.gauge and is_new and 0 <= directive.level <= 1:
            self.gauge.level = directive.level

    def see(self, scan: Scan) -> None:
        """Add the clutter that a scan shows to the robot's own findings."""
        pilot = self.pilot
        mission = pilot.mission
        if pilot.tick < 0:
            return
        stale = pilot.tick - clutter.second_look(mission) // _RENEWALS
        known = self.conditions.clutter
        self.detector.doors = [mission.regions[door.region] for door in mission.doors.values()]
        self._add(self.detector.see(scan, mission.floor, self._bodies(scan.seconds), known, stale))

    def _add(self, found: Clutter) -> None:
        self.own = self.own.merged(found, OWN_CELLS)

    def _bodies(self, seconds: float) -> Array:
        """Return (robots, 3): x, y and the radius of a disc that holds each robot at that time.

        A disc is as wide as its robot may be from where its plan says.
        """
        pilot = self.pilot
        mission = pilot.mission
        tick, share = divmod(seconds / mission.dt + 1e-6, 1)
        rows = []
        for name, plan in {**pilot.others, pilot.name: pilot.plan}.items():
            robot = mission.robots.get(name, pilot.robot)
            now, then = plan.states_at(int(tick) + np.arange(2))[:, robot.model.position[:2]]
            room = mover_of(mission, robot).room + math.dist(now, then) / _STEP_PARTS
            rows.append([*(now + share * (then - now)), room])
        return np.array(rows)

    @property
    def scanning(self) -> bool:
        """Whether a scan has arrived lately."""
        dt = self.pilot.mission.dt
        return self.pilot.tick * dt - self.detector.seconds <= _SCANS_STOPPED * max(dt, 1.0)

    def observe(self, verdict: Verdict) -> None:
        """Update the battery, clutter, doors and overdue work. Call each tick, after the pilot."""
        pilot = self.pilot
        state = pilot.plan.at(pilot.tick)[0] if pilot.state is None else pilot.state
        centre = state[pilot.robot.model.position[:2]]
        if self.gauge:
            # A docking node may have driven it on from the region, to the contacts.
            parked = pilot.plan.at(pilot.tick)[0] if pilot.handed_over else state
            docked = dock_at(pilot.mission, pilot.robot, parked) is not None
            self.gauge.advance(pilot.tick * pilot.mission.dt, docked)
        self.own = self.own.since(pilot.tick - clutter.memory(pilot.mission))
        if len(taken := self.conditions.clutter.taken):
            # Nothing else can be where it stands. Dated a tick ahead, that beats any sighting.
            underneath = lengths(clutter.centres(taken) - centre) < pilot.robot.radius
            self._add(Clutter.of(taken[underneath], pilot.tick + 1, clutter.CLEAR))
        was_stalled, self._is_stalled = self._is_stalled, pilot.mode == Mode.STALLED
        if self._is_stalled and not was_stalled:
            self._feel(centre)
        self._wait_for_what_passes(centre)
        self.doorways.observe(self.shared)
        if verdict.lost or self._overdue:
            self._note_overdue(verdict)

    def _feel(self, centre: Array) -> None:
        """Note a stall as a bump into something ahead, unless the lidar shows a cause."""
        pilot = self.pilot
        ticks = pilot.tick + np.arange(-_LOOK_AROUND, _LOOK_AROUND)
        offsets = pilot.route.states_at(ticks)[:, pilot.robot.model.position[:2]] - centre
        behind = lengths(offsets[: _LOOK_AROUND + 1])
        # The route from its last point so far that is about as near to the robot as any.
        ahead = offsets[np.flatnonzero(behind <= behind.min() + clutter.CELL / 2)[-1] :]
        ahead = ahead[lengths(ahead) > _LEAST_CHORD]
        in_sight = self.scanning and (lengths(self.detector.passing - centre) < _SEEN_CAUSE).any()
        if len(ahead) and not in_sight:
            way = ahead[0] / lengths(ahead[0])
            seconds = pilot.tick * pilot.mission.dt
            self._add(self._bumps.held(seconds, pilot.tick, centre, way, pilot.robot.radius))

    def _wait_for_what_passes(self, centre: Array) -> None:
        """Hold the robot while something that may yet move away is in its way.

        What stays becomes clutter within seconds, and is then gone round.
        """
        pilot = self.pilot
        passing = self.detector.passing
        if not (len(passing) or self._blocked_way is not None):
            return
        way = self._blocked_way
        if way is None and pilot.mode in (Mode.FOLLOWING, Mode.RECOVERING):
            mover = mover_of(pilot.mission, pilot.robot)
            ticks = math.ceil(mover.ramp / 2 + 1 + _HEADWAY / mover.speed)
            states = pilot.plan.states_at(pilot.tick + np.arange(ticks + 1))
            points = states[:, pilot.robot.model.position[:2]]
            way = np.linspace(points[:-1], points[1:], _POINTS_IN_A_TICK).reshape(-1, 2)
        if way is not None:
            gaps = lengths(passing[:, None] - way).min(axis=1)
            closing_in = gaps < lengths(passing - centre) - _CLOSING_IN
            blocked = (closing_in & (gaps < pilot.robot.radius + clutter.CELL / 2)).any()
            self._blocked_way = way if blocked and self.scanning else None
            pilot.hold(Mode.OBSTRUCTED, self._blocked_way is not None)

    def _note_overdue(self, verdict: Verdict) -> None:
        """Note each job, or answer to a signal, whose deadline is missed at this tick."""
        pilot = self.pilot
        known = states_by({**pilot.others, pilot.name: pilot.plan})
        obligations = Obligations(pilot.mission, self.shared.signals, known, pilot.tick)
        overdue = {}
        for task in pilot.mission.tasks_of([pilot.name]):
            horizon = task.formula.horizon
            opened = pilot.tick - horizon
            noted = self._overdue.get(task.name, -1)
            if noted >= task.since and noted > pilot.tick - OVERDUE_FACTOR * horizon:
                overdue[task.name] = self._overdue[task.name]
            is_due = opened == task.since if task.once else givens(task.formula)
            is_due = is_due and opened >= task.since and task.name in verdict.lost
            if is_due and not is_invariant(task.formula) and obligations.is_lost(task, opened):
                overdue[task.name] = opened
        self._overdue = overdue

    # What it makes of that

    def refresh(self, others: Mapping[str, Plan]) -> bool:
        """Update the pilot's scenario, and return whether what failed might now succeed."""
        pilot = self.pilot
        basis = (pilot.mission, self.shared.version, self.own, self._overdue)
        if basis != self._basis and not self._update.busy:
            self._basis = basis
            self.conditions = conditions = self.shared
            if self.own or self._overdue or conditions.handed_over:
                others_at = {n: at for n, at in conditions.handed_over.items() if n != pilot.name}
                self.conditions = replace(
                    conditions,
                    clutter=conditions.clutter.merged(self.own, FLEET_CELLS + OWN_CELLS),
                    handed_over=others_at,
                    overdue=self._overdue,
                )
            known = states_by({**others, pilot.name: pilot.plan})
            work = partial(as_it_stands, pilot.mission, self.conditions, known, pilot.tick)
            self._update.start(work, basis=pilot.mission)
        if (now := self._update.take(basis=pilot.mission)) is None:
            return False
        before, pilot.scenario, self._refreshed_from = pilot.scenario, now, pilot.mission
        if now is before:
            return False
        old_tasks = [(task.name, task.formula) for task in before.tasks]
        new_tasks = [(task.name, task.formula) for task in now.tasks]
        gone = (before.obstacles[name] for name in before.transient - now.transient)
        middles = np.array([shape.outline.mean(axis=0) for shape in gone]).reshape(-1, 2)
        # An obstacle that has gone opens no way if its middle is still covered.
        is_freer = len(middles) and not (now.walled and now.walls.covers(middles).all())
        return bool(is_freer or old_tasks != new_tasks)

    @property
    def is_current(self) -> bool:
        """Whether the pilot's scenario was made from the mission that is now in force."""
        return self._refreshed_from is self.pilot.mission

    def sensed(self, verdict: Verdict, handed_over: str, moves_in_stop: bool) -> Sensed:
        """Return what the robot knows at first hand, for its report."""
        pilot, gauge = self.pilot, self.gauge
        hit = verdict.collision[1] if verdict.collision else ""
        if hit in pilot.scenario.transient and hit.startswith("clutter"):
            self._blocked = tuple(pilot.scenario.obstacles[hit].outline.mean(axis=0).tolist())
        level, drain = (gauge.level, gauge.rate) if gauge else (math.nan, math.nan)
        return Sensed(
            clutter=self.own,
            blocked=self._blocked,
            level=level,
            drain=drain,
            not_charging=bool(gauge and gauge.not_charging),
            handed_over=handed_over,
            charged=bool(gauge and gauge.charged),
            moves_in_stop=moves_in_stop,
            doors=self.doorways.wanted,
        )

    @property
    def conditions_to_tell(self) -> Conditions | None:
        """The conditions, if the scheduler lacks them, as it does after a restart; else None."""
        return self.shared if self._scheduler_has < self.shared.version else None
