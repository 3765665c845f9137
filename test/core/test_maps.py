"""Map files, read as Nav2's map server reads them."""

import random
import re

import numpy as np
import pytest
import yaml
from helpers import small
from PIL import Image

from benchmarks.buildings import save_map
from stl_mpc_core import InputError, Run, limits, load_scenario, run
from stl_mpc_core.world.files.map_files import read_map
from stl_mpc_core.world.trace import Trace

GREYS = np.array([[0, 50, 100], [205, 254, 255]], np.uint8)  # the top row first
KEYS = {"resolution": 1, "origin": [0, 0, 0], "negate": 0, "occupied_thresh": 0.65}


@pytest.fixture
def described(tmp_path):
    def describe(pixels=GREYS, image="m.pgm", **keys):
        Image.fromarray(pixels).save(tmp_path / image)
        keys = {"image": image, **KEYS, "free_thresh": 0.196, **keys}
        (tmp_path / "m.yaml").write_text(yaml.safe_dump(keys))
        return tmp_path / "m.yaml"

    return describe


def read(path, warnings=None):
    return read_map(path, None, False, ([] if warnings is None else warnings).append)


@pytest.mark.parametrize("image", ["m.pgm", "m.png"])
@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, [[100, 100, -1], [-1, 0, 0]]),
        ({"negate": True}, [[0, -1, -1], [100, 100, 100]]),
        ({"mode": "scale"}, [[100, 100, 91], [0, 0, 0]]),
        ({"mode": "raw"}, [[0, 50, 100], [-1, -1, -1]]),
    ],
)
def test_each_mode(described, image, keys, values):
    assert read(described(image=image, **keys)).grid.values[::-1].tolist() == values


def test_colour_is_averaged_and_what_is_transparent_is_unknown(described):
    pixels = np.array([[[255, 0, 0, 255], [255, 255, 255, 254], [255, 255, 200, 255]]], np.uint8)
    assert read(described(pixels, "m.png")).grid.values.tolist() == [[100, -1, 0]]


def test_a_savers_quirks_are_followed_with_a_warning(described):
    path, warnings = described(free_thresh=0.25, origin=[0, 0, "-nan"]), []
    (path.parent / "m.pgm").write_bytes(b"P5\n# CREATOR: saver\n3 2\n255\n" + GREYS.tobytes())
    assert read(path, warnings).grid.values[0].tolist() == [0, 0, 0]
    assert "yaw" in warnings[0] and "1 cells of grey 205" in warnings[1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("m.pgm", "gone.pgm", r"m.yaml:\d: cannot read the image .*gone.pgm"),
        ("m.pgm", "m.yaml", "not a PGM, PNG"),
        ("resolution: 1", "", "needs the key 'resolution'"),
        ("resolution: 1", "resolution: -1", r"m.yaml:\d+: resolution must be"),
        ("0.196", "0.9", "free_thresh must not be above"),
    ],
)
def test_a_bad_map_names_its_file_and_the_cause(described, old, new, message):
    path = described()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read(path)


def test_an_image_past_the_limit_is_refused_from_its_header(described):
    path = described()
    (path.parent / "m.pgm").write_bytes(b"P5 6000 6000 255 ")
    with pytest.raises(InputError, match=f"limit of {limits.MAP_CELLS:,}"):
        read(path)


@pytest.mark.parametrize("file", ["m.yaml", "m.pgm", "m.png"])
def test_a_mangled_map_loads_or_names_its_file(described, file):
    path, rng, refused = described(image=file.replace("yaml", "pgm")), random.Random(0), 0
    clean = (path.parent / file).read_bytes()
    for _ in range(200):
        at = rng.randrange(len(clean))
        piece = rng.choice([rng.randbytes(2), b"99999", b"-", b"\n", b"[", b""])
        (path.parent / file).write_bytes(clean[:at] + piece + clean[at + rng.randint(0, 4) :])
        try:
            read(path)
        except InputError as error:
            assert str(path.parent) in str(error)
            refused += 1
    assert 0 < refused < 200


