"""Headless Chromium, on the explorer."""

import base64
import os
import shutil
from pathlib import Path
from typing import Any

from selenium import webdriver
from selenium.webdriver.common.action_chains import ActionChains
from testnet import DEADLINE, eventually, gateway_url

# Chromium's sandbox does not start as root or in a container. It is shown only our own pages, and resolves no name.
FLAGS = [
    "--headless=new",
    "--no-sandbox",
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--hide-scrollbars",
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


class Browser:
    def __init__(self) -> None:
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium") or ""
        for flag in FLAGS:
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))
        self.driver.set_script_timeout(DEADLINE)

    def emulate(self, width: int, scheme: str = "light") -> None:
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def visit(self, page: str, *expected: str) -> None:
        self.driver.get(f"{gateway_url()}/#/{page}")
        self.sees(*expected)

    def evaluate(self, expression: str, *arguments: object) -> Any:
        return self.driver.execute_script(f"return {expression}", *arguments)

    def texts(self, selector: str) -> list[str]:
        return list(self.evaluate("[...document.querySelectorAll(arguments[0])].map((it) => it.innerText)", selector))

    def sees(self, *parts: str) -> None:
        try:
            eventually(str(parts), lambda: all(part in self.texts("body")[0] for part in parts))
        except AssertionError as error:
            raise AssertionError(f"{error} in:\n{self.texts('body')[0]}\n{self.faults()}") from None

    def click(self, selector: str, text: str = "") -> None:
        """In one step, since a live page may replace an element between finding and clicking it."""
        script = """{ const found = [...document.querySelectorAll(arguments[0])]
            .find((it) => it.innerText.includes(arguments[1])); found?.click(); return Boolean(found); }"""
        eventually(f"{selector} {text}", lambda: self.driver.execute_script(script, selector, text))

    def press(self, *keys: str) -> None:
        ActionChains(self.driver).send_keys(*keys).perform()

    def faults(self) -> list[str]:
        """Since the last call. Answers such as 404 are logged too, and are not the page's faults."""
        entries = self.driver.execute("getLog", {"type": "browser"})["value"]
        return [entry["message"] for entry in entries if entry["source"] != "network"]

    def photograph(self, name: str) -> None:
        if folder := os.environ.get("SCREENSHOTS"):
            width, height = self.evaluate("[innerWidth, document.documentElement.scrollHeight]")
            clip = {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}
            picture = self.driver.execute_cdp_cmd(
                "Page.captureScreenshot", {"clip": clip, "captureBeyondViewport": True}
            )
            Path(folder, f"{name}.png").write_bytes(base64.b64decode(picture["data"]))
