"""Makes the player's audio, from one place on and with one treatment, as rows of the ring buffer.

The ring has rows for the engine's input, and rows that are added to its three tracks. At full speed
the callback separates the songs, and only their offline corrections are added. At any other they
are separated and corrected here, then stretched, and the engine hears nothing.
"""

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from rtsep.control.desk import Desk
from rtsep.dsp.constants import DRUMS
from rtsep.dsp.core import Core
from rtsep.dsp.knobs import BYPASS, Role, named
from rtsep.engine import new_core
from rtsep.errors import InputError
from rtsep.live.player import hits
from rtsep.live.player.corrections import Corrections
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist, rising
from rtsep.live.player.stretch import LEAD_S, stretched
from rtsep.offline.segments import Shaping
from rtsep.store.dictionaries import Dictionary

SHAPING = named(Role.MASK, Role.PIECE, Role.BYPASS)
"""The knobs that the ring depends on. The callback applies the others."""
_WARM_UP_S = 1
_SNAP_S = 0.06


class Treatment(NamedTuple):
    """All that the ring depends on, but for the place and the loop."""

    speed: float
    shaping: Shaping | None
    """Of the offline correction, if there is any."""
    knobs: dict[str, float]
    dictionary: Dictionary | None
    """These two count only at another speed, where the songs are separated here."""

    def equals(self, other: "Treatment") -> bool:
        ours, theirs = self.dictionary, other.dictionary
        return self[:-1] == other[:-1] and (not ours or not theirs or ours.equals(theirs))


@dataclass
class Run:
    """What is in the ring from one splice on."""

    start: int
    treatment: Treatment
    loop: Loop | None
    """None unless it has both ends."""
    marks: list[tuple[int, Place]] = field(default_factory=list)
    """Where the music jumps, by the frames of it that came before."""
    pieces: Iterator[np.ndarray] = field(default_factory=lambda: iter(()))
    """Each is (rows, frames)."""

    def place_at(self, position: int) -> Place:
        done = max(round((position - self.start) * self.treatment.speed), 0)
        since, place = self.marks[bisect_right(self.marks, done, key=lambda mark: mark[0]) - 1]
        return Place(place.song, place.frame + done - since)


class Maker:
    """It belongs to the player's thread."""

    def __init__(
        self, setlist: Setlist, desk: Desk, corrections: Corrections | None, after_song: str
    ) -> None:
        self._setlist = setlist
        self._desk = desk
        self._corrections = corrections
        self._after_song = after_song
        self._rate = setlist.rate
        self._channels = desk.core.channels

    def treatment(self) -> Treatment:
        desk, speed = self._desk, self._desk.get("speed")
        knobs = {name: desk.get(name) for name in SHAPING}
        shaping = Shaping.of(knobs) if self._corrections and Shaping.of(knobs).amount else None
        if speed == 1:
            return Treatment(speed, shaping, {}, None)
        knobs[BYPASS] *= any(knobs[name] for name in named(Role.PIECE))  # It undoes only those.
        return Treatment(speed, shaping, knobs, desk.loaded.dictionary)

    def depth_left(self, place: Place, treatment: Treatment) -> float:
        """The share of that knob which the correction leaves to the engine."""
        is_corrected = self._corrections and self._corrections.covers(place)
        return 1 - treatment.shaping.amount if is_corrected and treatment.shaping else 1

    def nearest_hit(self, place: Place) -> int:
        """Or the place's own frame, where there is none within 60 ms."""
        song, rate = self._setlist.song(place.song), self._rate
        core = Core(rate, self._channels, "studio", self._desk.loaded.dictionary, {})
        first = max(place.frame - _WARM_UP_S * rate, 0)
        count = place.frame - first + int((_SNAP_S + hits.CONTEXT_S) * rate) + core.latency_samples
        with suppress(InputError):  # The setlist says what is wrong with a song.
            if song:
                drums = core.stems(song.read(first, count))[0, :, core.latency_samples :]
                misses = first + hits.find(drums, rate) - place.frame
                if misses.size and np.abs(misses).min() <= _SNAP_S * rate:
                    return place.frame + int(misses[np.abs(misses).argmin()])
        return place.frame

    def begin(self, place: Place, loop: Loop | None) -> Run:
        """Nothing is made until its first piece is asked for."""
        treatment, channels = self.treatment(), self._channels
        run = Run(0, treatment, loop, [(0, place)])

        def correction(start: Place, frames: int) -> np.ndarray:
            if self._corrections and treatment.shaping:
                return self._corrections.read(start, frames, treatment.shaping)
            return np.zeros((2, channels, frames), np.float32)

        def music() -> Iterator[np.ndarray]:
            done, expected = 0, place
            for start, block in self._setlist.blocks(place, run.loop, self._after_song, correction):
                if start != expected:
                    run.marks.append((done, start))
                done += block.shape[-1]
                expected = Place(start.song, start.frame + block.shape[-1])
                yield block

        late = self._desk.core.latency_samples
        if treatment.speed == 1:
            run.pieces = (np.vstack([song, added]) for song, added in _as_tracks(music(), late))
            return run
        stems = self._separated(place, music(), treatment)
        slowed = stretched(stems, channels, treatment.speed, self._rate)
        wait = np.zeros((2, channels, late), np.float32)
        run.pieces = (
            np.vstack([0 * drums, drums + rest, drums, rest])
            for drums, rest in chain([wait], slowed)
        )
        return run

    def _separated(
        self, place: Place, music: Iterator[np.ndarray], treatment: Treatment
    ) -> Iterator[np.ndarray]:
        """Blocks of (2 stems, channels, frames), from `LEAD_S` before the place.

        The engine hears more than that first, so that it does not start from nothing.
        """
        live = self._desk.core
        song = self._setlist.song(place.song)
        rate = self._rate
        dictionary, late = self._desk.loaded.dictionary, live.latency_samples
        core = new_core(rate, self._channels, live.latency, dictionary, treatment.knobs)
        core.set({"depth": treatment.knobs["depth"] * self.depth_left(place, treatment)})
        warm_up = np.zeros((3, self._channels, _WARM_UP_S * rate), np.float32)
        if song and (before := min(place.frame, _WARM_UP_S * rate)) > 0:
            with suppress(InputError):  # The setlist says what is wrong with a song.
                warm_up[0, :, -before:] = song.read(place.frame - before, before)
        elif (first := next(music, None)) is not None:  # Stretching would smear a sudden start.
            fade = rising(min(int(SEAM_S * rate), first.shape[2]))
            first[..., : fade.size] *= fade
            music = chain([first], music)
        ringing = np.zeros((3, self._channels, late), np.float32)
        unwanted = warm_up.shape[2] + late - int(LEAD_S * rate)
        for block, added in _as_tracks(chain([warm_up], music, [ringing]), late):
            tracks = core.separate(block) + added.reshape(3, *block.shape)
            yield tracks[DRUMS:, :, unwanted:]
            unwanted = max(unwanted - block.shape[1], 0)


def _as_tracks(music: Iterator[np.ndarray], late: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block of a song, and what its correction adds to tracks that come `late` after it."""
    waiting = None
    for block in music:
        song, (correction, change) = block[0], block[1:]
        added = np.vstack([0 * song, correction + change, -correction])
        if waiting is None:
            waiting = np.zeros((len(added), late), np.float32)
        due, waiting = np.hsplit(np.hstack([waiting, added]), [song.shape[1]])
        yield song, due
