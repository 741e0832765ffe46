"""A `studio` engine's pass through a song, and the correction of one segment of it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import numpy as np

from rtsep.dsp.constants import DRUMS, MIX
from rtsep.dsp.core import Core
from rtsep.dsp.knobs import SILENCE_DB
from rtsep.dsp.model.nmf import REFRESH_STEPS
from rtsep.offline import blas, correction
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
        """(3 tracks, channels, frames), in time with the song."""
        self._run(start, end)
        return self.tracks.read(start, end)

    def run_through(self, number: int) -> None:
        """Separate a segment and its context, which is all that its correction needs."""
        self._run(*self._with_context(number))

    def correction(self, weights: Mapping[str, np.ndarray], number: int) -> np.ndarray:
        """(channels, frames): what to add to a segment's drums, and on for a crossfade."""
        return self.work_on(weights, number)()

    def work_on(self, weights: Mapping[str, np.ndarray], number: int) -> Callable[[], np.ndarray]:
        """A function that gives the `correction`. It has its own audio, for any thread."""
        rate, step = self.core.sample_rate, self.core.step
        first, end = self._with_context(number)
        start = number * SEGMENT * step - first
        return partial(_correction, weights, self.read(first, end), start, rate, step)

    def _with_context(self, number: int) -> tuple[int, int]:
        """The first frame and the end of a segment with its context, up to the last sound."""
        step = self.core.step
        start = number * SEGMENT * step
        first = max(start - CONTEXT * step, 0)
        tail = _TAIL_GRIDS * correction.GRID_STEPS * step
        silent_from = max(self._song.sounds_until + tail, first)
        return first, min(start + (SEGMENT + CONTEXT) * step, silent_from)

    def _run(self, start: int, end: int) -> None:
        """Separate these frames, if that is not yet done. What is far ahead is skipped to."""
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


def _correction(
    weights: Mapping[str, np.ndarray], tracks: np.ndarray, start: int, rate: float, step: int
) -> np.ndarray:
    """That of the segment which begins at frame `start` of `tracks`."""
    grid = correction.GRID_STEPS * step
    out = np.zeros((tracks.shape[1], (SEGMENT + CROSSFADE) * step), np.float32)
    sounding = np.flatnonzero(tracks[MIX].any(axis=0))
    end = (int(sounding[-1]) // grid + _TAIL_GRIDS) * grid if sounding.size else 0
    if end > start:
        mixture, drums = tracks[MIX, :, :end], tracks[DRUMS, :, :end]
        segment = slice(start, min(start + out.shape[1], mixture.shape[1]))
        with blas.one_thread():
            added = correction.correction(weights, mixture, drums, rate, step, segment)
        out[:, : added.shape[1]] = added
    return out


def amount(knobs: Mapping[str, float]) -> float:
    """How much of the correction is wanted. It knows no kit pieces, so it yields to a cut."""
    cut_db = 0.0 if knobs["bypass"] else min(0.0, *(knobs[name] for name in PIECE_KNOBS))
    return knobs["refine"] * knobs["recall"] * (10 ** (cut_db / 20) if cut_db > SILENCE_DB else 0)
