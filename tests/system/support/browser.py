"""Headless Chromium that can reach nothing but loopback."""
import os
import shutil

from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.keys import Keys

from support import wait_until

ALIAS = "cabin.test"  # a name for 127.0.0.1
FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
         "--disable-dev-shm-usage", "--force-prefers-reduced-motion", "--lang=en-US",
         f"--host-resolver-rules=MAP {ALIAS} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
PAGES = ["overview", "energy", "devices", "history", "plan", "rules", "journal"]


class Browser:
    def __init__(self):
        options = webdriver.ChromeOptions()
        for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        self.driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")),
                                       options=options)
        self.run, self.open = self.driver.execute_script, self.driver.get
        self.driver.execute_cdp_cmd("Emulation.setLocaleOverride", {"locale": "en-US"})
        self.resize(1280, 900)

    def resize(self, width, height):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})

    def go(self, place):
        self.run("location.hash = arguments[0]", f"#/{place}")
        self.wait_for("", f"main[aria-label='{place.split('?')[0].title()}'] section")

    def text(self, selector="body"):
        """Of all that match, with single spaces; None if there is none."""
        texts = self.run("return [...document.querySelectorAll(arguments[0])]"
                         ".map(each => each.innerText ?? each.textContent)", selector)
        return " ".join(" ".join(texts).split()) if texts else None

    def wait_for(self, text, selector="body"):
        wait_until(lambda: (found := self.text(selector)) is not None and text in found,
                   lambda: f"{text!r} in {selector}: {self.text()}")

    def wait_until_gone(self, selector):
        wait_until(lambda: self.text(selector) is None, lambda: f"no {selector}: {self.text()}")

    def press(self, label):
        """Focuses the button or link with this name, and presses Enter."""
        def pressed():
            try:
                self.driver.find_element("xpath", f'//*[self::button or self::a][@aria-label='
                                         f'"{label}" or .="{label}"]').send_keys("\n")
            except WebDriverException:
                return False
            return True
        wait_until(pressed, lambda: f"the button {label!r}: {self.text()}")

    def type(self, field, keys):
        """The page itself must have put the focus on the field."""
        wait_until(lambda: self.run("return document.activeElement.matches(arguments[0])", field),
                   lambda: f"the focus on {field}: {self.text()}")
        webdriver.ActionChains(self.driver).send_keys(keys.replace("\n", Keys.ENTER)).perform()

    def keys(self, selector, *keys):
        self.driver.find_element("css selector", selector).send_keys(*keys)

    def drag(self, selector, start, end):
        """With the mouse, between two distances from the element's centre."""
        element = self.driver.find_element("css selector", selector)
        self.run("arguments[0].scrollIntoView({ block: 'center' })", element)
        webdriver.ActionChains(self.driver, duration=0).move_to_element_with_offset(
            element, start, 0).click_and_hold().move_by_offset(end - start, 0).release().perform()

    def download(self, button, folder, name):
        """The text of the file that the button saves."""
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior",
                                    {"behavior": "allow", "downloadPath": str(folder)})
        self.press(button)
        file = folder / name
        return wait_until(lambda: file.exists() and file.read_text(encoding="utf-8-sig"), name)

    def series(self, label):
        """What a chart draws, by the label of each line or set of bars."""
        return wait_until(lambda: self.run("""
            const canvas = document.querySelector(`canvas[aria-label^="${arguments[0]}"]`);
            return canvas && Object.fromEntries(Chart.getChart(canvas).data.datasets.map(set =>
                [set.label, set.data.map(point => (point?.y === undefined ? point : point.y))]));
        """, label), lambda: f"the chart {label!r}: {self.text()}")

    def errors(self):
        """Of the page's scripts and its security policy. A test may make a request fail."""
        return [entry["message"] for entry in self.driver.get_log("browser")
                if entry["source"] != "network"]
