"""Formulas as immutable objects. Bounds count ticks, and `str` gives text that parses back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

from stl_mpc_core.errors import InputError

BATTERY = "battery"
OUTSIDE = ""  # in place of a robot's name, for what is no robot's


@dataclass(frozen=True)
class State:
    robot: str
    name: str

    @property
    def robots(self) -> tuple[str, ...]:
        return (self.robot,)

    def __str__(self) -> str:
        return f"{self.robot}.{self.name}"


class Level(State):
    """A robot's battery, from 0 to 1. It is measured, and no state of the robot's model."""


@dataclass(frozen=True)
class Abs:
    term: Term

    def __str__(self) -> str:
        return f"abs({self.term})"


@dataclass(frozen=True)
class Distance:
    """From a robot to another, or to a fixed point. A point with no height has any height."""

    first: str
    second: str | tuple[float, ...]
    euclidean: bool

    @property
    def robots(self) -> tuple[str, ...]:
        return (self.first, self.second) if isinstance(self.second, str) else (self.first,)

    def __str__(self) -> str:
        second = self.second
        if not isinstance(second, str):
            second = f"[{', '.join(map(_text, second))}]"
        return f"{'dist' if self.euclidean else 'dist_inf'}({self.first}, {second})"


Quantity = State | Abs | Distance


@dataclass(frozen=True)
class Term:
    """A weighted sum of quantities, plus a constant. Comparing two terms gives a formula."""

    parts: tuple[tuple[float, Quantity], ...] = ()
    constant: float = 0.0

    def __add__(self, other: Term | float) -> Term:
        if not isinstance(other, Term):
            other = Term((), float(other))
        return Term(self.parts + other.parts, self.constant + other.constant)

    def __mul__(self, factor: float) -> Term:
        factor = float(factor)
        return Term(tuple((factor * w, q) for w, q in self.parts), factor * self.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Term:
        return self * -1

    def __sub__(self, other: Term | float) -> Term:
        return self + -other

    def __rsub__(self, other: float) -> Term:
        return -self + other

    def __truediv__(self, divisor: float) -> Term:
        return self * (1 / divisor)

    def __abs__(self) -> Term:
        return Term(((1.0, Abs(self)),)) if self.parts else Term((), abs(self.constant))

    def __ge__(self, other: Term | float) -> Formula:
        return Predicate(self - other)

    def __gt__(self, other: Term | float) -> Formula:
        return Predicate(self - other, strict=True)

    def __le__(self, other: Term | float) -> Formula:
        return Predicate(-self + other)

    def __lt__(self, other: Term | float) -> Formula:
        return Predicate(-self + other, strict=True)

    def quantities(self) -> Iterator[State | Distance]:
        for _, quantity in self.parts:
            if isinstance(quantity, Abs):
                yield from quantity.term.quantities()
            else:
                yield quantity

    def __str__(self) -> str:
        words = [(w, f"{q}" if abs(w) == 1 else f"{_text(abs(w))} * {q}") for w, q in self.parts]
        if self.constant or not words:
            words.append((self.constant, _text(abs(self.constant))))
        return " ".join(f"{'-' if w < 0 else '+'} {word}" for w, word in words).removeprefix("+ ")


def _text(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")


def state(robot: str, name: str) -> Term:
    """One state of a robot, such as `state("r1", "vx")`."""
    return Term(((1.0, State(robot, name)),))


def dist(first: str, second: str | Sequence[float]) -> Term:
    """The Euclidean distance from a robot's centre to another's, or to a point."""
    return _distance(first, second, euclidean=True)


def dist_inf(first: str, second: str | Sequence[float]) -> Term:
    """The largest distance along one axis from a robot's centre to another's, or to a point."""
    return _distance(first, second, euclidean=False)


def _distance(first: str, second: str | Sequence[float], euclidean: bool) -> Term:
    target = second if isinstance(second, str) else tuple(map(float, second))
    return Term(((1.0, Distance(first, target, euclidean)),))


class Formula:
    """An STL formula. Combine formulas with `&`, `|`, `~` and `implies`."""

    @property
    def children(self) -> tuple[Formula, ...]:
        return ()

    @cached_property
    def horizon(self) -> int:
        """How many ticks past the present decide the formula: the paper's N."""
        own = self.b if isinstance(self, Temporal) else 0
        return own + max((child.horizon for child in self.children), default=0)

    @cached_property
    def robots(self) -> frozenset[str]:
        """The formula's clique."""
        names: set[str] = set()
        for node in self.walk():
            if isinstance(node, In):
                names.add(node.robot)
            elif isinstance(node, Predicate):
                names.update(name for q in node.term.quantities() for name in q.robots)
        return frozenset(names)

    def walk(self) -> Iterator[Formula]:
        yield self
        for child in self.children:
            yield from child.walk()

    def __and__(self, other: Formula) -> Formula:
        return And((*(self.operands if isinstance(self, And) else [self]), other))

    def __or__(self, other: Formula) -> Formula:
        return Or((*(self.operands if isinstance(self, Or) else [self]), other))

    def __invert__(self) -> Formula:
        return Not(self)

    def implies(self, other: Formula) -> Formula:
        return ~self | other

    def __bool__(self) -> bool:
        raise TypeError("a formula has no truth value: use &, | and ~ in place of and, or and not")


