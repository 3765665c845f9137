"""Plans from routes: read the visits, share and order them, time them, and polish the result.

A route is only a guess, so each way of guessing is tried in turn until the monitor passes one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.infeasibility import disproof
from stl_mpc_core.planning.routing.smoothing import polish
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Result, Turn
from stl_mpc_core.routes.itinerary import START, Courier, Itinerary, Stop
from stl_mpc_core.routes.sharing import share_out
from stl_mpc_core.routes.ties import Tether
from stl_mpc_core.routes.timetable import Round, common_period
from stl_mpc_core.routes.timing import Care, time_round
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.routes.travel import UNREACHABLE
from stl_mpc_core.routes.visits import Visit
from stl_mpc_core.world.scenario import Scenario

_HOPELESS = 1.15  # a round that takes this many times its window is not worth timing
_FULL = 0.97  # of the longest that a lap may take
_WORK = 1_500_000  # stops scored, in one sharing out
_WORK_FOR_A_CHANGE = 100_000  # most of its tries fail, and a smaller step is the better hope
_VARIANTS = 4
_MOST_LAPS = 12
_REORDERINGS = 3  # for each way of timing, beyond one for each four robots


Judge = Callable[[Verdict], bool]  # whether plans with this verdict will do


def is_clean(verdict: Verdict) -> bool:
    return verdict.clean


class _Sharing(NamedTuple):
    """One way to choose the rounds."""

    variant: int = 0  # of the reading
    refinement: int = 0  # of the lattice
    caution: float = 1.0  # multiplies the travel times
    round_the_parked: bool = False  # whether robots that stand for good count as walls


class _Timing(NamedTuple):
    leisure: float
    detour: float
    spare: float


_TIMINGS = (_Timing(1.0, 2.0, 0.5), _Timing(0.5, 4.0, 0.5), _Timing(0.0, 8.0, 0.0))


def route(
    scenario: Scenario, turn: Turn, good: Judge = is_clean, tethered: bool = False
) -> tuple[Result, dict[str, Plan]]:
    """A first plan must keep everything. A repair need only do better than the present plans."""
    setting = Setting(scenario, turn, tethered)
    turn = setting.turn
    result = Result.UNROUTED
    best: dict[str, Plan] = {}
    to_beat = None if turn.goal.strict else judged(scenario, turn, {}).rank
    tried = set()
    for seed, sharing in enumerate(_sharings(setting)):
        rounds = _rounds(setting, sharing, seed)
        if rounds is None:
            if turn.goal.first and not seed and disproof(scenario, turn.team):
                return Result.INFEASIBLE, {}
            continue
        choice = (*sharing._replace(caution=1.0), *(each.itinerary for each in rounds))
        if choice in tried:
            continue
        tried.add(choice)
        for plans, verdict in _plans(setting, rounds):
            if good(verdict):
                return Result.FOUND, plans
            if to_beat and verdict.drivable and verdict.rank < to_beat:
                best = plans
                to_beat = verdict.rank
            if best and not verdict.lost_forever and verdict.drivable:
                return Result.FOUND, best
        if setting.tracks:
            result = Result.TIMEOUT
            # A team, a smaller step or another leader is the better hope.
            if tethered or (turn.goal.strict and seed):
                break
    return (Result.FOUND, best) if best else (result, {})


def _sharings(setting: Setting) -> Iterator[_Sharing]:
    plain = _Sharing()
    yield plain
    if setting.parked:
        plain = _Sharing(round_the_parked=True)
        yield plain
    readings = [setting.visits(0)]
    for variant in range(1, _VARIANTS):
        if setting.visits(variant) not in readings:
            readings.append(setting.visits(variant))
            yield plain._replace(variant=variant)
    yield plain._replace(caution=1.1)
    if setting.turn.goal.first:
        yield plain._replace(refinement=1)
        yield plain._replace(caution=1.25)
        if not setting.reachable(1):
            yield plain._replace(refinement=2)
    elif setting.turn.goal == Goal.REPLAN and setting.parked_at_a_place:
        yield plain._replace(refinement=1)  # what is left of the place may be a sliver


def _rounds(setting: Setting, sharing: _Sharing, seed: int) -> list[Round] | None:
    """A round for each of the team. A repair leaves out the visits that no round can hold."""
    strict = setting.turn.goal.strict
    travellers = setting.travellers(sharing.variant, sharing.refinement, sharing.round_the_parked)

    def couriers_for(visits: Sequence[Visit]) -> list[Courier]:
        return [Courier(name, own, visits, sharing.caution) for name, own in travellers.items()]

    visits = setting.visits(sharing.variant)
    couriers = couriers_for(visits)
    within_reach = [visit for i, visit in enumerate(visits) if _within_reach(couriers, i)]
    if len(within_reach) < len(visits):
        if strict:
            return None
        visits = within_reach
        couriers = couriers_for(within_reach)
    rounds = []
    work = _WORK_FOR_A_CHANGE if setting.turn.goal == Goal.CHANGE else _WORK
    for courier, share in zip(couriers, share_out(couriers, visits, seed, work), strict=True):
        tether = setting.tether
        own = Round(
            courier, _in_step(courier, share.itinerary, tether) if tether else share.itinerary
        )
        while not strict and own.legs and own.shortest > own.longest:
            own = Round(courier, _lightened(courier, own.itinerary))
        if own.legs is None or (strict and share.score.load > _HOPELESS * sharing.caution):
            return None
        if setting.turn.goal == Goal.CHANGE and not _fits_in(own, setting.period):
            return None
        rounds.append(own)
    return rounds


def _in_step(courier: Courier, itinerary: Itinerary, tether: Tether) -> Itinerary:
    """A follower's loop, in the order in which the others let it get to its places."""
    lattice = courier.traveller.lattice()

    def last_chance(stop: Stop) -> float:
        return tether.last_chance(lattice.frame.points[lattice.place(courier.places[stop.place])])

    return itinerary._replace(loop=tuple(sorted(itinerary.loop, key=last_chance)))


