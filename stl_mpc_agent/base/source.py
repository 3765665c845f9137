"""A scenario as a node is given it on the command line."""

from __future__ import annotations

import argparse
from typing import NamedTuple

from stl_mpc_core.errors import InputError
from stl_mpc_core.planning.loop_lengths import ways_to_plan
from stl_mpc_core.world.files.loader import find_scenario, load_file
from stl_mpc_core.world.files.robots import INTEGRATORS
from stl_mpc_core.world.scenario import Scenario


class Source(NamedTuple):
    """A Source is a scenario's file or bundled name, with the command line's planner options.

    `solver` and `search` replace the file's own, unless they are empty.
    """

    file: str
    solver: str = ""
    search: str = ""

    @property
    def _planner(self) -> dict[str, str]:
        given = {"solver": self.solver, "search": self.search}
        return {key: value for key, value in given.items() if value}

    @property
    def arguments(self) -> tuple[str, ...]:
        """The command-line arguments that give another process this source."""
        options = (f"--{key}={value}" for key, value in self._planner.items())
        return str(find_scenario(self.file).resolve()), *options

    def load(self, text: str | None = None) -> Scenario:
        """Return the scenario, checked for ROS. Any `text` is read in place of the file's own."""
        scenario = load_file(find_scenario(self.file), {"planner": self._planner}, text)
        check_for_ros(scenario, self.file)
        return scenario


def check_for_ros(scenario: Scenario, source: str) -> None:
    """Raise an InputError if the nodes cannot run this scenario. `source` names it there."""
    for name, robot in scenario.robots.items():
        if robot.model.name not in INTEGRATORS:
            raise InputError(
                f"{source}: robot {name}: on ROS the model must be {' or '.join(INTEGRATORS)};"
                " for a wheeled robot, add ros: {command: twist, drive: differential}"
            )
    if scenario.planner.terminal == "none":
        raise InputError(
            f"{source}: terminal: none guarantees nothing, and is for `stl-mpc run` only"
        )
    ways_to_plan(scenario)  # refuses a mission that is too long, before any process starts


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", help="a file, or the name of a bundled scenario")
    parser.add_argument("--solver", default="", help="in place of the scenario's planner.solver")
    parser.add_argument("--search", default="", help="in place of the scenario's planner.search")
