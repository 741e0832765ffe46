"""The host's end of the effects: cues their workers, passes the desk's knobs on, and has a spare
take over from one that has crashed."""

import time
from collections import defaultdict

import numpy as np

from rtsep.control.desk import Desk
from rtsep.effects.description import ENABLED, Effect
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.audio.workers import CUES, NOBODY, WAIT_SHARE, WORKERS
from rtsep.live.effects.pool import Entry, Pool, Worker
from rtsep.live.effects.racks import Format
from rtsep.live.notices import Notices
from rtsep.store import presets

_MOST_FAILURES, _FORGIVEN_S = 3, 60.0
"""An effect that fails so often in so long is switched off."""


class Client:
    """It belongs to the presets' thread. The desk's watcher runs on any, with the desk's lock."""

    def __init__(self, memory: Memory, form: Format, delay_ms: float, notices: Notices) -> None:
        self.pool = Pool(memory, form, self._lost)
        self._memory = memory
        self._shared = memory.shared.workers
        self._shared.safety = round(delay_ms * form.rate / 1000)
        self._shared.wait_share = WAIT_SHARE
        self._shared.dry_gain = 1
        self._notices = notices
        self._entry: Entry | None = None
        self._worker: Worker | None = None
        self._indices: dict[str, int] = {}
        self._failures: dict[tuple[int, str], list[float]] = defaultdict(list)
        self._left_out: set[tuple[int, str]] = set()
        """Both are by rack and id."""

    @property
    def is_down(self) -> bool:
        """Whether the preset has effects, and no worker to play them."""
        return bool(self._entry and not self._worker)

    @property
    def has_stopped_waiting(self) -> bool:
        return any(self._shared.ports[number].has_stopped_waiting for number in range(WORKERS))

    def answer_to(self, desk: Desk) -> None:
        self._desk = desk
        desk.knob_watchers.append(self._follow)

    def play(self, entry: Entry | None, old_knobs: np.ndarray) -> None:
        """With the desk's lock, once the desk has the new preset and a worker has its rack."""
        self._entry = entry
        self._indices = {knob.name: index for index, knob in enumerate(self._desk.loaded.knobs)}
        for effect in entry.effects.effects() if entry else ():
            if self._is_left_out(effect):
                self._switch_off(effect)
        self._cue(old_knobs)

    def pause_knobs(self) -> None:
        """Until `play`, as the desk's are about to be another rack's."""
        self._indices = {}

    def keep_playing(self) -> None:
        """After each of the pool's polls."""
        if self._entry and self.is_down and self.pool.having(self._entry):
            with self._desk.lock:
                self._cue(self._desk.core.knobs, is_takeover=True)
            self._notices.info("the effects are back.")

    def _cue(self, old_knobs: np.ndarray, *, is_takeover: bool = False) -> None:
        shared, entry = self._shared, self._entry
        if not entry and not shared.last_cue:
            return
        number = int(shared.last_cue) + 1
        cue = shared.cues[number % CUES]
        self._worker = self.pool.having(entry) if entry else None
        cue.worker = self._worker.number if self._worker else NOBODY
        cue.rack = entry.number if entry else 0
        places = entry.effects.chains.keys() if entry else set()
        cue.uses = bool(places & {*presets.PLACES}), presets.THRU in places
        cue.is_takeover = is_takeover
        cue.old_knobs = old_knobs
        cue.values[: len(self._indices)] = [*map(self._desk.get, self._indices)]
        effects = entry.effects.effects() if entry else []
        cue.left_out[: len(effects)] = [*map(self._is_left_out, effects)]
        shared.dry_gain = self._desk.dry_gain
        if self._worker:
            self._worker.last_cue = number
        self._memory.fence()
        shared.last_cue = number

    def _follow(self, name: str, value: float) -> None:
        if name in self._indices and self._entry:
            cue = self._shared.cues[self._shared.last_cue % CUES]
            cue.values[self._indices[name]] = value
            label, _, parameter = name.rpartition(".")
            if parameter == ENABLED and value and (self._entry.number, label) in self._left_out:
                self._left_out.remove((self._entry.number, label))
                cue.left_out[[each.id for each in self._entry.effects.effects()].index(label)] = 0
            self._shared.dry_gain = self._desk.dry_gain
            self._memory.fence()
            self._shared.moves += 1

    def _is_left_out(self, effect: Effect) -> bool:
        return bool(self._entry and (self._entry.number, effect.id) in self._left_out)

    def _switch_off(self, effect: Effect) -> None:
        self._desk.set(f"{effect.id}.{ENABLED}", 0)

    def _lost(self, worker: Worker, entry: Entry | None, effect: Effect | None, why: str) -> None:
        is_off = False
        if entry and effect:
            now, key = time.monotonic(), (entry.number, effect.id)
            self._failures[key] = [*self._failures[key][1 - _MOST_FAILURES :], now]
            recent = [then for then in self._failures[key] if now - then < _FORGIVEN_S]
            if is_off := len(recent) >= _MOST_FAILURES:
                self._left_out.add(key)
        with self._desk.lock:
            if effect and is_off and entry is self._entry:
                self._switch_off(effect)
            if worker is self._worker and self._entry:
                self.pool.want(self._entry.effects)
                self._cue(self._desk.core.knobs, is_takeover=True)
        then = "The dry sound stands in until a spare takes over."
        if is_off:
            then = "It keeps failing, so it is switched off, and the other effects play on."
        self._notices.error(f"{why} {then}" if worker.last_cue else why)
