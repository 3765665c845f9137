"""The files of Nav2's map server: a YAML description, and the image that it names."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError
from stl_mpc_core.world.files.document import Node, from_yaml
from stl_mpc_core.world.files.fields import Choice, Flag, ListOf, Number, Record, Text
from stl_mpc_core.world.files.text import read_text
from stl_mpc_core.world.occupancy import FREE, OCCUPIED, UNKNOWN, FloorMap, Grid, SpeedMask

Warn = Callable[[str], None]

_SAVED_AS_UNKNOWN = 205  # the grey that map savers write for a cell that was never seen
_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF")  # Pillow counts PGM as PPM
_DESCRIPTION = Record(
    *("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh"),
    image=(Text("a file's name"), "The image, relative to this file"),
    resolution=(Number(1e-4, 1e4), "Metres for each cell"),
    origin=(ListOf(Number(), 3, 3), "[x, y, yaw] of the image's bottom-left corner"),
    negate=(Flag(), "1 if white is occupied, else 0"),
    occupied_thresh=(Number(0, 1), "The least occupancy of an occupied cell, such as 0.65"),
    free_thresh=(Number(0, 1), "The greatest occupancy of a free cell, such as 0.196"),
    mode=(Choice("trinary", "scale", "raw"), "How grey becomes occupancy"),
)


def read_map(file: Path, keepout: Path | None, unknown_is_free: bool, warn: Warn) -> FloorMap:
    """Return the map that a map server's YAML file describes, with any keep-out mask."""
    values, occupied, free, origin, resolution = _read_layer(file, warn)
    blocked = occupied if unknown_is_free else ~free
    if blocked.all():
        raise InputError(f"{file}: no cell is free; check negate, free_thresh and mode")
    grid = Grid(values, blocked, resolution, origin, blocked_outside=not unknown_is_free)
    mask = None
    if keepout:  # a filter mask says nothing about unknown cells, or about what lies off it
        values, occupied, _, origin, resolution = _read_layer(keepout, lambda text: None)
        mask = Grid(values, occupied, resolution, origin, blocked_outside=False)
    floor = FloorMap(grid, mask)
    if len(floor.edges) > limits.MAP_EDGES:
        raise InputError(
            f"{file}: its walls have {len(floor.edges):,} edges, over the limit of"
            f" {limits.MAP_EDGES:,}; clean the specks from the image, or use larger cells"
        )
    return floor


def read_speed_mask(file: Path, absolute: bool, base: float, multiplier: float) -> SpeedMask:
    """Return the mask as Nav2's speed filter reads it.

    A cell has no limit if its value is 0, or if its limit is out of range.
    """
    values, _, _, origin, resolution = _read_layer(file, lambda text: None)
    given = base + multiplier * values.astype(float)
    limited = (values > 0) & (given > 0) & (absolute | (given <= 100))
    speeds = np.where(limited, given if absolute else given / 100, np.inf)
    return SpeedMask(Grid(values, limited, resolution, origin, False), speeds, absolute)


def _read_layer(
    file: Path, warn: Warn
) -> tuple[Array, Array, Array, tuple[float, float, float], float]:
    """Return the published values, the occupied and the free cells, the origin and resolution."""
    if file.suffix.lower() in (".pgm", ".png", ".bmp", ".jpg", ".jpeg"):
        raise InputError(f"{file}: this is the map's image; name the YAML file that describes it")
    root = from_yaml(read_text(file, limits.SCENARIO_BYTES), str(file))
    if isinstance(root.value, dict):  # other tools add keys of their own, which Nav2 ignores
        root.value = {key: node for key, node in root.value.items() if key in _DESCRIPTION.keys}
        _mend_yaw(root.at("origin"), warn)
    keys = _DESCRIPTION.read(root, "the map")
    free_below, occupied_above = keys["free_thresh"], keys["occupied_thresh"]
    if free_below > occupied_above:
        root.at("free_thresh").fail("free_thresh must not be above occupied_thresh")
    grey, opaque = _read_image(file.parent / Path(keys["image"]).expanduser(), root.at("image"))
    mode = keys.get("mode", "trinary")
    if mode == "raw":
        occupancy, known = grey.round() / OCCUPIED, opaque & (grey.round() <= OCCUPIED)
    else:
        occupancy = (grey if keys["negate"] else 255 - grey) / 255
        known = opaque
    occupied = known & (occupancy >= occupied_above)
    free = known & (occupancy <= free_below) & ~occupied
    values = np.full(grey.shape, UNKNOWN, np.int8)
    if mode == "scale":
        between = known & ~free & ~occupied
        share = (occupancy[between] - free_below) / (occupied_above - free_below)
        values[between] = np.rint(OCCUPIED * share)
    values[free], values[occupied] = FREE, OCCUPIED
    if mode == "raw":
        values[known] = grey[known].round()
    if unseen := int((free & (grey == _SAVED_AS_UNKNOWN)).sum()):
        warn(
            f"{file}: free_thresh {free_below:g} makes {unseen:,} cells of grey 205 free, which map"
            " savers write for unknown; with 0.196 they are unknown"
        )
    return values, occupied, free, keys["origin"], keys["resolution"]


def _mend_yaw(origin: Node, warn: Warn) -> None:
    """Replace a yaw of NaN with 0. Some map savers write `-nan` for an unrotated map."""
    if isinstance(origin.value, list) and len(origin.value) == 3:
        yaw = origin.value[2]
        if isinstance(yaw.value, str) and re.fullmatch(r"[-+]?\.?nan", yaw.value.lower()):
            warn(f"{yaw.place}: the origin's yaw is {yaw.value}, and is taken as 0")
            yaw.value = "0"


def _read_image(path: Path, named_at: Node) -> tuple[Array, Array]:
    """Return each cell's grey, from 0 to 255, and whether it is opaque. Row 0 is the bottom row."""
    from PIL import Image, UnidentifiedImageError

    too_large = f"{path}: the image is over the limit of {limits.MAP_CELLS:,} cells"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # our own limit is far below Pillow's
            with Image.open(path, formats=_FORMATS) as image:
                if math.prod(image.size) > limits.MAP_CELLS:
                    raise InputError(too_large)
                if image.mode.startswith("I"):  # 16 bits, which Pillow's conversion would clip
                    grey = np.asarray(image, float) / 257
                    return grey[::-1], np.ones(grey.shape, bool)
                pixels = np.asarray(image.convert("RGBA"))[::-1]
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except UnidentifiedImageError:
        raise InputError(f"{path}: not a PGM, PNG, BMP, JPEG or TIFF image") from None
    except (OSError, ValueError, SyntaxError, TypeError, EOFError) as error:
        if reason := getattr(error, "strerror", None):
            named_at.fail(f"cannot read the image {path}: {reason}")
        raise InputError(f"{path}: the image is damaged: {error}") from None
    return pixels[..., :3].sum(axis=2, dtype=np.uint16) / 3, pixels[..., 3] == 255
