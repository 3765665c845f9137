"""The console's frames beside a large fleet of real nodes, and whether any command is late."""

import re
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.buildings import warehouse
from benchmarks.page import Page, chromium
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup

_FRAMES = 600
_SECONDS_TO_START = 600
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


def beside_a_fleet(robots, dt, steps):
    keys = {**warehouse(robots, 0), "dt": dt, "simulation": {"steps": steps}}
    with (
        tempfile.TemporaryDirectory() as folder,
        chromium(folder) as browser,
        RosFleet(folder, keys).start() as fleet,
    ):
        fleet.spawn("console", bringup.console(Source(str(Path(folder) / "mission.yaml"))).command)
        url = wait_for(lambda: re.search(r"http://\S+/", fleet.log("console")), _SECONDS_TO_START)
        page = Page(browser, url[0])
        wait_for((fleet.out / "trace.csv").exists, _SECONDS_TO_START)
        page.shows("#robots", f"r{robots - 1}")
        browser.set_script_timeout(steps * dt)
        frames = np.diff(browser.execute_async_script(_TIME_FRAMES, _FRAMES))  # ms
        summary = fleet.summary(steps * dt + 120)
    return {
        "frames a second": 1000 / frames.mean(),
        "median frame, ms": float(np.median(frames)),
        "ticks": summary["steps"],
        "late commands": summary["late_commands"],
        "held": summary["held"],
    }


def measure():
    return {"100 robots": beside_a_fleet(100, dt=2, steps=40)}