@pytest.mark.parametrize("seed", range(6))
def test_clearance_is_the_distance_to_the_cells_themselves(tmp_path, seed):
    numbers = np.random.default_rng(seed)
    walls, yaw = numbers.random((30, 30)) < 0.01, numbers.uniform(-3, 3)
    turn = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    walls[13:18, 13:18] = False
    path = np.vstack([[1.55, 1.55], numbers.uniform(1.32, 1.78, (3, 2))])  # in the map's axes
    world = path @ turn + [5, -2]
    robot = {"start": world[0], "model": "single_integrator", "max_speed": 9, "radius": 0.01}
    file = save_map(walls, tmp_path / "m.yaml", 0.1, (5, -2, yaw))
    scenario = load_scenario({"dt": 1, "map": file, "robots": {"a": robot}})
    result = Run(Trace(scenario, {"a": world}, {"a": np.zeros((4, 2))}))
    points = np.linspace(path[:-1], path[1:], 2000).reshape(-1, 1, 2)
    corners = np.argwhere(walls)[:, ::-1] * 0.1
    least = np.linalg.norm(points - points.clip(corners, corners + 0.1), axis=2).min()
    assert result.summary["safety"]["obstacle_clearance"] == pytest.approx(least - 0.01, abs=1e-4)


def test_a_keepout_mask_is_driven_round_and_changes_the_digest(tmp_path):
    floor, mask = np.zeros((2, 40, 60), bool)
    mask[:33, 25:28] = True
    files = {"file": save_map(floor, tmp_path / "m.yaml", 0.1)}
    keys = small(defaults={"max_accel": 6, "radius": 0.1}, robots={"a": {"start": [3.5, 2]}})
    plain = load_scenario(keys, map=files)
    masked = load_scenario(keys, map={**files, "keepout": save_map(mask, tmp_path / "k.yaml", 0.1)})
    result = run(masked)
    assert (
        result.held and result.trace.path("a")[:, 1].max() > 3.4 and plain.digest != masked.digest
    )


def room(tmp_path, door, **keys):
    """Two halves of a floor of 8 by 4 m, joined by a door of that many decimetres."""
    walls = np.zeros((40, 80), bool)
    walls[:, 40:42] = True
    walls[18 : 18 + door, 40:42] = False
    scenario = {
        "dt": 1,
        "map": save_map(walls, tmp_path / "m.yaml", 0.1),
        "regions": {"near": {"x": [0.5, 1], "y": [1, 3]}, "far": {"x": [7, 7.5], "y": [1, 3]}},
        "robots": {"a": {"start": [1, 2], "max_speed": 0.5, "max_accel": 1, "radius": 0.25}},
        "tasks": {place: f"eventually[0,40] a in {place}" for place in ("near", "far")},
        **keys,
    }
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(scenario))
    return tmp_path / "s.yaml"


HURRIED = {place: f"eventually[0,20] a in {place}" for place in ("near", "far")}


@pytest.mark.parametrize(
    ("door", "keys", "code", "message"),
    [
        (6, {}, 0, "Found a first plan"),
        (0, {}, 3, r"region far, at \(7.2, 2.0\), is walled in"),
        (4, {}, 3, r"door of 0.40 m at \(4.., 2.0\); a is 0.5 m wide"),
        (6, {"tasks": HURRIED}, 3, r"at least 2\d.\d s .* window is 20 s(.|\n)*windows of 2\d s"),
    ],
)
@pytest.mark.slow
def test_check_says_why_and_draws_the_map_either_way(tmp_path, stl_mpc, door, keys, code, message):
    found, text = stl_mpc("check", room(tmp_path, door, **keys), "--out", tmp_path / "out")
    assert found == code and re.search(message, text), text
    assert Image.open(tmp_path / "out" / "map.png").width > 1000


def test_a_start_inside_a_wall_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a starts inside a wall: \(4.1, 1\) is in an occupied"):
        load_scenario(room(tmp_path, 6), robots={"a": {"start": [4.1, 1]}})


@pytest.mark.slow
def test_exact_turns_work_on_a_map(tmp_path):
    keys = {"planner": {"search": "exact"}, "simulation": {"steps": 45}}
    result = run(load_scenario(room(tmp_path, 6, **keys)))
    assert result.held and result.summary["turns"] > 40
