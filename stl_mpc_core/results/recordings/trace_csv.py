"""`trace.csv`: written one way, and read in all the ways that people save it."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.results.recordings.resample import Series, needed_columns
from stl_mpc_core.stl.formula import BATTERY
from stl_mpc_core.world.files.text import read_lines, to_number
from stl_mpc_core.world.models import ACCELERATIONS, VELOCITIES
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Reading

_HEADER_WITHIN = 50  # lines from the top, since a title may come first
_LONGEST_LINE = 10_000_000  # characters
_SI_UNIT = re.compile(r"\s*[(\[](?:s|m|rad)(?:/s(?:\^?2|²)?)?[)\]]$")
_COMMENT = re.compile(r"#(?!(?:#+|N/A|[A-Z/0]+[!?])$)")  # and not a spreadsheet's error
_LARGEST = 1e18  # of a cell's number; a time beyond it is a stamp in nanoseconds
_BLANK = {"", "nan", "na", "n/a", "null"}


@lru_cache(4)
def _columns(scenario: Scenario) -> tuple[str, ...]:
    """Return the names of the trace's columns that follow `time` and `robot`."""
    count = len(scenario.axes)
    own = (name for r in scenario.robots.values() for name in r.model.states + r.model.inputs)
    levels = [BATTERY for robot in scenario.robots.values() if robot.battery]
    usual = [*scenario.axes, *VELOCITIES[:count], *ACCELERATIONS[:count]]
    return tuple(dict.fromkeys([*usual, *own, *levels]))


def header(scenario: Scenario) -> str:
    """Return the first line of the scenario's trace.csv."""
    return ",".join(("time", "robot", *_columns(scenario))) + "\n"


def rows(
    scenario: Scenario,
    tick: int,
    states: Mapping[str, Array],
    inputs: Mapping[str, Array],
    readings: Mapping[Reading, float],
) -> str:
    """Return one tick as CSV, with a row for each robot that is there.

    No cell needs quoting: the loader admits only words as the names of robots and columns.
    """
    lines = []
    for name, robot in scenario.robots.items():
        if name not in states or (name in scenario.joined and np.isnan(states[name]).all()):
            continue
        values = dict(zip(robot.model.states, states[name].tolist(), strict=True))
        values.setdefault(BATTERY, float(readings.get((name, BATTERY), math.nan)))
        if name in inputs:
            values.update(zip(robot.model.inputs, inputs[name].tolist(), strict=True))
        numbers = (values.get(column, math.nan) for column in _columns(scenario))
        cells = ("" if math.isnan(number) else repr(number + 0.0) for number in numbers)
        lines.append(",".join((repr(round(tick * scenario.dt, 9)), name, *cells)) + "\n")
    return "".join(lines)


def batches(path: Path, size: int | None, subject: str = "robot") -> Iterator[RowBatch]:
    """Yield the rows, `size` at a time, or all at once if that is None.

    The header is the first line that has the columns `time` and `subject`.
    """
    lines = read_lines(path, _LONGEST_LINE)
    header_line, delimiter, names = _find_header(path, lines, subject)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    width = len(names)
    batch = RowBatch(path, header_line, names)
    try:
        for row in reader:
            line = header_line + reader.line_num
            if not "".join(row).strip() or _COMMENT.match(row[0] if row[1:] else row[0][:1]):
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{path}:{line}: {len(row)} cells under {width} columns;"
                        " with decimal commas, separate cells with semicolons"
                    )
                row = (row + [""] * width)[:width]
            if len(batch.rows) == size:
                yield batch
                batch = RowBatch(path, header_line, names, batch.epoch)
            batch.rows.append(row)
            batch.lines.append(line)
    except csv.Error as error:
        raise InputError(f"{path}:{header_line + reader.line_num}: {error}") from None
    if not batch.rows and subject == "robot":
        raise InputError(f"{path}: there are no rows below the header")
    batch.last = True
    yield batch


def _find_header(path: Path, lines: Iterator[str], subject: str) -> tuple[int, str, list[str]]:
    """Return the header's line number, its delimiter and the names of its columns."""
    for number, line in enumerate(itertools.islice(lines, _HEADER_WITHIN), 1):
        for delimiter in ",;\t|":
            cells = (cell.strip().strip("\"'#").strip().lower() for cell in line.split(delimiter))
            names = [_SI_UNIT.sub("", cell[:200]) for cell in cells]
            if "time" in names and subject in names:
                if len(set(names) - {""}) < len(names) - names.count(""):
                    twice = next(n for n in names if n and names.count(n) > 1)
                    raise InputError(f"{path}:{number}: the column {twice} is there twice")
                return number, delimiter, names
    raise InputError(f"{path}:1: no header was found; it needs the columns time and {subject}")


