"""The parser turns text into a formula by precedence climbing. Each error names its column."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from stl_mpc_core import limits
from stl_mpc_core.errors import FormulaError, unknown
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.groups import Slot, Vocabulary, filled, instances
from stl_mpc_core.stl.reader import Reader
from stl_mpc_core.stl.tokens import UNSUPPORTED, Token

_COMPARE = {
    "<=": stl.Term.__le__,
    "<": stl.Term.__lt__,
    ">=": stl.Term.__ge__,
    ">": stl.Term.__gt__,
}
# How tightly operators bind: a higher number binds tighter.
_UNARY, _COMPARISON, _SIGN = 7, 8, 11
_BINDING = {
    **{"iff": 1, "implies": 2, "xor": 3, "or": 4, "and": 5, "until": 6},
    **dict.fromkeys(_COMPARE, _COMPARISON),
    **{"+": 9, "-": 9, "*": 10, "/": 10},
}
_QUANTIFIERS = ("any", "all", "each", "some")
_WORDS_IN_AN_ATOM = 3  # as in "a in dock"; the unit in which a longer atom's size is counted


@dataclass(frozen=True)
class _Forever:
    """A _Forever is an `always` with no bound, which may only lead a task or its conjuncts."""

    operand: stl.Formula
    token: Token


_Value = stl.Formula | stl.Term | _Forever


class _Named(NamedTuple):
    """A _Named is a named formula once read, with what each use adds to size and to nesting."""

    value: stl.Formula | _Forever
    size: int
    depth: int


@dataclass
class _Instance:
    """An _Instance is the state of one reading of a text, for one choice of groups' members."""

    words: Vocabulary
    recurring: bool
    members: dict[tuple[str, str], str]  # for each group under `each` or `some`, with that word
    named: dict[str, _Named | None] = field(default_factory=dict)  # None while it is being read
    depth: int = 0  # of nesting, at the token that is being read
    deepest: int = 0  # the greatest depth so far


def parse(text: str, words: Vocabulary, recurring: bool) -> dict[tuple[str, ...], stl.Formula]:
    """Return a formula for each choice of members under `each`, keyed by those members.

    With no `each`, the one key is (). The choices under `some` are joined by "or". `recurring` says
    whether the task must hold at every tick, and not just once.
    """
    # A first reading finds the groups under `each` and `some`, and the size of one instance.
    first = _Instance(words, recurring, {})
    before = words.expanded
    parser = _Parser(text, first)
    formula = parser.task()
    choices = list(first.members)
    if not choices:
        return {(): formula}
    size = words.expanded - before
    count = math.prod(len(words.groups[g]) for _, g in choices)
    parser.expand(parser.tokens[0], count * (size + len(parser.tokens)) - size)
    total = words.expanded
    options = defaultdict(list)
    for members in itertools.product(*(words.groups[group] for _, group in choices)):
        words.expanded = before  # all instances have been counted above
        chosen = dict(zip(choices, members, strict=True))
        task = tuple(member for (word, _), member in chosen.items() if word == "each")
        options[task].append(_Parser(text, _Instance(words, recurring, chosen)).task())
    words.expanded = total
    return {task: stl.any_of(formulas) for task, formulas in options.items()}


def _denies_a_goal(formula: stl.Formula, holds: bool = True) -> bool:
    """Return whether a goal with no deadline stands under an odd number of negations."""
    if isinstance(formula, stl.NoDeadline) and not holds:
        return True
    inner = holds != isinstance(formula, stl.Not)
    return any(_denies_a_goal(child, inner) for child in formula.children)


