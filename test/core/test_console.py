"""The console with no ROS: its edits, its guards, and its page in a real browser."""

import base64
import http.client
import json
import shutil
import subprocess
import sys
from urllib.parse import urlsplit

import psutil
import pytest
import yaml
from helpers import CASES, on_the_building, small

from benchmarks.editing import faults_of
from benchmarks.page import Page
from stl_mpc_core import load_scenario
from stl_mpc_core.console import scenario_file
from stl_mpc_core.console.edits import Editor
from stl_mpc_core.console.job import rehearse
from stl_mpc_core.console.merging import Conflict, merged
from stl_mpc_core.console.server import Console
from stl_mpc_core.importing.places import read_places
from stl_mpc_core.world.files.loader import BUNDLED

COMMENTED = """\
# The night's work
dt: 0.5  # seconds
workspace: {x: [0, 6], y: [0, 4]}

# Where to go
regions:
  left: {x: [1, 2], y: [1, 3]}  # by the window
  # This one is drawn by its corners.
  right:
    polygon: [[4, 1], [5, 1], [5, 3]]

# Who goes
defaults: {max_accel: 1e0}
robots:
  a: {start: [3, 2]}  # the old one

groups: {all_of_them: [left, right]}
tasks:
  tour: "eventually[0,20s] a in each(all_of_them)"
  near: a.x >= 0 or a in left  # always true
x-notes: keep me
"""


def edited(deed, **arguments):
    editor = Editor(COMMENTED)
    editor.apply(deed, arguments)
    return str(editor.yaml)


@pytest.mark.parametrize(
    ("deed", "arguments", "changes"),
    [
        (
            "add",
            {"kind": "regions", "value": [1.5, 3.5]},
            {"3]]\n": "3]]\n  place1: [1.5, 3.5]\n", "right]}": "right, place1]}"},
        ),
        (
            "add",
            {"kind": "robots", "value": {"start": [1, 1]}},
            {"one\n": "one\n  robot1: {start: [1, 1]}\n"},
        ),
        (
            "add",
            {"kind": "obstacles", "value": {"x": [0, 1]}},
            {"me\n": "me\n\nobstacles:\n  keep_out1: {x: [0, 1]}\n"},
        ),
        (
            "move",
            {"kind": "regions", "name": "right", "by": [0.5, -1]},
            {"[[4, 1], [5, 1], [5, 3]]": "[[4.5, 0.0], [5.5, 0.0], [5.5, 2.0]]"},
        ),
        ("rename", {"kind": "regions", "name": "left", "to": "west"}, {"left": "west"}),
        (
            "rename",
            {"kind": "robots", "name": "a", "to": "b"},
            {" a:": " b:", " a ": " b ", " a.": " b."},
        ),
        (
            "delete",
            {"kind": "regions", "name": "left"},
            {"  left: {x: [1, 2], y: [1, 3]}  # by the window\n": "", "[left, ": "["},
        ),
        (
            "delete",
            {"kind": "regions", "name": "right"},
            {"  right:\n    polygon: [[4, 1], [5, 1], [5, 3]]\n": "", ", right]": "]"},
        ),
        (
            "write",
            {"kind": "tasks", "name": "near", "formula": "a.x >= 0 or a in hall"},
            {"in left ": "in hall "},
        ),
    ],
)
def test_an_edit_changes_its_own_lines_and_no_other(deed, arguments, changes):
    expected = COMMENTED
    for old, new in changes.items():
        expected = expected.replace(old, new)
    assert edited(deed, **arguments) == expected


def test_a_formula_stays_text_whatever_it_holds():
    for formula in ("!a: [b] # c", "*x", "{y}", "no"):
        text = edited("write", kind="tasks", name="near", formula=formula)
        assert yaml.load(text, yaml.BaseLoader)["tasks"]["near"] == formula


@pytest.mark.parametrize("name", ["patrol", "stay", "job", "alarm", "avoid", "blank"])
def test_each_pattern_is_a_task_that_loads(name, tmp_path):
    (tmp_path / "m.yaml").write_text(edited("pattern", name=name))
    assert len(load_scenario(tmp_path / "m.yaml").tasks) > 3


