"""Headless Chromium, driven through chromedriver's own HTTP protocol. It can reach nothing but loopback."""

import json
import os
import re
import shutil
import subprocess
import urllib.request
from contextlib import contextmanager

from tests.support import unavailable

_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-dev-shm-usage"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Browser:
    def __init__(self, url):
        self.url = url

    def call(self, path, method="POST", **body):
        data = json.dumps(body).encode() if method == "POST" else None
        with DIRECT.open(urllib.request.Request(self.url + path, data, method=method), timeout=120) as response:
            return json.load(response)["value"]

    def open(self, url):
        self.call("/url", url=url)

    def value(self, expression):
        return self.call("/execute/sync", script=f"return {expression}", args=[])

    def devtools(self, command, **parameters):
        return self.call("/goog/cdp/execute", cmd=command, params=parameters)

    def resize(self, width, height=800, scale=1):
        metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.devtools("Emulation.setDeviceMetricsOverride", **metrics)

    @property
    def text(self):
        """What can be seen."""
        return self.value("document.body.innerText")


@contextmanager
def chromium(profile):
    program, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (program and driver):
        unavailable("chromium and chromedriver are not installed")
    flags = [*_FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
    with subprocess.Popen([driver, "--port=0"], stdout=subprocess.PIPE, text=True) as process:
        try:
            port = next(
                found[1] for line in process.stdout if (found := re.search(r"successfully on port (\d+)", line))
            )
            options = {"goog:chromeOptions": {"binary": program, "args": flags}}
            browser = Browser(f"http://127.0.0.1:{port}/session")
            browser.url += "/" + browser.call("", capabilities={"alwaysMatch": options})["sessionId"]
            try:
                yield browser
            finally:
                browser.call("", "DELETE")
        finally:
            process.terminate()
