"""A process that plays racks for the callback. It has one thread, which plugins take for the main.

While it is heard it does nothing but answer the callback. At other times it loads what it is sent.
"""

import gc
import os
import time
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from rtsep import children
from rtsep.effects import plugins
from rtsep.effects.handover import Handover
from rtsep.errors import InputError, own_fault
from rtsep.live import priority, processes
from rtsep.live.audio.shared_memory import Memory, word
from rtsep.live.audio.workers import CUES, WAIT_SHARE
from rtsep.live.effects import messages
from rtsep.live.effects.racks import Format, StageRack

_MOST_BEHIND_S = 0.1
"""What is later than this is skipped, or a slow chain would never catch up."""
_LATENCY_HOLD_S = 0.5


def main(host: Connection, memory: Memory, number: int, form: Format, parent: int) -> None:
    children.live_for(parent)
    void = os.open(os.devnull, os.O_RDWR)
    for descriptor in range(3):  # Plugins print, and the screen is ours.
        os.dup2(void, descriptor)
    plugins.own_this_process()
    gc.disable()
    try:
        serve(host, memory, number, form)
    finally:
        os._exit(0)  # A plugin's own exit handlers may hang.


def serve(host: Connection, memory: Memory, number: int, form: Format) -> None:
    try:
        host.send(messages.Started())
        processes.adopt_code(host.recv())
        _Worker(host, memory, number, form).run()
    except (EOFError, ConnectionError):
        pass  # The host has ended.
    except Exception as error:
        host.send(
            messages.Failed(str(error) if isinstance(error, InputError) else own_fault(error))
        )


class _Insert:
    """This worker's end of one of the callback's inserts."""

    def __init__(self, memory: Memory, which: int, worker: int, form: Format) -> None:
        self.handover = Handover(form.rate)
        self.is_on = False
        self._own = memory.shared.inserts[which].returns[worker]
        self._latency = word(self._own, "latency")
        self._sent = memory.ring(f"sent {which}")
        self._wet = memory.ring(f"wet {which} {worker}")
        self._shape = (*form.tracks[which], -1)
        self._hold = int(_LATENCY_HOLD_S * form.rate)
        self._linger = int(memory.shared.workers.safety) + 4096
        self._idle_frames = self._lower_frames = self._recent_latency = 0

    def start(self, position: int) -> None:
        self._wet.move_to(position)
        self._own.start = position
        self._latency[0] = self._idle_frames = 0
        self._own.is_on = self.is_on = True

    def play(self, start: int, end: int) -> None:
        handover = self.handover
        wet = handover(self._sent.read(start, end).reshape(self._shape))
        if handover.held != self._latency[0]:
            self._follow_latency(handover.held, end - start)
        self._wet.append(wet.reshape(len(self._wet.samples), wet.shape[2]))
        if handover.is_idle:  # The callback may still have some of the last tail to play.
            self._idle_frames += end - start
            self._own.is_on = self.is_on = self._idle_frames < self._linger
        else:
            self._idle_frames = 0

    def skip(self, frames: int) -> None:
        self._wet.append(np.zeros((len(self._wet.samples), min(frames, self._wet.capacity)), "f"))
        self._wet.move_to(self._wet.written + max(frames - self._wet.capacity, 0))

    def _follow_latency(self, held: int, frames: int) -> None:
        """It rises at once, and falls only after a while, as some effects answer in bursts."""
        self._recent_latency = max(self._recent_latency, held)
        self._lower_frames += frames
        if held > self._latency[0] or self._lower_frames > self._hold:
            self._latency[0] = self._recent_latency
            self._lower_frames = self._recent_latency = 0