def _grouped(formula: Formula) -> str:
    return f"({formula})" if isinstance(formula, And | Or | Until) else str(formula)


@dataclass(frozen=True)
class Constant(Formula):
    value: bool

    def __str__(self) -> str:
        return "true" if self.value else "false"


@dataclass(frozen=True)
class Signal(Formula):
    """A Boolean from outside the fleet. Its robustness is 1 or -1."""

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Predicate(Formula):
    """`term >= 0`, or `term > 0` if strict."""

    term: Term
    strict: bool = False

    def __str__(self) -> str:
        term = self.term
        sign = ">"
        if term.parts and term.parts[0][0] < 0:
            term = -term
            sign = "<"
        return f"{Term(term.parts)} {sign}{'' if self.strict else '='} {_text(-term.constant)}"


@dataclass(frozen=True)
class In(Formula):
    """The robot's centre is in the named region."""

    robot: str
    region: str

    def __str__(self) -> str:
        return f"{self.robot} in {self.region}"


class Crosses(In):
    """The centre is in the region at some moment from this tick to the next."""


@dataclass(frozen=True)
class Not(Formula):
    operand: Formula

    @property
    def children(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return f"not {_grouped(self.operand)}"


@dataclass(frozen=True)
class Junction(Formula):
    operands: tuple[Formula, ...]

    @property
    def children(self) -> tuple[Formula, ...]:
        return self.operands

    def __str__(self) -> str:
        return f" {type(self).__name__.lower()} ".join(map(_grouped, self.operands))


class And(Junction):
    pass


class Or(Junction):
    pass


@dataclass(frozen=True)
class AtLeast(Formula):
    """`count` or more of the operands hold. Its robustness is the count-th greatest of theirs."""

    count: int
    operands: tuple[Formula, ...]

    @property
    def children(self) -> tuple[Formula, ...]:
        return self.operands

    def __str__(self) -> str:
        return f"count({', '.join(map(str, self.operands))}) >= {self.count}"


def any_of(formulas: Iterable[Formula]) -> Formula:
    """The or of the formulas."""
    return at_least(1, formulas)


def all_of(formulas: Iterable[Formula]) -> Formula:
    """The and of the formulas."""
    operands = tuple(formulas)
    return at_least(len(operands), operands)


def at_least(count: int, formulas: Iterable[Formula]) -> Formula:
    """`count` or more of the formulas hold."""
    operands = tuple(formulas)
    if not isinstance(count, Integral):
        raise InputError(f"the count {count!r} must be a whole number")
    if not 0 < count <= len(operands):
        return Constant(count <= 0)
    if len(operands) == 1:
        return operands[0]
    if count in (1, len(operands)):
        return Or(operands) if count == 1 else And(operands)
    return AtLeast(count, operands)


@dataclass(frozen=True)
class Temporal(Formula):
    a: int
    b: int
    operand: Formula

    def __post_init__(self) -> None:
        if not (isinstance(self.a, Integral) and isinstance(self.b, Integral)):
            raise InputError(f"the bounds [{self.a!r},{self.b!r}] must be whole numbers of ticks")
        if not 0 <= self.a <= self.b:
            raise InputError(f"the bounds [{self.a},{self.b}] must satisfy 0 <= a <= b")

    @property
    def children(self) -> tuple[Formula, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()}[{self.a},{self.b}] {_grouped(self.operand)}"


class Always(Temporal):
    """The operand holds at every tick from a to b ticks ahead."""


class Eventually(Temporal):
    """The operand holds at some tick from a to b ticks ahead."""


@dataclass(frozen=True)
class Until(Temporal):
    """`goal` holds a to b ticks ahead, and the operand from now up to and including that tick."""

    goal: Formula

    @property
    def children(self) -> tuple[Formula, ...]:
        return (self.operand, self.goal)

    def __str__(self) -> str:
        return f"{_grouped(self.operand)} until[{self.a},{self.b}] {_grouped(self.goal)}"


class NoDeadline:
    """Marks a goal that may be reached at any time. Its `b` is only how far ahead plans look."""


class Someday(NoDeadline, Eventually):
    def __str__(self) -> str:
        return f"eventually[{self.a},inf] {_grouped(self.operand)}"


class UntilSomeday(NoDeadline, Until):
    def __str__(self) -> str:
        return f"{_grouped(self.operand)} until[{self.a},inf] {_grouped(self.goal)}"


def someday(goal: Formula, meanwhile: Formula | None = None) -> Formula:
    """A goal with no deadline, for a task under `once`. `meanwhile` must hold until then."""
    return Someday(0, 0, goal) if meanwhile is None else UntilSomeday(0, 0, meanwhile, goal)
