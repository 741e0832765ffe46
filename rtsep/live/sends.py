"""Runs a preset's effects in a Python thread beside the callback, a fixed time ahead of it."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rtsep.dsp.constants import MIX
from rtsep.dsp.core import Core
from rtsep.errors import InputError
from rtsep.live.audio.shared_memory import Memory
from rtsep.pedal.contract import BUFFER_SIZE
from rtsep.pedal.rack import Rack

MAX_DELAY_S = 2.0


class Loaded(NamedTuple):
    rack: Rack | None
    held: int
    """The effects' own latency, in frames."""
    delay: int


class Sends:
    def __init__(
        self, memory: Memory, core: Core, slack_ms: float, say: Callable[[str], None]
    ) -> None:
        self._bridge, self._core, self._say = memory.bridge, core, say
        self._slack = round(slack_ms * core.sample_rate / 1000)
        self._stems, self._wet = memory.tape("stems"), memory.tape("wet")
        self._playing = self._wanted = Loaded(None, 0, 0)
        self._position = 0
        self.failure = ""

    def load(self, boards: dict[str, Any]) -> Loaded:
        """Prepare effects without touching what plays. Some plugins need the main thread for it."""
        if not boards:
            return Loaded(None, 0, 0)
        core = self._core
        # The callback's faders serve the dry stems, so the wet ones need a second set.
        faders = Core(core.sample_rate, core.channels, core.latency, None, {})
        faders.fade_job = core.fade_job
        rack, held = Rack(faders, boards, BUFFER_SIZE), 0
        while held + self._slack <= MAX_DELAY_S * core.sample_rate:
            ready = rack(np.zeros((3, core.channels, 4096), np.float32)).shape[2]
            held += 4096 - ready
            if ready:
                return Loaded(rack, held, held + self._slack)
        raise InputError(f"these effects would delay the sound by more than {MAX_DELAY_S:g} s.")

    def begin(self, loaded: Loaded) -> None:
        """Before the stream starts: be wet from the first sample."""
        self._wanted = loaded
        self._take_over(0)
        self._bridge["delay"], self._bridge["wet_from"] = loaded.delay, -loaded.delay
        self._bridge["wet_gain"] = bool(loaded.rack) and not self._bridge["bypassed"]
        self._bridge["dry_cut"][MIX] = 1 - self._bridge["dry_limit"]

    def switch(self, loaded: Loaded) -> None:
        self._wanted = loaded

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if self._wanted is not self._playing:
                self._bridge["wet_wanted"] = 0
                if not self._bridge["wet_gain"]:
                    self._take_over(self._stems.written, ease=True)
            rack = self._playing.rack
            if rack and not self.failure:
                try:
                    self._work(rack)
                except Exception as error:  # Whatever an effect does, the show goes on.
                    self._bridge["wet_wanted"] = 0
                    self.failure = str(error) or type(error).__name__
                    self._say(
                        f"error: the effects stopped, and the dry stems play on: {self.failure}"
                    )
            time.sleep(0.001 if rack else 0.01)

    def _take_over(self, position: int, *, ease: bool = False) -> None:
        self._playing, self._position, self.failure = self._wanted, position, ""
        if rack := self._playing.rack:
            rack.faders.knobs[()] = self._core.knobs
            rack.faders.reset()
        self._wet.move_to(position - self._playing.held)
        self._bridge["wet_from"] = position + (rack.ease_in() if rack and ease else 0)
        self._bridge["wanted_delay"] = self._playing.delay
        self._bridge["wet_wanted"] = self._bridge["matching"] = bool(rack)

    def _work(self, rack: Rack) -> None:
        end = self._stems.written
        # What is already too late to be heard is skipped, or a slow chain would never catch up.
        if (late := end - self._position - 2 * self._slack) > 0:
            self._position += late
            self._wet.move_to(self._wet.written + late)
        if end > self._position:
            rack.faders.knobs[()] = self._core.knobs
            wet = rack(self._stems.read(self._position, end).reshape(3, self._core.channels, -1))
            self._wet.append(wet.reshape(3 * self._core.channels, wet.shape[2]))
            self._position = end
