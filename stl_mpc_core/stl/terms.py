"""Terms: weighted sums of states and distances, whose comparisons are formulas."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError, MisuseError

if TYPE_CHECKING:
    from stl_mpc_core.stl.formula import Formula

BATTERY = "battery"
_LINEAR = ", since terms are linear; write a Predicate for that"
OUTSIDE = ""  # in place of a robot's name, for what is no robot's


@dataclass(frozen=True)
class State:
    """A State is one named state of a robot, as a quantity in a term."""

    robot: str
    name: str

    @property
    def robots(self) -> tuple[str, ...]:
        return (self.robot,)

    def __str__(self) -> str:
        return f"{self.robot}.{self.name}"


class Level(State):
    """A Level is a battery's charge, from 0 to 1. It is measured, and no state of the model."""


@dataclass(frozen=True)
class Abs:
    term: Term

    def __str__(self) -> str:
        return f"abs({self.term})"


@dataclass(frozen=True)
class Distance:
    """A Distance is from a robot's centre to another's, or to a fixed point, in metres.

    A point with no height has any height.
    """

    first: str
    second: str | tuple[float, ...]
    euclidean: bool  # if false, it is the greatest distance along an axis

    @property
    def robots(self) -> tuple[str, ...]:
        return (self.first, self.second) if isinstance(self.second, str) else (self.first,)

    def __str__(self) -> str:
        second = self.second
        if not isinstance(second, str):
            second = f"[{', '.join(map(number_text, second))}]"
        return f"{'dist' if self.euclidean else 'dist_inf'}({self.first}, {second})"


@dataclass(frozen=True)
class Custom:
    """A Custom is a user's nonlinear function of some robots' states, stacked robot by robot."""

    name: str
    robots: tuple[str, ...]
    names: tuple[tuple[str, ...], ...]  # of each robot's states
    function: Any = field(compare=False)  # a casadi.Function

    @property
    def states(self) -> list[State]:
        pairs = zip(self.robots, self.names, strict=True)
        return [State(robot, name) for robot, own in pairs for name in own]

    def at(self, states: Array) -> Array:
        """Return (rows,): the value for each row of (rows, states)."""
        return self.function(states.T).full().ravel()[: len(states)]

    def __str__(self) -> str:
        return self.name


Quantity = State | Abs | Distance | Custom


@dataclass(frozen=True)
class Term:
    """A Term is a weighted sum of quantities, plus a constant. Comparing two gives a formula."""

    parts: tuple[tuple[float, Quantity], ...] = ()  # each is (weight, quantity)
    constant: float = 0.0

    def __add__(self, other: Term | float) -> Term:
        if not isinstance(other, Term):
            other = Term((), _number(other, "added to or compared with"))
        return Term(self.parts + other.parts, self.constant + other.constant)

    def __mul__(self, factor: float) -> Term:
        factor = _number(factor, "multiplied by")
        return Term(tuple((factor * w, q) for w, q in self.parts), factor * self.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Term:
        return self * -1

    def __sub__(self, other: Term | float) -> Term:
        return self + (-other if isinstance(other, Term) else -_number(other, "compared with"))

    def __rsub__(self, other: float) -> Term:
        return -self + other

    def __truediv__(self, divisor: float) -> Term:
        if not _number(divisor, "divided by"):
            raise InputError("a term cannot be divided by 0")
        return self * (1 / divisor)

    def __rtruediv__(self, other: object) -> NoReturn:
        raise MisuseError(f"nothing can be divided by a term{_LINEAR}")

    def __pow__(self, other: object) -> NoReturn:
        raise MisuseError(f"a term has no powers{_LINEAR}")

    def __and__(self, other: object) -> NoReturn:
        raise MisuseError(
            "& and | join formulas, not terms; bracket each, as in (x >= 1) & (y >= 1)"
        )

    __or__ = __rand__ = __ror__ = __and__

    def __abs__(self) -> Term:
        return Term(((1.0, Abs(self)),)) if self.parts else Term((), abs(self.constant))

    def __ge__(self, other: Term | float) -> Formula:
        return _compared(self - other, strict=False)

    def __gt__(self, other: Term | float) -> Formula:
        return _compared(self - other, strict=True)

    def __le__(self, other: Term | float) -> Formula:
        return _compared(-self + other, strict=False)

    def __lt__(self, other: Term | float) -> Formula:
        return _compared(-self + other, strict=True)

    def quantities(self) -> Iterator[State | Distance | Custom]:
        """Yield each quantity of the term. For an `abs`, yield those within it."""
        for _, quantity in self.parts:
            if isinstance(quantity, Abs):
                yield from quantity.term.quantities()
            else:
                yield quantity

    def __str__(self) -> str:
        words = [
            (w, f"{q}" if abs(w) == 1 else f"{number_text(abs(w))} * {q}") for w, q in self.parts
        ]
        if self.constant or not words:
            words.append((self.constant, number_text(abs(self.constant))))
        return " ".join(f"{'-' if w < 0 else '+'} {word}" for w, word in words).removeprefix("+ ")


def _compared(term: Term, strict: bool) -> Formula:
    from stl_mpc_core.stl.formula import Predicate  # formulas are made of terms

    return Predicate(term, strict)


def _number(value: object, how: str) -> float:
    """Return the value as a float. `how` words the operation, for the error if it is no number."""
    if isinstance(value, Term):
        raise MisuseError(f"a term cannot be {how} a term{_LINEAR}")
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise MisuseError(f"a term cannot be {how} a {type(value).__name__}") from None


def number_text(number: float) -> str:
    """Return the number's shortest exact text, with no ".0" and no negative zero."""
    return repr(number + 0.0).removesuffix(".0")


def state(robot: str, name: str) -> Term:
    """Return a robot's state as a term, in the model's units. Comparing terms gives a formula.

    Args:
        robot: Its name.
        name: One of its model's states, such as "x" or "vy".

    Example:
        >>> print(2 * state("a", "x") - state("b", "x") >= 1)
        2 * a.x - b.x >= 1
    """
    return Term(((1.0, State(robot, name)),))


def dist(first: str, second: str | Sequence[float]) -> Term:
    """Return as a term the straight distance between two centres, in metres.

    Args:
        first: A robot's name.
        second: Another's, or a point of two or three numbers.

    Example:
        >>> print(dist("a", [1, 2]) <= 0.5)
        dist(a, [1, 2]) <= 0.5
    """
    return _distance(first, second, euclidean=True)


def dist_inf(first: str, second: str | Sequence[float]) -> Term:
    """Return as a term the greatest distance along an axis between two centres, in metres.

    Args:
        first: A robot's name.
        second: Another's, or a point of two or three numbers.

    Example:
        >>> print(dist_inf("a", "b") >= 0.1)
        dist_inf(a, b) >= 0.1
    """
    return _distance(first, second, euclidean=False)


def _distance(first: str, second: str | Sequence[float], euclidean: bool) -> Term:
    target = second if isinstance(second, str) else tuple(map(float, second))
    return Term(((1.0, Distance(first, target, euclidean)),))
