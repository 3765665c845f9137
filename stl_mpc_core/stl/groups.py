"""Groups in formulas. An atom is first read with a slot for each, and then filled in."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import renamed


@dataclass
class Vocabulary:
    """A Vocabulary holds the names that the formulas of one scenario may use."""

    dt: float  # seconds
    robots: Mapping[str, Collection[str]]  # with their states
    regions: Collection[str]
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    formulas: Mapping[str, str] = field(default_factory=dict)
    patience: int = 1000  # ticks that plans look ahead for a goal with no deadline
    signals: Collection[str] = ()
    batteries: Collection[str] = ()  # the robots that have one
    predicates: Mapping[str, stl.Term] = field(default_factory=dict)  # a user's own
    expanded: int = 0  # the words and atoms that groups and named formulas have added so far


class Slot(NamedTuple):
    """A Slot stands in an atom for a group, until each member is put in its place."""

    name: str  # which no robot or region can have
    word: str  # any, all or count
    members: Sequence[str]


def instances(formula: stl.Formula, slot: Slot) -> list[stl.Formula]:
    """Return the formula once for each member of the slot, with that member in its place.

    A member that would be measured against itself is left out.
    """
    others = {
        name
        for node in formula.walk()
        if isinstance(node, stl.Predicate)
        for quantity in node.term.quantities()
        if slot.name in quantity.robots
        for name in quantity.robots
    }
    fillings = ({slot.name: member} for member in slot.members if member not in others)
    return [renamed(formula, filling, filling) for filling in fillings]


def filled(atom: stl.Formula, slots: Sequence[Slot]) -> stl.Formula:
    """Return the atom expanded over its slots, as an "and" for `all` and otherwise an "or".

    The leftmost slot is the outermost.
    """
    if not slots:
        return atom
    join = stl.all_of if slots[0].word == "all" else stl.any_of
    return join(filled(each, slots[1:]) for each in instances(atom, slots[0]))