@pytest.fixture
def console(tmp_path):
    (tmp_path / "m.yaml").write_text(COMMENTED)
    with Console(str(tmp_path / "m.yaml"), "127.0.0.1", 0) as served:
        yield served


def call(console, path, body=None, token=True, **headers):
    url = urlsplit(console.url)
    connection = http.client.HTTPConnection(url.netloc, timeout=30)
    data = body if isinstance(body, str | None) else json.dumps(body)
    connection.request(
        "POST" if data else "GET", (url.path if token else "/") + path, data, headers
    )
    response = connection.getresponse()
    return response.status, response.read().decode()


def test_only_its_own_page_with_the_token_may_use_it(console):
    assert call(console, "")[0] == call(console, "api/open", "{}")[0] == 200
    assert urlsplit(console.url).hostname == "127.0.0.1"
    for path in ("", "api/open", "x/api/open", "x/main.js"):
        assert (
            call(console, path, token=False)[0] == call(console, path, "{}", token=False)[0] == 403
        )
    for header in (
        {"Origin": "http://example.invalid"},
        {"Origin": "null"},
        {"Host": "example.invalid"},
    ):
        assert call(console, "api/open", "{}", **header)[0] == 403
    assert call(console, "api/edit", {"text": "#" * 2_100_000})[0] == 413
    for body in ("[", "[]", '{"text": 1}', '{"text": "\\ud800"}'):
        assert call(console, "api/save", body)[0] == 400


def test_it_opens_no_file_but_its_scenario_and_maps(console, tmp_path):
    (tmp_path / "private.yaml").write_text("image: secret\n")
    for path in ("../m.yaml", "..%2fserver.py", "%2e%2e/server.py", "server.py", ".."):
        assert call(console, path)[0] == 404
    version = console.file.read()[1]
    for keys in (
        "map: private.yaml",
        "map: {file: private.yaml}",
        "simulation: {changes: {3: private.yaml}}",
    ):
        for action in ("edit", "save", "plan"):
            text = call(console, f"api/{action}", {"text": COMMENTED + keys, "version": version})[1]
            assert "opens no other file" in text and "secret" not in text
    assert (tmp_path / "m.yaml").read_text() == COMMENTED


def test_a_save_keeps_line_ends_and_permissions_and_never_overwrites_another(console, tmp_path):
    file = tmp_path / "m.yaml"
    file.write_bytes(COMMENTED.replace("\n", "\r\n").encode())
    file.chmod(0o640)
    version = json.loads(call(console, "api/open", "{}")[1])["version"]
    assert call(console, "api/save", {"text": COMMENTED + "# one\n", "version": version})[0] == 200
    assert call(console, "api/save", {"text": COMMENTED + "# two\n", "version": version})[0] == 409
    assert file.read_bytes().endswith(b"me\r\n# one\r\n") and file.stat().st_mode & 0o777 == 0o640
    assert [path.name for path in tmp_path.iterdir()] == ["m.yaml"]


def test_places_are_imported_beside_those_that_are_there(console):
    data = base64.b64encode("name;x;y\nleft;1,5;3,5\n".encode("utf-16")).decode()
    answer = json.loads(
        call(console, "api/places", {"text": COMMENTED, "name": "p.csv", "data": data})[1]
    )
    assert "  left_2: [1.5, 3.5]\n" in answer["view"]["text"] and not answer["view"]["problem"]


