"""A `studio` engine's pass through a song, and the correction of one segment of it."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from rtsep.dsp.constants import DRUMS, MIX
from rtsep.dsp.core import Core
from rtsep.dsp.knobs import SILENCE_DB
from rtsep.dsp.model.nmf import REFRESH_STEPS
from rtsep.offline import correction
from rtsep.offline.paged_audio import PagedAudio

# These are in steps. They are multiples of `REFRESH_STEPS`, so that a pass which starts in the
# middle of a song refreshes its templates at the same moments as one from the start.
SEGMENT, CONTEXT, CROSSFADE = 10752, 5120, 64
"""31 s are corrected at a time, by the 15 s on either side too."""
WARM_UP = 4608
"""An engine's history is full after 13 s of sound."""
RINGING = 64
"""And it is silent after 0.2 s of silence."""

PIECE_KNOBS = ("kick_db", "snare_db", "cymbals_db")
_TAIL_GRIDS = 4
"""The correction's long frames reach so far past the last sound."""
_BLOCK = 1 << 16


class Song(Protocol):
    sounds_until: int

    def read(self, start: int, end: int) -> np.ndarray: ...


class StudioPass:
    """It goes through the song only as far as it is asked to."""

    def __init__(self, core: Core, song: Song) -> None:
        self.core = core
        self.tracks = PagedAudio(3, core.channels)
        self._song = song
        self._position = 0

    def read(self, start: int, end: int) -> np.ndarray:
        """(3 tracks, channels, frames), in time with the song. What is far ahead is skipped to."""
        step, delay = self.core.step, self.core.latency_samples
        grid = REFRESH_STEPS * step
        warm_up_from = (start - WARM_UP * step) // grid * grid
        if self._position < warm_up_from:
            self.core.reset()
            self._position = warm_up_from
        until = min(end, self._song.sounds_until + RINGING * step) + delay
        while self._position < until:
            block = self._song.read(self._position, min(until, self._position + _BLOCK))
            self.tracks.write(self._position - delay, self.core.separate(block))
            self._position += block.shape[1]
        return self.tracks.read(start, end)

    def correction(self, weights: Mapping[str, np.ndarray], number: int) -> np.ndarray:
        """(channels, frames): what to add to a segment's drums, and on for a crossfade."""
        step = self.core.step
        grid = correction.GRID_STEPS * step
        start = number * SEGMENT * step
        first = max(start - CONTEXT * step, 0)
        silent_from = max(self._song.sounds_until + _TAIL_GRIDS * grid, first)
        tracks = self.read(first, min(start + (SEGMENT + CONTEXT) * step, silent_from))

        out = np.zeros((self.core.channels, (SEGMENT + CROSSFADE) * step), np.float32)
        sounding = np.flatnonzero(tracks[MIX].any(axis=0))
        end = (int(sounding[-1]) // grid + _TAIL_GRIDS) * grid if sounding.size else 0
        if end > start - first:
            mixture, drums = tracks[MIX, :, :end], tracks[DRUMS, :, :end]
            segment = slice(start - first, min(start - first + out.shape[1], mixture.shape[1]))
            out[:, : segment.stop - segment.start] = correction.correction(
                weights, mixture, drums, self.core.sample_rate, step, segment
            )
        return out


def amount(knobs: Mapping[str, float]) -> float:
    """How much of the correction is wanted. It knows no kit pieces, so it yields to a cut."""
    cut_db = 0.0 if knobs["bypass"] else min(0.0, *(knobs[name] for name in PIECE_KNOBS))
    return knobs["refine"] * knobs["recall"] * (10 ** (cut_db / 20) if cut_db > SILENCE_DB else 0)
