"""Seeded sequences of edits, drags, saves, reloads and network cuts, in a real browser.

Each edit adds a fact that the file must have whenever the page says "saved", and at the end.
"""

import random
import tempfile
import time
from pathlib import Path

import yaml

from benchmarks.page import Page, chromium
from benchmarks.seeded import seeds
from stl_mpc_core.console.server import Console

_BOUNDS = [[0, 0], [12, 8]]
_SCENARIO = """\
# top
dt: 0.5
workspace: {x: [0, 12], y: [0, 8]}
regions:
  west: [3, 4]
  east: {center: [9, 4],  # by the window
         size: [1, 1]}
robots:
  a: {start: [6, 1], max_accel: 1}
tasks:
  tour: eventually[0,10s] a.x >= 5
# end
"""
_STEPS = 8


class Sequence:
    def __init__(self, page, file, seed):
        self.page, self.file, self.random = page, file, random.Random(seed)
        self.names = ["west", "east"]
        self.points = [[3.0, 4.0], [9.0, 4.0]]
        self.seconds = 10
        self.remarks = ["# by the window"]
        self.outside = []  # lines that another editor has added
        self.online = True

    def rename(self):
        from selenium.webdriver import Keys

        row = self.random.randrange(2)
        self.names[row] = f"place_{self.random.randrange(10**6)}"
        self.page.click("[data-panel=mission]")
        ending = self.random.choice([Keys.ENTER, Keys.TAB, ""])
        self.page.type(f"#things li:nth-child({row + 1}) .name", self.names[row], ending)

    def write(self):
        self.seconds = self.random.randint(5, 30)
        self.page.click("[data-panel=mission]")
        self.page.type("#tasks textarea", f"eventually[0,{self.seconds}s] a.x >= 5")

    def remark(self):
        from selenium.webdriver import Keys

        self.remarks.append(f"# note {self.random.randrange(10**6)}")
        self.page.click("[data-panel=source]")
        field = self.page.find("#text")
        field.send_keys(Keys.CONTROL, Keys.END)
        field.send_keys(f"{self.remarks[-1]}\n")

    def drag(self):
        row = self.random.randrange(2)
        x, y = self.points[row]
        self.points[row] = [x, self.random.choice([each for each in (2.5, 4, 5.5) if each != y])]
        self.page.drag(_BOUNDS, (x, y), tuple(self.points[row]))

    def save(self):
        from selenium.webdriver import ActionChains, Keys

        keys = ActionChains(self.page.browser).key_down(Keys.CONTROL).send_keys("s")
        keys.key_up(Keys.CONTROL).perform()

    def reload(self):
        self.page.set_online(True)
        self.online = True
        self.page.reload()

    def cut(self):
        self.online = not self.online
        self.page.set_online(self.online)

    def edit_outside(self):
        time.sleep(0.3)  # or it would race a save for the file
        self.outside.append(f"# outside {self.random.randrange(10**6)}")
        self.file.write_text(f"{self.outside[-1]}\n{self.file.read_text()}")

    def answer(self):
        """Keep both, if the page asks. Returns whether it did."""
        if not self.page.find("#dialog").is_displayed():
            return False
        self.page.click("#both, #no")
        return True

    def missing(self):
        """Return what the file lacks."""
        text = self.file.read_text()
        keys = yaml.safe_load(text)
        lacking = [remark for remark in (*self.remarks, *self.outside) if remark not in text]
        for name, point in zip(self.names, self.points, strict=True):
            shape = keys["regions"].get(name, [99, 99])
            centre = shape["center"] if isinstance(shape, dict) else shape
            if max(abs(centre[0] - point[0]), abs(centre[1] - point[1])) > 0.25:
                lacking.append(f"{name} at {point}")
        return lacking + ["the window"] * (f"[0,{self.seconds}s]" not in keys["tasks"]["tour"])

    def run(self):
        """Return the faults."""
        steps = [self.rename, self.write, self.remark, self.drag, self.save] * 2
        steps += [self.reload, self.reload, self.cut, self.cut, self.edit_outside]
        faults, done = [], []
        for step in self.random.choices(steps, k=_STEPS):
            self.answer()
            step()
            done.append(step.__name__)
            if self.page.text("#saved") == "saved" and (lacking := self.missing()):
                faults.append(f"said saved after {done}, without {lacking}")
        self.page.set_online(True)

        def is_saved():
            if not self.answer():
                self.save()
            time.sleep(0.15)
            return self.page.text("#saved") == "saved"

        self.page.wait(is_saved, 20)
        if lacking := self.missing():
            faults.append(f"lost {lacking} after {done}")
        return faults + self.page.errors()


def faults_of(browser, folder, seed):
    file = Path(folder) / "mission.yaml"
    file.write_text(_SCENARIO)
    with Console(str(file), "127.0.0.1", 0) as console:
        return Sequence(Page(browser, console.url), file, seed).run()


def measure(count=200):
    with tempfile.TemporaryDirectory() as folder, chromium(folder) as browser:
        faults = [faults_of(browser, folder, seed) for seed in seeds(count)]
    return {"editing": {"sequences": len(faults), "with a fault": sum(map(bool, faults))}}
