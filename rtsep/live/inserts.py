"""Runs a preset's effects in a Python thread beside the callback, which they delay."""

import threading
import time
from typing import Any, NamedTuple

import numpy as np

from rtsep.control.desk import Desk
from rtsep.dsp.constants import MIX
from rtsep.dsp.faders import Faders
from rtsep.errors import InputError
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.notices import Notices
from rtsep.pedal.contract import BUFFER_SIZE
from rtsep.pedal.rack import Rack

MAX_DELAY_S = 2.0


class Loaded(NamedTuple):
    rack: Rack | None
    latency: int
    """The effects' own latency, in frames."""
    delay: int


class Inserts:
    def __init__(self, memory: Memory, desk: Desk, safety_ms: float, notices: Notices) -> None:
        self._own, self._desk, self._core = memory.shared.effects, desk, desk.core
        self._notices = notices
        self._safety = round(safety_ms * desk.core.sample_rate / 1000)
        self._stems, self._wet = memory.ring("stems"), memory.ring("wet")
        self._playing = self._wanted = Loaded(None, 0, 0)
        self._position = 0
        self.failure = ""
        self._follow_desk()
        desk.knob_watchers.append(self._follow_desk)
        desk.preset_watchers.append(self._follow_desk)
        self._begin(self.load(desk.loaded.effects.boards))

    def _follow_desk(self, *_: object) -> None:
        self._own.dry_limit = self._desk.dry_gain

    def load(self, boards: dict[str, Any]) -> Loaded:
        """Prepare effects without touching what plays. Some plugins need the main thread for it."""
        if not boards:
            return Loaded(None, 0, 0)
        core = self._core
        # The callback's faders serve the dry stems, so the wet ones need a second set.
        faders = Faders(core.knobs, core.sample_rate, quick=True)
        rack, latency = Rack(faders, core.sample_rate, core.channels, boards, BUFFER_SIZE), 0
        while latency + self._safety <= MAX_DELAY_S * core.sample_rate:
            ready = rack(np.zeros((3, core.channels, 4096), np.float32)).shape[2]
            latency += 4096 - ready
            if ready:
                return Loaded(rack, latency, latency + self._safety)
        raise InputError(f"these effects would delay the sound by more than {MAX_DELAY_S:g} s.")

    def _begin(self, loaded: Loaded) -> None:
        """Before the stream starts: be wet from the first sample."""
        self._wanted = loaded
        self._take_over(0)
        self._own.delay, self._own.wet_from = loaded.delay, -loaded.delay
        self._own.wet_gain = bool(loaded.rack)
        self._own.dry_cut[MIX] = 1 - self._own.dry_limit

    def switch(self, loaded: Loaded) -> None:
        self._wanted = loaded

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if self._wanted is not self._playing:
                self._own.wet_wanted = 0
                if not self._own.wet_gain:
                    self._take_over(self._stems.written, ease=True)
            rack = self._playing.rack
            if rack and not self.failure:
                try:
                    self._work(rack)
                except Exception as error:  # Whatever an effect does, the show goes on.
                    self._own.wet_wanted = 0
                    self.failure = str(error) or type(error).__name__
                    self._notices.error(
                        f"the effects stopped, and the dry stems play on: {self.failure}"
                    )
            time.sleep(0.001 if rack else 0.01)

    def _take_over(self, position: int, *, ease: bool = False) -> None:
        self._playing, self._position, self.failure = self._wanted, position, ""
        if rack := self._playing.rack:
            rack.jump()
        self._wet.move_to(position - self._playing.latency)
        self._own.wet_from = position + (rack.ease_in() if rack and ease else 0)
        self._own.wanted_delay = self._playing.delay
        self._own.wet_wanted = self._own.matching = bool(rack)

    def _work(self, rack: Rack) -> None:
        end = self._stems.written
        # What is already too late to be heard is skipped, or a slow chain would never catch up.
        if (late := end - self._position - 2 * self._safety) > 0:
            self._position += late
            self._wet.move_to(self._wet.written + late)
        if end > self._position:
            rack.dry_gain = float(self._own.dry_limit)
            wet = rack(self._stems.read(self._position, end).reshape(3, self._core.channels, -1))
            self._wet.append(wet.reshape(3 * self._core.channels, wet.shape[2]))
            self._position = end
