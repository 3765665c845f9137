"""The kinds of value in a scenario. Each reads a node and states its own JSON Schema."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NoReturn

from stl_mpc_core import limits
from stl_mpc_core.errors import unknown
from stl_mpc_core.stl.reader import SECONDS
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.text import to_number


class Field:
    """A Field is a kind of value. `read` checks and converts a node, and `expected` names it."""

    takes: type = str  # what a node must hold

    @property
    def expected(self) -> str:
        """The words for a valid value, which follow "must be" in an error."""
        raise NotImplementedError

    def read(self, node: Node, key: str) -> Any:
        """Return the node's checked value, or raise InputError. `key` names it in the error."""
        if not isinstance(node.value, self.takes):
            self.refuse(node, key)
        return self.convert(node, key)

    def refuse(self, node: Node, key: str, hint: str = "") -> NoReturn:
        """Raise InputError at the node, to say what was expected and what was found."""
        kinds = {list: "a list", dict: "a mapping", type(None): "nothing"}
        found = kinds.get(type(node.value)) or repr(node.value)[:60]
        if isinstance(node.value, list):
            found += f" of {len(node.value)}"
        node.fail(f"{key} must be {self.expected}, found {found}{hint}")

    def convert(self, node: Node, key: str) -> Any:
        """Return the value of a node that is known to hold what the field `takes`."""
        return node.value

    def schema(self) -> dict[str, Any]:
        """Return the field's JSON Schema."""
        raise NotImplementedError


@dataclass
class Number(Field):
    least: float = -limits.MAGNITUDE
    most: float = limits.MAGNITUDE
    whole: bool = False

    @property
    def expected(self) -> str:
        return (
            f"a {'whole' if self.whole else 'finite'} number from {self.least:g} to {self.most:g}"
        )

    def convert(self, node: Node, key: str) -> float:
        number = to_number(node.value)
        if number is None or not self.least <= number <= self.most or (self.whole and number % 1):
            comma = to_number(node.value.replace(",", ".")) is not None and number is None
            self.refuse(node, key, "; write a decimal point, not a comma" if comma else "")
        return int(number) if self.whole else number

    def schema(self) -> dict[str, Any]:
        kind = "integer" if self.whole else "number"
        return {"type": kind, "minimum": self.least, "maximum": self.most}


class Duration(Field):
    """A Duration is a time above 0, with or without a unit. It is read as seconds."""

    _PATTERN = r"\s*(\S+?)\s*(ms|s|min|h)?\s*"

    @property
    def expected(self) -> str:
        return "a time above 0, in seconds or as in 90s, 40min or 2h"

    def convert(self, node: Node, key: str) -> float:
        match = re.fullmatch(self._PATTERN, node.value)
        seconds = (to_number(match[1]) or 0.0) * SECONDS[match[2] or "s"] if match else 0.0
        if not 0 < seconds <= limits.MAGNITUDE:
            self.refuse(node, key)
        return seconds

    def schema(self) -> dict[str, Any]:
        with_unit = {"type": "string", "pattern": f"^{self._PATTERN}$"}
        return {"anyOf": [{"type": "number", "exclusiveMinimum": 0}, with_unit]}


@dataclass
class Text(Field):
    """A Text is a string that matches any `pattern`. `rule` says in words what is expected."""

    rule: str = "text"
    pattern: str = ""

    @property
    def expected(self) -> str:
        return self.rule

    def convert(self, node: Node, key: str) -> str:
        if self.pattern and not re.fullmatch(self.pattern, node.value):
            self.refuse(node, key)
        return str(node.value)

    def schema(self) -> dict[str, Any]:
        return {"type": "string", **({"pattern": f"^{self.pattern}$"} if self.pattern else {})}


class Choice(Field):
    def __init__(self, *options: str) -> None:
        self.options = options

    @property
    def expected(self) -> str:
        return f"one of {', '.join(self.options)}"

    def convert(self, node: Node, key: str) -> str:
        option = str(node.value).strip().lower()
        if option not in self.options:
            node.fail(unknown(key, node.value, self.options))
        return option

    def schema(self) -> dict[str, Any]:
        return {"enum": list(self.options)}


class Flag(Field):
    @property
    def expected(self) -> str:
        return "true or false"

    def convert(self, node: Node, key: str) -> bool:
        word = str(node.value).strip().lower()
        if (number := to_number(word)) is not None:
            return number != 0
        if word not in ("true", "yes", "on", "false", "no", "off"):
            self.refuse(node, key)
        return word in ("true", "yes", "on")

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


