"""Starts the driver's process, watches it, and starts another when the device is lost."""

import multiprocessing
import time
from collections.abc import Callable
from contextlib import suppress

from rtsep.dsp.base import native
from rtsep.dsp.core import ENGINE
from rtsep.errors import InputError
from rtsep.live.audio import devices, driver
from rtsep.live.audio.bridge import CALLBACK, CLOSING_S
from rtsep.live.audio.routing import Routing
from rtsep.live.audio.shared_memory import Memory

_STALL_S = 3.0
_SILENT_S = 30.0
"""A driver that says nothing for so long while it opens a device has hung."""


class Audio:
    def __init__(self, memory: Memory, routing: Routing, say: Callable[[str], None]) -> None:
        self._memory, self._routing, self._say = memory, routing, say
        self._reported_s: list[float] = []
        self._progress = (0, time.monotonic())
        bridge = self._bridge = memory.bridge
        outputs, thru = routing.outputs, routing.thru
        bridge["device_inputs"] = routing.opened_inputs
        bridge["device_outputs"] = routing.opened_outputs
        bridge["inputs"][: len(routing.inputs)] = routing.inputs
        bridge["output_count"], bridge["thru_count"] = len(outputs), len(thru)
        bridge["output_channels"][: len(outputs)] = [output.channel for output in outputs]
        bridge["output_tracks"][: len(outputs)] = [output.track for output in outputs]
        bridge["output_sources"][: len(outputs)] = [output.source for output in outputs]
        bridge["thru_inputs"][: len(thru)] = thru
        bridge["thru_shares"][: len(outputs), : len(thru)] = routing.thru_shares()

    @property
    def delay_s(self) -> float:
        """The device's delay, in and out.

        For JACK, PortAudio takes a period off each way. From another program's port, which has no
        delay, that leaves a negative number, which wraps round to hours.
        """
        routing = self._routing
        period_s = int(self._bridge["block"]) / routing.rate if routing.sink.is_jack else 0
        return sum(seconds + period_s for seconds in self._reported_s if 0 <= seconds < 60)

    def launch(self) -> None:
        """Returns at once, so that the driver loads while the host does."""
        devices.release()
        spawn = multiprocessing.get_context("spawn")
        self._driver, theirs = spawn.Pipe()
        self._process = spawn.Process(
            target=driver.main, args=(theirs, self._memory, self._routing), daemon=True
        )
        self._process.start()
        theirs.close()
        self._has_code = False

    def opened(self, wait_s: float | None) -> bool:
        """Whether the driver now has the device open. Raises if it says why it has not."""
        builds = {module: native.build(module) for module in (ENGINE, CALLBACK)}
        try:
            if not self._has_code:  # So it never compiles, even where nothing can be cached.
                self._driver.send({name: b._replace(bitcode=b"") for name, b in builds.items()})
                self._has_code, self._heard_at = True, time.monotonic()
            if not self._driver.poll(_SILENT_S if wait_s is None else wait_s):
                if wait_s is None or time.monotonic() - self._heard_at > _SILENT_S:
                    raise DriverEnded(f'the driver of "{self._routing.sink.name}" does not answer.')
                return False
            (word, detail), self._heard_at = self._driver.recv(), time.monotonic()
        except (EOFError, OSError):
            raise DriverEnded(f'the driver of "{self._routing.sink.name}" crashed.') from None
        if word != "open":
            raise (Away if word == "away" else InputError)(detail)
        self._reported_s, compiled = detail
        if not compiled:
            self._say("warning: this sounddevice takes no compiled callback, so a Python one runs.")
        return True

    def start(self) -> None:
        """Returns once sound is flowing."""
        self._progress = first = (int(self._bridge["clock"]), time.monotonic())
        with suppress(OSError):
            self._driver.send("start")
        while self._progress == first:
            if not self.running():
                why = " ".join(self._last_words().values())
                raise DriverEnded(
                    f'"{self._routing.sink.name}" opened, but does not play. {why}'.strip()
                )
            time.sleep(0.002)

    def running(self) -> bool:
        """False once the driver has ended, or has made no progress for some seconds."""
        clock, now = int(self._bridge["clock"]), time.monotonic()
        if clock != self._progress[0]:
            self._progress = (clock, now)
        return self._process.is_alive() and now - self._progress[1] < _STALL_S

    def lost(self) -> str:
        """The name of what has gone, once it is no longer `running`."""
        said = self._last_words()
        if "fault" in said:
            self._say(f"error: {said['fault']}")
        return said.get("lost", self._routing.sink.name)

    def _last_words(self) -> dict[str, str]:
        """What a driver that has ended said as it did, if anything: the detail, by its word."""
        with suppress(EOFError, OSError):
            if self._driver.poll():
                return dict([self._driver.recv()])
        return {}

    def finish(self) -> None:
        """Fade out, let the device play what it holds, and close."""
        if self.running():
            self._bridge["closing"] = 1
            time.sleep(2 * CLOSING_S + self.delay_s)
        self.close()

    def close(self) -> None:
        with suppress(OSError):
            self._driver.send("stop")
        self._process.join(_STALL_S)
        self._process.kill()
        self._process.join()
        self._bridge["load"] = 0


class Away(InputError):
    """The device is not there, and the driver goes on looking for it."""


class DriverEnded(InputError):
    """The driver must be launched again."""
