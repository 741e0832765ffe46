"""Keeps enough workers running, and has each load every rack that may be wanted.

A worker that is heard cannot load, and one that is loading cannot be heard. So there is always a
spare with nothing else to do, and if a plugin keeps that busy for long, another is started.
"""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from multiprocessing import Pipe, connection
from typing import Any

from rtsep.dsp.knobs import Knob
from rtsep.effects import remote
from rtsep.effects.description import Description, Effect
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.workers import CUES, WORKERS
from rtsep.live.effects import messages, worker
from rtsep.live.effects.racks import Format
from rtsep.live.processes import Child

_SLOW_S, _HUNG_S, _RELAUNCH_S = 1.5, 0.5, 1.0
_MOST_UNLISTED = 8
"""Beside the set list's racks, so many of the latest stay loaded."""


@dataclass(eq=False)
class Entry:
    """A rack that the workers are to have."""

    number: int
    effects: Description
    knobs: tuple[Knob, ...] | None = None
    """Known once any worker has loaded it."""
    failure: str = ""
    is_listed: bool = False
    is_quick: bool = False


@dataclass(eq=False)
class Worker:
    number: int
    child: Child
    has_started: bool = False
    racks: set[int] = field(default_factory=set)
    loading: Entry | None = None
    last_cue: int = 0
    """The last that named it."""
    since: float = 0.0
    """When it began to load, or was first seen at `stuck_at`."""
    stuck_at: int | None = None
    """The clock up to which it has answered, if it was behind at the last poll."""
    last_words: str = ""

    @property
    def is_slow(self) -> bool:
        return bool(self.loading) and time.monotonic() - self.since > _SLOW_S


OnLoss = Callable[[Worker, Entry | None, Effect | None, str], None]
"""Is told of a worker that was heard and has gone, where it was, and what happened."""


