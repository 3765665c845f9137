"""The console's page, as a user works it."""

import os
import shutil

import numpy as np


def chromium(downloads):
    """Return a headless browser, for a `with`."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    for flag in [*flags.split(), "disable-component-update", "disable-sync"]:
        options.add_argument(f"--{flag}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


class Page:
    def __init__(self, browser, url, size=(1280, 800)):
        self.browser = browser
        browser.set_window_size(*size)
        browser.get(url)
        self.wait(lambda: "saved" in self.text("#saved"))

    def reload(self):
        """Reload the page, and say yes if it asks whether to leave."""
        self.browser.refresh()
        self.wait(lambda: "saved" in self.text("#saved"))

    def set_online(self, online):
        conditions = {"latency": 0, "download_throughput": -1, "upload_throughput": -1}
        self.browser.set_network_conditions(offline=not online, **conditions)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return self.browser.execute_script(script, selector)

    def wait(self, condition, seconds=60):
        from selenium.common.exceptions import (
            NoSuchElementException,
            StaleElementReferenceException,
        )
        from selenium.webdriver.support.wait import WebDriverWait

        not_drawn_yet = [NoSuchElementException, StaleElementReferenceException]
        waiting = WebDriverWait(self.browser, seconds, 0.05, not_drawn_yet)
        return waiting.until(lambda _: condition())

    def shows(self, selector, words):
        self.wait(lambda: words in self.text(selector))

    def click(self, selector):
        self.wait(lambda: self.find(selector).is_enabled() and self.find(selector).is_displayed())
        self.find(selector).click()

    def type(self, selector, *keys):
        """In place of what is there."""
        from selenium.webdriver import Keys

        self.wait(lambda: self.find(selector)).send_keys(Keys.CONTROL, "a")
        self.find(selector).send_keys(*keys)

    def drag(self, bounds, start, end=None, pointer="mouse", hold=0.0):
        """From one point in metres to another, while the map shows those bounds."""
        from selenium.webdriver import ActionChains
        from selenium.webdriver.common.actions.pointer_input import PointerInput

        canvas, bounds = self.find("#map"), np.array(bounds)
        room = np.array([canvas.size["width"] - 24, canvas.size["height"] - 70])
        scale = (room / np.ptp(bounds, axis=0)).min()
        first, last = (
            scale * (p - bounds.mean(axis=0)) * [1, -1] + [0, 20] for p in (start, end or start)
        )
        actions = ActionChains(self.browser, 20, [PointerInput(pointer, pointer)])
        actions.move_to_element_with_offset(canvas, *map(round, first)).click_and_hold().pause(hold)
        actions.move_to_element_with_offset(canvas, *map(round, last)).release().perform()

    def errors(self):
        logged = self.browser.get_log("browser")
        harmless = ("network", "intervention")  # a cut, and a question that it would not ask
        return [entry["message"] for entry in logged if entry["source"] not in harmless]
