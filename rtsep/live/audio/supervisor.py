"""Starts the driver's process, watches it, and starts another when the device is lost."""

import multiprocessing
import time
from collections.abc import Callable
from contextlib import suppress

from rtsep.errors import InputError
from rtsep.live.audio import devices, driver
from rtsep.live.audio.bridge import CLOSING_S
from rtsep.live.audio.routing import Routing
from rtsep.live.audio.shared_memory import Memory

_STALL_S = 3.0


class Audio:
    def __init__(
        self, memory: Memory, routing: Routing, buffer_ms: float | None, say: Callable[[str], None]
    ) -> None:
        self._setup, self._routing, self._say = (memory, routing, buffer_ms), routing, say
        self._reported_s: list[float] = []
        self._progress = (0, time.monotonic())
        bridge = self._bridge = memory.bridge
        bridge["inputs"][: len(routing.inputs)] = routing.inputs
        bridge["outputs"][: len(routing.outputs)] = routing.outputs
        bridge["output_count"] = len(routing.outputs)
        bridge["device_inputs"] = max(routing.inputs) + 1 if routing.source else 0
        bridge["device_outputs"] = max(routing.outputs)[0] + 1

    @property
    def delay_s(self) -> float:
        """The device's delay, in and out.

        For JACK, PortAudio takes a period off each way. From another program's port, which has no
        delay, that leaves a negative number, which wraps round to hours.
        """
        sink, rate = self._routing[1:3]
        period_s = int(self._bridge["block"]) / rate * sink.system.startswith("JACK")
        return sum(seconds + period_s for seconds in self._reported_s if 0 <= seconds < 60)

    def launch(self) -> None:
        """Returns at once, so that the driver loads while the host does."""
        devices.release()
        spawn = multiprocessing.get_context("spawn")
        self._driver, theirs = spawn.Pipe()
        self._process = spawn.Process(target=driver.main, args=(theirs, *self._setup), daemon=True)
        self._process.start()
        theirs.close()

    def opened(self, wait_s: float | None) -> bool:
        """Whether the driver now has the device open. Raises if it says why it has not."""
        try:
            if not self._driver.poll(wait_s):
                return False
            word, detail = self._driver.recv()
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
                raise DriverEnded(f'"{self._routing.sink.name}" opened, but does not play.')
            time.sleep(0.002)

    def running(self) -> bool:
        """False once the driver has ended, or has made no progress for some seconds."""
        clock, now = int(self._bridge["clock"]), time.monotonic()
        if clock != self._progress[0]:
            self._progress = (clock, now)
        return self._process.is_alive() and now - self._progress[1] < _STALL_S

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
