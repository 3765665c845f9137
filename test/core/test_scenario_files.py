import json
import random
import re

import jsonschema
import pytest
import yaml
from helpers import ROOT

from stl_mpc_core import InputError, limits, load_scenario
from stl_mpc_core.world.files.loader import BUNDLED
from stl_mpc_core.world.files.schema import json_schema

CLEAN = """\
version: 1
dt: 0.1
workspace: {x: [0, 6], y: [0, 4]}
regions:
  "on": {center: [1, 1], size: [1, 1]}
obstacles:
  rock: {polygon: [[4, 0], [5, 0], [5, 1]]}
robots:
  "no": {start: [1, 2], max_accel: 3, radius: 0.2}
  "y": {start: [3, 2], max_accel: 3, radius: 0.2}
tasks:
  café: eventually[0,9] no in on
"""
MERGED = CLEAN.replace('"no": {', '"no": &base {').replace(
    "[3, 2], max_accel: 3, radius: 0.2", "[3, 2], <<: *base"
)


@pytest.fixture
def load(tmp_path):
    def from_bytes(data):
        (tmp_path / "s.yaml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return load_scenario(tmp_path / "s.yaml")

    return from_bytes


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("0.1", "1e-1"),
        CLEAN.replace("0.1", '"0.1"').replace("[1, 2]", "['1', 2.0]"),
        CLEAN.replace('"', ""),
        MERGED,
        CLEAN.replace(": ", ":\N{NO-BREAK SPACE}"),
    ],
    ids=range(9),
)
def test_a_file_as_people_save_it_is_the_same_mission(load, data):
    scenario = load(data)
    assert scenario.digest == load(CLEAN).digest
    assert (scenario.dt, list(scenario.robots), scenario.tasks[0].name) == (
        0.1,
        ["no", "y"],
        "café",
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dt:", "dtt:", ":2: .*did you mean 'dt'"),
        ("dt: 0.1", "dt: 0.1\ndt: 0.2", ":3: duplicate key 'dt', first on line 2"),
        ("0.1", ".nan", ":2: dt must be a finite number"),
        ("0.1", "0,1", ":2: .*decimal point"),
        ("[5, 1]]", "[4, 1], [5, 1]]", ":7: .*edges cross"),
        ("[3, 2]", "[1.2, 2]", ":10: robot y starts overlapping robot no by 0.2 m; move"),
        ("[3, 2]", "[4.9, 0.5]", ":10: .*obstacle rock"),
        ("[3, 2]", "[7, 2]", ":10: .*outside the workspace"),
        ('"y":', "tb-1:", ":10: .*a letter, then .*letters, digits and single underscores"),
        ('"y":', "1a:", ":10: .*a letter, then"),
        ("no in on", "noo in on", ":12: task café: column 17: .*did you mean 'no'"),
        ("version: 1", "version: 2\nlater: 1", ":1: format version 2 needs a newer"),
        (", max_accel: 3", "", ":9: .*give it max_accel"),
        ("  rock", "\trock", ":7: .*a tab .*spaces, not tabs"),
        ("0.1", "!!python/object/apply:os.getcwd []", ":2: dt must be"),
    ],
)
def test_a_mistake_gets_its_file_line_and_cause(tmp_path, stl_mpc, old, new, message):
    (tmp_path / "s.yaml").write_text(CLEAN.replace(old, new, 1), encoding="utf-8")
    code, text = stl_mpc("check", tmp_path / "s.yaml")
    assert code == 2 and re.search(f"s.yaml{message}", text), text


def test_a_legacy_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match=r":12: .*save the file as UTF-8"):
        load(CLEAN.encode("cp1252"))


BOMB = "x-0: &a0 [1, 1]\n" + "".join(f"x-{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BOMB, "aliases expanded|nested more"),
        ("dt: " + "[" * 10_000, "nested more than|nesting depth"),
        ("#" * (limits.SCENARIO_BYTES + 1), "larger than the limit"),
        (
            CLEAN.replace(
                "robots:\n", "robots:\n" + "".join(f"  r{i}: {{}}\n" for i in range(2000))
            ),
            "limit is 2000",
        ),
    ],
    ids=["aliases", "nesting", "bytes", "robots"],
)
def test_input_past_a_limit_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("eventually[0,300000] no.x + y.x <= 1", "limit of 200000"),
        (
            " + ".join(f"abs({i + 2} * no.x - {1.01**i:.9f} * no.y + {2.0**-i})" for i in range(30))
            + " >= 1",
            "inequalities",
        ),
    ],
    ids=["horizon", "atoms"],
)
def test_a_problem_past_a_limit_is_refused(tmp_path, stl_mpc, formula, message):
    (tmp_path / "s.yaml").write_text(
        CLEAN.replace("eventually[0,9] no in on", formula), encoding="utf-8"
    )
    code, text = stl_mpc("run", tmp_path / "s.yaml")
    assert code == 2 and message in text


@pytest.mark.parametrize("seed", range(4))
def test_a_mangled_file_loads_or_names_a_place(load, seed):
    rng, refused = random.Random(seed), 0
    pieces = [*"{}[],:&*!|>'\"-#\n\0 ", "1e999", "~", "<<", "z: [0, 1]", "-0", "\n  "]
    for _ in range(150):
        at = rng.randrange(len(MERGED))
        try:
            load(MERGED[:at] + rng.choice(pieces) + MERGED[at + rng.randint(0, 3) :])
        except InputError as error:
            assert "s.yaml" in str(error)
            refused += 1
    assert 0 < refused < 150


@pytest.mark.parametrize("path", sorted(BUNDLED.glob("*.yaml")), ids=lambda path: path.stem)
def test_bundled_scenarios_load_and_meet_the_schema(path):
    assert load_scenario(path.stem).robots
    jsonschema.validate(yaml.safe_load(path.read_text()), json_schema())


def test_the_schema_is_current_and_catches_a_typo():
    assert json.loads((ROOT / "config" / "scenario.schema.json").read_text()) == json_schema()
    with pytest.raises(jsonschema.ValidationError, match="max_acel"):
        jsonschema.validate(yaml.safe_load(CLEAN.replace("max_accel", "max_acel")), json_schema())