def _fits_in(own: Round, period: int) -> bool:
    """Whether the round leaves time to give way. A change has smaller steps to try if not."""
    return own.parks or period == 1 or own.shortest <= _FULL * own.longest


def _within_reach(couriers: Sequence[Courier], visit: int) -> bool:
    stops = ((courier, stop) for courier in couriers for stop in courier.options.get(visit, ()))
    return bool(couriers[0].visits[visit].trigger) or any(
        courier.travel(START, stop.place) < UNREACHABLE for courier, stop in stops
    )


def _lightened(courier: Courier, itinerary: Itinerary) -> Itinerary:
    """Without the one visit that burdens the loop most."""
    lighter = (itinerary.without({stop.visit}) for stop in itinerary.loop)
    return min(lighter, key=lambda each: courier.score(each).cost)


def _plans(setting: Setting, rounds: list[Round]) -> Iterator[tuple[dict[str, Plan], Verdict]]:
    """Whoever has least time to spare goes first, and then whoever has been blocked."""
    scenario, turn = setting.scenario, setting.turn
    period = scenario.planner.period or common_period(rounds, setting.period)
    if setting.tether and setting.period > 1:  # a follower keeps in step
        period = setting.period
    order = sorted(rounds, key=lambda each: (not any(each.itinerary), each.comfort(period)))
    # A loop that is out of step with the others' meets them at every phase, and seldom fits.
    in_step = math.lcm(period, setting.period) <= _MOST_LAPS * period
    timings = _TIMINGS if in_step or turn.goal.first else _TIMINGS[:1]
    for timing in timings[::2] if setting.tether else timings:  # its detours have no bound
        for _ in range(_REORDERINGS + len(rounds) // 4):
            tracks = _tracks(setting, order, period, timing)
            plans = tracks if isinstance(tracks, str) else polish(scenario, turn, tracks)
            if not isinstance(plans, str):
                yield plans, judged(scenario, turn, plans)
                break
            if order[0].courier.name == plans:
                break
            order.sort(key=lambda each: each.courier.name != plans)


def _tracks(
    setting: Setting, order: list[Round], period: int, timing: _Timing
) -> dict[str, Track] | str:
    """Each robot's track among those before it; or else the first robot that is blocked."""
    tracks: dict[str, Track] = {}
    hopeful = timing is _TIMINGS[0]
    for own in order:
        name = own.courier.name
        timetable = own.timetable(period, timing.leisure, setting.delay(name))
        others = setting.traffic_for(name, tracks, hopeful)
        track = None
        for punctual in (True,) if setting.turn.goal.strict and timing.leisure else (True, False):
            if timetable and track is None:
                care = Care(timing.detour, timing.spare, punctual, hopeful)
                track = time_round(
                    timetable, own.courier.traveller.start, others, care, setting.tether
                )
        if track is None:
            return name
        tracks[name] = track
    return tracks
