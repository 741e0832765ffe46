"""The faders without an engine, for tracks that have been through effects."""

import numpy as np

from rtsep.dsp.base import native, records
from rtsep.dsp.core import ENGINE, address_of
from rtsep.dsp.synthesis import faders


class Faders:
    """They follow `knobs`, a record of `KNOB_VALUES` such as a `Core`'s, wherever that is written.

    Audio is contiguous float32, and is changed in place.
    """

    def __init__(self, knobs: np.ndarray, rate: float, *, quick: bool = False) -> None:
        self.knobs = knobs
        self._rate = float(rate)
        self.is_quick = quick
        """As on stage."""
        self._engine = native.library(ENGINE)
        self._state = records.allocate(faders.STATE)
        self._addresses = (self._state.ctypes.data, knobs.ctypes.data)
        self._has_begun = False

    def twin(self, *, frozen: bool = False) -> "Faders":
        """Others that stand where these do. If `frozen`, they follow the knobs no further."""
        knobs = self.knobs
        if frozen:
            knobs = records.allocate(faders.KNOB_VALUES)
            knobs[()] = self.knobs
        made = Faders(knobs, self._rate, quick=self.is_quick)
        made._state[()] = self._state
        made._has_begun = self._has_begun
        return made

    def fade(self, tracks: np.ndarray) -> None:
        """From (input, drums and rest, channels, frames) to the remix and the stems as faded."""
        _, channels, frames = tracks.shape
        if frames:
            rate = self._begin()
            self._engine.rtsep_fade(*self._addresses, rate, address_of(tracks), channels, frames)

    def bypass(self, wet: np.ndarray, dry: np.ndarray) -> None:
        """Cross `wet` over to `dry`, as far as the bypass is on. Both are (..., frames)."""
        if frames := wet.shape[-1]:
            rate, rows = self._begin(), wet.size // frames
            audio = address_of(wet), address_of(dry)
            self._engine.rtsep_bypass(*self._addresses, rate, *audio, rows, frames)

    def _begin(self) -> float:
        """The knobs apply at once to the first block. Returns the rate as the kernels want it."""
        if not self._has_begun:
            faders.jump(records.View(self._state), records.View(self.knobs))
            self._has_begun = True
        return self._rate * faders.QUICK if self.is_quick else self._rate
