"""Headless Chromium, driven through ChromeDriver's HTTP interface on this machine."""

import base64
import io
import json
import os
import re
import subprocess
import time
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import numpy as np
from PIL import Image

FLAGS = """--headless --enable-unsafe-swiftshader --use-angle=swiftshader --disable-quic
    --no-first-run --disable-background-networking --disable-component-update --disable-sync
    --window-size=1280,1000"""


@contextmanager
def started(chromium, chromedriver):
    with subprocess.Popen([chromedriver, "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            found = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            with closing(Browser(int(next(filter(None, found))[1]), chromium)) as browser:
                yield browser
        finally:
            driver.terminate()


class Browser:
    def __init__(self, port, chromium):
        self._port, self._session = port, ""
        is_root = hasattr(os, "geteuid") and os.geteuid() == 0
        options = {"binary": chromium, "args": FLAGS.split() + ["--no-sandbox"] * is_root}
        logs = {"browser": "ALL", "performance": "ALL"}
        wanted = {"goog:chromeOptions": options, "goog:loggingPrefs": logs}
        self._session = "/" + self._ask("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]

    def _ask(self, path, body=None, method=None):
        with closing(HTTPConnection("127.0.0.1", self._port, timeout=120)) as connection:
            method = method or ("GET" if body is None else "POST")
            content = None if body is None else json.dumps(body)
            connection.request(method, f"/session{self._session}{path}", content)
            reply = connection.getresponse()
            value = json.load(reply)["value"]
        assert reply.status == 200, value
        return value

    def close(self):
        self._ask("", method="DELETE")

    def open(self, path):
        self.errors(), self.requests()  # those of the last page
        self._ask("/url", {"url": path.absolute().as_uri()})
        self.wait_for_view()

    def run(self, script):
        return self._ask("/execute/sync", {"script": script, "args": []})

    def text(self, selector):
        return self.run(f"return document.querySelector('{selector}').innerText")

    def wait_for_view(self):
        """Until a panel is drawn; returns its title."""
        for _ in range(600):
            shows = self.run("return document.getElementById('canvas').dataset.shows")
            if shows:
                return shows
            assert not self.errors()
            time.sleep(0.1)
        raise TimeoutError("the view was not drawn")

    def _element(self, xpath):
        return self._ask("/element", {"using": "xpath", "value": xpath})

    def click(self, label):
        (element,) = self._element(f"//*[normalize-space()='{label}']").values()
        self._ask(f"/element/{element}/click", {})
        return self.wait_for_view()

    def _act(self, kind, actions):
        self._ask("/actions", {"actions": [{"type": kind, "id": kind, "actions": actions}]})
        self.run("return new Promise(done => requestAnimationFrame(() => setTimeout(done, 200)))")
        self.wait_for_view()

    def _in_view(self, x, y):
        return {"origin": self._element("//*[@id='canvas']"), "x": x, "y": y}

    def point_at(self, x, y):
        """Pixels from the middle of the view."""
        self._act("pointer", [{"type": "pointerMove", **self._in_view(x + k, y)} for k in (1, 0)])

    def drag(self, x, y):
        moves = [{"type": "pointerMove", **self._in_view(x * k // 2, y * k // 2)} for k in range(3)]
        press, release = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        self._act("pointer", [moves[0], press, *moves[1:], release])

    def scroll(self, amount):
        self._act(
            "wheel", [{"type": "scroll", "deltaX": 0, "deltaY": amount, **self._in_view(0, 0)}]
        )

    def screenshot(self, whole_page=False):
        """(height, width, 3) bytes of the view, or of the window."""
        (element,) = self._element("//*[@id='canvas']").values()
        content = self._ask("/screenshot" if whole_page else f"/element/{element}/screenshot")
        return np.array(Image.open(io.BytesIO(base64.b64decode(content))).convert("RGB"))

    def errors(self):
        entries = self._ask("/se/log", {"type": "browser"})
        return [entry["message"] for entry in entries if entry["level"] == "SEVERE"]

    def requests(self):
        """The addresses that were asked for, apart from data that the page holds."""
        entries = self._ask("/se/log", {"type": "performance"})
        events = (json.loads(entry["message"])["message"] for entry in entries)
        sent = (each["params"] for each in events if each["method"] == "Network.requestWillBeSent")
        return [url for each in sent if not (url := each["request"]["url"]).startswith("data:")]
