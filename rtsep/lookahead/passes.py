"""A `studio` engine's pass through a song, and the correction of one stretch of it."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from rtsep.dsp.core import Core
from rtsep.dsp.knobs import SILENCE_DB
from rtsep.dsp.layout import DRUMS, MIX, REFRESH_STEPS
from rtsep.lookahead import stretch
from rtsep.lookahead.tape import Tape

# In steps of 2.9 ms, and multiples of `REFRESH_STEPS`.
STRETCH, AROUND, CROSSFADE = 10752, 5120, 64
"""31 s are improved at a time, by the 15 s on either side too."""
RUN_IN, RINGING = 4608, 64
"""An engine is warm after 13 s of sound, and silent after 0.2 s of silence."""
PIECES = ("kick_db", "snare_db", "cymbals_db")
_TAIL_GRIDS = 4
"""The correction's long frames reach so far past the last sound."""


class Song(Protocol):
    sounds_until: int

    def read(self, start: int, end: int) -> np.ndarray: ...


class Pass:
    """It goes through the song only as far as it is asked to."""

    def __init__(self, core: Core, song: Song) -> None:
        self.core, self.tracks = core, Tape(3, core.channels)
        self._song, self._at = song, 0

    def read(self, start: int, end: int) -> np.ndarray:
        step, delay = self.core.step, self.core.latency_samples
        grid = REFRESH_STEPS * step
        warm_from = (start - RUN_IN * step) // grid * grid
        if self._at < warm_from:
            self.core.reset()
            self._at = warm_from
        until = min(end, self._song.sounds_until + RINGING * step) + delay
        while self._at < until:
            block = self._song.read(self._at, min(until, self._at + (1 << 16)))
            self.tracks.write(self._at - delay, self.core.separate(block))
            self._at += block.shape[1]
        return self.tracks.read(start, end)

    def correction(self, weights: dict[str, np.ndarray], number: int) -> np.ndarray:
        """What to add to the drums of a stretch, and on into the next for a crossfade."""
        step = self.core.step
        start, grid = number * STRETCH * step, stretch.GRID_STEPS * step
        out = np.zeros((self.core.channels, (STRETCH + CROSSFADE) * step), np.float32)
        first = max(start - AROUND * step, 0)
        silent_from = max(self._song.sounds_until + _TAIL_GRIDS * grid, first)
        tracks = self.read(first, min(start + (STRETCH + AROUND) * step, silent_from))
        sounding = np.flatnonzero(tracks[MIX].any(axis=0))
        end = (int(sounding[-1]) // grid + _TAIL_GRIDS) * grid if sounding.size else 0
        if end > start - first:
            mixture, drums = tracks[MIX, :, :end], tracks[DRUMS, :, :end]
            own = slice(start - first, min(start - first + out.shape[1], mixture.shape[1]))
            out[:, : own.stop - own.start] = stretch.correction(
                weights, mixture, drums, self.core.sample_rate, step, own
            )
        return out


def amount(knobs: Mapping[str, float]) -> float:
    """How much of the correction is wanted. It knows no kit pieces, so it yields to a cut."""
    cut_db = 0.0 if knobs["bypass"] else min(0.0, *(knobs[name] for name in PIECES))
    return knobs["refine"] * knobs["recall"] * (10 ** (cut_db / 20) if cut_db > SILENCE_DB else 0)
