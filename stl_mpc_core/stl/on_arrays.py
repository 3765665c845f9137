"""Formulas with no scenario: read from text, and judged on plain arrays."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import FormulaError, InputError, unknown
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl import parser
from stl_mpc_core.stl import robustness as monitor
from stl_mpc_core.stl.groups import Vocabulary
from stl_mpc_core.stl.predicates import Predicate
from stl_mpc_core.stl.tokens import KEYWORDS, UNSUPPORTED, tokens_of

_AXES = ("x", "y", "z")


def parse(text: str, dt: float = 1) -> stl.Formula:
    """Return the formula that a text stands for. Any robot, state, region or signal may be named.

    Args:
        text: A formula, as a task is written. Groups need a scenario, and cannot be used. An
            `always` with no bound may lead it, and is left out, since a task holds at every tick.
        dt: The seconds of a tick, for bounds that have a unit.

    Example:
        >>> parse("G[0,2s] r1.x >= 1", dt=0.5).horizon
        4
    """
    try:
        return _parsed(text, dt, recurring=True)
    except FormulaError as error:
        try:  # a goal with no deadline is a formula too, though no task that recurs
            return _parsed(text, dt, recurring=False)
        except FormulaError:
            raise error from None


def robustness(
    formula: stl.Formula | str, signals: Mapping[str, ArrayLike], dt: float = 1
) -> Array:
    """Return a formula's robustness at each tick whose window is whole: (ticks - horizon,).

    Args:
        formula: A formula or its text. It holds where its robustness is at least 0. A leading
            `always` with no bound is left out, so its own robustness is the least of the values.
        signals: Arrays of (ticks,) by name. `"r1.x"` is a robot's state, and `"alarm"` a signal,
            whose true and false count as 1 and -1. `"r1 in dock"` holds the metres by which the
            robot is inside that region.
        dt: The seconds of a tick, for bounds in the text that have a unit.

    Example:
        >>> robustness("eventually[0,1] r1.x >= 2", {"r1.x": [0, 3, 1, 1]}).tolist()
        [1.0, 1.0, -1.0]
    """
    if isinstance(formula, str):
        formula = parse(formula, dt)
    if not isinstance(formula, stl.Formula):
        raise InputError(f"robustness needs a formula or its text, not a {type(formula).__name__}")
    for node in formula.walk():
        if isinstance(node, stl.NoDeadline):
            raise InputError(f"no window of {node} is ever whole; give it a bound")
        if isinstance(node, Predicate):
            raise InputError(
                "a Predicate needs its robots' models; see Run.robustness for its value"
            )
    return np.array(monitor.robustness(formula, _Arrays(signals)))


def _parsed(text: str, dt: float, recurring: bool) -> stl.Formula:
    if not isinstance(text, str):
        raise InputError(f"parse needs a formula's text, not a {type(text).__name__}")
    if not (isinstance(dt, Real) and 0 < dt < math.inf):
        raise InputError(f"dt must be a number of seconds over 0, not {dt!r}")
    return parser.parse(text, _words_of(text, dt), recurring)[()]


def _words_of(text: str, dt: float) -> Vocabulary:
    """Return a vocabulary in which each name is what its place in the text makes it."""
    tokens = tokens_of(text)
    texts = ["", "", *(token.text for token in tokens), ""]
    robots: dict[str, list[str]] = defaultdict(lambda: list(_AXES[:2]))
    regions, signals, in_a_distance = set(), set(), False
    for i, token in enumerate(tokens):
        earlier, before, name, after = texts[i : i + 4]
        in_a_distance = name in ("dist", "dist_inf") or (in_a_distance and name != ")")
        if token.kind != "name":
            continue
        if before == ".":
            robots[earlier].append(name)
        elif name in KEYWORDS or name in UNSUPPORTED or after == "(":
            continue
        elif before == "in":
            regions.add(name)
        elif after in (".", "in") or in_a_distance:
            robots[name] += []  # enters the robot, with the default states
        else:
            signals.add(name)
    return Vocabulary(dt, dict(robots), regions, signals=signals, batteries=set(robots))


class _Arrays:
    """_Arrays presents the user's arrays as the `Signals` that the monitor reads."""

    def __init__(self, signals: Mapping[str, ArrayLike]) -> None:
        if not hasattr(signals, "keys") or not len(signals.keys()):
            raise InputError('signals must map names, such as "r1.x", to arrays')
        self._signals = signals
        self._first = next(iter(signals.keys()))
        self._length = len(np.atleast_1d(signals[self._first]))

    def __len__(self) -> int:
        return self._length

    def _array(self, name: str) -> Array:
        """Return the checked (ticks,) array of that name as floats, with Booleans as 1 and -1."""
        if name not in self._signals:
            raise InputError(f"the formula names an {unknown('signal', name, list(self._signals))}")
        given = np.asarray(self._signals[name])
        if given.dtype.kind not in "biuf":
            raise InputError(f"the signal {name} must hold numbers, and holds {given.dtype}")
        if given.shape != (len(self),):
            wanted = f"one value for each tick, as {self._first} has {len(self)}"
            raise InputError(f"the signal {name} has the shape {given.shape}, and needs {wanted}")
        return 2.0 * given - 1 if given.dtype == bool else given.astype(float, copy=False)

    def column(self, robot: str, name: str) -> Array:
        values = self._array(name if robot == stl.OUTSIDE else f"{robot}.{name}")
        is_a_switch = robot == stl.OUTSIDE and np.isin(values, (0, 1)).all()
        return 2 * values - 1 if is_a_switch else values

    def position(self, robot: str) -> Array:
        axes = _AXES if f"{robot}.z" in self._signals else _AXES[:2]
        return np.column_stack([self.column(robot, axis) for axis in axes])

    def depth(self, robot: str, region: str) -> Array:
        return self._array(f"{robot} in {region}")

    deepest = depth