@pytest.mark.slow
def test_from_a_map_to_a_saved_patrol_by_clicks_and_typing(browser, tmp_path):
    from selenium.webdriver import Keys

    shutil.copytree(BUNDLED / "maps", tmp_path, dirs_exist_ok=True)
    bounds = load_scenario("building").map.free_extent
    command = [sys.executable, "-m", "stl_mpc_core", "console", "building.yaml"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = Page(browser, [server.stdout.readline() for _ in range(2)][1])
            page.click("[data-tool=regions]")
            page.drag(bounds, (1.8, 1.2))
            page.drag(bounds, (9.6, 10.2), (10.8, 11.4))
            page.drag(bounds, (15, 6))
            page.click("[data-tool=obstacles]")
            page.drag(bounds, (12, 6.4), (13, 7.5))
            page.click("[data-tool=robots]")
            page.drag(bounds, (4, 6))
            page.click("[data-tool=select]")
            page.wait(lambda: page.find("[aria-label='Name of robot1']"))
            page.drag(bounds, (4, 6), (6, 6))
            page.type("[aria-label='Name of place1']", "office", Keys.ENTER)
            page.click("[aria-label='Delete place3']")
            page.click("#add-task")
            formula = "[aria-label='Formula of patrol']"
            page.type(formula, "eventually[0,10s] any(guards) in each(plaices)")
            page.shows("#tasks .problem", "column 39: unknown group 'plaices'; did you mean")
            page.type(formula, "eventually[0,3min] any(guards) in each(places)")
            page.click("#plan")
            page.shows("#outcome", "Found a plan")
            assert "to spare, at least, in all 2" in page.text("#tasks")
            page.click("#rehearse")
            page.shows("#outcome", "Every task held")
            page.wait(lambda: page.text("#clock") not in ("", "0 s"))
            page.click("#save")
            page.wait(lambda: page.text("#saved") == "saved")
            assert "to spare" in page.text("#tasks"), "the plan outlasts the save"
            assert not page.errors()
        finally:
            server.terminate()
    saved = load_scenario(tmp_path / "building_patrol.yaml")
    assert [task.name for task in saved.tasks] == ["patrol[office]", "patrol[place2]"]
    assert saved.robots["robot1"].start[:2] == pytest.approx([6, 6], abs=0.1)
    assert saved.regions["office"].centre == pytest.approx([1.8, 1.2], abs=0.1)
    assert list(saved.obstacles) == ["keep_out1"] and server.returncode == 0


@pytest.mark.slow
def test_markup_the_keyboard_two_editors_and_a_lost_connection(browser, tmp_path):
    from selenium.webdriver import Keys

    markup = "<img src=x onerror=document.title='escaped'>"
    file = tmp_path / "m.yaml"
    file.write_text(COMMENTED.replace("near:", f"{markup}:").replace("20s", "1s"))
    with Console(str(file), "127.0.0.1", 0) as console:
        page = Page(browser, console.url, (400, 800))
        page.click("#plan")
        page.shows("#outcome", "no plan for a")
        assert page.find("#tasks li:nth-child(2) input").get_attribute("value") == markup
        page.type("#tasks li:nth-child(2) textarea", "<b>x</b>")
        page.shows("#tasks li:nth-child(2) .problem", f"task {markup}: column 1")
        assert (
            not browser.find_elements("css selector", "img, b") and "escaped" not in browser.title
        )
        page.find("[data-tool=obstacles]").send_keys(Keys.ENTER)
        page.find("#map").send_keys(Keys.SHIFT, Keys.UP, Keys.NULL, Keys.ENTER)
        page.shows("#things", "keep-out")
        file.write_text(COMMENTED + "# from elsewhere\n")
        page.click("#save")
        page.shows("#question", "has been changed elsewhere, and was not saved")
        assert file.read_text().endswith("elsewhere\n")
        page.click("#copy")
        page.wait(lambda: "keep-out" not in page.text("#things"))
        assert "keep_out1" in (tmp_path / "m_draft1.yaml").read_text()
        page.click("#undo")
        page.shows("#things", "keep-out")
        page.click("#save")  # which would drop the other's edit
        page.click("#no")
        assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    page.click("#save")
    page.shows("#notice", "cannot be reached")
    assert "keep-out" in page.text("#things") and not page.errors()


@pytest.mark.slow
def test_a_long_search_shows_its_progress_and_can_be_cancelled(browser):
    def planners():
        return [p for p in psutil.Process().children() if "stl_mpc_core.console.job" in p.cmdline()]

    with Console(str(CASES / "shunting.yaml"), "127.0.0.1", 0) as console:
        page = Page(browser, console.url)
        page.click("#rehearse")
        page.shows("#outcome", "first plans: 0 of 3 robots")
        assert planners()
        page.click("#cancel")
        page.shows("#outcome", "Cancelled")
        page.wait(lambda: not planners(), 3)


def test_a_bundled_scenario_that_is_installed_as_a_link_is_saved_as_a_copy(tmp_path, monkeypatch):
    source, installed, home = (tmp_path / name for name in ("source", "installed", "home"))
    for folder in (source, installed, home):
        folder.mkdir()
    (source / "demo.yaml").write_text(text := yaml.safe_dump(small()))
    (installed / "demo.yaml").symlink_to(source / "demo.yaml")
    monkeypatch.setattr(scenario_file, "BUNDLED", installed)
    monkeypatch.chdir(home)
    file = scenario_file.ScenarioFile(str(installed / "demo.yaml"))
    file.save(f"{text}# mine\n", file.read()[1])
    assert (source / "demo.yaml").read_text() == text and "mine" in (home / "demo.yaml").read_text()


@pytest.mark.parametrize(
    "ending", ["", "simulation: {seed: 3}\n# the end\n", "simulation:\n  seed: 3\n"]
)
def test_a_saved_patrol_runs_for_long_enough_unless_its_length_was_chosen(ending, tmp_path):
    keys = small(tasks={"left": "eventually[0,400] a in left"})
    del keys["simulation"]
    (tmp_path / "s.yaml").write_text(text := yaml.safe_dump(keys) + ending)
    file = scenario_file.ScenarioFile(str(tmp_path / "s.yaml"))
    saved = file.with_enough_steps(text)
    assert yaml.safe_load(saved)["simulation"]["steps"] == 600
    assert ("# the end" in saved) == ("# the end" in ending)
    longer = file.with_enough_steps(saved.replace("0,400", "0,800"))
    assert yaml.safe_load(longer)["simulation"]["steps"] == 1200
    typed = longer.replace("steps: 1200", "steps: 700")
    assert file.with_enough_steps(typed) == typed
    chosen = yaml.safe_dump({**keys, "simulation": {"steps": 5}})
    assert file.with_enough_steps(chosen) == chosen


def test_comments_within_braces_outlast_an_edit_there_or_elsewhere():
    text = COMMENTED.replace("{x: [1, 2], y:", "{x: [1, 2],  # measured\n         y:")
    for name in ("left", "right"):
        editor = Editor(text)
        editor.apply("move", {"kind": "regions", "name": name, "by": [1, 0]})
        assert all(words in str(editor.yaml) for words in ("# measured", "# by the window"))
        assert yaml.safe_load(str(editor.yaml)) != yaml.safe_load(text)
    assert "{x: [1, 2],  # measured\n         y:" in str(editor.yaml)


def test_two_edits_are_merged_unless_they_change_one_line():
    base = "a\nb\nc\n"
    assert merged(base, "A\nb\nc\nd\n", "a\nB\nc\ne\n") == "A\nB\nc\nd\ne\n"
    assert merged(base, "a\nc\nd\n", "z\na\nb\nc\nd\n") == "z\na\nc\nd\n"
    with pytest.raises(Conflict, match="'B'"):
        merged(base, "a\nB\nc\n", "a\nc\n")


def after(text, *edits):
    editor = Editor(text)
    for deed, arguments in edits:
        editor.apply(deed, arguments)
    return str(editor.yaml)


def test_docks_doors_headings_stays_and_batteries_are_set_and_groups_follow(tmp_path):
    place = ("add", {"kind": "regions", "value": [3, 3.5]})
    text = after(
        COMMENTED,
        place,
        ("dock", {"name": "place1", "on": True}),
        ("battery", {"key": "lasts", "value": "3h"}),
        ("battery", {"key": "level", "value": 0.5, "robot": "a"}),
        place,
        ("door", {"name": "place2", "opens_in": "4s"}),
        ("rename", {"kind": "regions", "name": "place2", "to": "gap"}),
        place,
        ("heading", {"name": "place2", "degrees": 90}),
        ("stay", {"kind": "tasks", "name": "tour", "length": "2s"}),
        ("lengthen", {"factor": 1.33}),
        ("rename", {"kind": "groups", "name": "all_of_them", "to": "rooms"}),
    )
    editor = Editor(text)
    editor.add_places(read_places("new,1,1\n", "p.csv", None, editor.names))
    (tmp_path / "m.yaml").write_text(str(editor.yaml))
    scenario = load_scenario(tmp_path / "m.yaml")
    assert scenario.keys["groups"]["rooms"] == ("left", "right", "place2", "new")
    assert scenario.keys["tasks"]["tour"] == "eventually[0,27s] always[0,2s] a in each(rooms)"
    battery = scenario.robots["a"].battery
    assert (battery.docks, battery.lasts, battery.level) == (("place1",), 3 * 3600, 0.5)
    assert scenario.doors == {"place2_door": ("gap", 4)} and scenario.headings == {"place2": 1.571}
    plain = after(
        COMMENTED, ("dock", {"name": "left", "on": True}), ("dock", {"name": "left", "on": False})
    )
    assert "battery" not in plain and yaml.safe_load(plain)["groups"] == {
        "all_of_them": ["right", "left"]
    }


def test_a_new_name_reaches_priorities_jobs_and_the_simulation():
    def mission(robot, place, task):
        return {
            "dt": 1,
            "workspace": {"x": [0, 6], "y": [0, 4]},
            "regions": {place: [1, 2], "left_too": [5, 2]},
            "robots": {robot: {"start": [3, 2], "max_accel": 1}},
            "groups": {"crew": [robot], "places": [place, "left_too"]},
            "tasks": {task: "eventually[0,20] each(crew) in each(places)"},
            "priorities": {task: 1, f"{task}[{robot}][{place}]": 2},
            "simulation": {
                "external": [robot],
                "jobs": {5: {"errand": f"eventually[0,9] {robot} in {place}"}},
            },
        }

    old, new = ("a", "left", "tour"), ("ada", "west", "round")
    renames = zip(("robots", "regions", "tasks"), old, new, strict=True)
    edits = [("rename", {"kind": kind, "name": name, "to": to}) for kind, name, to in renames]
    keys = yaml.safe_load(after(yaml.safe_dump(mission(*old)), *edits))
    assert keys == mission(*new)
    assert [task.priority for task in load_scenario(keys).tasks] == [2, 1]


def test_a_group_that_was_emptied_gets_the_next_robot():
    text = after(
        COMMENTED, ("pattern", {"name": "patrol"}), ("delete", {"kind": "robots", "name": "a"})
    )
    text = after(text, ("add", {"kind": "regions", "value": [1, 1]}))
    text = after(text, ("add", {"kind": "robots", "value": {"start": [1, 1]}}))
    assert yaml.safe_load(text)["groups"]["guards"] == ["robot1"]


def test_a_rehearsal_rings_the_alarm():
    keys = small(signals={"alarm": {}}, tasks={"answer": "alarm -> eventually[0,1] a in left"})
    replay = rehearse(load_scenario(keys), lambda text: None)
    assert not replay["held"] and "late" in replay["work"][0][3]


@pytest.mark.slow
def test_no_edit_is_lost_and_saved_is_true_in_seeded_sequences(browser, tmp_path):
    seeds = [*range(5), 200_057]  # the last drags a renamed place twice, with no connection
    assert [fault for seed in seeds for fault in faults_of(browser, tmp_path, seed)] == []


@pytest.mark.slow
def test_by_keyboard_by_finger_and_with_a_window_that_is_too_short(browser, tmp_path):
    from selenium.webdriver import ActionChains, Keys

    keys = on_the_building(regions={"far": [16.7, 10.8]}, robots={}, tasks={}, groups={})
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(keys))
    with Console(str(tmp_path / "m.yaml"), "127.0.0.1", 0) as console:
        page, bounds = Page(browser, console.url), load_scenario("building").map.free_extent
        page.find("#pattern").send_keys(Keys.DOWN, Keys.UP, Keys.TAB, Keys.ENTER)
        page.shows("#notice", "first draw a robot")
        page.click("[data-tool=robots]")
        page.drag(bounds, (4, 6))
        ActionChains(browser).click().perform()
        page.click("[data-tool=regions]")
        page.drag(bounds, (4.6, 4.4), (6.2, 4.5))
        page.shows("#things", "in a wall")
        page.click("[aria-label='Delete place1']")
        page.type("[aria-label='Name of robot1']", "ada", Keys.ENTER)
        page.wait(
            lambda: browser.switch_to.active_element.get_attribute("aria-label") == "Name of ada"
        )
        browser.switch_to.active_element.send_keys(Keys.SHIFT, Keys.TAB, Keys.TAB, Keys.TAB)
        assert not browser.find_elements("css selector", "#things .selected")
        assert len(browser.find_elements("css selector", "#things li")) == 2

        page.click("[data-tool=select]")
        before = page.find("#text").get_attribute("value")
        page.drag(bounds, (16.7, 10.8), (14, 9), pointer="touch")
        assert page.find("#text").get_attribute("value") == before

        page.click("#add-task")
        page.type("[aria-label='Formula of patrol']", "eventually[0,10s] ada in far")
        page.click("#plan")
        page.shows("#offer", "Use windows of")
        page.click("#offer")
        page.shows("#outcome", "Found a plan")
        assert not page.errors()


