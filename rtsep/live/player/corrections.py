"""Works out, while the songs play, what `latency="offline"` adds to the `studio` engine's drums."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from rtsep.control.desk import Desk
from rtsep.dsp.core import Core
from rtsep.errors import InputError
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist
from rtsep.live.player.song import Song
from rtsep.offline import segments, studio_pass
from rtsep.offline.scheduler import Key, Made, Scheduler
from rtsep.offline.segments import Shaping
from rtsep.store.dictionaries import Dictionary


class _Reader:
    """A song as a pass reads it."""

    def __init__(self, song: Song) -> None:
        self._song = song
        self.sounds_until = song.frames

    def read(self, start: int, end: int) -> np.ndarray:
        return self._song.read(start, end - start)


class Jobs(Executor):
    """Work for one of the host's threads, which calls `run`."""

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = (
            queue.SimpleQueue()
        )

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._waiting.put((future, partial(work, *arguments, **named)))
        return future

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.work(0.05)

    def work(self, wait_s: float) -> None:
        with suppress(queue.Empty):
            future, work = self._waiting.get(timeout=wait_s)
            if future.set_running_or_notify_cancel():
                future.set_result(work())


class Corrections:
    """It belongs to the player's thread, but for `_correct`. Nothing waits for that: a segment that
    is not ready plays as `studio` separates it."""

    def __init__(self, setlist: Setlist, desk: Desk) -> None:
        self.jobs = Jobs()
        self._setlist = setlist
        self._desk = desk
        self._length = studio_pass.SEGMENT * desk.core.step
        self._dictionary = desk.loaded.dictionary
        self._scheduler = Scheduler(self.jobs)
        self._missed: set[Key] = set()
        self._reader: tuple[int, _Reader] | None = None

    def read(self, place: Place, frames: int, shaping: Shaping) -> np.ndarray:
        """As `Scheduler.added`. It fades at the song's ends, as the song itself may not."""
        core = self._desk.core
        start = place.frame
        end = place.frame + frames
        wanted = {Key(place.song, number) for number in segments.numbers(start, end, core.step)}
        self._missed |= wanted - self._scheduler.ready.keys()
        out = self._scheduler.added(place.song, core.channels, start, end, shaping)
        seam, length = SEAM_S * core.sample_rate, self._setlist.frames.get(place.song, end)
        if start < seam or end > length - seam:
            positions = np.arange(start, end)
            out *= (np.minimum(positions, length - positions) / seam).clip(0, 1)
        return out

    def covers(self, place: Place) -> bool:
        key = Key(place.song, max(place.frame, 0) // self._length)
        return bool(self._scheduler.ready.get(key))

    def update(self, heard: Place, loop: Loop | None) -> bool:
        """Take what is done, and ask for more. True if what has been read is now out of date."""
        scheduler, stale = self._scheduler, False
        if not self._dictionary.equals(self._desk.loaded.dictionary):
            stale = bool(scheduler.ready)
            scheduler.ready.clear()
            scheduler.drop_coming()
        self._dictionary = self._desk.loaded.dictionary
        late = self._missed.intersection(scheduler.collect())
        self._missed -= late
        wanted = self._wanted(heard, loop)
        scheduler.want(wanted, lambda key: partial(self._correct, key, self._dictionary))
        return stale or bool(late)

    def _wanted(self, heard: Place, loop: Loop | None) -> list[Key]:
        """The one that is heard, and those that may follow it."""
        now = Key(heard.song, heard.frame // self._length)
        wanted = [now]
        if (now.number + 1) * self._length < self._setlist.frames.get(heard.song, 0):
            wanted.append(Key(now.song, now.number + 1))
        if loop:
            wanted.append(Key(loop.song, loop.start // self._length))
        near_end = (now.number + 2) * self._length >= self._setlist.frames.get(heard.song, 0)
        if near_end and heard.song + 1 < len(self._setlist.paths):
            wanted.append(Key(heard.song + 1, 0))
        return wanted

    def _correct(self, key: Key, dictionary: Dictionary) -> Made:
        live, start = self._desk.core, key.number * self._length
        with suppress(InputError):  # The setlist says what is wrong with a song.
            if not self._reader or self._reader[0] != key.song:
                self._reader = key.song, _Reader(self._setlist.another(key.song))
            core = Core(live.sample_rate, live.channels, "studio", dictionary, {})
            studio = studio_pass.StudioPass(core, self._reader[1])
            studio.skip_to(start - studio_pass.CONTEXT * core.step)
            correction = studio.work_on(dictionary.weights, key.number)()
            studio.finish(start, start + correction.audio.shape[1])
            return studio, correction
        return None
