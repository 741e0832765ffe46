"""Keeps a ring buffer some seconds ahead, and splices it when the music is to change course.

The ring has rows for the engine's input, and rows that are added to its three tracks. At full speed
the callback separates the songs, and only their offline corrections are added. At any other they
are separated and corrected here, then stretched, and the engine hears nothing.
"""

import queue
import threading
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
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.workers import BAND
from rtsep.live.player import hits
from rtsep.live.player.corrections import Corrections
from rtsep.live.player.practice import AHEAD_S, SHORTEST_LOOP_S, Practice
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist, rising
from rtsep.live.player.stretch import LEAD_S, stretched
from rtsep.live.player.transport import Transport
from rtsep.live.recorder import timecode
from rtsep.offline.segments import Shaping
from rtsep.store.commands import FOR_PLAYER, Command
from rtsep.store.dictionaries import Dictionary

_FIRST_S, _NOTICE_S, _MARGIN_S, _WARM_UP_S = 0.5, 0.15, 0.03, 1
_LONGEST_PIECE_S = 3
_SNAP_S = 0.06
_SHAPING = named(Role.MASK, Role.PIECE, Role.BYPASS)
"""The knobs that the ring depends on. The callback applies the others."""


class _Treatment(NamedTuple):
    """All that the ring depends on, but for the place and the loop."""

    speed: float
    shaping: Shaping | None
    """Of the offline correction, if there is any."""
    knobs: dict[str, float]
    dictionary: Dictionary | None
    """These two count only at another speed, where the songs are separated here."""

    def equals(self, other: "_Treatment") -> bool:
        ours, theirs = self.dictionary, other.dictionary
        return self[:-1] == other[:-1] and (not ours or not theirs or ours.equals(theirs))


@dataclass
class _Run:
    """What is in the ring from one splice on."""

    start: int
    treatment: _Treatment
    loop: Loop | None
    """None unless it has both ends."""
    marks: list[tuple[int, Place]] = field(default_factory=list)
    """Where the music jumps, by the frames of it that came before."""


class _Asked(NamedTuple):
    command: Command
    value: float
    heard_position: int


