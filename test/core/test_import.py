"""The files that users already have: places from other tools, and speed masks."""

import json

import numpy as np
import pytest
import yaml
from helpers import CASES, small
from PIL import Image

from benchmarks.buildings import save_map
from stl_mpc_core import InputError, load_scenario, monitor, run
from stl_mpc_core.importing.places import read_places

WAYPOINTS = """waypoints:
  waypoint0:
    pose: [1.5, -2, 0]
    orientation: [1, 0, 0, 0]
  waypoint1: {pose: [3, 4.25, 0], orientation: [1, 0, 0, 0]}
"""
GRAPH = {
    "type": "FeatureCollection",
    "features": [
        {"properties": {"id": 7}, "geometry": {"type": "Point", "coordinates": [1.5, -2]}},
        {"properties": {"id": 8}, "geometry": {"type": "Point", "coordinates": [3, 4.25]}},
        {"properties": {"startid": 7, "endid": 8}, "geometry": {"type": "MultiLineString"}},
    ],
}
LEVEL = {
    "vertices": [
        [0, 0, 0, ""],
        [30, 40, 0, "front desk"],
        [60, -85, 0, "plug", {"is_charger": [4, True]}],
    ],
    "measurements": [[0, 1, {"distance": [3, 2.5]}]],
    "lanes": [[1, 2, {}]],
}
TWO_LEVELS = yaml.safe_dump({"levels": {"L1": {"vertices": []}, "L2": LEVEL}})


@pytest.fixture
def imported(tmp_path, stl_mpc):
    def call(name, text, *options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return stl_mpc("import", tmp_path / name, *options)

    return call


@pytest.mark.parametrize(
    ("file", "text", "names", "note"),
    [
        ("w.yaml", WAYPOINTS, "waypoint0 waypoint1", ""),
        ("g.geojson", json.dumps(GRAPH), "node7 node8", "left out: 1 edges"),
        (
            "b.building.yaml",
            yaml.safe_dump({"levels": {"L1": LEVEL}}),
            "front_desk plug",
            "1 lanes",
        ),
        (
            "p.csv",
            "\ufeffRooms\nY (m);Name;X (m);Yaw\n-2;1st;1,5;0\n;;;\n4,25;until;3;0\n",
            "place_1st place_until",
            "yaw is taken to be in radians",
        ),
        (
            "p.csv",
            '"Café, west",1.5,-2\r\nCafé west,3,4.25\r\n',
            "Café_west Café_west_2",
            "is now Café_west",
        ),
        ("p.txt", "x_mm\ty_mm\n1500\t-2000\n3000\t4250\n", "place1 place2", ""),
    ],
)
def test_places_come_out_in_metres_with_valid_names(imported, file, text, names, note):
    code, printed = imported(file, text)
    lines = [line for line in printed.splitlines() if line.startswith(("regions", "groups", "  "))]
    keys = yaml.safe_load("\n".join(lines))
    assert code == 0 and note in printed
    points = {n: own["center"] if "yaw" in own else own for n, own in keys["regions"].items()}
    assert points == dict(zip(names.split(), [[1.5, -2], [3, 4.25]], strict=True))
    assert load_scenario(small(**keys, tasks={"t": "a in any(places)"})).tasks


def test_a_level_is_chosen_and_chargers_become_docks(imported):
    assert "choose one of L1, L2 with --level" in imported("b.yaml", TWO_LEVELS)[1]
    assert "docks: [plug]" in imported("b.yaml", TWO_LEVELS, "--level", "L2")[1]
    assert "the level has no measurement" in imported("b.yaml", TWO_LEVELS, "--level", "L1")[1]


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        (
            "m.yaml",
            "image: m.pgm\nresolution: 1\n",
            "this is a map, which goes under `map`; what is",
        ),
        ("n.txt", "Dear reader", "what is read: waypoints saved"),
        ("p.csv", "name,x,y\na,1,2\nb,one,2\n", "p.csv:3: x must be a number, found 'one'"),
        ("p.csv", "name,x,y\na,1,5,2,5\n", "p.csv:2: 5 cells under 3 columns"),
        ("p.csv", "name,x,y\n", "it holds no place"),
        ("w.yaml", "waypoints:\n  a: {at: 1}\n", "w.yaml:2: a needs the key 'pose'"),
        ("g.json", '{"features": [\n{]', "g.json:2: not valid JSON"),
        ("g.json", '{"features": [{"geometry": {"type": "Point"}}]}', "feature 1 has no geometry"),
    ],
)
def test_other_files_get_a_clear_message(imported, file, text, words):
    code, printed = imported(file, text)
    assert code == 2 and words in printed


