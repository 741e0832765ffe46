"""Keeps the callback's tape some seconds ahead, and splices it when the music is to change course.

The tape has rows for the engine's input, and rows that are added to its three tracks. At full speed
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

import numpy as np

from rtsep.control.desk import Desk
from rtsep.dsp.knobs import KNOBS
from rtsep.engine import new_core
from rtsep.errors import InputError
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.player.corrections import Corrections
from rtsep.live.player.practice import AHEAD_S, SHORTEST_LOOP_S, Practice
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist, rising
from rtsep.live.player.stretch import stretched
from rtsep.live.recorder import timecode
from rtsep.offline import studio_pass

_STEP_S, _RESTART_S = 5, 3
_FIRST_S, _NOTICE_S, _MARGIN_S, _WARM_UP_S = 0.5, 0.15, 0.03, 1
_FADERS = ("drums_db", "harmonic_db", "balance", "output_db", "thru_db")
"""The callback applies these, so they never call for a splice."""


@dataclass
class _Run:
    """What is on the tape from one splice on."""

    start: int
    speed: float
    corrected: float
    marks: list[tuple[int, Place]] = field(default_factory=list)
    """Where the music jumps, by the frames of it that came before."""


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
        self._bridge, self._tape = memory.bridge, memory.tape("played")
        self.setlist, self._desk = setlist, desk
        self._rate, self._channels = setlist.rate, desk.core.channels
        self._asked: queue.SimpleQueue[tuple[str, float, Place]] = queue.SimpleQueue()
        self.loop: Loop | None = None
        start_s = practice.start_s
        if practice.loop_s:
            self.loop = Loop(0, *(round(s * self._rate) for s in practice.loop_s))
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
        run, self._pieces = self._begin(Place(0, round((start_s or 0) * self._rate)))
        self._runs = [run]
        self._bridge["play_gain"] = not start_s
        self._top_up(int(_FIRST_S * self._rate))
        desk.watchers.append(self._watch)

    @property
    def paused(self) -> bool:
        return bool(self._bridge["paused"])

    @property
    def place(self) -> Place:
        """What is being heard."""
        delay = self._desk.core.latency_samples + int(self._bridge["delay"])
        return self._place_at(int(self._bridge["play_position"]) - (0 if self.paused else delay))

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.serve(0.02)

    def serve(self, wait_s: float) -> None:
        """Add a piece to the tape or, if that is full, wait so long. Then do what was asked."""
        busy, asked = self._top_up(self._tape.written + 1), []
        with suppress(queue.Empty):
            asked.append(self._asked.get(timeout=0 if busy else wait_s))
            while True:
                asked.append(self._asked.get_nowait())
        stale = bool(self.corrections and self.corrections.update(self.place, self.loop))
        self._obey(asked, stale)

    def _watch(self, name: str, value: float) -> None:
        if name == "pause":
            self._bridge["paused"] = not self.paused
        elif name not in _FADERS and "." not in name and self._asked.qsize() < 1000:
            self._asked.put((name, value, self.place))

    def _obey(self, asked: list[tuple[str, float, Place]], stale: bool) -> None:
        """However much was asked, one splice serves it all."""
        target, loop = None, self.loop
        for name, value, heard in asked:
            target = self._target(name, value, target or heard) or target
        speed = self._desk.get("speed")
        stale |= (speed, self._corrected()) != (self._runs[-1].speed, self._runs[-1].corrected)
        stale |= bool(asked) and speed != 1
        if target or stale or (loop and loop.end and loop != self.loop):
            self._splice(target)

    def _knobs(self) -> dict[str, float]:
        return {name: self._desk.core.get(name) for name in KNOBS}

    def _corrected(self) -> float:
        return studio_pass.amount(self._knobs()) if self.corrections else 0

    def _target(self, name: str, value: float, now: Place) -> Place | None:
        last, rate = len(self.setlist.paths) - 1, self._rate
        match name:
            case "seek" | "back" | "forward":
                step = _STEP_S if name == "forward" else -_STEP_S
                frame = round(value * rate) if name == "seek" else now.frame + step * rate
                song = self.setlist.song(now.song)
                end = song.frames if song else 0
                # Only the music's own end may end the run, and no key or slider.
                return Place(now.song, max(min(frame, end - rate if now.song == last else end), 0))
            case "previous":
                return Place(max(now.song - (now.frame < _RESTART_S * rate), 0), 0)
            case "next" if now.song < last:
                return Place(now.song + 1, 0)
            case "song" if 1 <= value <= last + 1:
                return Place(int(value) - 1, 0)
            case "loop":
                return self._mark_loop(now)
        return None

    def _mark_loop(self, now: Place) -> Place | None:
        """One button marks the start, then the end, and then clears both."""
        loop = self.loop
        if loop and loop.end:
            self.loop = None
        elif (
            loop and loop.song == now.song and now.frame - loop.start > SHORTEST_LOOP_S * self._rate
        ):
            self.loop = loop._replace(end=now.frame)
            return Place(loop.song, loop.start)
        else:
            self.loop = Loop(now.song, now.frame, None)
        return None

    def _place_at(self, position: int) -> Place:
        runs = self._runs
        run = next((run for run in reversed(runs) if run.start <= position), runs[0])
        done = max(round((position - run.start) * run.speed), 0)
        since, place = run.marks[bisect_right(run.marks, done, key=lambda mark: mark[0]) - 1]
        return Place(place.song, place.frame + done - since)

    def _splice(self, target: Place | None) -> None:
        """Cross from what is on the tape to `target`, or else to the same music made anew."""
        tape, rate = self._tape, self._rate
        at = self._soon(_NOTICE_S)
        run, pieces = self._begin(target or self._place_at(at))
        late, seam = self._desk.core.latency_samples, int(SEAM_S * rate)
        made = [np.zeros((4 * self._channels, 0), np.float32)]
        while sum(piece.shape[1] for piece in made) < _FIRST_S * rate + late:
            made.append(next(pieces, np.zeros((len(made[0]), seam), np.float32)))
        new, soonest = np.concatenate(made, axis=1), self._soon(_MARGIN_S)
        missed = 0 if target else min(max(soonest - at, 0), new.shape[1] - late - seam)
        at = soonest if target else max(at, soonest)
        new, run.start = new[:, missed:], at - missed
        old = tape.read(at, at + late + seam)
        old[:, tape.written - at :] = 0
        # The tracks pass the engine by, so they cross that much later than its input does.
        for rows, wait in ((slice(self._channels), 0), (slice(self._channels, None), late)):
            fade = np.pad(rising(seam), (wait, late - wait), mode="edge")
            new[rows, : fade.size] = new[rows, : fade.size] * fade + old[rows] * (1 - fade)
        tape.overwrite(at, new)
        self._bridge["all_read"] = self._bridge["ended_at"] = 0
        self._runs, self._pieces = [*self._runs[-15:], run], pieces

    def _soon(self, seconds: float) -> int:
        """A place on the tape that the callback will not reach for so long."""
        resting = self.paused and not self._bridge["play_gain"]
        wait = 0 if resting else int(seconds * self._rate) + 2 * int(self._bridge["block"])
        return min(int(self._bridge["play_position"]) + wait, self._tape.written)

    def _top_up(self, until: int) -> bool:
        """False if there was no room, or nothing more to add."""
        tape = self._tape
        while tape.written < until:
            ahead = tape.written - int(self._bridge["play_position"])
            if self._bridge["all_read"] or ahead > (AHEAD_S - 1) * self._rate:
                return False
            if (piece := next(self._pieces, None)) is None:
                self._bridge["all_read"] = 1
            else:
                tape.append(piece)
        return True

    def _begin(self, place: Place) -> tuple[_Run, Iterator[np.ndarray]]:
        run, channels = (
            _Run(0, self._desk.get("speed"), self._corrected(), [(0, place)]),
            self._channels,
        )

        def correction(start: Place, frames: int) -> np.ndarray:
            if self.corrections and run.corrected:
                return self.corrections.read(start, frames) * np.float32(run.corrected)
            return np.zeros((channels, frames), np.float32)

        def music() -> Iterator[np.ndarray]:
            done, expected = 0, place
            for start, block in self.setlist.blocks(place, self.loop, correction):
                if start != expected:
                    run.marks.append((done, start))
                done += block.shape[-1]
                expected = Place(start.song, start.frame + block.shape[-1])
                yield block

        late = self._desk.core.latency_samples
        if run.speed == 1:
            return run, (np.vstack([song, added]) for song, added in _as_tracks(music(), late))
        wait = np.zeros((3 * channels, late), np.float32)
        tracks = stretched(
            self._separated(place, music()), len(wait), channels, run.speed, self._rate
        )
        return run, (np.pad(block, [(channels, 0), (0, 0)]) for block in chain([wait], tracks))

    def _separated(self, place: Place, music: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """The engine first hears what came before, so that it does not start from nothing."""
        live, song = self._desk.core, self.setlist.song(place.song)
        dictionary, late = self._desk.scene.dictionary, live.latency_samples
        core = new_core(self._rate, self._channels, live.latency, dictionary, self._knobs())
        if song and (before := min(place.frame, _WARM_UP_S * self._rate)):
            with suppress(InputError):  # The setlist says what is wrong with a song.
                core.separate(song.read(place.frame - before, before))
        ringing = np.zeros((2, self._channels, late), np.float32)
        for block, added in _as_tracks(chain(music, [ringing]), late):
            tracks = core.separate(block).reshape(added.shape) + added
            yield tracks[:, late:]
            late = max(late - block.shape[1], 0)


def _as_tracks(music: Iterator[np.ndarray], late: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block of a song, and what its correction adds to tracks that come `late` after it."""
    waiting = None
    for song, correction in music:
        if waiting is None:
            waiting = np.zeros((len(song), late), np.float32)
        due, waiting = np.hsplit(np.hstack([waiting, correction]), [song.shape[1]])
        yield song, np.vstack([0 * due, due, -due])
