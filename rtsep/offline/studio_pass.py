"""A `studio` engine's pass through a song, and the correction of one segment of it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import numpy as np

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.constants import DRUMS, KEPT_SHARES, MIX, PIECES, SHARE_STEPS
from rtsep.dsp.core import Core
from rtsep.dsp.model.nmf import REFRESH_STEPS
from rtsep.offline import blas, correction
from rtsep.offline.correction import Correction
from rtsep.offline.paged_audio import PagedAudio

# These are in steps. They are multiples of `REFRESH_STEPS`, so that a pass which starts in the
# middle of a song refreshes its templates at the same moments as one from the start.
SEGMENT, CONTEXT, CROSSFADE = 10752, 5120, 64
"""31 s are corrected at a time, by the 15 s on either side too."""
WARM_UP = 4608
"""An engine's history is full after 13 s of sound."""
RINGING = 64
"""And it is silent after 0.2 s of silence."""

_ENGINE_SHARE = 0.26
"""Of the time that `offline` takes."""
_TAIL_GRIDS = 4
"""The correction's long frames reach so far past the last sound."""


class Song(Protocol):
    sounds_until: int

    def read(self, start: int, end: int) -> np.ndarray: ...


class StudioPass:
    """It goes through the song only as far as it is asked to."""

    def __init__(self, core: Core, song: Song, tracks: int = 2) -> None:
        """tracks: how many of the engine's three to keep. With no kit knob, the last is implied."""
        self.core = core
        self.report: Callable[[float], None] = lambda _frames: None
        """Told of each step of the work, as so many frames' worth of all of it, on any thread."""
        core.keep_shares()
        self._tracks, self._count = PagedAudio(tracks, core.channels), tracks
        self._shares = PagedAudio(PIECES, BANDS, page=256)
        self._song = song
        self._is_finished = False
        self._position = self._began_at = self._shares_until = 0

    def read(self, start: int, end: int) -> np.ndarray:
        """(tracks, channels, frames), in time with the song."""
        if not self._is_finished:
            self._run(start, end)
        return self._tracks.read(start, end)

    def shares(self, first: int, end: int) -> np.ndarray:
        """As `Core.shares`, for any frames that have been read and not forgotten."""
        return np.moveaxis(self._shares.read(first, end), -1, 0)

    def forget(self, before: int) -> None:
        self._tracks.forget(before)
        self._shares.forget(before // (SHARE_STEPS * self.core.step))

    def finish(self, start: int, end: int) -> None:
        """From now on it only gives these frames and their margins, which any thread may read."""
        margin = RINGING * self.core.step
        self._run(start, end + margin)
        self.forget(start - margin)
        self._is_finished = True

    def correction(self, weights: Mapping[str, np.ndarray], number: int) -> Correction:
        """That of a segment, and on for a crossfade."""
        return self.work_on(weights, number)()

    def work_on(self, weights: Mapping[str, np.ndarray], number: int) -> Callable[[], Correction]:
        """Do the first part of the `correction`. Returns the second, which any thread may run."""
        step, (first, end) = self.core.step, self._with_context(number)
        tracks, start = self.read(first, end), number * SEGMENT * step - first
        shape, grid = (
            (self.core.channels, (SEGMENT + CROSSFADE) * step),
            correction.GRID_STEPS * step,
        )
        sounds = tracks[MIX].any(axis=0)
        length = 0
        if sounds.any():
            last = sounds.size - 1 - int(sounds[::-1].argmax())
            length = min((last // grid + _TAIL_GRIDS) * grid, sounds.size)
        if length <= start:
            return partial(Correction, np.zeros(shape, np.float32), 1.0)
        segment = slice(start, min(start + shape[1], length))
        with blas.one_thread():
            mixture, drums = tracks[MIX, :, :length], tracks[DRUMS, :, :length]
            surveyed = correction.survey(mixture, drums, self.core.sample_rate, step, segment)

        def report(share: float) -> None:
            self.report((1 - _ENGINE_SHARE) * share * (segment.stop - segment.start))

        report(correction.SURVEY_SHARE)
        return partial(_finished, weights, surveyed, shape[1], report)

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
        grid, hop = REFRESH_STEPS * step, SHARE_STEPS * step
        warm_up_from = (start - WARM_UP * step) // grid * grid
        if self._position < warm_up_from:
            self.core.reset()
            self._position = self._began_at = warm_up_from
            self._shares_until = warm_up_from // hop
        until = min(end, self._song.sounds_until + RINGING * step) + delay
        while self._position < until:
            block = self._song.read(
                self._position, min(until, self._position + KEPT_SHARES // 2 * hop)
            )
            self._tracks.write(self._position - delay, self.core.separate(block)[: self._count])
            self._position += block.shape[1]
            self.report(_ENGINE_SHARE * block.shape[1])
            first, end = (
                self._shares_until,
                max((self._position - delay) // hop, self._shares_until),
            )
            shares = self.core.shares(first - self._began_at // hop, end - self._began_at // hop)
            self._shares.write(first, np.moveaxis(shares, 0, -1))
            self._shares_until = end


def _finished(
    weights: Mapping[str, np.ndarray],
    surveyed: correction.Survey,
    frames: int,
    report: Callable[[float], None],
) -> Correction:
    with blas.one_thread():
        added, trust = correction.correction(weights, surveyed, report)
    return Correction(np.pad(added, [(0, 0), (0, frames - added.shape[1])]), trust)
