"""A user's predicates as terms about a scenario's robots."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.predicates import Predicate
from stl_mpc_core.world.expressions import affine_in, traced
from stl_mpc_core.world.files.document import Node, located
from stl_mpc_core.world.robot import Robot


def bound_predicates(root: Node, robots: Mapping[str, Robot]) -> dict[str, stl.Term]:
    """Return by name the term of each predicate that a task or a named formula holds."""
    terms = {}
    for kind in ("formulas", "tasks", "once"):
        texts = root.value[kind].value if kind in root.value else None
        for label, node in texts.items() if isinstance(texts, dict) else ():
            with located(node, label):
                for predicate in getattr(node.value, "predicates", ()):
                    terms[predicate.name] = _term(predicate, robots)
    return terms


def _term(predicate: Predicate, robots: Mapping[str, Robot]) -> stl.Term:
    """Return the predicate's function as a term: a sum of states if affine, or else a Custom."""
    import casadi

    for name in set(predicate.about) - robots.keys():
        raise InputError(f"its Predicate names an {unknown('robot', name, robots)}")
    names = tuple(robots[name].model.states for name in predicate.about)
    states = {n: casadi.SX.sym(n, len(own)) for n, own in zip(predicate.about, names, strict=True)}
    x = casadi.vertcat(*states.values())
    start = np.concatenate([robots[name].start for name in predicate.about])
    value = traced("its Predicate", lambda: predicate.f(dict(states)), x, start)
    custom = stl.Custom(predicate.name, predicate.about, names, casadi.Function("f", [x], [value]))
    if not (affine := affine_in(value, x)):
        return stl.Term(((1.0, custom),))
    weighted = zip(affine.weights.tolist(), custom.states, strict=True)
    return stl.Term(tuple((weight, state) for weight, state in weighted if weight), affine.constant)
