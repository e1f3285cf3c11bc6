"""Headless Chromium, driven over its DevTools pipe."""

import itertools
import json
import os
import select
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import dataclass

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)

_FLAGS = (
    "--headless",
    "--remote-debugging-pipe",
    "--no-sandbox",  # it cannot start as root with one, and it opens only the tests' own pages
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # a request is recorded, but cannot leave the machine
)
_PATIENCE_S = 120
_READ = """(async () => ({
    headline: document.querySelector("h1")?.innerText,
    text: document.body.innerText,
    scripts: document.scripts.length,
    too_wide: document.documentElement.scrollWidth > document.documentElement.clientWidth,
    colours: Object.fromEntries(await Promise.all([...document.images].map(async image => {
        try { await image.decode(); } catch { return [image.alt, 0]; }
        const canvas = new OffscreenCanvas(200, 100).getContext("2d");
        canvas.drawImage(image, 0, 0, 200, 100);
        return [image.alt, new Set(new Uint32Array(canvas.getImageData(0, 0, 200, 100).data.buffer)).size];
    }))),
}))()"""


@dataclass(frozen=True)
class Visit:
    headline: str
    text: str
    scripts: int
    too_wide: bool
    colours: dict  # how many each image has, by its alt text; 0 if it does not decode
    errors: list
    requests: list  # but for the page itself and the data in it


class Browser:
    def __init__(self, commands, answers):
        self._commands, self._answers = commands, answers
        self._numbers, self._unread, self._events = itertools.count(1), b"", []

    def visit(self, path, width=1000):
        url, self._events = path.resolve().as_uri(), []
        target = self._call("Target.createTarget", url="about:blank")
        session = self._call("Target.attachToTarget", **target, flatten=True)["sessionId"]
        for domain in ("Page", "Runtime", "Log", "Network"):
            self._call(f"{domain}.enable", session)
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", session, **screen)
        self._call("Page.setLifecycleEventsEnabled", session, enabled=True)
        loader = self._call("Page.navigate", session, url=url)["loaderId"]
        while not any((each["name"], each["loaderId"]) == ("load", loader) for each in self._of("Page.lifecycleEvent")):
            self._receive()
        seen = self._call("Runtime.evaluate", session, expression=_READ, awaitPromise=True, returnByValue=True)
        self._call("Target.closeTarget", **target)
        errors = [each["exceptionDetails"]["exception"]["description"] for each in self._of("Runtime.exceptionThrown")]
        errors += [each["entry"]["text"] for each in self._of("Log.entryAdded") if each["entry"]["level"] == "error"]
        asked = [each["request"]["url"] for each in self._of("Network.requestWillBeSent")]
        requests = [each for each in asked if each != url and not each.startswith("data:")]
        return Visit(**seen["result"]["value"], errors=errors, requests=requests)

    def _of(self, method):
        return [event["params"] for event in self._events if event.get("method") == method]

    def _call(self, method, session=None, **params):
        command = {"id": next(self._numbers), "method": method, "params": params}
        os.write(self._commands, json.dumps(command | ({"sessionId": session} if session else {})).encode() + b"\0")
        while (answer := self._receive()).get("id") != command["id"]:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._answers], [], [], _PATIENCE_S)[0], "Chromium does not answer"
            chunk = os.read(self._answers, 1 << 20)
            assert chunk, "Chromium has stopped"
            self._unread += chunk
        message, self._unread = self._unread.split(b"\0", 1)
        self._events.append(json.loads(message))
        return self._events[-1]


@contextmanager
def open_browser(profile):
    # Chromium reads commands from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh", CHROMIUM, *_FLAGS, f"--user-data-dir={profile}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            yield Browser(process.stdin.fileno(), process.stdout.fileno())
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
