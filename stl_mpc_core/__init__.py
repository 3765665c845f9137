"""Distributed MPC for robot fleets under recurring Signal Temporal Logic tasks.

The names listed here are the public API. The modules below this one may change.
"""

import importlib
import logging
from typing import TYPE_CHECKING

from stl_mpc_core.errors import FormulaError, InputError, NoPlanError, SetupError, StlMpcError
from stl_mpc_core.planning.stops import Stop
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
from stl_mpc_core.stl.on_arrays import parse, robustness
from stl_mpc_core.stl.predicates import Predicate
from stl_mpc_core.world.files.loader import load_scenario
from stl_mpc_core.world.models import LinearModel, NonlinearModel
from stl_mpc_core.world.scenario import Scenario

# The planner takes half the time to import, so these come when they are first asked for.
_LAZY = {
    "Controller": "controller",
    "Milp": "planning.exported",
    "Prediction": "controller",
    "monitor": "mission",
    "run": "mission",
}

if TYPE_CHECKING:
    from stl_mpc_core.controller import Controller, Prediction
    from stl_mpc_core.mission import monitor, run
    from stl_mpc_core.planning.exported import Milp
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


logging.getLogger(__name__).addHandler(logging.NullHandler())

__version__ = "1.3.0"
__all__ = [
    "Always",
    "Constant",
    "Controller",
    "Eventually",
    "Formula",
    "FormulaError",
    "In",
    "InputError",
    "LinearModel",
    "Milp",
    "NoPlanError",
    "NonlinearModel",
    "Predicate",
    "Prediction",
    "Run",
    "Scenario",
    "SetupError",
    "Signal",
    "StlMpcError",
    "Stop",
    "Until",
    "all_of",
    "any_of",
    "at_least",
    "dist",
    "dist_inf",
    "load_scenario",
    "monitor",
    "parse",
    "robustness",
    "run",
    "someday",
    "state",
]
