"""A real Chromium at a phone's size, worked by touch through its DevTools pipe."""

import base64
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from bench.rig import wait_for

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Browser:
    def __init__(self) -> None:
        self._profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        flags = "--headless --no-sandbox --disable-gpu --no-first-run --remote-debugging-pipe "
        # Nothing but loopback resolves, which also shows that the page needs no internet.
        rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        command = [str(CHROMIUM), *flags.split(), rules, f"--user-data-dir={self._profile.name}"]
        command += ["--disable-background-networking", "--disable-component-update"]
        self._process: Any = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._count, self._unread = 0, b""

    def ask(self, method: str, session: str | None = None, **parameters: Any) -> Any:
        self._count += 1
        question = {"id": self._count, "method": method, "params": parameters}
        question |= {"sessionId": session} if session else {}
        os.write(self._process.stdin.fileno(), json.dumps(question).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                if not (more := os.read(self._process.stdout.fileno(), 1 << 20)):
                    raise RuntimeError("Chromium has ended.")
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            if (answer := json.loads(text)).get("id") == self._count:
                return answer["result"]

    def close(self) -> None:
        self._process.terminate()
        self._process.wait()
        self._profile.cleanup()


class Phone:
    def __init__(self, browser: Browser, url: str, *, wait: bool = True) -> None:
        self._browser = browser
        target = browser.ask("Target.createTarget", url="about:blank", newWindow=True)
        self._session = browser.ask("Target.attachToTarget", flatten=True, **target)["sessionId"]
        self.resize(390, 844)
        self.ask("Emulation.setTouchEmulationEnabled", enabled=True)
        self.ask("Page.navigate", url=url)
        if wait:
            wait_for(lambda: self.value("document.getElementById('lost')?.hidden"), 60)

    def ask(self, method: str, **parameters: Any) -> Any:
        return self._browser.ask(method, self._session, **parameters)

    def resize(self, width: int, height: int) -> None:
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
        self.ask("Emulation.setDeviceMetricsOverride", **size)

    def value(self, script: str) -> Any:
        answer = self.ask("Runtime.evaluate", expression=script, returnByValue=True)
        return answer["result"].get("value")

    def text(self, selector: str) -> str:
        return str(self.value(f"document.querySelector({selector!r}).textContent"))

    def point(self, selector: str, share: float) -> dict[str, float]:
        """`share` is how far across the element."""
        box = self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        return {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}

    def touch(self, kind: str, selector: str, share: float = 0.5) -> None:
        """`kind` is Start, Move or End."""
        points = [] if kind == "End" else [self.point(selector, share)]
        self.ask("Input.dispatchTouchEvent", type=f"touch{kind}", touchPoints=points)

    def drag(self, selector: str, first: float, *shares: float) -> None:
        self.touch("Start", selector, first)
        for share in shares:
            self.touch("Move", selector, share)
        self.touch("End", selector)

    def swipe(
        self,
        selector: str,
        offsets: list[tuple[float, float]],
        *,
        land: bool = True,
        lift: bool = True,
    ) -> None:
        """From the element's middle through these offsets from it, in pixels."""
        middle = self.point(selector, 0.5)
        if land:
            self.touch("Start", selector)
        for across, down in offsets:
            point = {"x": middle["x"] + across, "y": middle["y"] + down}
            self.ask("Input.dispatchTouchEvent", type="touchMove", touchPoints=[point])
        if lift:
            self.touch("End", selector)

    def screenshot(self, path: Path) -> None:
        path.write_bytes(base64.b64decode(self.ask("Page.captureScreenshot")["data"]))
