"""Simulated annealing over proposals. The worst task, and the tick at which it fails, lead it."""

from __future__ import annotations

import math
import random

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.routes.search.moves import Moves, without_stop
from stl_mpc_core.routes.search.places import Unreachable
from stl_mpc_core.routes.search.proposal import Layout, Proposal
from stl_mpc_core.routes.search.score import Part, Scored, Scorer
from stl_mpc_core.routes.search.shortfall import LeafSpan, is_place
from stl_mpc_core.stl.rewrite import literals


class Annealing:
    """The annealing of proposals against one score. `tries` counts the edits of all its runs."""

    def __init__(self, score: Scorer, seed: int) -> None:
        self.score = score
        self.rng = random.Random(seed)
        self.tries = 0
        self._recurs = not all(part.task.once for part in score.parts)

    def run(self, start: Proposal, tries: int, work: int) -> Scored | None:
        """Return the best proposal found in so many tries, or before the total `work` is spent.

        It is None if the start cannot be scored.
        """
        parts = self.score.parts
        self.score.parts = [part for part in parts if part.task.name not in self.score.infrequent]
        best = self._annealed(self.score.of(start), tries, work)
        infrequent = [part for part in parts if part.task.name in self.score.infrequent]
        for part in infrequent:  # they are fitted in one by one
            self.score.parts.append(part)
            if best and not best.cost:
                best = self._with_last_part(best.layout.proposal, work)
        self.score.parts = parts
        return best and self.score.of(best.layout.proposal)

    def _with_last_part(self, proposal: Proposal, work: int) -> Scored | None:
        """Return the best proposal found for the part that was last added to the score.

        A bold edit seldom fits at once. Many short runs mend one sooner than a long run does.
        """
        best = before = self.score.of(proposal)
        for _ in range(tuning.BOLD_RUNS):
            if not (before and best and best.cost) or self.score.work > work:
                break
            bold = filter(None, (self._tried(before, math.inf) for _ in range(tuning.BOLD_EDITS)))
            first = min(bold, key=lambda each: each.cost, default=None)
            found = self._annealed(first, tuning.BOLD_TRIES, work)
            best = min(best, found or best, key=lambda each: each.cost)
        return best

    def _annealed(self, present: Scored | None, tries: int, work: int) -> Scored | None:
        """Return the best proposal of one run from `present`. One whose loop holds ranks first."""
        best = present
        for _ in range(tries):
            if not (best and present and best.cost) or self.score.work > work:
                break
            heat = tuning.ANNEALING_HEAT[0] + tuning.ANNEALING_HEAT[1] * present.cost
            most = present.cost - heat * math.log(1 - self.rng.random())
            present = self._tried(present, most) or present
            best = min(best, present, key=lambda each: (each.lasting, each.cost))
        return best

    def _tried(self, present: Scored, most: float) -> Scored | None:
        """Return one random edit, scored, or None if it cannot be driven or costs over `most`."""
        self.tries += 1
        try:
            trial = self._edited(present)
        except Unreachable:
            return None
        most -= tuning.STOP_PRICE * (trial.size - present.layout.proposal.size)
        return self.score.of(trial, max(most, 0.0))

    def _edited(self, scored: Scored) -> Proposal:
        """Return the proposal with an edit at a part, or a pair of bodies, that fails.

        The worse one fails, the likelier it is chosen.
        """
        rng, layout, team = self.rng, scored.layout, self.score.formulas.team
        index = rng.choices(range(len(scored.costs)), np.sqrt(scored.costs).tolist())[0]
        failing = scored.failing[index]
        tick = int(rng.choice([failing[0], failing[-1], rng.choice(failing)]))
        if index >= len(self.score.parts):
            pair = list(self.score.apart)[index - len(self.score.parts)]
            name = rng.choice([name for name in pair if name in team])
            tick = rng.choice([tick, rng.randint(0, tick)])
            return Moves(layout, team.index(name), tick, rng).nudge()
        part = self.score.parts[index]
        found = scored.shortfall.demands(part.node, tick, rng)
        ahead = [each for each in found if each.leaf.robots and each.last > 0]
        demands = ahead[: tuning.MOST_ATOMS_MET]
        infrequent = part.task.name in self.score.infrequent
        comes_late = infrequent and not part.task.once and len(failing) < layout.period
        anywhere = tuning.ODDS_ANYWHERE_IF_LATE if comes_late else tuning.ODDS_ANYWHERE
        if not demands or rng.random() < anywhere:
            tick = rng.randint(0, layout.lead_in + layout.period * self._recurs)
            editor = Moves(layout, rng.randrange(len(team)), tick, rng)
            shortens = comes_late and rng.random() < tuning.ODDS_FEWER_LAPS
            return editor.nudge("fewer laps" if shortens else None)
        leaf, first, _ = demands[0]
        way_round = Moves(layout, leaf.robots[0], max(first, 1), rng).way_round(leaf)
        if way_round and rng.random() < tuning.ODDS_WAY_ROUND:
            return way_round
        is_all_that_fails = infrequent and scored.costs[index] == scored.cost
        outright = rng.random() < tuning.ODDS_OUTRIGHT or is_all_that_fails
        return self._toward(scored, part, demands, outright)

    def _toward(
        self, scored: Scored, part: Part, demands: list[LeafSpan], outright: bool
    ) -> Proposal:
        """Return the proposal with all the demands met outright, or with a small edit near one."""
        rng, layout = self.rng, scored.layout
        infrequent = part.task.name in self.score.infrequent
        # An edit may be for one time only, or for one lap in many.
        loop_holds = part.task.once or not scored.lasting
        once = rng.random() < tuning.ODDS_ONE_TIME * loop_holds or not self._recurs
        if infrequent and outright and not part.task.once:
            once = False
            layout, demands = self._after_a_plain_lap(layout.proposal, demands)
        several = len(layout.proposal.phases) > layout.proposal.loop + 1
        alone = once or infrequent or (several and rng.random() < tuning.ODDS_ONE_PHASE)
        for demand in demands if outright else [rng.choice(demands)]:
            robot = rng.choice(demand.leaf.robots)
            tick = max(demand.first, 1)
            # Its cause may lie anywhere before.
            if not outright and rng.random() < tuning.ODDS_EARLIER:
                tick = rng.randint(0, demand.last)
            editor = Moves(layout, robot, tick, rng)
            if (outright and alone) or not self._recurs:
                for _ in ("unroll", "split"):
                    layout = Layout(self.score.places, editor.by_itself(once), self.score.fit)
                    editor = Moves(layout, robot, tick, rng)
            if not outright:
                proposal = editor.nudge()
                break
            proposal = editor.meet(
                editor.stop_for(demand, scored.shortfall), infrequent or part.task.once
            )
            if demand is not demands[-1]:
                layout = Layout(self.score.places, proposal, self.score.fit)
        partners = self._partners(robot)
        if partners and rng.random() < tuning.ODDS_WITH_PARTNERS:
            proposal = editor.copied_to(
                rng.sample(partners, rng.randint(1, len(partners))), proposal
            )
        return proposal

    def _after_a_plain_lap(
        self, proposal: Proposal, demands: list[LeafSpan]
    ) -> tuple[Layout, list[LeafSpan]]:
        """Return a layout whose loop begins with two plain laps or more, and the demands in one.

        Infrequent work goes early into the loop. The plain laps before it are multiplied last.
        """
        plain = proposal.phases[proposal.loop]
        proposal = proposal.with_phases(proposal.loop, [plain._replace(laps=max(2, plain.laps))])
        layout = Layout(self.score.places, proposal, self.score.fit)
        laps = layout.laps_of(proposal.loop)
        first = laps.begins[demands[0].leaf.robots[0]] + self.rng.randint(1, laps.ticks)
        return layout, [
            LeafSpan(leaf, first, first + last - begins) for leaf, begins, last in demands
        ]

    def _partners(self, robot: int) -> list[int]:
        """Return the robots that atoms tie to this one, also by way of others."""
        tied = {robot}
        for _ in range(2):
            atoms = (
                node.robots for node in self.score.formulas.nodes.values() if len(node.robots) > 1
            )
            tied.update(*[robots for robots in atoms if not tied.isdisjoint(robots)])
        return sorted(tied - {robot})

    def tidied(self, scored: Scored) -> Scored:
        """Return the proposal with infrequent work as rare as may be, and with no needless stop."""
        scored = self._spaced_out(scored)
        shortest = tuning.KEPT_PERIOD * scored.layout.period if self.score.infrequent else 0
        for number, phase in enumerate(scored.layout.proposal.phases):
            for robot, own in enumerate(phase.stops):
                for index in reversed(range(bool(self.score.infrequent), len(own))):
                    for proposal in without_stop(scored.layout, number, robot, index):
                        trial = self.score.of(proposal, scored.cost)
                        if trial and trial.layout.period >= shortest:
                            scored = trial
                            break
        return scored

    def _spaced_out(self, scored: Scored) -> Scored:
        """Return the proposal with as many laps as fit of the phases that do no infrequent work."""
        proposal, places = scored.layout.proposal, self.score.places
        chores = {
            (robot, spot)
            for part in self.score.parts
            if part.task.name in self.score.infrequent
            for leaf in map(self.score.formulas.node, filter(is_place, literals(part.task.formula)))
            for robot in leaf.robots
            for spot in places.inside(robot, leaf.formula)
        }
        for number, phase in list(enumerate(proposal.phases))[proposal.loop :] if chores else ():
            stops = ((r, places.centre(s.spot)) for r, own in enumerate(phase.stops) for s in own)
            lap = scored.layout.laps_of(number).ticks
            more = (
                (self.score.horizon - scored.layout.period) // lap
                if chores.isdisjoint(stops)
                else 0
            )
            while more > 0:
                proposal = scored.layout.proposal
                longer = phase._replace(laps=proposal.phases[number].laps + more)
                found = self.score.of(proposal.with_phases(number, [longer]), scored.cost)
                scored, more = found or scored, more // 2
        return scored
