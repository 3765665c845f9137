import json
import random
import re

import numpy as np
import pytest
import yaml
from helpers import PAPER_RUN, small

from stl_mpc_core import InputError, load_scenario, monitor
from stl_mpc_core.results.table import describe_run

HEADER, *ROWS = PAPER_RUN.read_text().splitlines()
SURVEILLANCE = load_scenario("surveillance")


def test_the_papers_run_has_the_values_that_rtamt_gives(stl_mpc):
    code, text = stl_mpc("monitor", "surveillance", PAPER_RUN, "--json")
    summary = json.loads(text)
    expected = {
        "r1_north": (-0.067915, 5),
        "r3_south": (-0.067915, 5),
        "r1_west": (-0.107889, 5),
        "r3_east": (-0.107889, 5),
        "r2_north_east": (-0.399993, 12),
        "r2_south_west": (-0.399997, 15),
    }
    for name, values in expected.items():
        assert tuple(summary["tasks"][name].values()) == pytest.approx(values, abs=1e-6)
    assert code == 1 and summary["safety"]["held"] and round(summary["effort"]) == 3627


def restamped(change):
    return [
        HEADER,
        *(f"{change(float(row.split(',')[0]))!r},{row.split(',', 1)[1]}" for row in ROWS),
    ]


def columns(*order):
    return [",".join(row.split(",")[i] for i in order) for row in [HEADER, *ROWS]]


RNG = random.Random(0)
SAVED = {
    "semicolons": [row.replace(",", ";").replace(".", ",") for row in [HEADER, *ROWS]],
    "tabs": [row.replace(",", "\t") for row in [HEADER, *ROWS]],
    "quoted": ['"' + row.replace(",", '","') + '"' for row in [HEADER, *ROWS]],
    "order": columns(3, 1, 7, 0, 2, 5, 4, 6),
    "positions only": columns(0, 1, 2, 3),
    "case and units": [HEADER.upper().replace("TIME", " Time [s]"), *ROWS],
    "title and blanks": ["Run of Tuesday, lab 2", "", HEADER, ",,,", *ROWS[:9], "", *ROWS[9:], ""],
    "shuffled": [HEADER, *RNG.sample(ROWS, len(ROWS))],
    "offset": restamped(lambda time: time + 1_700_000_000.123),
    "nanoseconds": restamped(lambda time: 1_700_000_000 * 10**9 + round(time * 1e9)),
    "uneven": restamped(lambda time: time + RNG.uniform(-0.02, 0.02)),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", SAVED)
def test_a_trace_as_people_save_it_gives_the_same_result(tmp_path, form, encoding):
    (tmp_path / "t.csv").write_bytes("\r\n".join(SAVED[form]).encode(encoding))
    clean = monitor(SURVEILLANCE, PAPER_RUN).summary["tasks"]
    assert monitor(SURVEILLANCE, tmp_path / "t.csv").summary["tasks"] == clean


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (columns(0, 1, 2), ":1: the tasks need a column y"),
        (columns(0, 1, 2, 3, 3), ":1: the column y is there twice"),
        (ROWS, ":1: no header"),
        ([HEADER, *ROWS[:5], "0.1,r3,inf,1"], ":7: x must be a finite number"),
        ([HEADER, *ROWS[:5], "0.1,r3,,1"], ":7: x has no value"),
        ([HEADER, *ROWS, "0.1,r33,1,1"], ":395: unknown robot 'r33'; did you mean 'r3'"),
        ([HEADER, *ROWS, "0.1,r3,1,1"], ":395: r3 has two different samples"),
        ([HEADER, *ROWS[:30], *ROWS[60:]], ":32: r1 has no sample for 1.1 s"),
        (restamped(lambda time: 1000 * time), "times must be in seconds"),
        ([HEADER, *(row.replace(".", ",") for row in ROWS)], "separate cells with semicolons"),
        ([HEADER, *ROWS[:5], '0.1,r3,"1,234",1'], ":7: .*ambiguous"),
        ([HEADER, *(row for row in ROWS if "r2" not in row)], "need robot r2"),
        ([HEADER, *ROWS[:63]], "too short to judge task r1_north: it has 21 samples"),
        ([HEADER, "# a note", "####", "#N/A,r1,1,9", *ROWS[1:]], ":4: time must be a finite"),
    ],
    ids=range(14),
)
def test_an_ambiguous_trace_names_the_cause(tmp_path, stl_mpc, lines, message):
    (tmp_path / "t.csv").write_text("\n".join(lines))
    code, text = stl_mpc("monitor", "surveillance", tmp_path / "t.csv")
    assert code == 2 and re.search(message, text), text


def test_a_trace_given_as_the_scenario_is_named(stl_mpc):
    code, text = stl_mpc("monitor", PAPER_RUN, "surveillance")
    assert code == 2 and "paper_run.csv:1: the scenario must be a mapping" in text
    assert not monitor("surveillance", PAPER_RUN).held


