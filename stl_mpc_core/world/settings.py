"""A scenario's settings: how to plan, what to do about faults, and what to simulate."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from stl_mpc_core.world.regions import Region

DEFAULT_MARGIN = 1e-3  # metres by which plans keep each atom

CostHook = Callable[[str, Any, Any], Any]  # a robot's name, its states and its inputs


@dataclass(frozen=True)
class Cost:
    """A Cost holds the weights of what a turn minimises. Mappings are by the state's name."""

    norm: str = "l1"
    input: float = 1.0
    state: Mapping[str, float] = field(default_factory=dict)
    final_state: Mapping[str, float] = field(default_factory=dict)
    reference: Mapping[str, float] = field(default_factory=dict)
    robustness: float = 0.0
    hook: CostHook | None = None  # a user's own, in place of all the others


@dataclass(frozen=True)
class PlannerSettings:
    """PlannerSettings are the scenario's keys under `planner`."""

    solver: str = "highs"
    search: str = "anytime"
    scheme: str = "distributed"
    terminal: str = "loop"
    schedule: str = "longest_waiting"
    lead_in: int | None = None
    period: int | None = None
    cost: Cost = Cost()
    margin: float = DEFAULT_MARGIN
    time_limit: float = 20.0  # seconds for one mixed-integer search
    time_margin: float = 0.0  # seconds by which every deadline is planned early
    between_ticks: bool = False


@dataclass(frozen=True)
class FaultSettings:
    """FaultSettings are the scenario's keys under `faults`."""

    on_silence: str = "carry_on"
    silence: int = 10  # ticks
    lost_after: int = 600  # ticks
    odometry_timeout: float = 0.5  # seconds
    stopping_room: bool = False


@dataclass(frozen=True)
class Disturbance:
    """A Disturbance is a simulated push at each tick, of up to `velocity` m/s."""

    velocity: float = 0.0
    until: int | None = None


Spans = tuple[tuple[int, int], ...]  # each is the ticks [from, until)


class Unmapped(NamedTuple):
    """An Unmapped is a simulated thing on no map, and the ticks in which it may be there."""

    shape: Region
    first: int = 0
    stop: float = math.inf


@dataclass(frozen=True)
class SimulationSettings:
    """SimulationSettings are the scenario's keys under `simulation`. Times are in ticks."""

    steps: int = 100
    seed: int = 0
    disturbance: Disturbance = Disturbance()
    stalls: Mapping[str, int] = field(default_factory=dict)
    blackouts: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    holds: Mapping[str, Spans] = field(default_factory=dict)
    changes: Mapping[int, Path] = field(default_factory=dict)
    jobs: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # formulas by tick and name
    external: tuple[str, ...] = ()
    clutter: Mapping[str, Unmapped] = field(default_factory=dict)
    signals: Mapping[str, Spans] = field(default_factory=dict)
    drain: Mapping[str, float] = field(default_factory=dict)
