"""Text to formula, by precedence climbing. Every error points at its column."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from stl_mpc_core import limits
from stl_mpc_core.errors import FormulaError, unknown
from stl_mpc_core.stl import formula as stl

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol><=|>=|->|=>|==|&&|\|\||\S))"
)
_SPELLINGS = {
    **{"!": "not", "~": "not", "&": "and", "&&": "and", "|": "or", "||": "or"},
    **{"->": "implies", "=>": "implies", "G": "always", "F": "eventually", "U": "until"},
}
_COMPARE = {
    "<=": stl.Term.__le__,
    "<": stl.Term.__lt__,
    ">=": stl.Term.__ge__,
    ">": stl.Term.__gt__,
}
_UNARY, _SIGN = 5, 9
_BINDING = {
    **{"implies": 1, "or": 2, "and": 3, "until": 4},
    **dict.fromkeys(_COMPARE, 6),
    **{"+": 7, "-": 7, "*": 8, "/": 8},
}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int

    @property
    def word(self) -> str:
        return _SPELLINGS.get(self.text, self.text)

    def __str__(self) -> str:
        return repr(self.text[:40]) if self.text else "the end"


@dataclass(frozen=True)
class _Forever:
    """An `always` with no bound. It may only lead a task, or one of the task's conjuncts."""

    operand: stl.Formula
    token: _Token


_Value = stl.Formula | stl.Term | _Forever


