"""Keeps a ring buffer some seconds ahead, and splices it when the music is to change course.

Its thread works in short steps, and between any two it takes the commands that have come.
"""

import queue
import threading
from typing import NamedTuple

from rtsep.control.desk import Desk
from rtsep.errors import InputError
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.workers import BAND
from rtsep.live.player import splices
from rtsep.live.player.corrections import Corrections
from rtsep.live.player.practice import AHEAD_S, SHORTEST_LOOP_S, Practice
from rtsep.live.player.runs import SHAPING, Maker
from rtsep.live.player.setlist import SEAM_S, Loop, Place, Setlist
from rtsep.live.player.splices import Splice
from rtsep.live.player.transport import Transport
from rtsep.live.recorder import timecode
from rtsep.store.commands import FOR_PLAYER, Command

_NOTICE_S, _MARGIN_S = 0.15, 0.03
"""How far ahead of the callback a splice is planned, and how near to it one may still be made."""
_LONGEST_PIECE_S = 3
_MOST_RESERVE_S = 3
_LEAST_AHEAD_S = 1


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
        self.setlist = setlist
        self._desk = desk
        self._rate = setlist.rate
        self._late = desk.core.latency_samples
        self._maker = Maker(setlist, desk, corrections, practice.after_song)
        self._asked: queue.SimpleQueue[_Asked] = queue.SimpleQueue()
        self._woken = threading.Event()
        self._jumped_at = 0
        self._splice: Splice | None = None
        self._is_stale = False
        """Whether the ring lacks a correction that has since become ready."""
        self._step_frames = 0
        """How far the callback went while the last step of a splice was made."""
        self._transport = Transport(setlist, self._maker.nearest_hit)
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
        first_place = self._with_lead(place) if practice.paused else place
        self._runs = [self._maker.begin(first_place, self._whole_loop())]
        self._playback.paused = practice.paused
        self._playback.gain = not start_s and not practice.paused
        self._top_up(int(splices.STEP_S * self._rate))
        if start_s:
            sound = self._ring.read(0, self._ring.written)
            self._ring.overwrite(0, splices.cross(0 * sound, sound, self._rate, self._late))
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
        """What is being heard, or where a jump has been asked to."""
        return self._meant(self._heard_position())

    @property
    def stays_open(self) -> bool:
        """Whether the run goes on when the music has ended."""
        return self._after_song == "wait"

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.serve(0.02)

    def serve(self, wait_s: float) -> None:
        """Take the commands, and then one step. With nothing to do, wait so long."""
        self._woken.clear()
        self._obey([self._asked.get() for _ in range(self._asked.qsize())])
        if self.corrections:
            self._is_stale |= self.corrections.update(self.place, self.loop)
        if not self._splice and self.stays_open and self._playback.ended_at:
            self._wait_at_next_song()
        is_busy = self._step()
        if self._playback.position >= (run := self._runs[-1]).start:
            self._desk.share("depth", self._maker.depth_left(self.place, run.treatment))
        self._woken.wait(0 if is_busy else wait_s)

    def _watch(self, command: Command, value: float) -> None:
        if command == Command.PAUSE:
            self._playback.paused = not self.paused
        elif command in FOR_PLAYER and self._asked.qsize() < 1000:
            self._asked.put(_Asked(command, value, self._heard_position()))
            self._woken.set()

    def _wake(self, name: str, _value: float) -> None:
        if name in (*SHAPING, "speed"):
            self._woken.set()

    def _obey(self, asked: list[_Asked]) -> None:
        """However much was asked, one splice serves it all. A jump takes the place of any other."""
        target = None
        for command, value, heard in asked:
            target = self._transport.obey(command, value, target or self._meant(heard)) or target
        if target:
            self._plan(target)
        else:
            self._transport.arrive(self.place, has_jumped=False)

    def _heard_position(self) -> int:
        delay = self._late + int(self._shared.inserts[BAND].delay)
        return int(self._playback.position) - (0 if self.paused else delay)

    def _meant(self, heard_position: int) -> Place:
        """What is heard lags a jump, and a command is meant for where that has led."""
        coming = self._splice and self._splice.target
        song, frame = coming or self._place_at(max(heard_position, self._jumped_at))
        return Place(song, max(frame, 0))

    def _wait_at_next_song(self) -> None:
        """After the last song, that one is ready again."""
        ended = self._place_at(self._ring.written).song
        following = self.setlist.readable(ended + 1, 1)
        place = Place(ended if following is None else following, 0)
        self._playback.paused = 1
        self._playback.gain = 0
        self._transport.arrive(place, has_jumped=True)
        self._plan(self._with_lead(place))

    def _with_lead(self, place: Place) -> Place:
        """A song's start is faded in on the silence before it, so that its first hit is whole."""
        return place if place.frame else Place(place.song, -2 * int(SEAM_S * self._rate))

    def _whole_loop(self) -> Loop | None:
        return self.loop if self.loop and self.loop.end else None

    def _place_at(self, position: int) -> Place:
        runs = self._runs
        begun = (run for run in reversed(runs) if run.start <= position)
        return next(begun, runs[0]).place_at(position)

    def _step(self) -> bool:
        """False if there was nothing to do. The ring must outlast a step of a splice, or there
        would be a gap."""
        is_wanted = self._splice or self._is_out_of_date()
        ahead = self._ring.written - int(self._playback.position)
        runs_low = ahead < 2 * self._reserve() and not self._is_resting()
        has_time = not is_wanted and ahead < self._wanted_ahead()
        if (runs_low or has_time) and self._top_up(self._ring.written + 1):
            return True
        if is_wanted:
            self._advance(self._splice or self._plan(None))
        return bool(is_wanted)

    def _wanted_ahead(self) -> float:
        """In frames. One command often follows another, and would have to wait for a long piece. So
        after a splice the ring fills with stretched music only a little faster than it plays."""
        run = self._runs[-1]
        if run.treatment.speed == 1 or run is self._runs[0]:
            return AHEAD_S * self._rate
        played = max(int(self._playback.position) - run.start, 0)
        return max(_LEAST_AHEAD_S * self._rate, 4 * self._reserve()) + played / 2

    def _is_out_of_date(self) -> bool:
        run = self._runs[-1]
        has_changed = not run.treatment.equals(self._maker.treatment())
        return self._is_stale or has_changed or run.loop != self._whole_loop()

    def _reserve(self) -> int:
        """The frames that must be ready, since the rest will come as slowly as the last did."""
        return min(self._step_frames * 5 // 4, _MOST_RESERVE_S * self._rate)

    def _plan(self, target: Place | None) -> Splice:
        """To `target`, or else to the same music made anew."""
        at = self._soon(_NOTICE_S)
        place = target or self._transport.within_loop(self._place_at(at))
        run = self._maker.begin(place, self._whole_loop())
        run.start = at
        self._is_stale = False
        self._splice = Splice(run, target, self._rate, self._late, len(self._ring.samples))
        return self._splice

    def _advance(self, splice: Splice) -> None:
        """Make more of it, and if that is enough, put it in the ring."""
        began_at = int(self._shared.clock)
        splice.make_more()
        self._step_frames = int(self._shared.clock) - began_at
        if not (taken := splice.take_from(self._soon(_MARGIN_S), self._reserve())):
            return
        at, new = taken
        old = self._ring.read(at, at + splice.crossing)
        old[:, 0 if splice.target and self._is_resting() else self._ring.written - at :] = 0
        self._ring.overwrite(at, splices.cross(old, new, self._rate, self._late))
        self._jumped_at = at if splice.target else self._jumped_at
        self._playback.all_read = splice.has_ended
        self._playback.ended_at = 0
        self._runs = [*self._runs[-15:], splice.run]
        self._splice = None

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
            if (piece := next(self._runs[-1].pieces, None)) is None:
                self._playback.all_read = 1
            else:
                ring.append(piece)
        return True
