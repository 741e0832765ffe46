"""The songs of a run as one unbroken stream, with its loop."""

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


class Place(NamedTuple):
    song: int
    frame: int


class Loop(NamedTuple):
    song: int
    start: int
    end: int | None
    """None while only its start has been marked."""


def rising(frames: int) -> np.ndarray:
    return (np.sin(np.linspace(0, np.pi / 2, frames)) ** 2).astype(np.float32)


class Setlist:
    def __init__(self, given: list[Path], say: Callable[[str], None]) -> None:
        self.paths, self._say = playlists.songs(given, say), say
        self.failure: InputError | None = None
        """Why the only song stopped early. Of several, a bad one is named and skipped."""
        self.frames: dict[int, int] = {}
        self._songs: dict[int, Song | None] = {}
        while not (source := self._open(0)):
            del self.paths[0]
        self._first: Source = source
        several = len(self.paths) > 1
        self.played = Played(self.paths[0].name, 2 if several else source.channels)

    def convert_to(self, channels: list[int], rate: int) -> None:
        self._channels, self.rate = channels, rate

    def song(self, index: int) -> Song | None:
        """Only the last two that were asked for stay in memory."""
        if index not in self._songs:
            source = self._open(index) if index else self._first
            self._songs[index] = Song(source, self._channels, self.rate) if source else None
        song = self._songs.pop(index)
        self._songs = dict([*self._songs.items()][-1:]) | {index: song}
        self.frames[index] = song.frames if song else 0
        return song

    def another(self, index: int) -> Song:
        """The song for another thread to read."""
        source = open_audio(self.paths[index]) if index else self._first
        return Song(source, self._channels, self.rate)

    def blocks(
        self, place: Place, loop: Loop | None, beside: Callable[[Place, int], np.ndarray]
    ) -> Iterator[tuple[Place, np.ndarray]]:
        """From `place` to the end of the last song, each block with where it begins.

        A block is the song's frames, stacked with those that are `beside` them.
        """
        for index in range(place.song, len(self.paths)):
            frame = place.frame if index == place.song else 0
            try:
                if song := self.song(index):
                    own = loop if loop and loop.song == index else None
                    for at, block in self._through(song, Place(index, frame), own, beside):
                        yield Place(index, at), block
            except InputError as error:
                self._songs.pop(index, None)
                if len(self.paths) == 1:
                    self.failure = error
                else:
                    self._say(f"warning: {error} The next song plays.")

    def _through(
        self,
        song: Song,
        place: Place,
        loop: Loop | None,
        beside: Callable[[Place, int], np.ndarray],
    ) -> Iterator[tuple[int, np.ndarray]]:
        def read(start: int, count: int) -> np.ndarray:
            return np.stack([song.read(start, count), beside(Place(place.song, start), count)])

        at = place.frame
        turn = min(loop.end, song.frames) if loop and loop.end and at <= loop.end else None
        end, fade = turn or song.frames, rising(int(SEAM_S * self.rate))
        while at < end or (turn and loop):
            if at < end:
                block = read(at, min(_PIECE, end - at))
            elif loop:
                at, leaving = loop.start, read(end, fade.size)
                block = read(at, fade.size) * fade + leaving * (1 - fade)
            yield at, block
            at += block.shape[-1]

    def _open(self, index: int) -> Source | None:
        try:
            source = open_audio(self.paths[index])
        except InputError as error:
            if len(self.paths) == 1:
                raise
            self._say(f"warning: {error} It is skipped.")
            return None
        for note in source.notes:
            self._say(f"warning: {note}")
        return source