class _Parser(Reader):
    """A _Parser reads one text. Its methods are mostly named after what they read and return."""

    def __init__(self, text: str, instance: _Instance) -> None:
        super().__init__(text, instance.words.dt)
        self.instance = instance
        self.words = instance.words
        self.slots: list[Slot] = []  # of the atom that is being read
        self.counted: list[Slot] | None = None  # within a count: the group that it runs over

    def whole(self) -> stl.Formula | _Forever:
        """Read the text to its end, and return its formula with any leading unbounded `always`."""
        value = self.expression(0)
        if self.next.kind != "end":
            self.unexpected(self.next, "an operator or the end")
        return value if isinstance(value, _Forever) else self.formula(value, self.tokens[0])

    def task(self) -> stl.Formula:
        """Return the whole text as a task's formula, without any leading unbounded `always`."""
        formula = self.whole()
        if isinstance(formula, _Forever):
            if not self.instance.recurring:
                self.fail(formula.token, "a task that holds forever belongs under 'tasks'")
            formula = formula.operand
        if formula.horizon > limits.HORIZON:
            self.fail(self.tokens[0], f"it looks more than {limits.HORIZON} ticks ahead")
        if not self.instance.recurring and _denies_a_goal(formula):
            self.fail(self.tokens[0], "a goal with no deadline cannot be negated; give it a bound")
        return formula

    def expand(self, token: Token, size: int) -> None:
        """Add `size` to the words that the tasks expand to, and fail if that passes the limit."""
        self.words.expanded += size
        if self.words.expanded > limits.EXPANSION:
            self.fail(token, f"the tasks expand to over the limit of {limits.EXPANSION:,} words")

    def formula(self, value: _Value, start: Token) -> stl.Formula:
        """Return the value if it is a formula, and otherwise fail. It began at `start`."""
        if isinstance(value, _Forever):
            self.fail(value.token, "an inner 'always' needs a bound, such as always[0,20]")
        if isinstance(value, stl.Term):
            if self.next.text in UNSUPPORTED:
                self.fail(self.next, UNSUPPORTED[self.next.text])
            self.fail(start, "this is a quantity, not a condition; compare it, as in r1.x >= 2")
        return value

    def term(self, value: _Value, start: Token) -> stl.Term:
        """Return the value if it is a term with numbers in range, and otherwise fail."""
        if not isinstance(value, stl.Term):
            self.fail(start, "this is a condition, not a quantity; join conditions with 'and'")
        numbers = [value.constant, *(weight for weight, _ in value.parts)]
        if not all(abs(number) <= limits.MAGNITUDE for number in numbers):
            self.fail(start, f"numbers must not exceed {limits.MAGNITUDE:g}")
        return value

    def nest(self, token: Token, depth: int) -> None:
        """Record that nesting has reached this depth, and fail if that is over the limit."""
        self.instance.deepest = max(self.instance.deepest, depth)
        if depth > limits.FORMULA_NESTING:
            self.fail(token, f"nested more than {limits.FORMULA_NESTING} deep")

    def expression(self, binding: int) -> _Value:
        """Read an operand, and all infix operators after it that bind tighter than `binding`."""
        start = self.next
        instance = self.instance
        outer = len(self.slots)
        instance.depth += 1
        self.nest(start, instance.depth)
        value = self.operand()
        while _BINDING.get(self.next.word, 0) > binding:
            operator = self.take()
            if operator.word in _COMPARE:
                value = self.atom(self.comparison(self.term(value, start), operator), start, outer)
            elif _BINDING[operator.word] > _COMPARISON:
                value = self.arithmetic(self.term(value, start), operator)
            else:
                value = self.logic(value, start, operator)
        instance.depth -= 1
        return value

    def logic(self, left: _Value, start: Token, operator: Token) -> _Value:
        """Read the right side of a Boolean operator or an `until`, and return the two joined."""
        word = operator.word
        a, b = self.bounds() if word == "until" else (0, 0)
        second = self.next
        groups_to_the_right = word in ("until", "implies")
        right = self.expression(_BINDING[word] - 1 if groups_to_the_right else _BINDING[word])
        if word == "and":
            forever = [side for side in (left, right) if isinstance(side, _Forever)]
            left, right = (s.operand if isinstance(s, _Forever) else s for s in (left, right))
            both = self.formula(left, start) & self.formula(right, second)
            return _Forever(both, forever[0].token) if forever else both
        p, q = self.formula(left, start), self.formula(right, second)
        if word == "until":
            if b is None:
                return stl.UntilSomeday(a, self.patience(operator, a), p, q)
            return stl.Until(a, b, p, q)
        if word in ("iff", "xor"):  # each side is there twice
            self.expand(operator, sum(1 for side in (p, q) for _ in side.walk()))
            same = stl.And((p.implies(q), q.implies(p)))
            return same if word == "iff" else ~same
        return p | q if word == "or" else p.implies(q)

    def comparison(self, left: stl.Term, operator: Token) -> stl.Formula:
        """Read the rest of one comparison, or of a chain such as 1 <= r.x <= 3."""
        links = []
        while True:
            start = self.next
            right = self.term(self.expression(_COMPARISON), start)
            links.append(_COMPARE[operator.word](left, right))
            if len({isinstance(each, stl.Level) for each in (left - right).quantities()}) > 1:
                self.fail(
                    operator, "a battery's level can be compared only with numbers and levels"
                )
            if self.next.word not in _COMPARE:
                return stl.all_of(links)
            left = right
            operator = self.take()

    def arithmetic(self, left: stl.Term, operator: Token) -> stl.Term:
        """Read the right side of +, -, * or /, and return the result, which must be linear."""
        word = operator.word
        second = self.next
        right = self.term(self.expression(_BINDING[word]), second)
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
        """Read a number, a name, a call, a bracket, or a prefix operator with its operand."""
        token = self.take()
        word = token.word
        start = self.next
        if token.kind == "number":
            return stl.Term((), float(token.text))
        if token.kind == "name" and (start.text in (".", "in") or self.is_quantifier(token)):
            return self.about_robot(token)
        if word == "(":
            value = self.expression(0)
            self.expect(")")
            return value
        if word in ("-", "+"):
            return self.term(self.expression(_SIGN), start) * (-1 if word == "-" else 1)
        if word in ("not", "next"):
            operand = self.formula(self.expression(_UNARY), start)
            return ~operand if word == "not" else stl.Always(1, 1, operand)
        if word in ("always", "eventually"):
            return self.temporal(token)
        if word.lower() in ("true", "false"):
            return stl.Constant(word.lower() == "true")
        if word in ("abs", "dist", "dist_inf"):
            return self.function(word)
        if word == "count" and start.text == "(":
            return self.count(token)
        if token.text in self.words.predicates:
            return self.words.predicates[token.text]
        if token.text in self.words.signals:
            return stl.Signal(token.text)
        if token.text in self.words.formulas:
            return self.named(token)
        if token.text in self.words.robots:
            self.fail(token, f"write '{token.text} in REGION', or a state such as {token.text}.x")
        if token.kind == "name" and word not in _BINDING and word not in UNSUPPORTED:
            words = ["always", "eventually", "not", "abs", "dist", "dist_inf", "count"]
            words += [*_QUANTIFIERS, *self.words.formulas, *self.words.signals, *self.words.robots]
            self.fail(token, unknown("name", token.text, words))
        self.unexpected(token, "a condition or a number")

    def temporal(self, token: Token) -> _Value:
        """Read the bounds and the operand that follow `always` or `eventually`."""
        a, b = self.bounds()
        start = self.next
        if token.word == "eventually":
            kind = stl.Someday if b is None else stl.Eventually
            b = self.patience(token, a) if b is None else b
            return kind(a, b, self.formula(self.expression(_UNARY), start))
        if b is None and a:
            self.fail(token, "'always' needs a finite bound, such as always[0,20]")
        value = self.expression(_UNARY)
        if b is not None:
            return stl.Always(a, b, self.formula(value, start))
        return value if isinstance(value, _Forever) else _Forever(self.formula(value, start), token)

    def patience(self, operator: Token, opens: int) -> int:
        """Return the end of the window that plans use for a goal with no deadline, in ticks.

        The window starts at `opens`. Fail if the task recurs, since it then needs a deadline.
        """
        if self.instance.recurring:
            word = operator.word
            self.fail(
                operator,
                f"'{word}' needs a finite bound, such as {word}[0,20];"
                " a goal with no deadline belongs under 'once'",
            )
        return opens + self.words.patience

    def function(self, name: str) -> stl.Term:
        """Read the bracketed arguments of `abs`, `dist` or `dist_inf`, and return its term."""
        self.expect("(")
        if name == "abs":
            start = self.next
            value = abs(self.term(self.expression(0), start))
        else:
            first = self.member(self.take(), "robot")[0]
            self.expect(",")
            is_point = self.next.text in ("[", "(")
            second = self.point() if is_point else self.member(self.take(), "robot")[0]
            value = (stl.dist if name == "dist" else stl.dist_inf)(first, second)
        self.expect(")")
        return value

    def point(self) -> list[float]:
        opening = self.next
        numbers = list[float]()
        while self.next is opening or self.next.text == ",":
            self.take()
            start = self.next
            coordinate = self.term(self.expression(_COMPARISON), start)
            if coordinate.parts:
                self.fail(start, "a point's coordinates must be numbers")
            numbers.append(coordinate.constant)
        self.expect("]" if opening.text == "[" else ")")
        spatial = any("z" in states for states in self.words.robots.values())
        if not 2 <= len(numbers) <= (3 if spatial else 2):
            self.fail(opening, f"a point is [x, y]{' or [x, y, z]' if spatial else ''}")
        return numbers

    # Groups and names

    def is_quantifier(self, token: Token) -> bool:
        return token.text in _QUANTIFIERS and self.next.text == "("

    def about_robot(self, token: Token) -> _Value:
        """Read `robot in region`, `robot.state` or `robot.battery`, which begins at `token`."""
        outer = len(self.slots)
        robot, members = self.member(token, "robot")
        if self.next.text == "in":
            self.take()
            return self.atom(stl.In(robot, self.member(self.take(), "region")[0]), token, outer)
        self.expect(".", "in")
        first, *others = (self.words.robots[member] for member in members)
        shared = [state for state in first if all(state in states for states in others)]
        if self.next.text == stl.BATTERY and stl.BATTERY not in shared:
            if lacking := [name for name in members if name not in self.words.batteries]:
                self.fail(self.next, f"{lacking[0]} has no battery; give it the key 'battery'")
            return stl.Term(((1.0, stl.Level(robot, self.take().text)),))
        return stl.state(robot, self.known(self.take(), "state", shared))

    def member(self, token: Token, kind: str) -> tuple[str, list[str]]:
        """Return the name of a robot, a region or a group's slot, and all it may stand for.

        `kind` is "robot" or "region". A group under `each` or `some` gives the chosen member.
        """
        names = self.words.robots if kind == "robot" else self.words.regions
        groups = self.words.groups
        word = "count"
        if self.is_quantifier(token):
            word = token.text
            self.expect("(")
            token = self.take()
            self.known(token, "group", groups)
            self.expect(")")
        elif token.text in names or token.text not in groups:
            return self.known(token, kind, names), [token.text]
        elif self.counted is None:
            self.fail(token, f"{token} is a group; write any({token.text}), all(...) or each(...)")
        members = list(groups[token.text])
        if not all(member in names for member in members):
            self.fail(token, f"expected a group of {kind}s, but {token} is not one")
        if word in ("each", "some"):
            chosen = self.instance.members.setdefault((word, token.text), members[0])
            return chosen, [chosen]
        slot = Slot(f"#{token.column}", word, members)
        if word == "count" and self.counted == []:
            self.counted.append(slot)
        else:
            self.slots.append(slot)
        return slot.name, members

    def atom(self, atom: stl.Formula, start: Token, outer: int) -> stl.Formula:
        """Return the atom expanded over its own slots, which are those from index `outer` on."""
        slots = self.slots[outer:]
        self.slots = self.slots[:outer]
        if slots:
            size = len(str(atom).split()) // _WORDS_IN_AN_ATOM
            self.expand(start, size * math.prod(len(slot.members) for slot in slots))
            self.nest(start, self.instance.depth + len(slots))
        return filled(atom, slots)

    def count(self, token: Token) -> stl.Formula:
        """Read the rest of a comparison such as `count(guards in hall) >= 2`."""
        around = self.counted
        operands = list[stl.Formula]()
        opening = self.next
        while self.next is opening or self.next.text == ",":
            self.take()
            start = self.next
            self.counted = []
            operand = self.formula(self.expression(0), start)
            if self.counted:
                self.expand(token, len(self.counted[0].members) * sum(1 for _ in operand.walk()))
            operands += instances(operand, self.counted[0]) if self.counted else [operand]
        self.counted = around
        self.expect(")")
        operator, number = self.take(), self.take()
        if operator.word not in _COMPARE:
            self.fail(operator, "compare a count, as in count(guards in hall) >= 2")
        if not (number.text.isascii() and number.text.isdecimal() and len(number.text) < 10):
            self.unexpected(number, "a whole number")
        least = int(number.text) + (1 if operator.word in (">", "<=") else 0)
        enough = stl.at_least(least, operands)
        return enough if operator.word in (">", ">=") else ~enough

    def named(self, token: Token) -> _Value:
        """Return the named formula that the token refers to. It is parsed at its first use."""
        instance = self.instance
        name = token.text
        if name in instance.named:
            known = instance.named[name]
            if known is None:
                self.fail(token, f"the formula {name} is defined by itself")
            self.expand(token, known.size)
            self.nest(token, instance.depth + known.depth)
        else:
            instance.named[name] = None
            before = self.words.expanded
            try:
                inner = _Parser(self.words.formulas[name], instance)
                inner.expand(inner.next, len(inner.tokens))
                value = inner.whole()
            except FormulaError as error:
                place = (
                    "" if error.cause.startswith("in the formula") else f"in the formula {name}: "
                )
                raise FormulaError(place + error.cause, error.text, error.column) from None
            known = _Named(value, self.words.expanded - before, instance.deepest - instance.depth)
            instance.named[name] = known
        if isinstance(known.value, _Forever):
            return _Forever(known.value.operand, token)
        return known.value
