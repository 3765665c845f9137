"""The console's frames while it shows a large fleet, and whether any command is then late.

Two cores cannot start a hundred nodes. So that fleet runs in one process, and its overviews are
played back to the page. A fleet of thirty runs as real nodes.
"""

import re
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.buildings import warehouse
from benchmarks.page import Page, chromium
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup
from stl_mpc_core import load_scenario
from stl_mpc_core.console.server import Console
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.results.live import LiveVerdicts
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.shift.overview import overview
from stl_mpc_core.world.files.loader import BUNDLED

_FRAMES = 600
_SECONDS_TO_START = 180
# Zooming makes the page draw the whole map again for each frame.
_TIME_FRAMES = """
const [count, done] = arguments, map = document.querySelector("#map"), stamps = [];
const { x, y, width, height } = map.getBoundingClientRect();
const middle = { clientX: x + width / 2, clientY: y + height / 2 };
const frame = (now) => {
  const deltaY = stamps.push(now) % 40 < 20 ? -10 : 10;
  map.dispatchEvent(new WheelEvent("wheel", { deltaY, ...middle }));
  stamps.length > count ? done(stamps) : requestAnimationFrame(frame);
};
requestAnimationFrame(frame);
"""


def _frames(page, robots):
    page.wait(lambda: len(page.browser.find_elements("css selector", "#robots > *")) >= robots)
    page.browser.set_script_timeout(120)
    frames = np.diff(page.browser.execute_async_script(_TIME_FRAMES, _FRAMES))  # ms
    return {"frames a second": 1000 / frames.mean(), "median frame, ms": float(np.median(frames))}


class Playback:
    """What the console's node would tell the page of a run, one tick for each second."""

    def __init__(self, scenario, ticks=15):
        self.scenario, self.overviews = scenario, []
        fleet, recorder = planned_fleet(scenario), Recorder(scenario)
        live = LiveVerdicts(recorder)
        for tick in range(ticks):
            step = fleet.step()
            recorder.add(step.states, step.inputs, step.readings)
            for report in step.reports:
                recorder.hear(report)
            live.update()
            shown = overview(scenario, recorder, live, step.conditions, tick)
            self.overviews.append({**shown, "began": time.time(), "attention": []})

    def in_force(self):
        return {"number": 0, "text": self.scenario.source, "digest": self.scenario.digest}

    def state(self):
        shown = self.overviews[int(time.time()) % len(self.overviews)]
        mission = {"number": 0, "digest": self.scenario.digest, "changing": False, "foreign": False}
        return {
            "status": "running",
            "silent": [],
            "overview": shown,
            "seen": "",
            "jobs": [],
            **mission,
        }


def played_back(robots):
    with tempfile.TemporaryDirectory() as folder, chromium(folder) as browser:
        file = Path(folder) / "mission.yaml"
        file.write_text(yaml.safe_dump(warehouse(robots, 0)))
        with Console(str(file), "127.0.0.1", 0, Playback(load_scenario(file))) as console:
            return _frames(Page(browser, console.url), robots)


def as_nodes(name):
    keys = yaml.safe_load((BUNDLED / f"{name}.yaml").read_text())
    with (
        tempfile.TemporaryDirectory() as folder,
        chromium(folder) as browser,
        RosFleet(folder, keys).start() as fleet,
    ):
        fleet.spawn("console", bringup.console(Source(str(Path(folder) / "mission.yaml"))).command)
        url = wait_for(lambda: re.search(r"http://\S+/", fleet.log("console")), _SECONDS_TO_START)
        page = Page(browser, url[0])
        wait_for((fleet.out / "trace.csv").exists, _SECONDS_TO_START)
        frames = _frames(page, len(keys["robots"]))
        return {**frames, "late commands": fleet.summary(_SECONDS_TO_START)["late_commands"]}


def measure():
    return {"100 robots, played back": played_back(100), "crowd_30, as nodes": as_nodes("crowd_30")}
