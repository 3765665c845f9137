"""The console beside a real fleet, in a real browser."""

import re
import time

from helpers import small
from page import Page

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup
from stl_mpc_msgs.msg import Plan

STALL = """
window.direct = window.fetch.bind(window), window.stalled = [];
window.fetch = (name, options) => options?.method !== "POST" ? direct(name, options)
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