class _Worker:
    def __init__(self, host: Connection, memory: Memory, number: int, form: Format) -> None:
        self._host = host
        self._number = number
        self._form = form
        self._knobs = memory.state["knobs"]
        self._shared = shared = memory.shared.workers
        self._port = shared.ports[number]
        self._wake = memory.wakes[number]
        self._answer = memory.answers[number]
        self._inserts = {
            which: _Insert(memory, which, number, form)
            for which, (_, channels) in enumerate(form.tracks)
            if channels
        }
        self._racks: dict[int, StageRack] = {}
        self._playing: tuple[StageRack, Any] | None = None
        """The rack that is given the sound, and its cue."""
        self._seen_cue = self._port.seen_cue = int(shared.cued)
        self._seen_moves = -1
        self._position = 0
        self._most_behind = int(_MOST_BEHIND_S * form.rate + shared.safety)
        self._is_heard = False

    def run(self) -> None:
        """Each turn of this loop is in the callback's period, so it does as little as it can."""
        shared, rate = self._shared, self._form.rate
        sent_until, cued, moves, is_waiting = (
            word(shared, name) for name in ("sent_until", "cued", "moves", "is_waiting")
        )
        answered, slow_at = word(self._port, "answered"), word(self._port, "slow_at")
        while True:
            self._wake.acquire()
            began = time.perf_counter()
            start = self._position
            end = sent_until[0]
            if cued[0] != self._seen_cue:
                self._take_cues(end)
            if moves[0] != self._seen_moves:
                self._seen_moves = moves[0]
                self._follow_knobs()
            if self._is_heard:
                self._play_until(end)
            if answered[0] != end:
                answered[0] = end
                if is_waiting[0]:
                    self._answer.release()
                if time.perf_counter() - began > 0.7 * WAIT_SHARE * (end - start) / rate:
                    slow_at[0] = end
            if not self._is_heard and self._host.poll():
                self._load(self._host.recv())

    def _take_cues(self, end: int) -> None:
        last = int(self._shared.cued)
        for number in range(max(self._seen_cue + 1, last - CUES // 2), last + 1):
            cue = self._shared.cues[number % CUES]
            if cue.at > end:  # Its block has yet to be sent.
                return
            self._play_until(int(cue.at))
            self._switch(cue)
            self._seen_cue = self._port.seen_cue = number

    def _switch(self, cue: Any) -> None:
        rack = self._racks.get(int(cue.rack)) if cue.worker == self._number else None
        self._playing = (rack, cue) if rack else None
        handovers = {which: insert.handover for which, insert in self._inserts.items()}
        is_heard = rack and any(handovers[which].is_heard(own) for which, own in rack.all.items())
        self._follow_knobs(at_once=not is_heard)
        for which, insert in self._inserts.items():
            own = rack.all.get(which) if rack else None
            insert.handover.switch(own, cue.old_knobs.array, at_once=cue.at == 0)
            if own and not insert.is_on:
                insert.start(self._position)
        if rack and not self._is_heard:
            self._set_heard(True)

    def _follow_knobs(self, *, at_once: bool = False) -> None:
        if self._playing:
            rack, cue = self._playing
            rack.follow(cue.values, cue.left_out, float(self._shared.dry_gain), at_once=at_once)

    def _play_until(self, end: int) -> None:
        start, self._position = self._position, max(end, self._position * self._is_heard)
        if end <= start or not self._is_heard:
            return
        late = max(end - start - self._most_behind, 0)
        is_any_on = False
        for insert in self._inserts.values():
            if insert.is_on:
                if late:
                    insert.skip(late)
                insert.play(start + late, end)
                is_any_on |= insert.is_on
        if not is_any_on:
            self._set_heard(False)

    def _set_heard(self, is_heard: bool) -> None:
        self._port.is_heard = self._is_heard = is_heard
        priority.set_real_time(is_heard)

    def _load(self, order: messages.Load) -> None:
        self._racks = {number: self._racks[number] for number in self._racks.keys() & order.keep}
        calling = word(self._port, "calling")
        answer: messages.Loaded | messages.Refused
        try:
            rack = StageRack(order.rack, order.effects, self._form, self._knobs, calling)
            self._racks[order.rack] = rack
            answer = messages.Loaded(rack.knobs)
        except InputError as error:
            answer = messages.Refused(str(error))
        calling[0] = 0
        gc.collect()
        self._host.send(answer)
