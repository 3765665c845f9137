"""Clutter: the cells in which something stands that is on no map."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import MessageError
from stl_mpc_core.world.regions import Region, box
from stl_mpc_core.world.scenario import Scenario

CELL = 0.1  # metres
# The kinds of finding on a cell. What is felt has held a robot up, and a lidar may not see it.
CLEAR, SEEN, FELT = 0, 1, 2
TICK, KIND = 2, 3  # the columns of `Clutter.rows` that follow the cell's two
OWN_CELLS, FLEET_CELLS = 512, 2048  # the most that one robot tells of, and that a fleet keeps
_MEMORY = (120.0, 600.0)  # seconds for which a sighting stands: the least and the most
_MEMORY_HORIZONS = 1.5  # the mission's horizons in one memory, so that a patrol comes by again
_SECOND_LOOKS = 6  # tries of a way that is cut off, in one memory


def memory(scenario: Scenario) -> int:
    """Return the ticks for which a sighting stands. A patrol should come by again before that."""
    seconds = np.clip(_MEMORY_HORIZONS * scenario.horizon * scenario.dt, *_MEMORY)
    return round(float(seconds) / scenario.dt)


def second_look(scenario: Scenario) -> int:
    """Return the ticks after which the fleet tries again a way that clutter has cut off."""
    return memory(scenario) // _SECOND_LOOKS


def cells_at(points: Array) -> Array:
    """Return the (n, 2) columns and rows of the cells that hold these (n, 2) points in metres."""
    return np.floor(points / CELL).astype(np.int64)


def centres(cells: Array) -> Array:
    """Return the (n, 2) centres of these cells, in metres."""
    return (cells + 0.5) * CELL


def keys_of(cells: Array) -> Array:
    """Return one number for each cell, by which cells can be sorted and compared."""
    return cells[:, 0].astype(np.int64) * 2**32 + cells[:, 1]


@dataclass(frozen=True)
class Clutter:
    """A layer of cells, with the newest finding on each: clear, seen or felt.

    Layers may be merged in any order, and again and again.
    """

    data: bytes = b""  # of `rows`, so that layers can be hashed and compared by value

    @classmethod
    def of(cls, cells: Array, tick: int, kind: int) -> Clutter:
        """Return a layer in which all these cells were found to be of this kind at this tick."""
        rows = np.column_stack([cells, np.full((len(cells), 2), [tick, kind])])
        return cls(rows.astype("<i4").tobytes())

    @classmethod
    def checked(cls, numbers: object, most: int) -> Clutter:
        """Return the layer in a message's numbers, or raise MessageError if they are not one."""
        flat = np.array(numbers, "<i4")
        if flat.size % 4:
            raise MessageError("its clutter is malformed")
        rows = flat.reshape(-1, 4)
        if len(rows) > most or not np.isin(rows[:, KIND], (CLEAR, SEEN, FELT)).all():
            raise MessageError("its clutter is out of range")
        return cls(rows.tobytes())

    def __bool__(self) -> bool:
        return bool(self.data)

    @cached_property
    def rows(self) -> Array:
        """The (n, 4) rows: a cell's column and row, the tick of its last finding, and its kind."""
        return np.frombuffer(self.data, "<i4").reshape(-1, 4)

    @cached_property
    def taken(self) -> Array:
        """The (n, 2) cells that are not clear."""
        return self.rows[self.rows[:, KIND] != CLEAR, :2]

    def where(self, kept: Array) -> Clutter:
        """Return the layer with only the rows that the Boolean mask keeps."""
        return self if kept.all() else Clutter(self.rows[kept].tobytes())

    def since(self, oldest: int) -> Clutter:
        """Return the layer without the findings from before the tick `oldest`."""
        return self.where(self.rows[:, TICK] >= oldest) if self else self

    def merged(self, other: Clutter, most: int) -> Clutter:
        """Return both layers as one, with no more than the newest `most` cells.

        Each cell keeps its newest finding. At the same tick felt beats seen, and seen beats clear.
        """
        if not other:
            return self
        rows = np.concatenate([self.rows, other.rows])
        rows = rows[np.lexsort((rows[:, KIND], rows[:, TICK], keys_of(rows)))]
        rows = rows[np.append(np.diff(keys_of(rows)) != 0, True)]  # the last row of each cell
        if len(rows) > most:
            rows = rows[np.sort(np.argsort(rows[:, TICK], kind="stable")[-most:])]
        return Clutter(rows.tobytes())

    @cached_property
    def boxes(self) -> tuple[tuple[int, int, int, int], ...]:
        """A few rectangles that make up the taken cells: left, bottom, right and top, in cells."""
        left_over = set(map(tuple, self.taken.tolist()))
        boxes = []
        for left, bottom in sorted(left_over):
            if (left, bottom) not in left_over:
                continue
            right, top = left + 1, bottom + 1
            while (left, top) in left_over:
                top += 1
            while all((right, row) in left_over for row in range(bottom, top)):
                right += 1
            left_over -= {(x, y) for x in range(left, right) for y in range(bottom, top)}
            boxes.append((left, bottom, right, top))
        return tuple(boxes)

    def obstacles(self, dimensions: int) -> dict[str, Region]:
        """Return the boxes as obstacles, each named by where it is."""
        return dict(_obstacle(corners, dimensions) for corners in self.boxes)


@lru_cache(FLEET_CELLS)
def _obstacle(corners: tuple[int, int, int, int], dimensions: int) -> tuple[str, Region]:
    """Return the name and the shape of one of `Clutter.boxes`."""
    low, high = CELL * np.reshape(corners, (2, 2))
    x, y = (low + high) / 2
    return f"clutter at ({x:.2f}, {y:.2f})", box(low, high, dimensions)
