"""Headless Chromium, driven over a DevTools pipe."""

import base64
import itertools
import json
import os
import shutil
import subprocess
from pathlib import Path

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
]
NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def find_chromium():
    return next(filter(None, map(shutil.which, ("google-chrome", "chromium", "chromium-browser"))), None)


class Browser:
    def __init__(self, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        # Chromium reads commands from descriptor 3 and answers on 4.
        launcher = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", find_chromium()]
        self.process = subprocess.Popen([*launcher, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.ids, self.unread, self.events, self.session = itertools.count(1), b"", [], {}
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        number = self._send(method, **params)
        while (message := self._receive()).get("id") != number:
            pass
        assert "error" not in message, message
        return message["result"]

    def _send(self, method, **params):
        number = next(self.ids)
        request = {"id": number, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        self.process.stdin.flush()
        return number

    def _receive(self):
        while b"\0" not in self.unread:
            chunk = self.process.stdout.read1(1 << 20)
            assert chunk, "Chromium ended"
            self.unread += chunk
        text, self.unread = self.unread.split(b"\0", 1)
        self.events.append(message := json.loads(text))
        if message.get("method") == "Fetch.requestPaused":
            self._send(
                "Fetch.fulfillRequest",
                requestId=message["params"]["requestId"],
                responseCode=200,
                responseHeaders=[{"name": "Content-Type", "value": "text/html"}],
                body=base64.b64encode(self.page).decode(),
            )
        return message

    def seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    def open(self, path, width=1360, height=1000):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.events.clear()
        self.page = Path(path).read_bytes()
        # Handed over the pipe, since a snap's Chromium has a temporary folder of its own.
        self.call("Fetch.enable", patterns=[{"resourceType": "Document"}])
        self.call("Page.navigate", url=Path(path).resolve().as_uri())
        while not self.seen("Page.loadEventFired"):
            self._receive()
        self.settle()

    def run(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def settle(self):
        self.run(NEXT_FRAME)

    def each(self, selector, expression="e.textContent"):
        return self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map((e) => {expression})")

    def text(self, selector="body"):
        return self.each(selector, "e.innerText")[0]

    def click(self, selector):
        find = f"document.querySelector({json.dumps(selector)})"
        self.run(f"{find}.dispatchEvent(new MouseEvent('click', {{bubbles: true}}))")

    def follow(self, selector):
        """Click a link that loads the page again."""
        self.events.clear()
        self.click(selector)
        while not self.seen("Page.loadEventFired"):
            self._receive()
        self.settle()

    def enter(self, selector, value):
        self.each(selector, f"(e.value = {json.dumps(value)}, e.dispatchEvent(new Event('input')))")

    def complaints(self):
        """Script errors, malformed attributes, dialogs and attempts to fetch anything."""
        fetched = [each["request"]["url"] for each in self.seen("Network.requestWillBeSent")][1:]
        return fetched + self.seen(
            "Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening"
        )

    def screenshot(self, path):
        Path(path).write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))

    def close(self):
        self.session = {}
        self.call("Browser.close")
        self.process.communicate(timeout=30)
