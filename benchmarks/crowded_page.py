"""The console's frames while it shows a large fleet of real nodes, and whether a command is late.

Two cores cannot run a process for each of a hundred robots, nor give each a tick in one second.
So their agents share a few processes, and the mission is slowed down to a longer tick.
"""

import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import yaml

from benchmarks.buildings import warehouse
from benchmarks.page import Page, chromium
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup
from stl_mpc_core.world.files.loader import BUNDLED

_FRAMES = 600
_SLOWER, _TICKS = 8, 20
_PATIENCE = 900  # seconds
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


def modest_browser(folder):
    """Return a browser that gets only the time that the fleet leaves.

    An operator's has a computer of its own. Run as root, Chromium would go before the nodes.
    """

    def start():
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))  # for this thread's children
        return chromium(folder)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(start).result()


def slowed_warehouse(robots):
    """Return a warehouse in which the same motion takes `_SLOWER` times as long."""
    keys = warehouse(robots, 0)
    keys["dt"] *= _SLOWER
    keys["defaults"]["max_speed"] /= _SLOWER
    keys["defaults"]["max_accel"] /= _SLOWER**2
    return {**keys, "simulation": {"steps": _TICKS}}


def with_the_page_open(keys, hosts=0):
    """Run the mission. Its agents share that many processes, or with none, each has its own."""
    robots = list(keys["robots"])
    with (
        tempfile.TemporaryDirectory() as folder,
        modest_browser(folder) as browser,
        RosFleet(folder, keys, agents=not hosts).start() as fleet,
    ):
        file = str(Path(folder) / "mission.yaml")
        for host in range(hosts):
            command = [sys.executable, "-m", "benchmarks.agent_host", file, *robots[host::hosts]]
            fleet.spawn(f"host{host}", command)
        fleet.spawn("console", bringup.console(Source(file)).command)
        url = wait_for(lambda: re.search(r"http://\S+/", fleet.log("console")), _PATIENCE)
        page = Page(browser, url[0])
        wait_for((fleet.out / "trace.csv").exists, _PATIENCE)
        frames = _frames(page, len(robots))
        summary = fleet.summary(_PATIENCE)
    run = {"tick, s": keys["dt"], "ticks": summary["steps"]}
    return {**run, **frames, "late commands": summary["late_commands"]}


def measure():
    crowd = yaml.safe_load((BUNDLED / "crowd_30.yaml").read_text())
    return {
        "crowd_30": with_the_page_open(crowd),
        "100 robots among shelves": with_the_page_open(slowed_warehouse(100), hosts=4),
    }
