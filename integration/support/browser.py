"""Headless Chromium, by the WebDriver protocol."""

import json
import os
import re
import subprocess
import urllib.request

from support.monitoring import tool
from support.network import TIMEOUT, until

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--window-size=1280,1000",
]


class Browser:
    def __init__(self, folder):
        # Chromium does not start as root with its sandbox.
        flags = [
            *FLAGS,
            f"--user-data-dir={folder}/profile",
            *["--no-sandbox"] * (not os.geteuid()),
        ]
        options = {"binary": tool("chromium"), "args": flags}
        log = folder / "chromedriver.log"
        with log.open("w") as file:
            self.driver = subprocess.Popen([tool("chromedriver"), "--port=0"], stdout=file)
        try:
            port = until(lambda: re.search(r"successfully on port (\d+)", log.read_text()))[1]
            self.url = f"http://127.0.0.1:{port}/session"
            wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": {"browser": "ALL"}}
            self.url += "/" + self.call("", capabilities={"alwaysMatch": wanted})["sessionId"]
        except BaseException:
            self.driver.kill()
            raise

    def call(self, path, method="POST", **body):
        request = urllib.request.Request(self.url + path, json.dumps(body).encode(), method=method)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(request, timeout=3 * TIMEOUT) as response:
            return json.load(response)["value"]

    def open(self, url):
        self.complaints()
        self.call("/url", url=url)

    def run(self, script, *arguments):
        return self.call("/execute/sync", script=script, args=arguments)

    def texts(self, selector):
        """The text of each element that matches, with one blank between its parts."""
        script = """return [...document.querySelectorAll(arguments[0])].map((element) => {
            const nodes = document.createTreeWalker(element, NodeFilter.SHOW_TEXT), parts = [];
            while (nodes.nextNode()) parts.push(nodes.currentNode.data);
            return parts.join(" ").replace(/\\s+/g, " ").trim();
        })"""
        return self.run(script, selector)

    def shows(self, selector, pattern):
        """Waits until the text of an element matches, and returns the match."""

        def look():
            return next(filter(None, (re.search(pattern, it) for it in self.texts(selector))), None)

        try:
            return until(look, f"{pattern!r} in {selector}")
        except AssertionError as error:
            raise AssertionError(f"{error}: {self.texts(selector)}; {self.complaints()}") from None

    def act(self, selector, action="click", **body):
        (element,) = self.call("/element", using="css selector", value=selector).values()
        self.call(f"/element/{element}/{action}", **body)

    def emulate(self, scheme, width, height):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        for command, params in [
            ("EmulatedMedia", {"features": features}),
            ("DeviceMetricsOverride", size),
        ]:
            self.call("/goog/cdp/execute", cmd=f"Emulation.set{command}", params=params)

    def complaints(self):
        """The errors in the console since the last call, those of the content policy included."""
        return [
            it["message"] for it in self.call("/se/log", type="browser") if it["level"] == "SEVERE"
        ]

    def close(self):
        try:
            self.call("", method="DELETE")
        finally:
            self.driver.terminate()
            self.driver.wait(TIMEOUT)
