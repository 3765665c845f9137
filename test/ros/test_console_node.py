"""The console beside a real fleet, in a real browser."""

import json
import re
import subprocess
import sys
import time
from urllib.request import Request, urlopen

import yaml
from helpers import ROOT, small
from std_msgs.msg import Bool

from benchmarks.page import Page
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup
from stl_mpc_msgs.msg import Plan

STALL = """
window.direct = window.fetch.bind(window), window.stalled = [];
window.fetch = (name, options) => !/stop|resume/.test(name) ? direct(name, options)
  : new Promise((release) => stalled.push(release))
      .then(() => direct(name, { ...options, signal: null }));
"""


def test_an_operator_starts_pauses_changes_and_stops_a_fleet(browser, tmp_path):
    keys = small(dt=0.25, defaults={"max_accel": 4, "max_speed": 2, "radius": 0.2})
    keys["tasks"] = {place: f"eventually[0,10s] a in {place}" for place in ("left", "right")}
    with RosFleet(tmp_path, keys, steps=0, autostart=False).start() as fleet:
        file = tmp_path / "mission.yaml"
        fleet.spawn("console", bringup.console(Source(str(file))).command)
        plans = fleet.watch(Plan, "a/plan")
        page = Page(browser, wait_for(lambda: re.search(r"http://\S+/", fleet.log("console")))[0])
        page.click("[data-order=start]")
        page.wait(lambda: re.search(r"right\s+\d+ s", page.text("#deadlines")))
        page.click("[data-order=pause]")
        wait_for(lambda: plans[-1].mode == Plan.PAUSED)
        page.shows("#events", "a pauses with the fleet")
        page.click("[data-order=resume]")
        wait_for(lambda: plans[-1].mode == Plan.FOLLOWING)
        page.click("[data-panel=mission]")
        page.type("[aria-label='Formula of left']", "eventually[0,12s] a in left")
        page.click("#send")
        page.shows("#details", "~ task left")
        assert plans[-1].revision == 0 and "12s" not in file.read_text()
        page.click("#yes")
        wait_for(lambda: plans[-1].revision and "12s" in file.read_text())
        fleet.stop("monitor")
        page.shows("#stale", "No word from the monitor")
        page.click("#stop")
        wait_for(lambda: plans[-1].mode == Plan.STOPPED)
        page.shows("#status", "stopped")
        # The connection stalls, with a resume and then a stop in it. The resume arrives last.
        browser.execute_script(STALL)
        page.click("[data-order=resume]")
        page.click("#stop")
        page.wait(lambda: "STOP has not been answered" in page.text("#unanswered"), 2)
        browser.execute_script("stalled.pop()()")
        page.wait(lambda: not page.find("#unanswered").is_displayed())
        browser.execute_script("stalled.pop()()")
        page.shows("#notice", "Resume was refused: the fleet has been stopped again")
        time.sleep(1.5)  # for the page to hear of that stop
        page.click("[data-order=resume]")
        time.sleep(3.7)
        browser.execute_script("stalled.pop()(); window.fetch = direct")
        page.shows("#notice", "it took too long to arrive")
        assert plans[-1].mode == Plan.STOPPED

        fleet.stop("console")
        page.wait(lambda: "The connection is lost" in page.text("#stale"), 3)
        assert not page.errors() and all(each.poll() is None for each in fleet.running.values())


def test_the_page_shows_what_is_in_force_and_what_needs_attention(browser, tmp_path):
    from selenium.webdriver import Keys

    keys = small(dt=0.25, defaults={"max_accel": 4, "max_speed": 2, "radius": 0.2})
    keys["robots"] = {"a": {"start": [3, 2]}, "b": {"start": [3, 0.5]}}
    keys["signals"] = {"alarm": {}}
    keys["tasks"] = {
        "round": "eventually[0,40s] a in left",
        "answer": "alarm -> eventually[0,1] b in right",
    }
    with RosFleet(tmp_path, keys, steps=0).start() as fleet:
        file = tmp_path / "mission.yaml"
        fleet.spawn("console", bringup.console(Source(str(file))).command)
        plans, alarm = (
            fleet.watch(Plan, "a/plan"),
            fleet.node.create_publisher(Bool, "signals/alarm", 9),
        )
        url = wait_for(lambda: re.search(r"http://\S+/", fleet.log("console")))[0]
        page, first_tab = Page(browser, url), browser.current_window_handle
        page.shows("#robots", "left for round")

        # A job is given, followed and cancelled, and never reaches the file.
        for place, outcome in (("right", "done by"), ("left", "cancelled")):
            page.click("#new-job")
            page.drag([[0, 0], [6, 4]], (4.5, 2) if place == "right" else (1.5, 2))
            page.type("#job [name=stay]", "1" if place == "right" else "60", Keys.ENTER)
            if outcome == "cancelled":
                page.shows("#jobs", "has it")
                page.click("#jobs button")
            page.shows("#jobs", outcome)
        assert page.text("#saved") == "saved" and "once" not in file.read_text()

        # A call that is missed stays until it is acknowledged, with who answered it.
        for value in (True, False):
            alarm.publish(Bool(data=value))
        page.wait(
            lambda: re.search(
                r"\d\d:\d\d:\d\d\s+alarm \(answer\): (done by b|failed)", page.text("#attention")
            )
        )
        time.sleep(2)
        page.click("#acknowledge-all")
        page.wait(lambda: not page.find("#attention").is_displayed())

        # Unsaved work outlasts a reload, and is marked as a draft, saved or not.
        page.click("[data-panel=mission]")
        page.type("[aria-label='Formula of round']", "eventually[0,45s] a in left")
        page.reload()
        page.shows("#standing", "This draft is not in force")
        assert page.text("#saved") == "not saved" and "45s" in page.find("#text").get_attribute(
            "value"
        )

        # A change from `update` reaches a second tab, and the first cannot undo it.
        browser.switch_to.new_window("tab")
        second = Page(browser, url)
        second.shows("#robots", "left for round")
        changed = {**keys, "obstacles": {"spill": {"x": [5.5, 6], "y": [3.5, 4]}}}
        (tmp_path / "new.yaml").write_text(yaml.safe_dump(changed))
        update = [sys.executable, ROOT / "scripts" / "update", tmp_path / "new.yaml"]
        subprocess.run(update, env=fleet.environment, check=True)
        second.shows("#standing", "The file is not what the fleet runs")
        second.click("[data-panel=mission]")
        second.shows("#things", "keep-out")
        browser.switch_to.window(first_tab)
        stale = {"text": file.read_text(), "after": 0, "dry_run": False}
        answer = urlopen(Request(f"{url}api/change", json.dumps(stale).encode())).read()
        assert "has been changed since" in json.loads(answer)["reason"]
        page.click("[data-panel=mission]")
        page.shows("#standing", "has been changed since")
        page.click("#send")
        page.click("#both")
        page.shows("#details", "~ task round")
        assert "spill" not in page.text("#details")
        page.click("#yes")
        wait_for(lambda: "45s" in file.read_text() and "spill" in file.read_text())
        page.wait(lambda: not page.find("#standing").is_displayed())

        page.click("[data-panel=fleet]")
        page.wait(lambda: page.text("#status") == "running")
        fleet.stop("b_agent")
        page.wait(lambda: page.text("#status") == "no word from b", 4)
        assert "no word for" in page.text("#robots") and "No word from b" in page.text("#attention")
        assert plans[-1].mode == Plan.FOLLOWING and not page.errors()
