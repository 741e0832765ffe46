"""The songs of a run as one unbroken stream, with its loop."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsep.errors import InputError
from rtsep.live.audio.routing import Played
from rtsep.live.player import playlists
from rtsep.live.player.song import Song
from rtsep.media.reading import Source, open_audio

SEAM_S = 0.015
_PIECE = 4096
_BROKEN_WITHIN_S = 3


class Place(NamedTuple):
    song: int
    frame: int


class Loop(NamedTuple):
    song: int
    start: int
    end: int | None
    """None while only its start has been marked."""
    lead: int = 0
    """The seam begins so many frames before the ends, which leaves a hit at the start whole."""


def rising(frames: int) -> np.ndarray:
    return (np.sin(np.linspace(0, np.pi / 2, frames)) ** 2).astype(np.float32)


def _stamp(path: Path) -> object:
    """It changes when the file does."""
    return (path.stat().st_size, path.stat().st_ctime_ns) if os.path.exists(path) else None


class Setlist:
    def __init__(self, given: list[Path], warn: Callable[[str], None]) -> None:
        self.paths = playlists.songs(given, warn)
        self.warn = warn
        self.failure: InputError | None = None
        """Why the only song stopped early. Of several, a bad one is named and skipped."""
        self.frames: dict[int, int] = {}
        self._songs: dict[int, Song] = {}
        self._broken: dict[int, object] = {}
        """Those that open, and fail before they have played for long, each with its `_stamp`."""
        self._skipped: set[Path] = set()
        while not (source := self._open(0)):
            del self.paths[0]
        self._first: Source = source
        several = len(self.paths) > 1
        self.played = Played(self.paths[0].name, 2 if several else source.channels)

    def convert_to(self, channels: list[int], rate: int) -> None:
        self._channels = channels
        self.rate = rate

    def song(self, index: int) -> Song | None:
        """Only the last two that were asked for stay in memory."""
        if index not in self._songs:
            source = self._open(index) if index else self._first
            if not source:  # It is tried again each time, as a drive may come back.
                self.frames[index] = 0
                return None
            self._songs[index] = Song(source, self._channels, self.rate)
        song = self._songs.pop(index)
        self._songs = dict([*self._songs.items()][-1:]) | {index: song}
        self.frames[index] = song.frames
        return song

    def readable(self, index: int, way: int) -> int | None:
        """The first song that plays, from `index` on, going forwards by 1 or back by -1."""
        while 0 <= index < len(self.paths):
            is_known = self.frames.get(index)
            is_broken = index in self._broken and self._broken[index] == _stamp(self.paths[index])
            if not is_broken and (is_known or self.song(index)):
                return index
            index += way
        return None

    def another(self, index: int) -> Song:
        """The song for another thread to read."""
        source = open_audio(self.paths[index]) if index else self._first
        return Song(source, self._channels, self.rate)

    def blocks(
        self,
        place: Place,
        loop: Loop | None,
        after_song: str,
        beside: Callable[[Place, int], np.ndarray],
    ) -> Iterator[tuple[Place, np.ndarray]]:
        """From `place` for as long as the music goes on by itself, each block with where it begins.

        A block is the song's frames, stacked with the tracks that are `beside` them.
        """
        index, frame = place
        while index < len(self.paths):
            reached, has_failed = 0, False
            try:
                if song := self.song(index):
                    own = loop if loop and loop.song == index else None
                    for reached, block in self._through(song, Place(index, frame), own, beside):
                        yield Place(index, reached), block
            except InputError as error:
                has_failed = True
                self._give_up(index, error, max(reached, frame))
            if after_song == "wait":
                return
            repeats = after_song == "repeat" and self.frames.get(index) and not has_failed
            index, frame = index + (not repeats), 0

    def _give_up(self, index: int, error: InputError, frame: int) -> None:
        self._songs.pop(index, None)
        if frame < _BROKEN_WITHIN_S * self.rate:
            self._broken[index] = _stamp(self.paths[index])
        if len(self.paths) == 1:
            self.failure = error
        else:
            self.warn(f"{error} The next song plays.")

    def _through(
        self,
        song: Song,
        place: Place,
        loop: Loop | None,
        beside: Callable[[Place, int], np.ndarray],
    ) -> Iterator[tuple[int, np.ndarray]]:
        def read(start: int, count: int) -> np.ndarray:
            """Before the song's start there is silence."""
            first = max(start, 0)
            frames = max(start + count - first, 0)
            block = np.stack([song.read(first, frames), *beside(Place(place.song, first), frames)])
            return np.pad(block, [(0, 0), (0, 0), (count - frames, 0)])

        at, fade = place.frame, rising(int(SEAM_S * self.rate))
        if not (loop and loop.end and at <= loop.end):
            for start in range(at, song.frames, _PIECE):
                yield start, read(start, min(_PIECE, song.frames - start))
            return
        end = min(loop.end, song.frames)
        turn = max(end - loop.lead, at)
        while True:
            for start in range(at, turn, _PIECE):
                yield start, read(start, min(_PIECE, turn - start))
            back = turn - (end - loop.start)
            yield back, read(back, fade.size) * fade + read(turn, fade.size) * (1 - fade)
            at, turn = back + fade.size, end - loop.lead

    def _open(self, index: int) -> Source | None:
        try:
            source = open_audio(self.paths[index])
        except InputError as error:
            if len(self.paths) == 1:
                raise
            if self.paths[index] not in self._skipped:
                self._skipped.add(self.paths[index])
                self.warn(f"{error} It is skipped.")
            return None
        self._skipped.discard(self.paths[index])
        for note in source.notes:
            self.warn(note)
        return source
