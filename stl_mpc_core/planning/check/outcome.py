"""The check's view of what a turn has found."""

from __future__ import annotations

from collections.abc import Mapping

from stl_mpc_core.planning.check.verify import Verdict, verify
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Turn, standing_ticks
from stl_mpc_core.world.scenario import Scenario


def adopted(scenario: Scenario, turn: Turn, found: Mapping[str, Plan]) -> dict[str, Plan]:
    """Return everybody's plans, as they would be if those `found` were followed from the anchor."""
    since = max(0, turn.anchor - scenario.horizon - 1)
    futures = {name: turn.plans[name].followed_by(plan, since) for name, plan in found.items()}
    return {**turn.plans, **futures}


def judged(scenario: Scenario, turn: Turn, found: Mapping[str, Plan]) -> Verdict:
    """Return the check's verdict on the team, if it took up the plans `found`.

    With none found, it judges the present plans.
    """
    standing = dict.fromkeys(turn.unplanned, standing_ticks(turn))
    return verify(scenario, turn.team, adopted(scenario, turn, found), turn.anchor, standing)
