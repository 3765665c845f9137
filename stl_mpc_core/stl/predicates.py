"""An atom that a user writes as a CasADi expression of robots' states."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

from stl_mpc_core.errors import InputError
from stl_mpc_core.stl.formula import Formula

_numbers = itertools.count(1)


class Predicate(Formula):
    """A Predicate is an atom whose robustness is `f(states)`. It holds where that is at least 0.

    Args:
        f: Takes a mapping from each robot's name to its state, a CasADi column in the order of its
            model (x, y, vx, vy for a double integrator), and returns one CasADi expression.
        robots: The names of the robots that it is about.

    Example:
        >>> from stl_mpc_core import Eventually, Predicate
        >>> on_a_hill = Predicate(lambda states: states["a"][0] * states["a"][1] - 6, ["a"])
        >>> Eventually(0, 10, on_a_hill).robots
        frozenset({'a'})
    """

    def __init__(self, f: Callable[[Mapping[str, Any]], Any], robots: Iterable[str] | str) -> None:
        self.f = f
        self.about = (robots,) if isinstance(robots, str) else tuple(dict.fromkeys(robots))
        if not callable(f) or not self.about:
            raise InputError("Predicate(f, robots) needs a function, and at least one robot's name")
        own = getattr(f, "__name__", "")
        self.name = f"{own if own.isidentifier() else 'predicate'}_{next(_numbers)}"

    @cached_property
    def robots(self) -> frozenset[str]:
        return frozenset(self.about)

    def __str__(self) -> str:
        return f"{self.name} >= 0"


class FormulaText(str):
    """A FormulaText is a formula's text, with the users' predicates that it can only name."""

    predicates: tuple[Predicate, ...]

    def __new__(cls, formula: Formula) -> FormulaText:
        text = super().__new__(cls, formula)
        text.predicates = tuple(node for node in formula.walk() if isinstance(node, Predicate))
        return text

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """Pickle and copy it as plain text, without the predicates."""
        return str, (str.__str__(self),)
