"""Plans for any formulas: search for stops, let the robots give way, smooth, and check."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.infeasibility import disproof
from stl_mpc_core.planning.routing.rounds import Judge, Sharing, shared_out
from stl_mpc_core.planning.routing.smoothing import Undrivable, polish
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.routing.tracks import Blockage, tracks_of
from stl_mpc_core.routes.search.annealing import Annealing
from stl_mpc_core.routes.search.places import Places, SpotStop, Unreachable
from stl_mpc_core.routes.search.proposal import Phase, Proposal
from stl_mpc_core.routes.search.score import Scored, Scorer
from stl_mpc_core.routes.search.shortfall import Formulas, is_place
from stl_mpc_core.routes.travel import Traveller, of_anyone
from stl_mpc_core.routes.visits import conjuncts
from stl_mpc_core.stl.formula import In
from stl_mpc_core.stl.rewrite import keeps_apart, literals


class _Start(NamedTuple):
    """A proposal from which a run of the annealing may start."""

    proposal: Proposal
    infrequent: frozenset[str]  # the tasks that it leaves out, to be served in one lap of many


class StopSearch:
    """The search over one team's stops, which turns its best proposals into checked plans.

    `tasks` are the conjuncts that it scores, with ticks counted from the anchor. `budget` is the
    work that it may do, in the units of `Scorer.work`.
    """

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.turn = turn = setting.turn
        known = turn.plans.keys() - turn.unplanned
        parts = (part for part in conjuncts(setting.tasks) if part.formula.robots <= known)
        self.tasks = [
            replace(part, since=part.since - turn.anchor)
            for part in parts
            if not keeps_apart(part.formula)
            and (not part.formula.robots or not part.formula.robots.isdisjoint(turn.team))
        ]
        share = tuning.SEARCH_SHARES[turn.goal.name]
        if turn.goal.first and setting.tracks:
            share *= tuning.SHARE_AMONG_OTHERS
        seconds = share * turn.time_share * setting.scenario.planner.time_limit
        self.budget = int(tuning.WORK_IN_A_SECOND * seconds)
        self.tries = 0
        self.nearest: Scored | None = None  # the proposal that came nearest to keeping all

    @cached_property
    def score(self) -> Scorer:
        """The scorer of the team's proposals, with the spots and the formulas that it needs."""
        setting, turn = self.setting, self.turn
        pairs = [
            *itertools.combinations(turn.team, 2),
            *itertools.product(turn.team, setting.tracks),
        ]
        apart = {pair: distance for pair in pairs if (distance := setting.apart(*pair))}
        atoms = [atom for task in self.tasks for atom in literals(task.formula)]
        atoms = [getattr(atom, "operand", atom) for atom in atoms if is_place(atom)]
        travellers = list(self._travellers().values())
        # Bodies that are small beside the lattice's cells are left to the LP to keep apart.
        apart = {
            pair: gap
            for pair, gap in apart.items()
            if gap > travellers[0].lattice.frame.spacing / tuning.SMALL_BODIES_IN_A_CELL
        }
        delays = [
            math.ceil(setting.delay(name)) + round(own.ticks_to_enter)
            for name, own in zip(turn.team, travellers, strict=True)
        ]
        places = Places(travellers, atoms, max(apart.values(), default=0.0), delays)

        def known(name: str, ticks: Array) -> Array:
            return turn.plans[name].states_at(turn.anchor + ticks)

        past = min(turn.anchor, max((task.formula.horizon for task in self.tasks), default=0))
        formulas = Formulas(setting.scenario, turn.team, places, known, past)
        settled = max((track.lead_in for track in setting.tracks.values()), default=0)
        return Scorer(formulas, self.tasks, apart, self._fit, settled)

    def _travellers(self) -> dict[str, Traveller]:
        """Return the team's travellers, on the lattices that cut off the fewest places.

        A coarse lattice may miss a door, and rules as walls may close more than they must.
        """
        setting = self.setting
        refinement = 0 if setting.reachable(0) else 1
        ruled = setting.reachable(refinement)
        atoms = (atom for task in self.tasks for atom in literals(task.formula))
        places = {atom for atom in atoms if isinstance(atom, In) and atom.robot in self.turn.team}

        def cut_off(travellers: dict[str, Traveller]) -> int:
            reached = {p.region for p in places if travellers[p.robot].reaches(of_anyone(p))}
            return len({place.region for place in places} - reached)

        best = setting.travellers(refinement, True, ruled)
        for level, rules in ((1, ruled), (refinement, False)) if self.turn.goal.strict else ():
            if cut_off(best):
                best = min(best, setting.travellers(level, True, rules), key=cut_off)
        return best

    def _fit(self, ticks: int) -> int:
        """Return the shortest period of at least so many ticks that is in step with the others'."""
        theirs = self.setting.scenario.planner.period or self.setting.period
        if self.setting.scenario.planner.period or ticks > theirs / 2 or ticks == 1:
            return theirs * math.ceil(ticks / theirs)
        return theirs // next(n for n in range(theirs // ticks, 0, -1) if not theirs % n)

    def _starts(self) -> list[_Start]:
        """Return the proposals to start from: share-outs of plain visits, and standing still."""
        reading, anchor = self.setting.reading, self.turn.anchor
        few, more = (
            frozenset(v.task for v in reading.infrequent(anchor, s))
            for s in tuning.INFREQUENT_STAYS
        )
        shared = _Start(self._shared_out(few), few)
        starts = [shared] if few else [shared, shared, _Start(self._standing, few)]
        if more != few:
            starts.insert(1, _Start(self._shared_out(more), more))
        return starts

    @property
    def _standing(self) -> Proposal:
        """The proposal in which no robot has a stop."""
        return Proposal((Phase(((),) * len(self.turn.team)),) * 2)

    def _shared_out(self, infrequent: frozenset[str]) -> Proposal:
        """Return a proposal that shares out the plain visits, but for `infrequent` tasks."""
        places = self.score.places
        visits = [visit for visit in self.setting.visits if visit.task not in infrequent]
        rounds = shared_out(self.setting, Sharing(), visits, 0)
        shared = self._standing
        for robot, own in enumerate(rounds):
            for phase, stops in enumerate(own.itinerary):
                spots = (places.inside(robot, own.courier.places[stop.place]) for stop in stops)
                new = [
                    SpotStop(spot[0], stop.dwell)
                    for spot, stop in zip(spots, stops, strict=True)
                    if spot
                ]
                shared = shared.with_stops(phase, robot, new[1:] + new[:1] if phase else new)
        return shared

    def run(self, good: Judge, to_beat: Verdict | None) -> dict[str, Plan]:
        """Return plans that are `good`, or else the best that beat the given verdict, or {}."""
        try:
            starts = self._starts()
        except Unreachable:
            return {}
        if self.turn.goal.first and any(part.lost.any() for part in self.score.parts):
            return {}
        best: dict[str, Plan] = {}
        for scored in self._proposals(starts, strict=to_beat is None):
            plans = self._plans(scored)
            verdict = judged(self.setting.scenario, self.turn, plans) if plans else None
            if verdict and good(verdict):
                return plans
            if verdict and to_beat and verdict.drivable and verdict.rank < to_beat.rank:
                best, to_beat = plans, verdict
                if not verdict.lost_forever:
                    break
        return best

    def _proposals(self, starts: list[_Start], strict: bool) -> Iterator[Scored]:
        """Yield proposals from runs of growing length, at an easy pace and full speed in turn.

        A proposal that gave no plan is the next run's start, with what was learnt from it.
        """
        annealing = Annealing(self.score, self.turn.anchor)
        most = tuning.TRIES_FOR_A_TASK * (tuning.SPARE_TASKS + len(self.tasks))
        start: Proposal | None = None
        tried, fresh = 0, False
        for run in itertools.count():
            hurried = run % 2 and not fresh
            easy_pace = tuning.SEARCH_PACES[tried % len(tuning.SEARCH_PACES)]
            self.score.places.pace = 1.0 if hurried else easy_pace
            tries = round(tuning.FIRST_TRIES * tuning.TRIES_GROWTH ** min(run, tuning.GROWING_RUNS))
            tries = tries if strict else max(tries, tuning.REPAIR_TRIES)
            if start is None:
                start, self.score.infrequent = starts[run // 2 % len(starts)]
            scored = annealing.run(start, tries, self.budget)
            self.tries, fresh = annealing.tries, False
            progress.tell(f"{self.tries:,} schedules of stops tried")
            is_spent = self.score.work > self.budget or annealing.tries > most
            is_last = is_spent or tried >= tuning.MOST_UNDRIVABLE
            start = (
                scored.layout.proposal
                if scored and not (run % 2 or self.score.infrequent)
                else None
            )
            if scored and (not self.nearest or scored.cost < self.nearest.cost):
                self.nearest = scored
            if not strict and is_last and not tried:
                scored = self.nearest
            if scored and (not scored.cost or (not strict and (is_last or not scored.lasting))):
                tried, fresh = tried + 1, True
                start = scored.layout.proposal if tried % tuning.FRESH_START else None
                yield annealing.tidied(scored)
            is_slow = self.score.work > tuning.WORK_IN_A_SECOND and not tried
            if is_last or self.score.work > self.budget:
                return
            if is_slow and self.turn.goal.first and disproof(self.setting.scenario, self.turn.team):
                return

    def _plans(self, scored: Scored) -> dict[str, Plan]:
        """Return plans that follow the proposal, or {}. A blockage joins the score's narrows."""
        layout = scored.layout
        ticks = min(layout.lead_in + layout.period, tuning.MOST_CHARGED_TICKS)
        self.budget -= tuning.TICK_WORK * len(self.turn.team) * ticks
        found = tracks_of(self.setting, layout, tuning.MOST_ROUTED_TICKS)
        if isinstance(found, Blockage):
            self.score.narrows.append((found.where, tuning.NARROWS * layout.places.apart))
            return {}
        try:
            return polish(self.setting.scenario, self.turn, *found) if found else {}
        except Undrivable:
            return {}

    def hardest(self) -> str | None:
        """Return the task that was furthest from holding in a failed search's nearest proposal."""
        if "score" not in vars(self):  # some robot is not on the floor at all
            return None
        parts = self.score.parts
        costs = self.nearest.costs[: len(parts)] if self.nearest else [p.lost.sum() for p in parts]
        return parts[int(np.argmax(costs))].task.name if any(costs) else None
