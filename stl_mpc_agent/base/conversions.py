"""Converts the core's messages to and from ROS's. A malformed one raises MessageError."""

from __future__ import annotations

import array
from collections.abc import Iterable
from enum import IntEnum
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.clutter import OWN_CELLS, Clutter
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.errors import MessageError
from stl_mpc_core.fleet.messages import Directive, Grant, Mode, Need, Pause, Report, Sensed
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.progress import Solve
from stl_mpc_core.planning.stops import MOST_STOPS, Stop
from stl_mpc_core.planning.turn import Goal, Loop, Result
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

# The fields that are copied as they are, between the core's message and ROS's.
_REPORT_FIELDS = (
    "run",
    "tick",
    "sequence",
    "version",
    "breaks",
    "stops",
    "epoch",
    "closed",
    "turn_seconds",
    "revision",
)
_DIRECTIVE_FIELDS = ("run", "epoch", "tick", "stops", "revision", "heard", "level")
_MOST_TICKS = 4 * limits.PLAN_TICKS  # of a trajectory, a lead-in or a loop in a message
Member = TypeVar("Member", bound=IntEnum)


def floats(values: Array) -> array.array[float]:
    """Return the values, flattened, in the form that a message's `float64[]` field takes."""
    return array.array("d", np.ascontiguousarray(values, float).tobytes())


def finite(values: Iterable[float]) -> Array:
    """Return the values as an array. Raise MessageError for NaN, or beyond `limits.MAGNITUDE`."""
    numbers = np.array(values, float)
    if not (np.abs(numbers) <= limits.MAGNITUDE).all():
        raise MessageError("it holds a number that is not finite, or far too large")
    return numbers


def shaped(values: Iterable[float], *shape: int) -> Array:
    """Return the numbers as an array of that shape, in which one length may be -1."""
    try:
        return np.reshape(np.array(values, float), shape)
    except ValueError:
        raise MessageError("it holds too many numbers, or too few") from None


def _member(kind: type[Member], value: int) -> Member:
    """Return the enum's member with that value, or raise MessageError."""
    if value not in list(kind):
        raise MessageError(f"{value} is no {kind.__name__.lower()}")
    return kind(value)


def _known_robots(scenario: Scenario, names: Iterable[str]) -> tuple[str, ...]:
    """Return the names as a tuple. Raise MessageError if the scenario lacks one of them."""
    for name in names:
        if name not in scenario.robots:
            raise MessageError(f"it names an unknown robot {name[:80]!r}")
    return tuple(names)


def _loop(lead_in: int, period: int) -> Loop:
    if max(period, lead_in) > _MOST_TICKS or (lead_in and not period):
        raise MessageError("its loop is out of range")
    return Loop(lead_in, period)


@lru_cache(4)
def decode_edition(text: str) -> Edition | None:
    """Return the edition of the mission that this JSON holds, or None for empty text."""
    return Edition.from_json(text, "its mission") if text else None


def _encode_shared_fields(source: Report | Directive) -> dict[str, object]:
    """Return the message fields that a report and a directive encode in the same way."""
    edition = source.edition.to_json() if source.edition else ""
    return {
        "pause": msg.Pause(**source.pause._asdict()),
        "edition": edition,
        "informed": list(source.informed),
        "conditions": source.conditions.json if source.conditions else "",
    }


def _decode_shared_fields(message: msg.Plan | msg.Directive) -> dict[str, Any]:
    return {
        "pause": _decode_pause(message.pause),
        "edition": decode_edition(message.edition),
        "informed": tuple(map(int, message.informed)),
        "conditions": Conditions.from_json(message.conditions) if message.conditions else None,
    }


def _encode_sensed(sensed: Sensed) -> dict[str, object]:
    cells = array.array("i", sensed.clutter.data)
    return {
        **sensed._asdict(),
        "clutter": cells,
        "blocked": list(sensed.blocked),
        "doors": list(sensed.doors),
    }


def _decode_sensed(message: msg.Plan) -> Sensed:
    if len(message.blocked) not in (0, 2) or abs(message.level) > 1 or abs(message.drain) > 1e6:
        raise MessageError("what it has sensed is out of range")
    cells, blocked = Clutter.checked(message.clutter, OWN_CELLS), finite(message.blocked).tolist()
    battery = message.level, message.drain, message.not_charging
    others = message.handed_over, message.charged, message.moves_in_stop
    return Sensed(cells, tuple(blocked), *battery, *others, tuple(message.doors[: limits.SIGNALS]))


def _decode_pause(message: msg.Pause) -> Pause:
    pause = Pause(message.serial, message.begins, message.ramp, message.resumes)
    if min(pause) < 0 or pause.ramp > limits.MILP_TICKS or pause.ramp % 2:
        raise MessageError("its pause is out of range")
    return pause


def _encode_plan(robot: str, plan: Plan, rows: bool) -> msg.Trajectory:
    """Return the plan as a message. Without `rows`, that holds only the robot's name."""
    if not rows:
        return msg.Trajectory(robot=robot)
    return msg.Trajectory(
        robot=robot,
        start=plan.start,
        period=plan.period,
        measured=plan.measured,
        states=floats(plan.states),
        inputs=floats(plan.inputs),
    )


