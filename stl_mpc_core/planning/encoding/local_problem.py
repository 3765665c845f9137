"""A problem that sees only what is near a given plan: pins for the tasks, fences for the rest."""

from __future__ import annotations

import math

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.active_constraints import Pins
from stl_mpc_core.planning.encoding.graph import Graph
from stl_mpc_core.planning.encoding.problem import TOLERANCE, Problem, graph_of
from stl_mpc_core.planning.encoding.separating_planes import fence
from stl_mpc_core.planning.encoding.unrolled import Timeline
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Loop, Turn
from stl_mpc_core.world.scenario import Scenario


class LocalProblem(Problem):
    """One robot's. With a period of 0 in `turn.loop`, it plans a stretch as long as the lead-in."""

    def __init__(self, scenario: Scenario, turn: Turn, pins: Pins, soft: bool = False) -> None:
        (name,) = turn.team
        self.pins = {
            demand: ticks for demand, ticks in pins.items() if name in demand.formula.robots
        }
        super().__init__(scenario, turn)
        self._unfenced = len(self.incumbent)  # later variables are depths inside soft fences
        fence(self, scenario.walls if scenario.walled else None, among_robots=True, soft=soft)

    def _graph(self) -> Graph:
        named = {name for demand in self.pins for name in demand.formula.robots}
        others = tuple(sorted(named.difference(self.turn.team)))
        return graph_of(self.scenario, self.turn.team, others, frozenset(), tuple(self.pins))

    def _lengths(self) -> tuple[Loop, Timeline]:
        turn = self.turn
        lead_in, period = self.turn.loop
        if period:
            plans = [turn.plans[name] for name in self.graph.names]
            lead_in = max(plan.loop_start for plan in plans) - turn.anchor
            return turn.loop, Timeline(0, lead_in, math.lcm(*(plan.period for plan in plans)))
        history = turn.anchor - min([turn.anchor, *(int(ticks[0]) for ticks in self.pins.values())])
        return turn.loop, Timeline(history, lead_in + self.graph.horizon + 1, 1)

    def _required(self) -> Array:
        timeline = self.unrolled.timeline
        required = np.zeros(self.unrolled.roots.shape, bool)
        for row, ticks in zip(required, self.pins.values(), strict=True):
            row[timeline.ahead(np.array(0), ticks - self.turn.anchor + timeline.history)] = True
        return required & ~self._lost()

    def trespasses(self, x: Array) -> bool:
        return bool((x[self._unfenced :] > TOLERANCE).any())

    def plans(self, x: Array) -> dict[str, Plan]:
        plans = super().plans(x)
        turn = self.turn
        if turn.loop.period:
            return plans
        return {
            name: turn.plans[name].with_stretch(turn.anchor, stretch.states, stretch.inputs)
            for name, stretch in plans.items()
        }