class Player:
    def __init__(
        self,
        memory: Memory,
        setlist: Setlist,
        desk: Desk,
        practice: Practice,
        corrections: Corrections | None,
    ) -> None:
        self.corrections = corrections
        self._shared = memory.shared
        self._playback = memory.shared.playback
        self._ring = memory.ring("played")
        self.setlist, self._desk = setlist, desk
        self._rate, self._channels = setlist.rate, desk.core.channels
        self._asked: queue.SimpleQueue[_Asked] = queue.SimpleQueue()
        self._woken = threading.Event()
        self._jumped_at = 0
        self._transport = Transport(setlist, self._nearest_hit)
        self._after_song = practice.after_song
        start_s = practice.start_s
        if practice.loop_s:
            first, last = (round(seconds * self._rate) for seconds in practice.loop_s)
            self._transport.loop = Loop(0, first, last)
            start_s = practice.loop_s[0] if start_s is None else start_s
        song = setlist.song(0)
        length_s = song.frames / self._rate if song else 0
        if (
            max(start_s or 0, practice.loop_s[0] + SHORTEST_LOOP_S if practice.loop_s else 0)
            > length_s
        ):
            raise InputError(
                f"{setlist.paths[0].name} ends at {timecode(length_s)}, before --start or --loop."
            )
        desk.set("speed", practice.speed)
        place = Place(0, round((start_s or 0) * self._rate))
        self._transport.arrive(place, has_jumped=True)
        run, self._pieces = self._begin(self._with_lead(place) if practice.paused else place)
        self._runs = [run]
        self._playback.paused = practice.paused
        self._playback.gain = not start_s and not practice.paused
        self._top_up(int(_FIRST_S * self._rate))
        if start_s:
            first_frames = self._ring.read(0, self._ring.written)
            self._ring.overwrite(0, self._crossed(0 * first_frames, first_frames))
        desk.command_watchers.append(self._watch)
        desk.knob_watchers.append(self._wake)

    @property
    def paused(self) -> bool:
        return bool(self._playback.paused)

    @property
    def loop(self) -> Loop | None:
        return self._transport.loop

    @property
    def place(self) -> Place:
        """What is being heard."""
        song, frame = self._place_at(self._heard_position())
        return Place(song, max(frame, 0))

    @property
    def stays_open(self) -> bool:
        """Whether the run goes on when the music has ended."""
        return self._after_song == "wait"

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.serve(0.02)

    def serve(self, wait_s: float) -> None:
        """Add a piece to the ring or, if that is full, wait so long. Then do what was asked."""
        is_busy = self._top_up(self._ring.written + 1)
        self._woken.wait(0 if is_busy else wait_s)
        self._woken.clear()
        asked = [self._asked.get() for _ in range(self._asked.qsize())]
        stale = bool(self.corrections and self.corrections.update(self.place, self.loop))
        self._obey(asked, stale)
        if self._playback.position >= self._runs[-1].start:
            self._desk.share("depth", self._depth_left(self.place, self._runs[-1].treatment))
        if self.stays_open and self._playback.ended_at:
            self._wait_at_next_song()

    def _watch(self, command: Command, value: float) -> None:
        if command == Command.PAUSE:
            self._playback.paused = not self.paused
        elif command in FOR_PLAYER and self._asked.qsize() < 1000:
            self._asked.put(_Asked(command, value, self._heard_position()))
            self._woken.set()

    def _wake(self, name: str, _value: float) -> None:
        if name in (*_SHAPING, "speed"):
            self._woken.set()

    def _obey(self, asked: list[_Asked], stale: bool) -> None:
        """However much was asked, one splice serves it all, and only if the ring is now wrong."""
        target = None
        for command, value, heard in asked:
            target = self._transport.obey(command, value, target or self._meant(heard)) or target
        if not target:
            self._transport.arrive(self._meant(self._heard_position()), has_jumped=False)
        run = self._runs[-1]
        stale |= not run.treatment.equals(self._treatment()) or run.loop != self._whole_loop()
        if target or stale:
            self._splice(target)

    def _heard_position(self) -> int:
        delay = self._desk.core.latency_samples + int(self._shared.inserts[BAND].delay)
        return int(self._playback.position) - (0 if self.paused else delay)

    def _meant(self, heard_position: int) -> Place:
        """What is heard lags a jump, and a command is meant for where that has led."""
        song, frame = self._place_at(max(heard_position, self._jumped_at))
        return Place(song, max(frame, 0))

    def _wait_at_next_song(self) -> None:
        """After the last song, that one is ready again."""
        ended = self._place_at(self._ring.written).song
        following = self.setlist.readable(ended + 1, 1)
        place = Place(ended if following is None else following, 0)
        self._playback.paused, self._playback.gain = 1, 0
        self._transport.arrive(place, has_jumped=True)
        self._splice(self._with_lead(place))

    def _with_lead(self, place: Place) -> Place:
        """A song's start is faded in on the silence before it, so that its first hit is whole."""
        return place if place.frame else Place(place.song, -2 * int(SEAM_S * self._rate))

    def _whole_loop(self) -> Loop | None:
        return self.loop if self.loop and self.loop.end else None

    def _treatment(self) -> _Treatment:
        desk, speed = self._desk, self._desk.get("speed")
        knobs = {name: desk.get(name) for name in _SHAPING}
        shaping = Shaping.of(knobs) if self.corrections and Shaping.of(knobs).amount else None
        if speed == 1:
            return _Treatment(speed, shaping, {}, None)
        knobs[BYPASS] *= any(knobs[name] for name in named(Role.PIECE))  # It undoes only those.
        return _Treatment(speed, shaping, knobs, desk.loaded.dictionary)

    def _depth_left(self, place: Place, treatment: _Treatment) -> float:
        """The share of that knob which the correction leaves to the engine."""
        is_corrected = self.corrections and self.corrections.covers(place)
        return 1 - treatment.shaping.amount if is_corrected and treatment.shaping else 1

    def _nearest_hit(self, place: Place) -> int:
        """Or the place's own frame, where there is none within 60 ms."""
        song, rate = self.setlist.song(place.song), self._rate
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

    def _place_at(self, position: int) -> Place:
        runs = self._runs
        run = next((run for run in reversed(runs) if run.start <= position), runs[0])
        done = max(round((position - run.start) * run.treatment.speed), 0)
        since, place = run.marks[bisect_right(run.marks, done, key=lambda mark: mark[0]) - 1]
        return Place(place.song, place.frame + done - since)

    def _splice(self, target: Place | None) -> None:
        """Cross from what is in the ring to `target`, or else to the same music made anew."""
        ring, rate = self._ring, self._rate
        late, seam = self._desk.core.latency_samples, int(SEAM_S * rate)
        at, began_at = self._soon(_NOTICE_S), int(self._shared.clock)
        run, pieces = self._begin(target or self._transport.within_loop(self._place_at(at)))
        made = [np.zeros((4 * self._channels, 0), np.float32)]
        has_ended = False
        while not has_ended:
            # On a busy machine more is made ready, as the rest will come as slowly as this did.
            taken = int(self._shared.clock) - began_at
            if sum(p.shape[1] for p in made) >= min(_FIRST_S * rate + late + 3 * taken, 4 * rate):
                break
            piece = next(pieces, None)
            has_ended = piece is None
            # After the music's end, silence leaves room for the crossfade.
            made.append(np.zeros((len(made[0]), late + seam), "f") if piece is None else piece)
            self._top_up(self._soon(0) + int(_FIRST_S * rate) + taken)  # The old plays meanwhile.
        new, soonest = np.concatenate(made, axis=1), self._soon(_MARGIN_S)
        missed = 0 if target else min(max(soonest - at, 0), new.shape[1] - late - seam)
        at = soonest if target else max(at, soonest)
        new, run.start = new[:, missed:], at - missed
        old = ring.read(at, at + late + seam)
        old[:, 0 if target and self._is_resting() else ring.written - at :] = 0
        ring.overwrite(at, self._crossed(old, new))
        self._jumped_at = at if target else self._jumped_at
        self._playback.all_read, self._playback.ended_at = has_ended, 0
        self._runs, self._pieces = [*self._runs[-15:], run], pieces

    def _crossed(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """`new`, changed in place to start with a crossfade from `old`. Both are (rows, frames)."""
        late, seam = self._desk.core.latency_samples, int(SEAM_S * self._rate)
        # The tracks pass the engine by, so they cross that much later than its input does.
        for rows, wait in ((slice(self._channels), 0), (slice(self._channels, None), late)):
            fade = np.pad(rising(seam), (wait, 0))[: new.shape[1]]
            span = (rows, slice(fade.size))
            new[span] = new[span] * fade + old[span] * (1 - fade)
        return new

    def _is_resting(self) -> bool:
        return self.paused and not self._playback.gain

    def _soon(self, seconds: float) -> int:
        """A place in the ring that the callback will not reach for so long."""
        wait = int(seconds * self._rate) + 2 * int(self._shared.block)
        wait *= not self._is_resting()
        return min(int(self._playback.position) + wait, self._ring.written)

    def _top_up(self, until: int) -> bool:
        """False if there was no room, or nothing more to add."""
        ring = self._ring
        while ring.written < until:
            ahead = ring.written - int(self._playback.position)
            if self._playback.all_read or ahead > (AHEAD_S - _LONGEST_PIECE_S - 1) * self._rate:
                return False
            if (piece := next(self._pieces, None)) is None:
                self._playback.all_read = 1
            else:
                ring.append(piece)
        return True

    def _begin(self, place: Place) -> tuple[_Run, Iterator[np.ndarray]]:
        treatment, channels = self._treatment(), self._channels
        run = _Run(0, treatment, self._whole_loop(), [(0, place)])

        def correction(start: Place, frames: int) -> np.ndarray:
            if self.corrections and treatment.shaping:
                return self.corrections.read(start, frames, treatment.shaping)
            return np.zeros((2, channels, frames), np.float32)

        def music() -> Iterator[np.ndarray]:
            done, expected = 0, place
            for start, block in self.setlist.blocks(place, run.loop, self._after_song, correction):
                if start != expected:
                    run.marks.append((done, start))
                done += block.shape[-1]
                expected = Place(start.song, start.frame + block.shape[-1])
                yield block

        late = self._desk.core.latency_samples
        if treatment.speed == 1:
            return run, (np.vstack([song, added]) for song, added in _as_tracks(music(), late))
        stems = self._separated(place, music(), treatment)
        slowed = stretched(stems, channels, treatment.speed, self._rate)
        wait = np.zeros((2, channels, late), np.float32)
        return run, (
            np.vstack([0 * drums, drums + rest, drums, rest])
            for drums, rest in chain([wait], slowed)
        )

    def _separated(
        self, place: Place, music: Iterator[np.ndarray], treatment: _Treatment
    ) -> Iterator[np.ndarray]:
        """Blocks of (2 stems, channels, frames), from `LEAD_S` before the place.

        The engine hears more than that first, so that it does not start from nothing.
        """
        live, song, rate = self._desk.core, self.setlist.song(place.song), self._rate
        dictionary, late = self._desk.loaded.dictionary, live.latency_samples
        core = new_core(rate, self._channels, live.latency, dictionary, treatment.knobs)
        core.set({"depth": treatment.knobs["depth"] * self._depth_left(place, treatment)})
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
