"""Starts the driver's process, watches it, and starts another when the device is lost."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import NamedTuple

from rtsep.errors import InputError
from rtsep.hush import hushed
from rtsep.live.audio import devices, driver
from rtsep.live.audio.channels import CLOSING_S
from rtsep.live.audio.routing import Routing
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.notices import Notices
from rtsep.live.processes import Child

_STALL_S = 3.0
_SILENT_S = 30.0
"""A driver that says nothing for so long while it opens a device has hung."""


class Launched(NamedTuple):
    """A driver's process that has been told nothing yet."""

    memory: Memory
    child: Child


@contextmanager
def launched_early() -> Iterator[Launched]:
    """For a `Host` that is about to be made."""
    memory = Memory()
    with hushed():
        child = Child(driver.main, memory)
    try:
        yield Launched(memory, child)
    finally:
        child.end()


class Driver:
    """The host's end of that process. After the start, only the device's watcher calls it."""

    def __init__(
        self, memory: Memory, routing: Routing, ceiling_db: float, notices: Notices
    ) -> None:
        self.is_lost = False
        self._memory = memory
        self._routing = routing
        self._notices = notices
        self._reported_s: list[float] = []
        self._progress = (0, time.monotonic())
        self._shared = memory.shared
        self._shared.limiter.ceiling = 10 ** (ceiling_db / 20)
        channels = self._shared.channels
        thru = self._shared.thru
        outputs = routing.outputs
        channels.device_inputs = routing.opened_inputs
        channels.device_outputs = routing.opened_outputs
        channels.inputs[: len(routing.inputs)] = routing.inputs
        channels.output_count = len(outputs)
        channels.output_channels[: len(outputs)] = [output.channel for output in outputs]
        channels.output_tracks[: len(outputs)] = [output.track for output in outputs]
        channels.output_sources[: len(outputs)] = [output.source for output in outputs]
        thru.count = len(routing.thru)
        thru.inputs[: thru.count] = routing.thru
        thru.shares[: len(outputs), : thru.count] = routing.thru_shares()
        # What is already playing at the inputs fades in. A song keeps its first hit whole.
        (thru if self._shared.playback.songs.rows else channels).opening = 1

    @property
    def delay_s(self) -> float:
        """The device's delay, in and out.

        For JACK, PortAudio takes a period off each way. From another program's port, which has no
        delay, that leaves a negative number, which wraps round to hours.
        """
        routing = self._routing
        period_s = int(self._shared.block) / routing.rate if routing.sink.is_jack else 0
        return sum(seconds + period_s for seconds in self._reported_s if 0 <= seconds < 60)

    def launch(self, early: Launched | None = None) -> None:
        """Returns at once, so that the driver loads while the host does."""
        devices.release()
        self._child = early.child if early else Child(driver.main, self._memory)
        self._child.send(self._routing)
        self._has_code = False

    def connect(
        self,
        stop: threading.Event,
        complain: Callable[[InputError], None],
        once_open: Callable[[], None] | None = None,
    ) -> bool:
        """Try until sound flows. Each new trouble goes to `complain`, which may raise it."""
        complaint = ""
        while not stop.is_set():
            try:
                if not self._opened():
                    continue
            except InputError as error:
                trouble = error
            else:
                if once_open:
                    once_open()
                    once_open = None
                try:  # A new JACK client shows its ports before they can be connected.
                    self._start()
                    return True
                except DriverEnded as error:
                    trouble = error
            if complaint != (complaint := str(trouble)):
                complain(trouble)
            if isinstance(trouble, DriverEnded):
                self.close()
                self.launch()
        return False

    def recover(
        self, stop: threading.Event, quietly: Callable[[], AbstractContextManager[None]], gap: str
    ) -> None:
        """Once it is no longer `running`. quietly: keeps other clients off the server meanwhile."""

        def complain(error: InputError) -> None:
            if not isinstance(error, Away | DriverEnded):
                cause = str(error).partition(". ")[0]
                self._notices.error(f"the device is back, but {cause}. Set it as it was.")

        self.is_lost = True
        since = time.monotonic()
        self._notices.error(
            f'the audio device "{self._lost()}" is gone. Waiting for it, with the knobs kept.'
        )
        with quietly():
            self.close()
            self._shared.channels.opening = 1
            self.launch()
            if self.connect(stop, complain):
                seconds = time.monotonic() - since
                self._notices.info(f"the device is back after {seconds:.1f} s.{gap}")
                self.is_lost = False

    def _opened(self) -> bool:
        """Whether the driver now has the device open. Raises if it says why it has not."""
        try:
            if not self._has_code:
                self._child.send_code()
                self._has_code = True
                self._heard_at = time.monotonic()
            if not self._child.pipe.poll(0.1):
                if time.monotonic() - self._heard_at > _SILENT_S:
                    raise DriverEnded(f'the driver of "{self._routing.sink.name}" does not answer.')
                return False
            (word, detail) = self._child.pipe.recv()
            self._heard_at = time.monotonic()
        except (EOFError, OSError):
            raise DriverEnded(f'the driver of "{self._routing.sink.name}" crashed.') from None
        if word != "open":
            raise (Away if word == "away" else InputError)(detail)
        self._reported_s, compiled = detail
        if not compiled:
            self._notices.warn("this sounddevice takes no compiled callback, so a Python one runs.")
        return True

    def _start(self) -> None:
        """Returns once sound is flowing."""
        self._progress = first = (int(self._shared.clock), time.monotonic())
        self._child.send("start")
        while self._progress == first:
            if not self.running():
                why = " ".join(self._last_words().values())
                raise DriverEnded(
                    f'"{self._routing.sink.name}" opened, but does not play. {why}'.strip()
                )
            time.sleep(0.002)

    def running(self) -> bool:
        """False once the driver has ended, or has made no progress for some seconds."""
        clock, now = int(self._shared.clock), time.monotonic()
        if clock != self._progress[0]:
            self._progress = (clock, now)
        return self._child.process.is_alive() and now - self._progress[1] < _STALL_S

    def _lost(self) -> str:
        """The name of what has gone, once it is no longer `running`."""
        said = self._last_words()
        if "fault" in said:
            self._notices.error(f"{said['fault']}")
        return said.get("lost", self._routing.sink.name)

    def _last_words(self) -> dict[str, str]:
        """What a driver that has ended said as it did, if anything: the detail, by its word."""
        with suppress(EOFError, OSError):
            if self._child.pipe.poll():
                return dict([self._child.pipe.recv()])
        return {}

    def finish(self) -> None:
        """Fade out, let the device play what it holds, and close."""
        if self.running():
            self._shared.channels.closing = 1
            time.sleep(2 * CLOSING_S + self.delay_s)
        self.close()

    def close(self) -> None:
        self._child.send("stop")
        self._child.end(_STALL_S)
        self._shared.meters.load = 0


class Away(InputError):
    """The device is not there, and the driver goes on looking for it."""


class DriverEnded(InputError):
    """The driver must be launched again."""