def parse(
    text: str,
    dt: float,
    robots: Mapping[str, Collection[str]],
    regions: Collection[str],
    recurring: bool = True,
) -> stl.Formula:
    """Read a formula. `robots` gives each robot's state names, and `dt` the tick in seconds."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(f"longer than {limits.FORMULA_CHARACTERS} characters", text, 1)
    return _Parser(text, dt, robots, regions).task(recurring)


class _Parser:
    def __init__(
        self, text: str, dt: float, robots: Mapping[str, Collection[str]], regions: Collection[str]
    ) -> None:
        self.text, self.dt, self.robots, self.regions = text, dt, robots, regions
        self.tokens = [
            _Token(kind, match[kind], match.start(kind) + 1)
            for match in _TOKEN.finditer(text.rstrip())
            if (kind := match.lastgroup)
        ]
        self.tokens.append(_Token("end", "", len(text.rstrip()) + 1))
        self.position = self.depth = 0

    def task(self, recurring: bool) -> stl.Formula:
        first = self.next
        value = self.expression(0)
        if self.next.text in ("=", "=="):
            self.fail(self.next, "equality has no margin; write abs(a - b) <= tolerance")
        if self.next.kind != "end":
            self.fail(self.next, f"expected an operator or the end, found {self.next}")
        if isinstance(value, _Forever):
            if not recurring:
                self.fail(value.token, "a task that holds forever belongs under 'tasks'")
            value = value.operand
        formula = self.formula(value, first)
        if formula.horizon > limits.HORIZON:
            self.fail(first, f"it looks more than {limits.HORIZON} ticks ahead")
        return formula

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        token = self.next
        self.position = min(self.position + 1, len(self.tokens) - 1)
        return token

    def expect(self, *texts: str) -> None:
        if self.next.text not in texts:
            self.fail(self.next, f"expected {texts[0]!r}, found {self.next}")
        self.take()

    def fail(self, token: _Token, cause: str) -> NoReturn:
        raise FormulaError(cause, self.text, token.column)

    def formula(self, value: _Value, start: _Token) -> stl.Formula:
        if isinstance(value, _Forever):
            self.fail(value.token, "an inner 'always' needs a bound, such as always[0,20]")
        if isinstance(value, stl.Term):
            self.fail(start, "this is a quantity, not a condition; compare it, as in r1.x >= 2")
        return value

    def term(self, value: _Value, start: _Token) -> stl.Term:
        if not isinstance(value, stl.Term):
            self.fail(start, "this is a condition, not a quantity; join conditions with 'and'")
        numbers = [value.constant, *(weight for weight, _ in value.parts)]
        if not all(abs(number) <= limits.MAGNITUDE for number in numbers):
            self.fail(start, f"numbers must not exceed {limits.MAGNITUDE:g}")
        return value

    def expression(self, binding: int) -> _Value:
        start = self.next
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            self.fail(start, f"nested more than {limits.FORMULA_NESTING} deep")
        value = self.operand()
        while _BINDING.get(self.next.word, 0) > binding:
            operator = self.take()
            if _BINDING[operator.word] > _UNARY:
                value = self.arithmetic(self.term(value, start), operator)
            else:
                value = self.logic(value, start, operator)
        self.depth -= 1
        return value

    def logic(self, left: _Value, start: _Token, operator: _Token) -> _Value:
        word = operator.word
        bounds = self.bounds(operator) if word == "until" else None
        second = self.next
        right = self.expression(_BINDING[word] - (word in ("until", "implies")))
        if word == "and":
            forever = [side for side in (left, right) if isinstance(side, _Forever)]
            left, right = (s.operand if isinstance(s, _Forever) else s for s in (left, right))
            both = self.formula(left, start) & self.formula(right, second)
            return _Forever(both, forever[0].token) if forever else both
        p, q = self.formula(left, start), self.formula(right, second)
        if bounds:
            return stl.Until(*bounds, p, q)
        return p | q if word == "or" else p.implies(q)

    def arithmetic(self, left: stl.Term, operator: _Token) -> _Value:
        word, second = operator.word, self.next
        right = self.term(self.expression(_BINDING[word]), second)
        if word in _COMPARE:
            return _COMPARE[word](left, right)
        if word in "+-":
            return left + right if word == "+" else left - right
        if word == "*" and not left.parts:
            return right * left.constant
        if right.parts:
            self.fail(operator, "terms must be linear: multiply or divide by numbers only")
        if word == "/" and right.constant == 0:
            self.fail(second, "division by zero")
        return left * right.constant if word == "*" else left / right.constant

    def operand(self) -> _Value:
        token = self.take()
        word, start = token.word, self.next
        if token.kind == "number":
            return stl.Term((), float(token.text))
        if token.kind == "name" and self.next.text in (".", "in"):
            return self.about_robot(token)
        if word == "(":
            value = self.expression(0)
            self.expect(")")
            return value
        if word in ("-", "+"):
            return self.term(self.expression(_SIGN), start) * (-1 if word == "-" else 1)
        if word == "not":
            return ~self.formula(self.expression(_UNARY), start)
        if word in ("always", "eventually"):
            return self.temporal(token)
        if word.lower() in ("true", "false"):
            return stl.Constant(word.lower() == "true")
        if word in ("abs", "dist", "dist_inf"):
            return self.function(word)
        if token.text in self.robots:
            self.fail(token, f"write '{token.text} in REGION', or a state such as {token.text}.x")
        if token.kind == "name" and word not in _BINDING:
            words = ["always", "eventually", "not", "abs", "dist", "dist_inf", *self.robots]
            self.fail(token, unknown("name", token.text, words))
        self.fail(token, f"expected a condition or a number, found {token}")

    def temporal(self, token: _Token) -> _Value:
        bounds = self.bounds(token)
        start = self.next
        value = self.expression(_UNARY)
        if bounds is None:
            return (
                value
                if isinstance(value, _Forever)
                else _Forever(self.formula(value, start), token)
            )
        kind = stl.Always if token.word == "always" else stl.Eventually
        return kind(*bounds, self.formula(value, start))

    def known(self, token: _Token, kind: str, names: Collection[str]) -> str:
        if token.kind != "name":
            self.fail(token, f"expected the name of a {kind}, found {token}")
        if kind == "state" and token.text not in names:  # x is a poor guess for the input vx
            self.fail(token, f"unknown state {token}; formulas can name only {', '.join(names)}")
        if token.text not in names:
            self.fail(token, unknown(kind, token.text, names))
        return token.text

    def about_robot(self, token: _Token) -> _Value:
        robot = self.known(token, "robot", self.robots)
        if self.take().text == "in":
            return stl.In(robot, self.known(self.take(), "region", self.regions))
        return stl.state(robot, self.known(self.take(), "state", self.robots[robot]))

    def function(self, name: str) -> stl.Term:
        self.expect("(")
        if name == "abs":
            start = self.next
            value = abs(self.term(self.expression(0), start))
        else:
            first = self.known(self.take(), "robot", self.robots)
            self.expect(",")
            second = self.known(self.take(), "robot", self.robots)
            value = (stl.dist if name == "dist" else stl.dist_inf)(first, second)
        self.expect(")")
        return value

    def bounds(self, operator: _Token) -> tuple[int, int] | None:
        """The interval after a temporal operator, or None for an `always` that never ends."""
        a, b = 0.0, math.inf
        if self.next.text == "[":
            opening = self.take()
            a = self.ticks()
            self.expect(",", ":")
            b = self.ticks()
            self.expect(*("])" if b == math.inf else "]"))
            if a > b:
                self.fail(opening, "the interval ends before it starts")
        if b < math.inf:
            return int(a), int(b)
        if operator.word != "always" or a > 0:
            word = operator.word
            self.fail(operator, f"'{word}' needs a finite bound, such as {word}[0,20]")
        return None

    def ticks(self) -> float:
        token = self.take()
        if token.text == "inf":
            return math.inf
        if token.kind != "number":
            self.fail(token, f"expected a bound such as 20, 1.5s or 200ms, found {token}")
        unit = self.take().text if self.next.text in ("s", "ms") else ""
        ticks = float(token.text) / {"": 1, "s": self.dt, "ms": 1000 * self.dt}[unit]
        if ticks > limits.HORIZON:
            self.fail(token, f"a bound must not exceed {limits.HORIZON} ticks")
        if abs(ticks - round(ticks)) > 1e-6:
            if not unit:
                self.fail(
                    token, f"a bare bound counts whole ticks; for seconds write {token.text}s"
                )
            below, above = math.floor(ticks) * self.dt, math.ceil(ticks) * self.dt
            self.fail(
                token,
                f"{token.text}{unit} is not a whole number of ticks of {self.dt:g}s;"
                f" use {below:g}s or {above:g}s",
            )
        return round(ticks)
