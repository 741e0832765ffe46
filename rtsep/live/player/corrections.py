"""Works out, while the songs play, what `latency="offline"` adds to the `studio` engine's drums."""

import queue
import threading
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rtsep.control.desk import Desk
from rtsep.dsp.core import Core
from rtsep.errors import InputError
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist
from rtsep.live.player.song import Song
from rtsep.offline import segments, studio_pass
from rtsep.offline.segments import Segment, Shaping
from rtsep.store.dictionaries import Dictionary


class _Segment(NamedTuple):
    song: int
    number: int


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
        self._ready: dict[_Segment, Segment | None] = {}
        self._missed: set[_Segment] = set()
        self._busy = False
        self._reader: tuple[int, _Reader] | None = None
        self._jobs: queue.SimpleQueue[tuple[_Segment, Dictionary]] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[_Segment, Dictionary, Segment | None]] = (
            queue.SimpleQueue()
        )

    def read(self, place: Place, frames: int, shaping: Shaping) -> np.ndarray:
        """As `segments.added`. It fades at the song's ends, as the song itself may not."""
        core, start, end = self._desk.core, place.frame, place.frame + frames
        wanted = [_Segment(place.song, n) for n in segments.numbers(start, end, core.step)]
        self._missed.update(each for each in wanted if each not in self._ready)
        ready = [own for each in wanted if (own := self._ready.get(each))]
        out = segments.added(ready, core.channels, start, end, shaping)
        seam, length = SEAM_S * core.sample_rate, self._setlist.frames.get(place.song, end)
        if start < seam or end > length - seam:
            positions = np.arange(start, end)
            out *= (np.minimum(positions, length - positions) / seam).clip(0, 1)
        return out

    def covers(self, place: Place) -> bool:
        return bool(self._ready.get(_Segment(place.song, max(place.frame, 0) // self._length)))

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
            made: Segment | None
            try:
                made = self._correction(segment, dictionary)
            except InputError:  # The setlist says what is wrong with a song.
                made = None
            self._done.put((segment, dictionary, made))

    def _correction(self, segment: _Segment, dictionary: Dictionary) -> Segment:
        if not self._reader or self._reader[0] != segment.song:
            self._reader = segment.song, _Reader(self._setlist.another(segment.song))
        live = self._desk.core
        core = Core(live.sample_rate, live.channels, "studio", dictionary, {})
        studio = studio_pass.StudioPass(core, self._reader[1])
        correction = studio.correction(dictionary.weights, segment.number)
        earlier = self._ready.get(segment._replace(number=segment.number - 1))
        made = Segment(studio, segment.number, correction, earlier)
        studio.finish(made.start, made.end)
        return made