class RowBatch:
    """Some rows as text, with their lines. `epoch` is the nanosecond from which times count."""

    def __init__(self, path: Path, header: int, names: list[str], epoch: int | None = None) -> None:
        self.path = path
        self.header = header  # its line number
        self.names = names  # of the columns, in lower case
        self.epoch = epoch
        self.rows: list[list[str]] = []
        self.lines: list[int] = []
        self.last = False  # whether the file ends with this batch

    def series(self, scenario: Scenario) -> dict[str, Series]:
        """Return each robot's samples. Raise InputError if a value that is needed is missing."""
        known = [column for column in _columns(scenario) if column.lower() in self.names]
        times, lines = self.times, np.array(self.lines)
        numbers = {column: self.numbers(column.lower()) for column in known}
        needed = needed_columns(scenario)
        series = {}
        for name, own in self.robots(scenario).items():
            for column in sorted(needed[name]):
                if column not in numbers:
                    found = ", ".join(self.names)[:200]
                    raise InputError(
                        f"{self.path}:{self.header}: the tasks need a column {column};"
                        f" found {found}"
                    )
            for column in known:  # a gap in a position would hide a collision
                placed = column in scenario.axes and np.isfinite(numbers[column][own]).any()
                if placed or column in needed[name]:
                    self.require(column, numbers[column], own)
            series[name] = Series(times[own], {c: v[own] for c, v in numbers.items()}, lines[own])
        return series

    def numbers(self, name: str) -> Array:
        """Return a column, with NaN for its empty cells."""
        index = self.names.index(name)
        cells = [row[index] for row in self.rows]
        joined = "\n".join(cells)
        if "," in joined and "." in joined:
            row = next(i for i, cell in enumerate(cells) if "," in cell)
            raise InputError(
                f"{self.path}:{self.lines[row]}: {name} has both commas and points, so"
                f" {cells[row][:40]!r} is ambiguous;"
                " use one decimal mark and no thousands separator"
            )
        cells = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
        try:
            values = np.array([float(cell or "nan") for cell in cells])
            # Python's `float` also takes "1_000" and "inf", which `_number` must judge.
            if "_" not in joined and not (np.abs(values) > _LARGEST).any():
                return values
        except ValueError:
            pass
        return np.array([self._number(name, cell, i) for i, cell in enumerate(cells)])

    @cached_property
    def times(self) -> Array:
        """Return the times in seconds. ROS's stamps, in nanoseconds, count from `epoch`."""
        index = self.names.index("time")
        cells = [row[index].strip() for row in self.rows]
        if all(re.fullmatch(r"[0-9]{19}", cell) for cell in cells):
            self.epoch = epoch = self.epoch or min(map(int, cells))
            return np.array([(int(cell) - epoch) / 1e9 for cell in cells])
        times = self.numbers("time")
        self.require("time", times, np.arange(len(times)))
        return times

    def _number(self, name: str, cell: str, row: int) -> float:
        """Return one cell's number, or NaN if it is blank. Raise InputError for anything else."""
        number = math.nan if cell.strip().lower() in _BLANK else to_number(cell)
        if name == "time" and number and _LARGEST < number < 10 * _LARGEST:
            raise InputError(
                f"{self.path}:{self.lines[row]}: time {cell[:40]} looks like nanoseconds;"
                " give seconds, or whole nanoseconds in every row"
            )
        if number is None or abs(number) > _LARGEST:
            raise InputError(
                f"{self.path}:{self.lines[row]}: {name} must be a finite number,"
                f" found {cell[:40]!r}"
            )
        return number

    def require(self, name: str, values: Array, rows: Array) -> None:
        """Raise InputError if the column has no value in one of these rows."""
        missing = rows[np.isnan(values[rows])]
        if len(missing):
            raise InputError(f"{self.path}:{self.lines[missing[0]]}: {name} has no value")

    def robots(self, scenario: Scenario) -> dict[str, Array]:
        """Return by robot the indices of its rows."""
        index = self.names.index("robot")
        found = dict[str, list[int]]()
        for i, row in enumerate(self.rows):
            found.setdefault(row[index].strip(), []).append(i)
        by_robot: dict[str, list[int]] = {}
        for given, own in found.items():
            alike = (
                [given]
                if given in scenario.robots
                else [n for n in scenario.robots if n.lower() == given.lower()]
            )
            if len(alike) != 1:
                raise InputError(
                    f"{self.path}:{self.lines[own[0]]}: {unknown('robot', given, scenario.robots)}"
                )
            by_robot.setdefault(alike[0], []).extend(own)
        return {name: np.array(own) for name, own in by_robot.items()}