def test_a_bare_point_is_a_disc_with_the_room_that_plans_keep():
    keys = small(regions={"left": [1, 2], "right": [4, 2]})
    assert load_scenario(keys).regions["left"].radius == 0.25
    keys["defaults"]["ros"] = {"command": "twist", "drive": "differential", "look_ahead": 0.15}
    assert load_scenario(keys).regions["left"].radius == pytest.approx(0.5)


def test_a_markdown_fence_is_named(tmp_path):
    (tmp_path / "m.yaml").write_text(f"\n```yaml\n{yaml.safe_dump(small())}```\n")
    with pytest.raises(InputError, match=r"m.yaml:2: .* Markdown code fence"):
        load_scenario(tmp_path / "m.yaml")


def masked(folder, speed=None, **robot):
    """A hall of 10 by 4 m. From x = 4 to 6 the mask's value is 60, and black beyond x = 9.5."""
    grey = np.full((40, 100), 255, np.uint8)
    grey[:, 40:60], grey[:, 95:] = 102, 0
    Image.fromarray(grey).save(folder / "speed.png")
    mask = {"image": "speed.png", "mode": "scale", "resolution": 0.1, "origin": [0, 0, 0]}
    (folder / "speed.yaml").write_text(
        yaml.safe_dump({**mask, "negate": 0, "occupied_thresh": 1, "free_thresh": 0})
    )
    file = str(folder / "speed.yaml")
    floor = save_map(np.zeros((80, 200), bool), folder / "hall.yaml")
    return {
        "dt": 0.5,
        "map": {"file": floor, "speed": {"file": file, **speed} if speed else file},
        "regions": {"west": [1, 2], "east": [9, 2]},
        "robots": {"a": {"start": [1, 2], "radius": 0.2, **robot}},
        "tasks": {side: f"eventually[0,55s] a in {side}" for side in ("west", "east")},
        "simulation": {"steps": 130, "holds": {"a": [6, 14]}},
    }


@pytest.mark.parametrize(
    ("speed", "robot", "limit"),
    [
        (None, {"top_speed": 0.8, "max_accel": 1}, 0.32),
        (None, {"max_speed": 1, "model": "single_integrator"}, 0.4),
        (
            {"type": "absolute", "base": 0, "multiplier": 0.005},
            {"top_speed": 1, "max_accel": 1},
            0.3,
        ),
    ],
)
@pytest.mark.slow
def test_plans_keep_a_speed_mask_also_after_a_hold(tmp_path, speed, robot, limit):
    result = run(load_scenario(masked(tmp_path, speed, **robot)))
    states, inputs = result.trace.states["a"][:-1], result.trace.inputs["a"][:-1]
    speeds = np.hypot(*(states[:, 2:] if "max_accel" in robot else inputs).T)
    slow = (states[:, 0] >= 4) & (states[:, 0] < 6)
    assert result.held and 0.6 * limit < speeds[slow].max() <= limit + 1e-6
    assert speeds[~slow].max() > 1.1 * limit


@pytest.mark.parametrize("columns", ["x,y,vx,vy", "x,y"])
def test_the_monitor_judges_a_speed_mask(tmp_path, columns):
    keys = {**masked(tmp_path, top_speed=0.8, max_accel=1), "tasks": {}}
    rows = [f"{k / 2},a,{3 + k / 4},2" + ",0.5,0" * ("v" in columns) for k in range(8)]
    (tmp_path / "t.csv").write_text("\n".join([f"time,robot,{columns}", *rows]))
    (item,) = monitor(load_scenario(keys), tmp_path / "t.csv").summary["safety"]["limits_exceeded"]
    assert item == {
        "robot": "a",
        "name": "masked_speed",
        "tick": 4,
        "value": 0.5,
        "limit": pytest.approx(0.32),
    }