class Pool:
    """It belongs to the presets' thread, but for `wake`."""

    def __init__(self, memory: Memory, form: Format, on_loss: OnLoss) -> None:
        self.workers: list[Worker] = []
        self.entries: list[Entry] = []
        """The most lately wanted come first."""
        self._memory = memory
        self._shared = memory.shared.workers
        self._form = form
        self._on_loss = on_loss
        self._numbers = count(1)
        self._launch_from = 0.0
        self._woken, self._waker = Pipe(duplex=False)

    def want(self, effects: Description, *, is_listed: bool = False) -> Entry:
        """One that has failed gets another try."""
        entry = next((each for each in self.entries if each.effects == effects), None)
        entry = entry or Entry(next(self._numbers), effects)
        entry.failure = ""
        entry.is_listed |= is_listed
        others = [each for each in self.entries if each is not entry]
        self.entries = [*others, entry] if is_listed else [entry, *others]
        playing = self._shared.cues[self._shared.last_cue % CUES].rack
        unlisted = [each for each in self.entries if not each.is_listed and each.number != playing]
        self.entries = [each for each in self.entries if each not in unlisted[_MOST_UNLISTED:]]
        return entry

    def having(self, entry: Entry) -> Worker | None:
        """One that can play it at once: if it may be, the one that is playing now."""
        able = [each for each in self.workers if entry.number in each.racks and not each.loading]
        return max(able, key=lambda each: (self._is_heard(each), each.last_cue), default=None)

    @property
    def is_settled(self) -> bool:
        """Whether all is loaded, but for what is slow."""
        return all(each.has_started and (each.is_slow or not each.loading) for each in self.workers)

    def waiting_for(self, entry: Entry) -> Effect | None:
        """The effect that has been loading for it for so long that the user should know."""
        began = time.monotonic() - remote.SAY_AFTER_S
        loaders = [each for each in self.workers if each.loading is entry and each.since < began]
        return self._place(loaders[0])[1] if loaders else None

    def wake(self) -> None:
        """From any thread: end the wait in `poll`."""
        if not self._woken.poll():
            self._waker.send_bytes(b"")

    def poll(self, wait_s: float) -> None:
        """Hear from the workers."""
        ready = connection.wait([self._woken, *(each.child.pipe for each in self.workers)], wait_s)
        while self._woken.poll():
            self._woken.recv_bytes()
        for each in [*self.workers]:
            if each.child.pipe in ready:
                try:
                    self._hear(each, each.child.pipe.recv())
                except (EOFError, OSError):
                    self._lose(each, "crashed", patience_s=0.02)
            elif self._has_hung(each):
                self._lose(each, "hung")

    def put_to_work(self) -> None:
        """There is always one free worker, and while none is heard a second, to be the spare."""
        free = [each for each in self.workers if not self._is_heard(each) and not each.is_slow]
        needed = 2 if len(free) == len(self.workers) else 1
        if not any(not entry.failure for entry in self.entries):
            needed = min(len(free), needed)
        if len(free) < needed:
            self._launch()
        elif len(free) > needed:
            self._end(min(free, key=lambda each: len(each.racks)))
        for each in free:
            if each in self.workers and each.has_started and not each.loading:
                self._give_work(each)

    def close(self) -> None:
        for each in [*self.workers]:
            self._end(each)

    def _is_heard(self, each: Worker) -> bool:
        port = self._shared.ports[each.number]
        is_cued = each.last_cue > 0 and each.last_cue == self._shared.last_cue
        has_a_cue_to_take = port.seen_cue < each.last_cue
        return bool(is_cued or has_a_cue_to_take or port.is_heard)  # The last covers its tails.

    def _launch(self) -> None:
        if len(self.workers) == WORKERS and (slow := [w for w in self.workers if w.is_slow]):
            self._lose(min(slow, key=lambda each: each.since), "took too long")
        numbers = {*range(WORKERS)} - {each.number for each in self.workers}
        if numbers and time.monotonic() > self._launch_from:
            arguments = (self._memory, min(numbers), self._form, os.getpid())
            self.workers.append(Worker(min(numbers), Child(worker.main, *arguments)))

    def _give_work(self, each: Worker) -> None:
        """Only one at a time tries a rack that may be slow."""
        in_hand = [other.loading for other in self.workers]
        for entry in self.entries:
            is_free = entry.is_quick or entry not in in_hand
            if entry.number not in each.racks and not entry.failure and is_free:
                keep = frozenset(own.number for own in self.entries)
                each.racks &= keep
                each.loading = entry
                each.since = time.monotonic()
                each.child.send(messages.Load(entry.number, entry.effects, keep))
                self._memory.wakes[each.number].release()
                return

    def _hear(self, each: Worker, message: Any) -> None:
        if isinstance(message, messages.Started):
            each.has_started = True
            each.child.send_code()
        elif isinstance(message, messages.Failed):
            each.last_words = message.why
            self._lose(each, "failed")
        elif entry := each.loading:
            if isinstance(message, messages.Loaded):
                entry.knobs = entry.knobs or message.knobs
                entry.is_quick = not each.is_slow
                each.racks.add(entry.number)
            else:
                entry.failure = message.why
            each.loading = each.stuck_at = None

    def _has_hung(self, each: Worker) -> bool:
        """Only time in which it is known to owe an answer counts, as polls may be far apart."""
        now, answered = time.monotonic(), int(self._shared.ports[each.number].answered)
        if each.loading:
            return now - each.since > remote.LOADING_LIMIT_S
        is_behind = self._is_heard(each) and answered < self._shared.sent_until
        is_behind &= each.last_cue <= self._shared.cued
        if not is_behind or answered != each.stuck_at:
            each.since = now
            each.stuck_at = answered if is_behind else None
        return now - each.since > _HUNG_S

    def _place(self, each: Worker) -> tuple[Entry | None, Effect | None]:
        calling = int(self._shared.ports[each.number].calling)
        number, index = messages.marked(calling)
        entry = next((own for own in self.entries if calling and own.number == number), None)
        return entry, entry.effects.effects()[index] if entry else None

    def _lose(self, each: Worker, what: str, patience_s: float = 0) -> None:
        was_heard, (entry, effect) = self._is_heard(each), self._place(each)
        how = remote.ending(self._end(each, patience_s))
        cause = f"{effect.title if effect else 'the effects'} {what}{how}"
        if each.loading or not each.has_started:
            for failed in [each.loading] if each.loading else self.entries:
                failed.failure = each.last_words or f"{cause} while loading."
            self._launch_from = time.monotonic() + _RELAUNCH_S * (not each.has_started)
        elif was_heard:
            self._on_loss(each, entry, effect, each.last_words or f"{cause}.")

    def _end(self, each: Worker, patience_s: float = 0) -> int | None:
        self.workers.remove(each)
        status = each.child.end(patience_s)
        each.child.pipe.close()
        port = self._shared.ports[each.number]
        port.is_heard = port.calling = port.has_stopped_waiting = 0
        for insert in self._memory.shared.inserts:
            insert.returns[each.number].is_on = 0
        return status
