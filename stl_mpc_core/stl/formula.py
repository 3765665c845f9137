"""Formulas as immutable objects. Bounds count ticks, and `str` gives text that parses back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

from stl_mpc_core.errors import InputError, MisuseError
from stl_mpc_core.stl.terms import BATTERY as BATTERY
from stl_mpc_core.stl.terms import OUTSIDE as OUTSIDE
from stl_mpc_core.stl.terms import Abs as Abs
from stl_mpc_core.stl.terms import Custom as Custom
from stl_mpc_core.stl.terms import Distance as Distance
from stl_mpc_core.stl.terms import Level as Level
from stl_mpc_core.stl.terms import Quantity as Quantity
from stl_mpc_core.stl.terms import State as State
from stl_mpc_core.stl.terms import Term as Term
from stl_mpc_core.stl.terms import dist as dist
from stl_mpc_core.stl.terms import dist_inf as dist_inf
from stl_mpc_core.stl.terms import number_text
from stl_mpc_core.stl.terms import state as state


class Formula:
    """An STL formula. Combine formulas with `&`, `|`, `~` and `implies`.

    Example:
        >>> print(Signal("alarm").implies(In("a", "gate") & ~In("b", "gate")))
        not alarm or (a in gate and not b in gate)
    """

    @property
    def children(self) -> tuple[Formula, ...]:
        """The formulas directly below this one. An atom has none."""
        return ()

    @cached_property
    def horizon(self) -> int:
        """The number of ticks past the present that decide the formula: the paper's N."""
        own = self.b if isinstance(self, Temporal) else 0
        return own + max((child.horizon for child in self.children), default=0)

    @cached_property
    def robots(self) -> frozenset[str]:
        """The names of the robots that the formula is about: the paper's clique."""
        names: set[str] = set()
        for node in self.walk():
            names.update(getattr(node, "about", ()))  # a user's predicate, before it is loaded
            if isinstance(node, In):
                names.add(node.robot)
            elif isinstance(node, Predicate):
                names.update(name for q in node.term.quantities() for name in q.robots)
        return frozenset(names)

    def __post_init__(self) -> None:
        for child in self.children:
            if not isinstance(child, Formula):
                is_term = isinstance(child, Term)
                advice = "compare it, as in x >= 1" if is_term else "parse() reads a text"
                raise MisuseError(f"a {type(child).__name__} is not a formula; {advice}")

    def walk(self) -> Iterator[Formula]:
        """Yield this formula and every formula below it, each before its children."""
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
        raise MisuseError(
            "a formula has no truth value: use &, | and ~ in place of and, or and not"
        )


def _grouped(formula: Formula) -> str:
    """Return the formula's text, in brackets if its outermost operator is infix."""
    return f"({formula})" if isinstance(formula, And | Or | Until) else str(formula)


@dataclass(frozen=True)
class Constant(Formula):
    """A Constant is true or false, with a robustness of plus or minus infinity.

    Args:
        value: Whether it is true.

    Example:
        >>> print(Constant(True))
        true
    """

    value: bool

    def __str__(self) -> str:
        return "true" if self.value else "false"


@dataclass(frozen=True)
class Signal(Formula):
    """A Signal is a Boolean from outside the fleet. Its robustness is 1 or -1.

    Args:
        name: One of the scenario's `signals`.

    Example:
        >>> print(~Signal("door_open"))
        not door_open
    """

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Predicate(Formula):
    """A Predicate is the atom `term >= 0`, or `term > 0` if it is strict.

    The public `Predicate`, which wraps a user's function, is another class, in `predicates.py`.
    """

    term: Term
    strict: bool = False

    def __str__(self) -> str:
        term = self.term
        sign = ">"
        if term.parts and term.parts[0][0] < 0:
            term = -term
            sign = "<"
        return (
            f"{Term(term.parts)} {sign}{'' if self.strict else '='} {number_text(-term.constant)}"
        )


@dataclass(frozen=True)
class In(Formula):
    """The robot's centre is in the region. Its robustness is the metres by which it is inside.

    Args:
        robot, region: Their names.

    Example:
        >>> print(In("a", "dock"))
        a in dock
    """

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
    """A Junction is an "and" or an "or" of any number of operands."""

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
    """Return the or of the formulas, which is false if there are none.

    Example:
        >>> print(any_of(In(name, "post") for name in "ab"))
        a in post or b in post
    """
    return at_least(1, formulas)


def all_of(formulas: Iterable[Formula]) -> Formula:
    """Return the and of the formulas, which is true if there are none.

    Example:
        >>> print(all_of(In(name, "home") for name in "ab"))
        a in home and b in home
    """
    operands = tuple(formulas)
    return at_least(len(operands), operands)


def at_least(count: int, formulas: Iterable[Formula]) -> Formula:
    """Return the formula that `count` or more of the formulas hold.

    Example:
        >>> print(at_least(2, [In(name, "hall") for name in "abc"]))
        count(a in hall, b in hall, c in hall) >= 2
    """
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
    """A Temporal is an operator over the window from `a` to `b` ticks ahead, ends included."""

    a: int
    b: int
    operand: Formula

    def __post_init__(self) -> None:
        super().__post_init__()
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
    """The operand holds at every tick of the window.

    Args:
        a, b: The window, in whole ticks ahead, with both ends in it.
        operand: A formula.

    Example:
        >>> print(Always(0, 5, In("a", "ward")))
        always[0,5] a in ward
    """


class Eventually(Temporal):
    """The operand holds at some tick of the window.

    Args:
        a, b: The window, in whole ticks ahead, with both ends in it.
        operand: A formula.

    Example:
        >>> Eventually(10, 30, In("a", "gate")).horizon
        30
    """


@dataclass(frozen=True)
class Until(Temporal):
    """The goal holds at some tick of the window, and the operand up to and including that tick.

    Args:
        a, b: The window, in whole ticks ahead, with both ends in it.
        operand, goal: Formulas.

    Example:
        >>> print(Until(0, 9, ~In("a", "lab"), In("a", "key")))
        not a in lab until[0,9] a in key
    """

    goal: Formula

    @property
    def children(self) -> tuple[Formula, ...]:
        return (self.operand, self.goal)

    def __str__(self) -> str:
        return f"{_grouped(self.operand)} until[{self.a},{self.b}] {_grouped(self.goal)}"


class NoDeadline:
    """NoDeadline marks a goal that may be reached at any time.

    Its `b` is only how far ahead plans look.
    """


class Someday(NoDeadline, Eventually):
    """Someday is `eventually` with no deadline."""

    def __str__(self) -> str:
        return f"eventually[{self.a},inf] {_grouped(self.operand)}"


class UntilSomeday(NoDeadline, Until):
    """UntilSomeday is `until` with no deadline."""

    def __str__(self) -> str:
        return f"{_grouped(self.operand)} until[{self.a},inf] {_grouped(self.goal)}"


def someday(goal: Formula, meanwhile: Formula | None = None) -> Formula:
    """Return a goal with no deadline, for a task under `once`.

    Args:
        goal: A formula.
        meanwhile: One that must hold until then.

    Example:
        >>> print(someday(In("a", "exit")))
        eventually[0,inf] a in exit
    """
    return Someday(0, 0, goal) if meanwhile is None else UntilSomeday(0, 0, meanwhile, goal)