@dataclass
class ListOf(Field):
    item: Field
    fewest: int
    most: int
    takes = list

    @property
    def expected(self) -> str:
        count = self.most if self.fewest == self.most else f"{self.fewest} to {self.most}"
        return f"a list of {count} values"

    def convert(self, node: Node, key: str) -> tuple[Any, ...]:
        if not self.fewest <= len(node.value) <= self.most:
            self.refuse(node, key)
        return tuple(self.item.read(item, f"each value of {key}") for item in node.value)

    def schema(self) -> dict[str, Any]:
        items = self.item.schema()
        return {"type": "array", "items": items, "minItems": self.fewest, "maxItems": self.most}


class Range(ListOf):
    """A Range is a list [low, high], with low below high."""

    def __init__(self, item: Field) -> None:
        super().__init__(item, 2, 2)

    def convert(self, node: Node, key: str) -> tuple[Any, ...]:
        low, high = super().convert(node, key)
        if low >= high:
            node.fail(f"{key} must be [low, high] with low below high, found [{low:g}, {high:g}]")
        return low, high


class Ranges(ListOf):
    """Ranges are one range, or a list of them. They are always read as a list."""

    def __init__(self, item: Field) -> None:
        super().__init__(Range(item), 0, limits.SCENARIO_VALUES)

    @property
    def expected(self) -> str:
        return "[from, until], or a list of those"

    def convert(self, node: Node, key: str) -> tuple[Any, ...]:
        if node.value and not isinstance(node.value[0].value, list):
            return (self.item.read(node, key),)
        return tuple(self.item.read(item, key) for item in node.value)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [self.item.schema(), super().schema()]}


class _Mapping(Field):
    """A _Mapping is a field that takes a mapping, and reads a missing value as an empty one."""

    takes = dict

    @property
    def expected(self) -> str:
        return "a mapping of keys to values"

    def read(self, node: Node, key: str) -> Any:
        return super().read(Node({}, node.place) if node.value is None else node, key)


@dataclass
class Named(_Mapping):
    """A Named is a mapping from names that the user chooses to values of one kind."""

    name: Text
    item: Field
    most: int = limits.SCENARIO_VALUES

    def convert(self, node: Node, key: str) -> dict[str, Any]:
        if len(node.value) > self.most:
            node.fail_key(f"{key} has {len(node.value)} entries; the limit is {self.most}")
        for name, item in node.value.items():
            self.name.read(Node(name, item.key_place or item.place), f"a name under {key}")
        return {name: self.item.read(item, name) for name, item in node.value.items()}

    def schema(self) -> dict[str, Any]:
        names, items = self.name.schema(), self.item.schema()
        names.pop("type", None)  # YAML readers take a name that is a tick for a number
        return {"type": "object", "propertyNames": names, "additionalProperties": items}


class Record(_Mapping):
    """A Record is a mapping with known keys, each given as (field, description)."""

    def __init__(self, *required: str, **keys: tuple[Field, str]) -> None:
        self.required = required
        self.keys = keys

    @property
    def expected(self) -> str:
        return f"a mapping with keys such as {', '.join(self.required or list(self.keys)[:3])}"

    def convert(self, node: Node, key: str) -> dict[str, Any]:
        values = {}
        for name, item in node.value.items():
            if name in self.keys:
                values[name] = self.keys[name][0].read(item, name)
            elif not name.startswith("x-"):  # a place to define anchors
                item.fail_key(f"in {key}: {unknown('key', name, self.keys)}")
        for name in self.required:
            if name not in values:
                node.fail_key(f"{key} needs the key {name!r}: {self.keys[name][1]}")
        return values

    def schema(self) -> dict[str, Any]:
        return {
            "type": "object",
            "properties": {
                name: {"description": description, **field.schema()}
                for name, (field, description) in self.keys.items()
            },
            "patternProperties": {"^x-": {}},
            "required": list(self.required),
            "additionalProperties": False,
        }


class Either(Field):
    """Either reads a node with the first option that takes its kind. `objects` pass as they are."""

    def __init__(self, *options: Field, objects: tuple[type, ...] = ()) -> None:
        self.options = options
        self.objects = objects

    @property
    def expected(self) -> str:
        return " or ".join(option.expected for option in self.options)

    def read(self, node: Node, key: str) -> Any:
        if isinstance(node.value, self.objects):
            return node.value
        for option in self.options:
            if isinstance(node.value, option.takes):
                return option.read(node, key)
        self.refuse(node, key)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [option.schema() for option in self.options]}
