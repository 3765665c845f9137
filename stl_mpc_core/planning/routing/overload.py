"""The test for a patrol whose windows are so short that no search for a plan is worth its time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.routing.rounds import Sharing, shared_out
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.stl.formula import In
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Scenario


@lru_cache(4)
def overload(scenario: Scenario, team: tuple[str, ...]) -> float | None:
    """Return how many times their windows the team's best rounds take, if that is far too many.

    It judges only a plain patrol on a map, which the team has to itself.
    """
    if not scenario.map or scenario.partners_of(team):
        return None
    plans = {name: parked(scenario.robots[name], scenario.robots[name].start) for name in team}
    setting = Setting(scenario, Turn(Goal.ROUTE, team, 0, Loop(0, 0), plans))
    visits, (fewest, most) = setting.visits, tuning.REFUSED_PLACES
    stays = [stay for visit in visits for stay in visit.options]
    names = {stay.place.region for stay in stays if isinstance(stay.place, In)}
    is_patrol = setting.plain and all(visit.gap and visit.exact for visit in visits)
    if not (is_patrol and fewest <= len(names) == len(visits) <= most):
        return None
    if any(stay.dwell for stay in stays) and _overlap([scenario.region(name) for name in names]):
        return None
    rounds = shared_out(setting, Sharing(), visits, 0, tuning.REFUSAL_WORK)
    if rounds[0].courier.visits != visits or any(own.legs is None for own in rounds):
        return None  # a place is out of reach, which is another cause
    # The mean, since a better search might share the places out more evenly.
    load = float(np.mean([own.courier.score(own.itinerary).load for own in rounds]))
    return load if load > tuning.REFUSED_LOAD else None


def _overlap(regions: Sequence[Region]) -> bool:
    """Return whether the boxes round any two of them meet, so that one stay might serve both."""
    low = np.array([region.outline.min(axis=0) for region in regions])
    high = np.array([region.outline.max(axis=0) for region in regions])
    meet = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2)
    return bool(meet.sum() > len(regions))
