"""Plans for plain visits: share and order them, time each robot's round, and smooth the result.

A round is only a guess, so each way of guessing is tried in turn until the monitor passes one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.margins import manners
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.infeasibility import disproof
from stl_mpc_core.planning.routing.smoothing import Stuck, Undrivable, polish
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Result
from stl_mpc_core.routes.itinerary import Courier
from stl_mpc_core.routes.sharing import share_out
from stl_mpc_core.routes.timetable import Round, common_period
from stl_mpc_core.routes.timing import Care, time_round
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.routes.visits import Visit

Judge = Callable[[Verdict], bool]  # whether plans with this verdict will do
Judged = tuple[dict[str, Plan], Verdict]


def is_clean(verdict: Verdict) -> bool:
    return verdict.clean


class Sharing(NamedTuple):
    """A Sharing is one way to choose the rounds."""

    refinement: int = 0  # of the lattice
    caution: float = 1.0  # multiplies the travel times
    round_the_parked: bool = False  # whether robots that stand for good count as walls
    nonstop: bool = False  # whether robots drive through a place that asks for no stay


@dataclass
class _Budget:
    polishes: float  # how many more guesses may be given to the LP


class _Timing(NamedTuple):
    """One way to time the rounds: the `leisure` of `Round.timetable`, and settings of `Care`."""

    leisure: float
    detour: float
    spare: float
    hopeful: bool


_TIMINGS = tuple(_Timing(*each) for each in tuning.ROUND_TIMINGS)


def route(setting: Setting, good: Judge) -> tuple[Result, dict[str, Plan]]:
    """Return the result of planning the team's plain visits as rounds, and the plans, if any.

    A first plan must keep everything. A repair need only do better than the present plans.
    """
    scenario = setting.scenario
    turn = setting.turn
    result = Result.UNROUTED
    best: dict[str, Plan] = {}
    to_beat = None if turn.goal.strict else judged(scenario, turn, {}).rank
    tried = set()
    budget = _Budget(tuning.MOST_POLISHES if turn.goal == Goal.REPLAN else math.inf)
    for seed, sharing in enumerate(_sharings(setting)):
        if not budget.polishes:
            break
        rounds = _rounds(setting, sharing, seed)
        if rounds is None:
            if turn.goal.first and not seed and disproof(scenario, turn.team):
                return Result.INFEASIBLE, {}
            continue
        choice = (*sharing._replace(caution=1.0), *(each.itinerary for each in rounds))
        if choice in tried:
            continue
        tried.add(choice)
        for plans, verdict in _mannered_plans(setting, rounds, budget):
            if good(verdict):
                return Result.FOUND, plans
            if to_beat and verdict.drivable and verdict.rank < to_beat:
                best = plans
                to_beat = verdict.rank
            if best and not verdict.lost_forever and verdict.drivable:
                return Result.FOUND, best
        if setting.tracks:
            result = Result.BLOCKED
            if turn.goal.strict and seed:  # a team or a smaller step is the better hope
                break
    return (Result.FOUND, best) if best else (result, {})


def _sharings(setting: Setting) -> Iterator[Sharing]:
    """Yield the ways to choose the rounds that suit this turn, the plainest first."""
    plain = Sharing()
    yield plain
    if setting.parked:
        plain = Sharing(round_the_parked=True)
        yield plain
    yield plain._replace(caution=tuning.SHARING_CAUTION)
    if setting.turn.goal.first:
        yield plain._replace(refinement=1)
        yield plain._replace(nonstop=True)
        if not setting.reachable(1):
            yield plain._replace(refinement=2)
    elif setting.turn.goal == Goal.REPLAN and setting.parked_at_a_place:
        yield plain._replace(refinement=1)  # what is left of the place may be a sliver


def shared_out(
    setting: Setting, sharing: Sharing, visits: list[Visit], seed: int, work: int = 0
) -> list[Round]:
    """Return a round for each of the team, through those of the visits that are within reach."""
    travellers = setting.travellers(sharing.refinement, sharing.round_the_parked).items()
    couriers = [
        Courier(name, own, visits, sharing.caution, sharing.nonstop) for name, own in travellers
    ]
    reachable = [visit for i, visit in enumerate(visits) if _within_reach(couriers, i)]
    if len(reachable) < len(visits):
        return shared_out(setting, sharing, reachable, seed, work)
    has_time = setting.turn.goal.first and setting.plain
    work = work or (tuning.SHARING_WORK if has_time else tuning.SHARING_WORK_UNDER_WAY)
    progress.tell(f"sharing out {len(visits)} visits")
    shares = share_out(couriers, visits, seed, work)
    return [Round(c, share.itinerary) for c, share in zip(couriers, shares, strict=True)]


def _rounds(setting: Setting, sharing: Sharing, seed: int) -> list[Round] | None:
    """Return a round for each of the team, or None if this sharing is not worth timing.

    A repair puts off the visits that cannot all be in time, the lowest priority first.
    """
    goal, visits = setting.turn.goal, setting.visits
    lateness = dict.fromkeys(sorted({visit.priority for visit in visits}), 1.0)
    while True:
        later = [_put_off(visit, lateness[visit.priority]) for visit in visits]
        rounds = shared_out(setting, sharing, later, seed)
        if any(own.legs is None for own in rounds):
            return None
        if goal.strict:
            load = max(own.courier.score(own.itinerary).load for own in rounds)
            is_cut_off = rounds[0].courier.visits != visits
            hopeless = is_cut_off or load > tuning.HOPELESS_LOAD * sharing.caution
            full = goal == Goal.CHANGE and not all(_fits_in(own, setting.period) for own in rounds)
            return None if hopeless or full else rounds
        if setting.scenario.partners_of(setting.turn.team) - set(setting.parked):
            return list(map(_lightened, rounds))  # its partners may yet take the rest
        overload = max(own.shortest / own.longest for own in rounds)
        may_wait = (priority for priority, late in lateness.items() if late < tuning.MOST_PUT_OFF)
        lowest = next(may_wait, None)
        if overload <= 1 or lowest is None:
            return rounds
        least = tuning.LEAST_PUT_OFF if len(lateness) == 1 else tuning.LEAST_PUT_OFF_BY_PRIORITY
        lateness[lowest] *= max(overload, least) / tuning.FULL_LOAD


def _lightened(own: Round) -> Round:
    """Return the round without its most burdensome visits, so that the rest are in time."""
    while own.legs and own.shortest > own.longest:
        lighter = (own.itinerary.without({stop.visit}) for stop in own.itinerary.loop)
        own = Round(own.courier, min(lighter, key=lambda each: own.courier.score(each).cost))
    return own


def _put_off(visit: Visit, factor: float) -> Visit:
    """Return a recurring visit with its window `factor` times as long, and any other as it is."""
    more = round((factor - 1) * (visit.gap or 0))
    return replace(visit, due=visit.due + more, gap=visit.gap and visit.gap + more)


def _fits_in(own: Round, period: int) -> bool:
    """Return whether the round leaves time to give way to others that repeat with this `period`.

    A change has smaller steps to try if not.
    """
    return own.parks or period == 1 or own.shortest <= tuning.FULL_LOAD * own.longest


def _within_reach(couriers: Sequence[Courier], visit: int) -> bool:
    stops = ((courier, stop) for courier in couriers for stop in courier.options.get(visit, ()))
    return any(courier.traveller.reaches(courier.places[stop.place]) for courier, stop in stops)


def _mannered_plans(setting: Setting, rounds: list[Round], budget: _Budget) -> Iterator[Judged]:
    """Yield judged plans, first with time to spare, and then with all the time that there is."""
    spare = manners.SPARE if manners.has_manners(setting.scenario) else 0.0
    if spare or any(visit.urgent for visit in setting.visits):
        early = [own.sooner(spare) for own in rounds]
        if early != rounds:
            yield from _plans(setting, early, _TIMINGS[: tuning.MANNERED_TIMINGS], budget)
    yield from _plans(setting, rounds, _TIMINGS, budget)


def _plans(
    setting: Setting, rounds: list[Round], timings: Sequence[_Timing], budget: _Budget
) -> Iterator[Judged]:
    """Yield judged plans for the rounds, at most once for each way of timing them.

    Whoever has least time to spare goes first, and then whoever has been blocked.
    """
    scenario, turn = setting.scenario, setting.turn
    period = scenario.planner.period or common_period(
        rounds, setting.period, not turn.goal.strict and setting.period > 1
    )
    order = sorted(rounds, key=lambda each: (not any(each.itinerary), each.comfort(period)))
    # A loop that is out of step with the others' meets them at every phase, and seldom fits.
    together = math.lcm(period, setting.period)
    in_step = together <= tuning.MOST_LAPS_IN_STEP * period
    is_slow_to_check = together * len(setting.tasks) > tuning.MOST_WINDOWS
    if not in_step and turn.goal == Goal.REPLAN and is_slow_to_check:
        return
    for timing in timings if in_step or turn.goal.first else timings[:1]:
        for _ in range(tuning.REORDERINGS + len(rounds) // 4):
            if not budget.polishes:
                return
            try:
                tracks = _tracks(setting, order, period, timing)
                budget.polishes -= 1
                plans = polish(scenario, turn, tracks)
            except Stuck as stuck:
                position = [each.courier.name for each in order].index(stuck.robot)
                if timing.hopeful and isinstance(stuck, Undrivable):
                    timing = timing._replace(hopeful=False)
                elif position == 0:
                    break
                order.insert(0, order.pop(position))
            else:
                yield plans, judged(scenario, turn, plans)
                break


def _tracks(setting: Setting, order: list[Round], period: int, timing: _Timing) -> dict[str, Track]:
    """Return each robot's track among those before it, or raise Stuck."""
    tracks: dict[str, Track] = {}
    for own in order:
        name = own.courier.name
        progress.tell(f"timing round {len(tracks) + 1} of {len(order)}")
        timetable = own.timetable(period, timing.leisure, setting.delay(name))
        others = setting.traffic_for(name, tracks)
        track = None
        for punctual in (True,) if setting.turn.goal.strict and timing.leisure else (True, False):
            if timetable and track is None:
                care = Care(timing.detour, timing.spare, punctual, timing.hopeful)
                track = time_round(timetable, own.courier.traveller.start, others, care)
        if track is None:
            raise Stuck(name)
        tracks[name] = track
    return tracks
