"""A `studio` engine's pass through a song, and the correction of one segment of it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import numpy as np

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.constants import KEPT_SHARES, MIX, PIECES, SHARE_STEPS
from rtsep.dsp.core import Core
from rtsep.dsp.model.nmf import REFRESH_STEPS
from rtsep.offline import blas, correction
from rtsep.offline.context import Contexts
from rtsep.offline.correction import Correction
from rtsep.offline.paged_audio import PagedAudio, sounding

# These are in steps. They are multiples of `REFRESH_STEPS`, so that a pass which starts in the
# middle of a song refreshes its templates at the same moments as one from the start.
SEGMENT, CONTEXT, CROSSFADE = 10752, 5120, 64
"""31 s are corrected at a time, by the 15 s on either side too."""
WARM_UP = 4608
"""An engine's history is full after 13 s of sound."""
RINGING = 64
"""And it is silent after 0.2 s of silence."""

_ENGINE_SHARE = 0.35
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
        self._contexts = Contexts(self._tracks.read, core.sample_rate, core.step)
        self._song = song
        self._is_finished = False
        self._position = self._began_at = self._shares_until = self._sounds_until = 0

    def read(self, start: int, end: int) -> np.ndarray:
        """(tracks, channels, frames), in time with the song."""
        if not self._is_finished:
            self._run(end)
        return self._tracks.read(start, end)

    def shares(self, first: int, end: int) -> np.ndarray:
        """As `Core.shares`, for any frames that have been read and not forgotten."""
        return np.moveaxis(self._shares.read(first, end), -1, 0)

    def forget(self, before: int) -> None:
        self._tracks.forget(before)
        self._contexts.forget(before)
        self._shares.forget(before // (SHARE_STEPS * self.core.step))

    def finish(self, start: int, end: int) -> None:
        """From now on it only gives these frames and their margins, which any thread may read."""
        margin = RINGING * self.core.step
        self._run(end + margin)
        self.forget(start - margin)
        self._contexts.forget(end + CONTEXT * self.core.step)
        self._is_finished = True

    def skip_to(self, frame: int) -> None:
        """For a new pass. It warms up on what comes before."""
        self._begin_at(max(frame - WARM_UP * self.core.step, 0))
        self._run(frame)

    def work_on(self, weights: Mapping[str, np.ndarray], number: int) -> Callable[[], Correction]:
        """Run the engine through a segment and its context. Returns the work that gives its
        correction, and on for a crossfade. Any thread may do that, until those are forgotten."""
        first, end = self._with_context(number)
        self._run(end)
        return partial(self._correction, weights, number * SEGMENT * self.core.step, first, end)

    def _correction(
        self, weights: Mapping[str, np.ndarray], start: int, first: int, end: int
    ) -> Correction:
        def report(share: float) -> None:
            self.report((1 - _ENGINE_SHARE) * share * frames)

        length = (SEGMENT + CROSSFADE) * self.core.step
        with blas.one_thread():
            if not (surveyed := self._survey(first, end, start, start + length)):
                return Correction(np.zeros((self.core.channels, length), np.float32), 1.0)
            frames = surveyed.segment.stop - surveyed.segment.start
            report(correction.SURVEY_SHARE)
            out, trust = correction.correction(weights, surveyed, report)
        return Correction(
            np.pad(out, [(0, 0), (0, length - frames)]) if frames < length else out, trust
        )

    def _survey(self, first: int, end: int, start: int, stop: int) -> correction.Survey | None:
        """Of a segment within a context. None if all is silent from the segment's start."""
        grid, last = correction.GRID_STEPS * self.core.step, self._last_sound(first, end)
        if last < first:
            return None
        end = min(first + ((last - first) // grid + _TAIL_GRIDS) * grid, end)
        if end <= start:
            return None
        segment = slice(start - first, min(stop, end) - first)
        return correction.survey(self._contexts, first, end, segment)

    def _last_sound(self, first: int, end: int) -> int:
        """Of the mixture among these frames. With none, it is before the first."""
        while end > first:
            start = max(end - RINGING * self.core.step, first)
            if sounds := sounding(self._tracks.read(start, end)[MIX]):
                return start + sounds[-1]
            end = start
        return first - 1

    def _with_context(self, number: int) -> tuple[int, int]:
        """The first frame and the end of a segment with its context, up to the last sound."""
        step = self.core.step
        start = number * SEGMENT * step
        first = max(start - CONTEXT * step, 0)
        tail = _TAIL_GRIDS * correction.GRID_STEPS * step
        silent_from = max(self._song.sounds_until + tail, first)
        return first, min(start + (SEGMENT + CONTEXT) * step, silent_from)

    def _begin_at(self, frame: int) -> None:
        """Afresh, from the last refresh of the templates before it."""
        grid, hop = REFRESH_STEPS * self.core.step, SHARE_STEPS * self.core.step
        self.core.reset()
        self._position = self._began_at = self._sounds_until = frame // grid * grid
        self._shares_until = self._position // hop

    def _run(self, end: int) -> None:
        """Separate up to this frame, if that is not yet done.

        A silence that is longer than the engine's memory is skipped. Where it begins again depends
        on the song alone, and not on what was asked when.
        """
        step, delay = self.core.step, self.core.latency_samples
        hop = SHARE_STEPS * step
        until = min(end, self._song.sounds_until + RINGING * step) + delay
        while self._position < until:
            block = self._song.read(
                self._position, min(until, self._position + KEPT_SHARES // 2 * hop)
            )
            sounds = sounding(block)
            silent_until = self._position + (sounds.start if sounds else block.shape[1])
            if silent_until - self._sounds_until > WARM_UP * step:
                self._position = silent_until
                if sounds:
                    self._begin_at(silent_until)
                continue
            if sounds:
                self._sounds_until = self._position + sounds.stop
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
