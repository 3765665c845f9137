"""Demands: pieces of work that one robot can meet by stopping at places.

Ticks are counted from the turn's anchor.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.scenario import Task


class Kind(Enum):
    ROUND = auto()  # a visit that recurs
    JOB = auto()  # stops that are made once, in order: a delivery, a call, a short charge
    POST = auto()  # a place in which a robot stays for good: a guard's, a dock, or an alarm's


class Step(NamedTuple):
    """A stay of `dwell` ticks, which must begin from `earliest` to `due`.

    A later step of a job counts those two from the beginning of the step before.
    """

    place: stl.Formula  # `of_anyone`
    dwell: int
    earliest: int
    due: float


class Option(NamedTuple):
    """An Option is one robot's steps that would meet a demand."""

    robot: str
    steps: tuple[Step, ...]


@dataclass(frozen=True, eq=False)
class Demand:
    """One piece of a task's work, which any one of its `options` meets."""

    task: Task
    kind: Kind
    options: tuple[Option, ...]
    gap: int = 0  # of a round: the most ticks from one visit to the next
    is_new: bool = False  # whether a round has yet to be visited at all
    planned: tuple[int, str] | None = None  # when the present plans next meet it, and whose
    is_meeting: bool = False  # whether other robots' stops must begin at the same tick

    @property
    def is_overdue(self) -> bool:
        """Whether it is a round whose window closes before any robot can do a thing."""
        return self.kind == Kind.ROUND and all(each.steps[0].due <= 0 for each in self.options)
