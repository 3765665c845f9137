"""A node's options: each is a flag and a read-only ROS parameter. A flag that is given wins."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.utilities import remove_ros_args

from stl_mpc_core.errors import InputError

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class Options:
    """A node's options, from its flags and its ROS parameters.

    The command line is read at once, so that `--help` and a bad flag need no ROS.
    """

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        # argparse has no public list of its arguments.
        self._actions = [each for each in parser._actions if each.dest != "help"]
        self._required = [each.dest for each in self._actions if each.required]
        self._values = {each.dest: each.default for each in self._actions}
        for each in self._actions:
            each.required, each.default = False, None
            each.nargs = each.nargs if each.option_strings else "?"
        given = vars(parser.parse_args(remove_ros_args(sys.argv)[1:]))
        self._flags = {name: value for name, value in given.items() if value is not None}
        self._values.update(self._flags)

    def read(self, node_name: str) -> argparse.Namespace:
        """Return the options. `node_name` may name one of them in braces, as in "{robot}_agent"."""
        # The node needs its options to be made, so one of the same name fetches its parameters.
        # A parameter may change that name, so it fetches until the name stays the same.
        tried = set()
        while "--ros-args" in sys.argv and (name := self._named(node_name)) not in tried:
            tried.add(name)
            self._fetch(name)
        for name in self._required:
            if not self._values[name]:
                raise InputError(f"give the {name}, on the command line or as a ROS parameter")
        return argparse.Namespace(**self._values)

    def _named(self, pattern: str) -> str:
        """Return the node's name by the options known so far, or "unknown" if it is not valid."""
        name = pattern.format(**{key: value or key for key, value in self._values.items()})
        return name if name.isidentifier() and name.isascii() else "unknown"

    def _fetch(self, node_name: str) -> None:
        """Take each option that no flag gave from the ROS parameters for a node of that name."""
        quiet = {"enable_rosout": False, "start_parameter_services": False}
        node = Node(node_name, automatically_declare_parameters_from_overrides=True, **quiet)
        try:
            for action in self._actions:
                if node.has_parameter(action.dest) and action.dest not in self._flags:
                    self._values[action.dest] = _checked(
                        action, node.get_parameter(action.dest).value
                    )
        finally:
            node.destroy_node()

    def declare(self, node: Node) -> None:
        """Declare each option as a read-only parameter of the node, with the value in use."""
        for action in self._actions:
            value = self._values[action.dest]
            about = ParameterDescriptor(description=action.help or "", read_only=True)
            shown = _kind(action)() if value is None else _kind(action)(value)
            node.declare_parameter(action.dest, shown, about, ignore_override=True)


def _kind(action: argparse.Action) -> Any:
    """Return the type of an option's value. A flag that takes none is a bool."""
    return bool if action.nargs == 0 else action.type or str


def _checked(action: argparse.Action, value: Any) -> Any:
    """Return a parameter's value as the option's type, or raise an InputError."""
    kind = _kind(action)
    if type(value) is not kind and (kind, type(value)) != (float, int):
        raise InputError(f"the parameter {action.dest} must be {_KINDS[kind]}, not {value!r}")
    return kind(value)
