"""Distributed MPC for robot fleets under recurring Signal Temporal Logic tasks.

The names listed here are the public API. The modules below this one may change.
"""

import logging
from typing import TYPE_CHECKING

from stl_mpc_core.errors import FormulaError, InputError, NoPlanError, SetupError, StlMpcError
from stl_mpc_core.results.run import Run
from stl_mpc_core.stl.formula import (
    Always,
    Constant,
    Eventually,
    Formula,
    In,
    Signal,
    Until,
    all_of,
    any_of,
    at_least,
    dist,
    dist_inf,
    someday,
    state,
)
from stl_mpc_core.world.files.loader import load_scenario
from stl_mpc_core.world.models import LinearModel, NonlinearModel
from stl_mpc_core.world.scenario import Scenario

if TYPE_CHECKING:
    from stl_mpc_core.mission import monitor, run
else:

    def __getattr__(name: str) -> object:
        """The planner takes half the time to import, so it comes when it is first asked for."""
        if name not in ("monitor", "run"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from stl_mpc_core import mission

        return getattr(mission, name)


logging.getLogger(__name__).addHandler(logging.NullHandler())

__version__ = "1.2.0"
__all__ = [
    "Always",
    "Constant",
    "Eventually",
    "Formula",
    "FormulaError",
    "In",
    "InputError",
    "LinearModel",
    "NoPlanError",
    "NonlinearModel",
    "Run",
    "Scenario",
    "SetupError",
    "Signal",
    "StlMpcError",
    "Until",
    "all_of",
    "any_of",
    "at_least",
    "dist",
    "dist_inf",
    "load_scenario",
    "monitor",
    "run",
    "someday",
    "state",
]
