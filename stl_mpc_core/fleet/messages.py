"""What agents and the scheduler tell each other.

Each message holds the sender's whole state and is repeated every tick, so one that is lost, late or
doubled does no harm.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.clutter import Clutter
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.progress import NO_SOLVE, Solve
from stl_mpc_core.planning.stops import Stop
from stl_mpc_core.planning.turn import Goal, Loop, Result
from stl_mpc_core.world.editions import Edition


class Mode(IntEnum):
    """What a robot is doing, or why it is at rest. `MEANINGS` has each in words."""

    UNPLANNED = 0
    FOLLOWING = 1
    RECOVERING = 2  # off its plan, and steering back to it
    YIELDING = 3  # at rest or braking, until it has a new plan
    WAITING = 4  # a neighbour is silent
    BLIND = 5  # no odometry
    STALLED = 6
    STOPPED = 7
    PAUSED = 8
    CLOCK_STEP = 9
    OBSTRUCTED = 10  # by something that may yet move away
    HANDED_OVER = 11
    AT_DOOR = 12

    @property
    def mobile(self) -> bool:
        """Whether the robot could follow a new plan."""
        return self <= Mode.YIELDING


MEANINGS = {
    Mode.UNPLANNED: "has no plan yet",
    Mode.FOLLOWING: "follows a checked plan",
    Mode.RECOVERING: "is off its plan, beyond the bound",
    Mode.YIELDING: "brakes until it has a new plan",
    Mode.WAITING: "brakes: a neighbour is silent",
    Mode.BLIND: "brakes: no odometry",
    Mode.STALLED: "has stalled",
    Mode.STOPPED: "brakes: emergency stop",
    Mode.PAUSED: "pauses with the fleet",
    Mode.CLOCK_STEP: "brakes: its computer's clock has stepped",
    Mode.OBSTRUCTED: "waits: something is in its way",
    Mode.HANDED_OVER: "is handed over to another node",
    Mode.AT_DOOR: "waits for a door to open",
}


UNDER_RESERVE = "has a battery level under its reserve"
MOVES_IN_STOP = "has moved during a stop: something else drives it"


class Need(IntEnum):
    """What an agent asks the scheduler for. Each step up costs more."""

    NOTHING = 0
    REPAIR = 1  # a turn that searches near its plan
    REPLAN = 2  # a turn that searches from scratch
    TEAM = 3  # the same, together with its partners and neighbours


class Pause(NamedTuple):
    """A pause of the whole fleet, with its times in ticks.

    All plans slow to a halt over `ramp` ticks from `begins`, and speed up from `resumes`.
    """

    serial: int = 0  # pauses plus resumes of the fleet: odd means paused
    begins: int = 0
    ramp: int = 0
    resumes: int = 0

    @property
    def on(self) -> bool:
        return bool(self.serial % 2)


NO_PAUSE = Pause()


class Sensed(NamedTuple):
    """What a robot knows at first hand."""

    clutter: Clutter = Clutter()
    blocked: tuple[float, ...] = ()  # x and y of the last clutter that its plan has met
    level: float = math.nan  # of its battery, from 0 to 1
    drain: float = math.nan  # the share that this loses in a second of work
    not_charging: bool = False  # though it is at its dock
    handed_over: str = ""  # the region in which another node drives it
    charged: bool = False  # its battery takes no more at this dock
    moves_in_stop: bool = False  # it has moved during an operator's stop
    doors: tuple[str, ...] = ()  # that it is in, or needs to be open soon


@dataclass(frozen=True)
class Report:
    """An agent's message to the scheduler and to the robots nearby."""

    robot: str
    run: int  # 0 until the fleet starts
    tick: int
    sequence: int  # grows with each report
    plan: Plan
    version: int  # grows with each new plan
    breaks: int  # changes with each plan that the neighbours have not been checked against
    mode: Mode
    need: Need = Need.NOTHING
    lost: tuple[str, ...] = ()  # the tasks that this plan violates
    loop: Loop | None = None  # of its last grant, for a scheduler that has restarted
    stops: int = 0  # the fleet's emergency stops plus resumes, as far as it has heard
    epoch: int = 0  # the newest scheduler heard; grants from older ones are void
    closed: int = 0  # the last grant of that epoch whose outcome is final
    result: Result = Result.KEPT  # of that grant's turn
    turn_seconds: float = 0.0  # that the turn took
    schedule: tuple[Stop, ...] = ()  # the next places at which it comes to rest
    solve: Solve = NO_SOLVE  # the solver's account of that turn
    offers: Mapping[str, Plan] = field(default_factory=dict)  # for the rest of that grant's team
    pause: Pause = NO_PAUSE
    revision: int = 0  # of the mission that it follows
    edition: Edition | None = None  # that mission, while the scheduler lacks it
    late: tuple[float, ...] = ()  # for each of `lost`: by how many ticks at most; inf for never
    sensed: Sensed = field(default_factory=Sensed)
    informed: tuple[int, int] = (0, 0)  # the version of the conditions that it has
    conditions: Conditions | None = None  # those, while the scheduler lacks them


@dataclass(frozen=True)
class Grant:
    """A turn for `team`, which its first robot solves against these versions of the plans."""

    serial: int  # grows with each grant of one scheduler
    goal: Goal
    team: tuple[str, ...]
    versions: Mapping[str, int]
    loop: Loop
    expires: int  # the tick after which a turn that has not begun may be given up
    corridor: Array | None = None  # (2, axes): the box to stay in; None for the whole workspace
    unplanned: frozenset[str] = frozenset()  # the robots to treat as having no plan yet


@dataclass(frozen=True)
class Directive:
    """The scheduler's message to one agent."""

    run: int  # 0 until the fleet starts
    epoch: int  # tells this scheduler from those before a restart; the highest is the newest
    tick: int
    nearby: tuple[str, ...]  # whose reports to listen to
    stops: int  # emergency stops plus resumes of the fleet: odd means stopped
    grant: Grant | None = None
    pause: Pause = NO_PAUSE
    revision: int = 0  # of the mission
    edition: Edition | None = None  # that mission, while the agent lacks it
    heard: int = 0  # the sequence of the agent's last report
    informed: tuple[int, int] = (0, 0)  # the version of the conditions
    conditions: Conditions | None = None  # those, while the agent lacks them
    level: float = math.nan  # its battery's, as last reported, for an agent that has restarted


def other_run(ours: int, theirs: int) -> bool:
    """Return whether a message is from another run. A run of 0 has not started, and fits any."""
    return bool(ours and theirs and ours != theirs)
