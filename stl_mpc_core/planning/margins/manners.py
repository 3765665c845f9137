"""Manners: what a plan on a map does where the mission leaves room. They never cost a plan."""

from __future__ import annotations

from stl_mpc_core import tuning
from stl_mpc_core.world.scenario import Scenario

DEPTH = 0.2  # metres into a place, beyond what the task needs
ROOM = 0.1  # metres from walls and robots, beyond what safety needs
SPARE = 0.1  # of each window


def has_manners(scenario: Scenario) -> bool:
    """Return whether plans have manners, as on a map. The open floor keeps the paper's cost."""
    return scenario.map is not None


def price(scenario: Scenario, wish: str) -> float:
    """Return the price of a metre of a wish that is missing at one tick.

    It is well above that of effort, and far below that of a task.
    """
    return tuning.MANNER_PRICES[wish] * price_of_a_metre(scenario)


def price_of_a_metre(scenario: Scenario) -> float:
    """Return about what the input costs that moves a robot by a metre in one tick."""
    return max(scenario.planner.cost.input, 1.0) / min(scenario.dt, 1.0) ** 2