def test_the_monitor_judges_a_unicycle_in_a_speed_mask(tmp_path):
    robot = {"model": "unicycle", "max_speed": 0.8, "limits": {"omega": [-1, 1]}}
    keys = {**masked(tmp_path, **robot), "tasks": {}}
    rows = [f"{k / 2},a,{3 + k / 4},2,0,0.5,0" for k in range(8)]
    (tmp_path / "t.csv").write_text("\n".join(["time,robot,x,y,theta,v,omega", *rows]))
    (item,) = monitor(load_scenario(keys), tmp_path / "t.csv").summary["safety"]["limits_exceeded"]
    assert (item["name"], item["value"]) == ("masked_speed", 0.5)


def test_a_speed_mask_that_cannot_be_meant_is_named(tmp_path):
    with pytest.raises(InputError, match="needs top_speed or max_speed"):
        load_scenario(masked(tmp_path, max_accel=1))
    with pytest.raises(InputError, match="an absolute mask needs base and multiplier"):
        load_scenario(masked(tmp_path, {"type": "absolute"}, top_speed=1, max_accel=1))


def test_levels_are_aligned_by_their_fiducials():
    text = (CASES / "two_floors.building.yaml").read_text()
    ground, upper = (read_places(text, "b.yaml", level) for level in ("ground", "upper"))
    assert ground.regions["lift"] == upper.regions["lift"] == (5, -5)
    turned = text.replace("[440, 60, pillar_b]", "[40, 460, pillar_b]").replace(
        "240, 260", "-160, 260"
    )
    assert read_places(turned, "b.yaml", "upper").regions["lift"] == (5, -5)
    with pytest.raises(InputError, match=r"b.yaml:\d+.*makes a pixel .* m wide"):
        read_places(text.replace("[200, 0, 0, ", "[1e-300, 0, 0, "), "b.yaml", "ground")


def test_a_tables_total_is_left_out_and_said():
    places = read_places("name,x,y\ntotal,1,1\nb,3,4\nTotal:,4,5\nAverage,,\n", "p.csv")
    assert list(places.regions) == ["total", "b"] and "line 4, 'Total:'" in places.notes[0]


@pytest.mark.slow
def test_a_table_of_a_hundred_thousand_rows_with_one_name_is_read():
    places = read_places("name,x,y\n" + "desk,1,2\n" * 100_000, "p.csv")
    assert list(places.regions)[-1] == "desk_100000"


SERVER = """docking_server:
  ros__parameters:
    dock_plugins: [wall_plug]
    wall_plug: {plugin: "opennav_docking::SimpleChargingDock", staging_x_offset: -1.0}
    docks: [home]
    home: {type: wall_plug, frame: map, pose: [2.0, 3.0, 1.5708]}
"""


@pytest.mark.parametrize(
    ("file", "text", "pose"),
    [
        ("nav2_params.yaml", SERVER, (2, 2, 1.571)),
        ("db.yaml", "docks:\n  home: {type: t, pose: [2, 3, 0]}\n", (1.3, 3, 0)),
        (
            "w.yaml",
            "waypoints:\n  home: {pose: [1, 2, 0], orientation: [1, 0, 0, -1]}",
            (1, 2, -1.571),
        ),
        ("p.csv", "name,x,y,heading (deg)\nhome,1,2,270\n", (1, 2, -1.571)),
        ("p.csv", "name,x,y,yaw\nhome,1,2,90\nother,3,3,\n", (1, 2, 1.571)),
    ],
)
def test_headings_are_kept_and_a_dock_is_its_staging_pose(file, text, pose):
    keys = yaml.safe_load(read_places(text, file).as_yaml())
    assert keys["regions"]["home"] == {"center": list(pose[:2]), "yaw": pose[2]}
    assert ("docks" in keys["groups"]) == ("docks" in text)
    assert load_scenario(small(**keys, tasks={})).headings == {"home": pose[2]}
