"""Has segments' corrections worked out before they are needed, and keeps those still wanted.

A file's host waits for each. The player never does, and takes what is ready.
"""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np

from rtsep.offline.correction import Correction
from rtsep.offline.segments import Segment, Shaping
from rtsep.offline.studio_pass import StudioPass

Made = tuple[StudioPass, Correction] | None
"""A correction and the pass that it came of, or None for a song that cannot be read."""


class Key(NamedTuple):
    song: int
    number: int

    @property
    def earlier(self) -> "Key":
        return Key(self.song, self.number - 1)


class Scheduler:
    """It belongs to one thread."""

    def __init__(self, threads: Executor | None) -> None:
        self.ready: dict[Key, Segment | None] = {}
        self._threads = threads
        self._coming: dict[Key, Future[Made]] = {}

    def want(self, keys: list[Key], prepare: Callable[[Key], Callable[[], Made]]) -> None:
        """keys: the most urgent first. The segment before that one stays, as it overlaps.

        prepare: does what must be done on this thread, and returns the rest of the work.
        """
        self.ready = {key: self.ready[key] for key in self.ready.keys() & {keys[0].earlier, *keys}}
        for key in self._coming.keys() - keys:
            self._coming.pop(key).cancel()
        for key in keys:
            if key not in self.ready and key not in self._coming:
                self._coming[key] = self._begin(prepare(key))

    def drop_coming(self) -> None:
        """They were begun with another dictionary."""
        while self._coming:
            self._coming.popitem()[1].cancel()

    def wait_for(self, key: Key) -> None:
        """One that is wanted."""
        if key in self._coming:
            made, earlier = self._coming.pop(key).result(), self.ready.get(key.earlier)
            self.ready[key] = made and Segment(made[0], key.number, made[1], earlier)

    def collect(self) -> list[Key]:
        """Those that have become ready."""
        done = [key for key, future in self._coming.items() if future.done()]
        for key in done:
            self.wait_for(key)
        return done

    def added(self, song: int, channels: int, start: int, end: int, shaping: Shaping) -> np.ndarray:
        """(2, channels, frames): as `Segment.add_to`, of all that are ready."""
        out = np.zeros((2, channels, end - start), np.float32)
        for key, segment in self.ready.items() if shaping.amount else ():
            if segment and key.song == song:
                first, last = max(start, segment.start), min(end, segment.end)
                if first < last:
                    segment.add_to(out[..., first - start : last - start], first, last, shaping)
        return out

    def _begin(self, work: Callable[[], Made]) -> Future[Made]:
        if self._threads:
            return self._threads.submit(work)
        done: Future[Made] = Future()
        done.set_result(work())
        return done
