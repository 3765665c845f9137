"""Functions that rewrite formulas, and that answer questions about their form."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

from stl_mpc_core.stl import formula as stl


@lru_cache(4096)
def pushed_negation(formula: stl.Formula, holds: bool = True) -> stl.Formula:
    """Return the formula with `not` only before an atom or an until: negation normal form.

    If `holds` is false, return its negation in that form.
    """
    match formula:
        case stl.Not(operand):
            return pushed_negation(operand, not holds)
        case stl.Junction(operands):
            junction = stl.And if isinstance(formula, stl.And) == holds else stl.Or
            pushed = (pushed_negation(operand, holds) for operand in operands)
            parts = tuple(part for operand in pushed for part in split(operand, junction))
            return parts[0] if len(parts) == 1 else junction(parts)
        case stl.AtLeast(count, operands):
            needed = count if holds else len(operands) - count + 1
            return stl.AtLeast(needed, tuple(pushed_negation(each, holds) for each in operands))
        case stl.Temporal(0, 0) if not isinstance(formula, stl.NoDeadline):
            return pushed_negation(stl.And(formula.children), holds)
        case stl.Until(a, b, operand, goal):
            until = stl.Until(a, b, pushed_negation(operand), pushed_negation(goal))
            return until if holds else stl.Not(until)
        case stl.Temporal(a, b, operand):
            window = stl.Always if isinstance(formula, stl.Always) == holds else stl.Eventually
            return window(a, b, pushed_negation(operand, holds))
    return formula if holds else stl.Not(formula)


def split(formula: stl.Formula, junction: type[stl.Junction]) -> list[stl.Formula]:
    """Return the operands of nested ands, or of nested ors, or else the formula alone."""
    if isinstance(formula, junction):
        return [part for operand in formula.operands for part in split(operand, junction)]
    return [formula]


@lru_cache(4096)
def literals(formula: stl.Formula) -> tuple[stl.Formula, ...]:
    """Return each distinct `In` and `Predicate` atom, negated if an odd number of `not`s is above.

    Signals and constants are left out.
    """

    def below(node: stl.Formula, holds: bool) -> Iterator[stl.Formula]:
        if isinstance(node, stl.In | stl.Predicate):
            yield node if holds else stl.Not(node)
        for child in node.children:
            yield from below(child, holds != isinstance(node, stl.Not))

    return tuple(dict.fromkeys(below(formula, True)))


@lru_cache(4096)
def is_invariant(formula: stl.Formula) -> bool:
    """Return whether the formula only says what must stay true, and asks for nothing to happen."""
    nodes = pushed_negation(formula).walk()
    return not any(isinstance(node, stl.Eventually | stl.Until) for node in nodes)


@lru_cache(4096)
def givens(formula: stl.Formula) -> tuple[stl.Formula, ...]:
    """Return the atoms that a plan cannot decide: signals, and comparisons of battery levels."""

    def is_given(node: stl.Formula) -> bool:
        quantities = node.term.quantities() if isinstance(node, stl.Predicate) else ()
        return isinstance(node, stl.Signal) or any(isinstance(q, stl.Level) for q in quantities)

    return tuple(dict.fromkeys(filter(is_given, formula.walk())))


def state_names(formula: stl.Formula) -> set[str]:
    """Return the names of the states in its predicates, such as "x" and "vy", of any robot."""
    terms = (node.term for node in formula.walk() if isinstance(node, stl.Predicate))
    quantities = (quantity for term in terms for quantity in term.quantities())
    states = (s for q in quantities for s in (q.states if isinstance(q, stl.Custom) else [q]))
    return {state.name for state in states if isinstance(state, stl.State)}


def keeps_apart(formula: stl.Formula) -> bool:
    """Return whether the formula is collision avoidance: it only ever asks for a least distance."""
    if isinstance(formula, stl.Predicate):
        return all(w > 0 and isinstance(q, stl.Distance) for w, q in formula.term.parts)
    return isinstance(formula, stl.Always | stl.And) and all(map(keeps_apart, formula.children))


def with_deadlines(
    formula: stl.Formula, change: Callable[[int], int], holds: bool = True
) -> stl.Formula:
    """Return the formula with each deadline b as `change(b)`, but not before its window opens.

    A deadline is the end of an `eventually` or an `until`, or under a negation that of an `always`.
    `holds` is false under an odd number of negations.
    """
    match formula:
        case stl.Not(operand):
            return stl.Not(with_deadlines(operand, change, not holds))
        case stl.Junction(operands) | stl.AtLeast(_, operands):
            changed = tuple(with_deadlines(each, change, holds) for each in operands)
            return replace(formula, operands=changed)
        case stl.Temporal(a, b, operand):
            is_deadline = isinstance(formula, stl.Always) != holds
            due = max(a, change(b)) if is_deadline else b
            operand = with_deadlines(operand, change, holds)
            if isinstance(formula, stl.Until):
                return stl.Until(a, due, operand, with_deadlines(formula.goal, change, holds))
            return replace(formula, b=due, operand=operand)
    return formula


def swept(formula: stl.Formula) -> stl.Formula:
    """Return the formula with its keep-outs held between the ticks too.

    The trigger of a response is no keep-out, though it is also written with `not`.
    """
    formula = pushed_negation(formula)
    match formula:
        case stl.Not(stl.In(robot, region)):
            return stl.Not(stl.Crosses(robot, region))
        case stl.Or(operands) if formula.horizon:
            return stl.Or(tuple(swept(each) if each.horizon else each for each in operands))
        case stl.Junction(operands):
            return replace(formula, operands=tuple(map(swept, operands)))
        case stl.Always(a, b, operand):
            return stl.Always(a, b, swept(operand))
        case stl.Until(a, b, operand, goal):
            return stl.Until(a, b, swept(operand), swept(goal) if goal.horizon else goal)
        case stl.Eventually(a, b, operand) if operand.horizon:
            return stl.Eventually(a, b, swept(operand))
    return formula


@lru_cache(4096)
def about(formula: stl.Formula, robot: str) -> stl.Formula:
    """Return a formula of one robot with `robot` in that one's place."""
    return renamed(formula, dict.fromkeys(formula.robots, robot), {})


