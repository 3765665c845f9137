"""YAML, or Python values, as a tree that knows its lines.

Scalars stay text until the schema says what they are. So a robot may be called `on` or `y`,
and `1e-1` is a number, whatever YAML 1.1 says.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import PurePath
from typing import Any, NoReturn

import numpy as np
import yaml

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.stl.predicates import FormulaText

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass
class Node:
    """A Node is a value with its place in the source, so that an error can name its line."""

    value: Any  # text, None, a list of nodes, a dict of nodes, or a Python object
    place: str  # "file:line", or the keys that lead to a Python value
    size: int = 1  # values below it, with aliases expanded
    key_place: str = ""

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def fail_key(self, cause: str) -> NoReturn:
        """Raise InputError at the place of the node's key, where `fail` names its value's."""
        raise InputError(f"{self.key_place or self.place}: {cause}")

    def at(self, *keys: str) -> Node:
        """Return the node that the keys lead to, or the last one on the way that exists."""
        node = self
        for key in keys:
            if not isinstance(node.value, dict) or key not in node.value:
                break
            node = node.value[key]
        return node


@contextmanager
def located(node: Node, subject: str) -> Iterator[None]:
    """Give any InputError that is raised within it the node's place, and this subject."""
    try:
        yield
    except InputError as error:
        node.fail_key(f"{subject}: {error}")


def from_python(value: Any, place: str, depth: int = 0) -> Node:
    """Return Python values as a tree of nodes. Numbers, paths and formulas become text."""
    if depth > limits.SCENARIO_NESTING:
        raise InputError(f"{place}: nested more than {limits.SCENARIO_NESTING} deep")
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        value = {str(k): from_python(v, f"{place}.{k}", depth + 1) for k, v in value.items()}
    elif isinstance(value, list | tuple):
        value = [from_python(v, f"{place}[{i}]", depth + 1) for i, v in enumerate(value)]
    elif isinstance(value, Formula):
        value = FormulaText(value)
    elif isinstance(value, Real | PurePath):
        value = str(value)
    return Node(value, place)


def from_yaml(text: str, source: str) -> Node:
    """Return YAML text as a tree of nodes, or raise InputError. `source` names it in errors."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        return _Composer(yaml.parse(text, _LOADER), source).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = mark.line if mark else 0
        cause = ", ".join(filter(None, [error.context, error.problem]))
        if error.context_mark and error.context_mark.line != line:
            cause += f" (from line {error.context_mark.line + 1})"
        tabbed = any("\t" in row for row in text.split("\n")[line : line + 1])
        if (fence := re.search(r"^\s*(```|~~~)", text, re.MULTILINE)) is not None:
            line = text.count("\n", 0, fence.start(1))
            cause = (
                f"this line is a Markdown code fence; delete the lines that begin with {fence[1]}"
            )
        elif tabbed:
            cause = "a tab character is used here; indent with spaces, not tabs"
        else:
            cause += "; check indentation, brackets and quotes"
        raise InputError(f"{source}:{line + 1}: not valid YAML: {cause}") from None
    except yaml.reader.ReaderError as error:
        line = text.encode().count(b"\n", 0, error.position) + 1
        raise InputError(f"{source}:{line}: not valid YAML: {error.reason}") from None
    except UnicodeError:
        raise InputError(f"{source}: not valid YAML: an escape spells no character") from None


class _Composer:
    """A _Composer builds nodes from PyYAML's events, within the limits on size and nesting."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.events = events
        self.source = source
        self.anchors: dict[str, Node] = {}

    def document(self) -> Node:
        """Return the root of the one document that is not empty."""
        roots = [self.node(e, 0) for e in self.events if isinstance(e, yaml.NodeEvent)]
        roots = [root for root in roots if root.value is not None]
        if not roots:
            raise InputError(f"{self.source}: the file is empty")
        if len(roots) > 1:
            roots[1].fail("a second document starts here; keep one scenario in a file")
        return roots[0]

    def node(self, event: Any, depth: int) -> Node:
        """Return the node that begins with this event, and consume the events of its children."""
        node = Node(None, f"{self.source}:{event.start_mark.line + 1}")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                node.fail(f"no anchor &{event.anchor} is complete before this alias")
            return Node(
                self.anchors[event.anchor].value, node.place, self.anchors[event.anchor].size
            )
        if event.tag and not event.tag.startswith("tag:yaml.org,2002:"):
            node.fail("YAML reads a leading '!' as a tag; quote the text, or write 'not'")
        if depth > limits.SCENARIO_NESTING:
            node.fail(f"nested more than {limits.SCENARIO_NESTING} deep")
        if isinstance(event, yaml.ScalarEvent):
            node.value = event.value or None
        else:
            children = []
            while not isinstance(inner := next(self.events), yaml.CollectionEndEvent):
                children.append(self.node(inner, depth + 1))
                node.size += children[-1].size
                if node.size > limits.SCENARIO_VALUES:
                    node.fail(f"more than {limits.SCENARIO_VALUES} values, with aliases expanded")
            is_list = isinstance(event, yaml.SequenceStartEvent)
            node.value = children if is_list else _mapping(children)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node


def _mapping(children: list[Node]) -> dict[str, Node]:
    """Return alternating keys and values as a dict, with `<<` merged in and duplicates refused."""
    own: dict[str, Node] = {}
    merged: dict[str, Node] = {}
    for key, value in zip(children[::2], children[1::2], strict=True):
        if not isinstance(key.value, str):
            key.fail("a key must be a name")
        if key.value == "<<":
            for other in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(other.value, dict):
                    other.fail("'<<' merges mappings only")
                merged = {**other.value, **merged}
        elif key.value in own:
            first = own[key.value].key_place.rpartition(":")[2]
            key.fail(f"duplicate key {key.value!r}, first on line {first}; rename or remove one")
        else:
            value.key_place = key.place
            own[key.value] = value
    return {**merged, **own}