def decode_plan(scenario: Scenario, message: msg.Trajectory, tick: int) -> Plan:
    """Return a trajectory as a Plan. `tick` is the sender's, and bounds the plan's start."""
    model = scenario.robots[_known_robots(scenario, [message.robot])[0]].model
    states = shaped(finite(message.states), -1, len(model.states))
    inputs = shaped(finite(message.inputs), len(states), len(model.inputs))
    if not (
        0 < message.period <= len(states) <= _MOST_TICKS
        and 0 <= message.start <= tick + _MOST_TICKS
    ):
        raise MessageError("its trajectory is out of range")
    return Plan(message.start, states, inputs, message.period, message.measured)


def encode_report(report: Report, rows: bool) -> msg.Plan:
    """Return the report as a message.

    Without `rows` it has no states or inputs, so its size does not depend on the plan's length.
    """
    lead_in, period = report.loop or (0, 0)
    return msg.Plan(
        trajectory=_encode_plan(report.robot, report.plan, rows),
        mode=int(report.mode),
        need=int(report.need),
        result=int(report.result),
        solver=report.solve.solver,
        status=report.solve.status,
        cost=float(report.solve.cost),
        gap=float(report.solve.gap),
        schedule=[msg.Stop(**{**s._asdict(), "tasks": list(s.tasks)}) for s in report.schedule],
        lost=list(report.lost),
        late=[float(ticks) for ticks in report.late],
        lead_in=lead_in,
        period=period,
        offers=[_encode_plan(name, plan, rows) for name, plan in report.offers.items()],
        **_encode_shared_fields(report),
        **_encode_sensed(report.sensed),
        **{name: getattr(report, name) for name in _REPORT_FIELDS},
    )


def decode_report(robot: str, message: msg.Plan, plan: Plan, offers: dict[str, Plan]) -> Report:
    """Return the message as a Report, with a plan and offers that are already decoded."""
    finite([message.turn_seconds, message.tick, *message.input])
    planned = message.period or message.run
    return Report(
        robot=robot,
        plan=plan,
        mode=_member(Mode, message.mode),
        need=_member(Need, message.need),
        result=_member(Result, message.result),
        solve=Solve(message.solver[:20], message.status[:20], message.cost, message.gap),
        schedule=tuple(
            Stop(s.place, s.arrives, s.leaves, tuple(s.tasks))
            for s in message.schedule[:MOST_STOPS]
        ),
        lost=tuple(message.lost),
        late=tuple(message.late),
        loop=_loop(message.lead_in, message.period) if planned else None,
        offers=offers,
        sensed=_decode_sensed(message),
        **_decode_shared_fields(message),
        **{name: getattr(message, name) for name in _REPORT_FIELDS},
    )


def encode_directive(directive: Directive) -> msg.Directive:
    return msg.Directive(
        **_encode_shared_fields(directive),
        nearby=list(directive.nearby),
        grant=[_encode_grant(directive.grant)] if directive.grant else [],
        **{name: getattr(directive, name) for name in _DIRECTIVE_FIELDS},
    )


def decode_directive(scenario: Scenario, robot: str, message: msg.Directive) -> Directive:
    """Return the message as a Directive for that robot. Any grant must include the robot."""
    return Directive(
        nearby=_known_robots(scenario, message.nearby),
        **_decode_shared_fields(message),
        grant=_decode_grant(scenario, robot, message.grant[0]) if message.grant else None,
        **{name: getattr(message, name) for name in _DIRECTIVE_FIELDS},
    )


def _encode_grant(grant: Grant) -> msg.Grant:
    return msg.Grant(
        serial=grant.serial,
        goal=int(grant.goal),
        team=list(grant.team),
        robots=list(grant.versions),
        versions=list(grant.versions.values()),
        unplanned=sorted(grant.unplanned),
        lead_in=grant.loop.lead_in,
        period=grant.loop.period,
        expires=grant.expires,
        corridor=[] if grant.corridor is None else floats(grant.corridor),
    )


def _decode_grant(scenario: Scenario, robot: str, message: msg.Grant) -> Grant:
    if len(message.robots) != len(message.versions):
        raise MessageError("its grant lacks a version for each robot")
    versions = dict(zip(_known_robots(scenario, message.robots), message.versions, strict=True))
    if robot not in message.team or not versions.keys() >= set(message.team):
        raise MessageError("its grant is not for this robot")
    corridor = finite(message.corridor)
    return Grant(
        serial=message.serial,
        goal=_member(Goal, message.goal),
        team=tuple(message.team),
        versions=versions,
        loop=_loop(message.lead_in, message.period),
        expires=message.expires,
        corridor=shaped(corridor, *scenario.workspace.shape) if len(corridor) else None,
        unplanned=frozenset(_known_robots(scenario, message.unplanned)),
    )
