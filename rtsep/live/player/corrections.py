"""Works out, while the songs play, what `latency="offline"` adds to the `studio` engine's drums."""

import queue
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rtsep.control.desk import Desk
from rtsep.dsp.constants import SHARE_STEPS
from rtsep.dsp.core import Core
from rtsep.errors import InputError
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist
from rtsep.live.player.song import Song
from rtsep.offline import guard, piece_masks, pieces, studio_pass
from rtsep.store.dictionaries import Dictionary


class _Segment(NamedTuple):
    song: int
    number: int


class _Correction(NamedTuple):
    audio: np.ndarray
    """(channels, frames), from the start of its segment."""
    masks: np.ndarray
    """(hops + 1, 4 kit pieces, 48), likewise."""


class _Reader:
    """A song as a pass reads it."""

    def __init__(self, song: Song) -> None:
        self._song, self.sounds_until = song, song.frames

    def read(self, start: int, end: int) -> np.ndarray:
        return self._song.read(start, end - start)


class Corrections:
    """`run` has a thread of its own, and all else belongs to the player's. Nothing waits for it:
    a segment that is not ready plays as `studio` separates it."""

    def __init__(self, setlist: Setlist, desk: Desk) -> None:
        self._setlist, self._desk = setlist, desk
        self._length = studio_pass.SEGMENT * desk.core.step
        self._dictionary = desk.loaded.dictionary
        self._ready: dict[_Segment, _Correction] = {}
        self._missed: set[_Segment] = set()
        self._busy = False
        self._trusts: dict[_Segment, float] = {}
        self._reader: tuple[int, _Reader] | None = None
        self._jobs: queue.SimpleQueue[tuple[_Segment, Dictionary]] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[_Segment, Dictionary, _Correction]] = (
            queue.SimpleQueue()
        )

    def read(self, place: Place, frames: int, piece_gains: Sequence[float]) -> np.ndarray:
        """(2, channels, frames): the correction, and what the kit's knobs add to it."""
        out = np.zeros((2, self._desk.core.channels, frames), np.float32)
        earliest = max(place.frame - studio_pass.CROSSFADE * self._desk.core.step, 0)
        for number in range(earliest // self._length, (place.frame + frames) // self._length + 1):
            if (ready := self._ready.get(_Segment(place.song, number))) is None:
                self._missed.add(_Segment(place.song, number))
                continue
            first = place.frame - number * self._length
            span = slice(max(first, 0), min(first + frames, ready.audio.shape[1]))
            if span.start < span.stop:
                correction, change = out[..., span.start - first : span.stop - first]
                correction += ready.audio[:, span]
                if any(gain != 1 for gain in piece_gains):
                    change += self._change(ready, span, piece_gains)
        return out

    def _change(self, ready: _Correction, span: slice, piece_gains: Sequence[float]) -> np.ndarray:
        core = self._desk.core
        hop = SHARE_STEPS * core.step
        first, last = span.start // hop, -(-span.stop // hop)  # The frames of the STFT around it.
        audio = ready.audio[:, max(first - 1, 0) * hop : (last + 1) * hop]
        audio = np.pad(audio, [(0, 0), (0 if first else hop, hop)])[:, : (last - first + 2) * hop]
        masks = ready.masks[first : last + 1]
        three = pieces.masked(pieces.spectra_of(audio, hop), masks, core.sample_rate)
        change = np.tensordot(np.subtract(piece_gains, 1), three, 1)
        return change[:, span.start - first * hop : span.stop - first * hop]

    def update(self, heard: Place, loop: Loop | None) -> bool:
        """Take what is done, and ask for more. True if what has been read is now out of date."""
        stale, wanted = False, self._wanted(heard, loop)
        if not self._dictionary.equals(self._desk.loaded.dictionary):
            stale, self._ready = bool(self._ready), {}
        self._dictionary = self._desk.loaded.dictionary
        with suppress(queue.Empty):
            segment, dictionary, made = self._done.get_nowait()
            self._busy = False
            if dictionary.equals(self._dictionary):
                self._ready[segment] = made
                stale |= segment in self._missed
                self._missed.discard(segment)
        kept = [*wanted, _Segment(heard.song, wanted[0].number - 1)]
        self._ready = {segment: self._ready[segment] for segment in self._ready.keys() & kept}
        if not self._busy and (missing := [one for one in wanted if one not in self._ready]):
            self._busy = True
            self._jobs.put((missing[0], self._dictionary))
        return stale

    def _wanted(self, heard: Place, loop: Loop | None) -> list[_Segment]:
        """The one that is heard, and those that may follow it."""
        now = _Segment(heard.song, heard.frame // self._length)
        wanted = [now]
        if (now.number + 1) * self._length < self._setlist.frames.get(heard.song, 0):
            wanted.append(_Segment(now.song, now.number + 1))
        if loop:
            wanted.append(_Segment(loop.song, loop.start // self._length))
        near_end = (now.number + 2) * self._length >= self._setlist.frames.get(heard.song, 0)
        if near_end and heard.song + 1 < len(self._setlist.paths):
            wanted.append(_Segment(heard.song + 1, 0))
        return wanted

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.work(0.05)

    def work(self, wait_s: float) -> None:
        with suppress(queue.Empty):
            segment, dictionary = self._jobs.get(timeout=wait_s)
            try:
                made = self._correction(segment, dictionary)
            except InputError:  # The setlist says what is wrong with a song.
                made = _Correction(np.zeros((0, 0)), np.zeros(0))
            self._done.put((segment, dictionary, made))

    def _correction(self, segment: _Segment, dictionary: Dictionary) -> _Correction:
        """Faded at both ends, so that it joins its neighbours, and needs neither."""
        if not self._reader or self._reader[0] != segment.song:
            self._reader = segment.song, _Reader(self._setlist.another(segment.song))
        song, live = self._reader[1], self._desk.core
        core = Core(live.sample_rate, live.channels, "studio", dictionary, {})
        studio, hop = studio_pass.StudioPass(core, song), SHARE_STEPS * core.step
        audio, trust = studio.correction(dictionary.weights, segment.number)
        earlier = self._trusts.get(segment._replace(number=segment.number - 1))
        audio, self._trusts[segment] = guard.applied(audio, trust, earlier, core.step), trust
        first = segment.number * self._length // hop
        masks = piece_masks.first_guess(studio.shares(first, first + audio.shape[1] // hop + 1))
        frames, fade = np.arange(audio.shape[1]), studio_pass.CROSSFADE * core.step
        seam, left = SEAM_S * core.sample_rate, song.sounds_until - segment.number * self._length
        rising = frames / (fade if segment.number else seam)
        falling = np.minimum((audio.shape[1] - frames) / fade, (left - frames) / seam)
        return _Correction(audio * np.minimum(rising, falling).clip(0, 1).astype(np.float32), masks)