def test_a_dock_can_be_imported_moved_and_deleted_with_the_batteries_kept(tmp_path):
    editor = Editor(COMMENTED)
    editor.add_places(read_places("docks:\n  plug: {type: t, pose: [3, 3, 0]}", "d.yaml"))
    text = after(
        str(editor.yaml),
        ("battery", {"key": "lasts", "value": "8h"}),
        ("add", {"kind": "regions", "value": [3, 3.5]}),
        ("delete", {"kind": "regions", "name": "plug"}),
        ("dock", {"name": "place1", "on": True}),
        ("door", {"name": "left", "opens_in": "2s"}),
        ("door", {"name": "left", "opens_in": None}),
        ("heading", {"name": "right", "degrees": 10}),
        ("heading", {"name": "right", "degrees": None}),
    )
    (tmp_path / "m.yaml").write_text(text)
    scenario = load_scenario(tmp_path / "m.yaml")
    assert scenario.keys["groups"] == {"all_of_them": ("right", "left"), "docks": ("place1",)}
    assert scenario.robots["a"].battery.lasts == 8 * 3600 and not scenario.headings


@pytest.mark.slow
def test_a_place_is_moved_though_its_new_name_is_applied_during_the_drag(browser, tmp_path):
    file = tmp_path / "m.yaml"
    file.write_text(yaml.safe_dump(small(regions={"left": [1.5, 2], "right": [4.5, 2]})))
    with Console(str(file), "127.0.0.1", 0) as console:
        page = Page(browser, console.url)
        page.type("#things [aria-label='Name of left']", "west")
        page.drag([[0, 0], [6, 4]], (1.5, 2), (1.5, 3), hold=1.0)
        page.click("#save")
        page.wait(lambda: page.text("#saved") == "saved")
    assert yaml.safe_load(file.read_text())["regions"]["west"] == pytest.approx([1.5, 3], abs=0.1)


def test_a_merge_repeats_no_line_and_makes_no_broken_text(console):
    assert merged("a\n", "a\nb\nc\n", "a\nb\n") == "a\nb\nc\n"
    own, other = (edited("add", kind="obstacles", value={"x": [0, x]}) for x in (1, 2))
    status, text = call(console, "api/merge", {"base": COMMENTED, "text": own, "other": other})
    assert status == 409 and "duplicate key" in text