def with_atoms(formula: stl.Formula, change: Callable[[stl.Formula], stl.Formula]) -> stl.Formula:
    """Return the formula with each atom replaced by what `change` makes of it."""
    match formula:
        case stl.Junction(operands) | stl.AtLeast(_, operands):
            return replace(formula, operands=tuple(with_atoms(each, change) for each in operands))
        case stl.Until(_, _, operand, goal):
            operand, goal = (with_atoms(side, change) for side in (operand, goal))
            return replace(formula, operand=operand, goal=goal)
        case stl.Not(operand) | stl.Temporal(_, _, operand):
            return replace(formula, operand=with_atoms(operand, change))
    return change(formula)


def with_signals(formula: stl.Formula) -> stl.Formula:
    """Return the formula with each of its `givens` as a signal that is named by its text."""
    return with_atoms(formula, lambda atom: stl.Signal(str(atom)) if givens(atom) else atom)


def renamed(formula: stl.Formula, robots: dict[str, str], regions: dict[str, str]) -> stl.Formula:
    """Return the formula with these new names for some of its robots and regions."""

    def rename(atom: stl.Formula) -> stl.Formula:
        match atom:
            case stl.In(robot, region):
                return type(atom)(robots.get(robot, robot), regions.get(region, region))
            case stl.Predicate(term):
                return replace(atom, term=_renamed_term(term, robots))
        return atom

    return with_atoms(formula, rename)


def _renamed_term(term: stl.Term, robots: dict[str, str]) -> stl.Term:
    def new(quantity: stl.Quantity) -> stl.Quantity:
        if isinstance(quantity, stl.Abs):
            return stl.Abs(_renamed_term(quantity.term, robots))
        names = [robots.get(name, name) for name in quantity.robots]
        if isinstance(quantity, stl.Custom):
            return replace(quantity, robots=tuple(names))
        if isinstance(quantity, stl.State):
            return replace(quantity, robot=names[0])
        second = names[1] if isinstance(quantity.second, str) else quantity.second
        return stl.Distance(names[0], second, quantity.euclidean)

    return stl.Term(tuple((weight, new(q)) for weight, q in term.parts), term.constant)