def test_a_mangled_trace_loads_or_names_the_file(tmp_path):
    rng, text, refused = random.Random(0), "\n".join([HEADER, *ROWS[:99]]), 0
    for _ in range(200):
        at = rng.randrange(len(text))
        piece = rng.choice([*',;"\n\0-e', "1e308", "nan"])
        (tmp_path / "t.csv").write_text(text[:at] + piece + text[at + rng.randint(0, 9) :])
        try:
            json.dumps(monitor(SURVEILLANCE, tmp_path / "t.csv").summary, allow_nan=False)
        except InputError as error:
            assert "t.csv" in str(error)
            refused += 1
    assert 0 < refused < 200


def test_safety_sees_a_collision_between_ticks_and_a_limit(tmp_path, stl_mpc):
    robots = {"a": {"start": [1, 2]}, "b": {"start": [2, 2]}}
    keys = small(robots=robots, tasks={}, defaults={"max_accel": 3, "max_speed": 1, "radius": 0.2})
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(keys))
    rows = "time,robot,x,y,vx,vy\n0,a,1,2,2,0\n0,b,2,2,-2,0\n0.5,a,2,2,2,0\n0.5,b,1,2,-2,0"
    (tmp_path / "t.csv").write_text(rows)
    code, text = stl_mpc("monitor", tmp_path / "s.yaml", tmp_path / "t.csv", "--json")
    safety = json.loads(text)["safety"]
    assert code == 1 and safety["robot_clearance"] == pytest.approx(-0.4)
    assert safety["limits_exceeded"][1] == {
        "robot": "b",
        "name": "vx",
        "tick": 0,
        "value": -2,
        "limit": -1,
    }


def judged(tmp_path, rows, **keys):
    robots, defaults = (
        {"a": {"start": [1, 2]}, "b": {"start": [2, 2]}},
        {"max_accel": 3, "radius": 0.2},
    )
    scenario = load_scenario(small(**{"tasks": {}, **keys}, robots=robots, defaults=defaults))
    lines = (",".join(map(str, row)) for row in [("time", "robot", "x", "y", "ax"), *rows])
    (tmp_path / "t.csv").write_text("\n".join(lines))
    return monitor(scenario, tmp_path / "t.csv")


@pytest.mark.parametrize(("offset", "pace"), [(0.4, 1), (0.1, 1), (-0.25, 1), (0, 1.08)])
def test_a_steady_offset_or_drift_is_not_taken_for_jitter(tmp_path, offset, pace):
    rows = [(t, "a", t, 2, 0) for t in np.arange(10) / 2]
    rows += [(t, "b", t + 0.2, 2, 0) for t in offset + pace * np.arange(10) / 2]
    summary = judged(tmp_path, rows, tasks={"gap": "dist(a, b) >= 0.5"}).summary
    assert summary["tasks"]["gap"]["min_robustness"] == pytest.approx(-0.3)
    assert summary["safety"]["robot_clearance"] == pytest.approx(-0.2)


def test_samples_between_ticks_show_a_collision_and_a_limit_however_late(tmp_path):
    rows = [(k / 10, "a", 1, 2, 0) for k in range(12_001)]
    rows += [(k / 10, "b", *((1.3, 2, 9) if k == 11_002 else (2, 2, 0))) for k in range(12_001)]
    safety = judged(tmp_path, rows).summary["safety"]
    assert safety["robot_clearance"] == pytest.approx(-0.1)
    assert [(item["name"], item["tick"]) for item in safety["limits_exceeded"]] == [("ax", 2200)]


def test_a_robot_that_is_not_in_the_trace_is_named(tmp_path):
    result = judged(tmp_path, [(0, "a", 1, 2, 0), (0.5, "a", 1, 2, 0)])
    assert result.summary["safety"]["not_judged"] == ["b"]
    assert "no position of b" in describe_run(result)


def test_a_window_of_fifty_ticks_on_21_samples_is_too_short_to_judge(tmp_path):
    rows = [(k / 2, "a", 1.5, 2, 0) for k in range(21)]
    with pytest.raises(InputError, match="too short to judge task late: it has 21 samples"):
        judged(tmp_path, rows, tasks={"late": "eventually[0,50] a in left"})


@pytest.mark.slow
def test_a_trace_is_judged_among_ten_thousand_obstacles(tmp_path):
    posts = {
        f"p{k}": {"center": [2 + 2 * (k % 100), 2 + 2 * (k // 100)], "size": [0.5, 0.5]}
        for k in range(10_000)
    }
    floor = {"x": [0, 210], "y": [0, 210]}
    keys = small(workspace=floor, obstacles=posts, robots={"a": {"start": [1, 1]}}, tasks={})
    rows = (f"{k / 2},a,{1 + k / 5},1" for k in range(1000))
    (tmp_path / "t.csv").write_text("\n".join(["time,robot,x,y", *rows]))
    safety = monitor(load_scenario(keys), tmp_path / "t.csv").summary["safety"]
    assert safety["obstacle_clearance"] == pytest.approx(0.75)
