"""Changes of preset. Any thread asks for one, and the presets' thread makes it when it can."""

import queue
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from rtsep.control import saving
from rtsep.control.midi_map import MidiMap
from rtsep.errors import InputError
from rtsep.live.effects.client import Client
from rtsep.live.effects.pool import Entry
from rtsep.live.loader import Coming, Loader
from rtsep.live.moves import Moves
from rtsep.live.notices import Notices
from rtsep.store import presets, storage
from rtsep.store.commands import FOR_PRESETS, Command

_POLL_S = 0.02


class Programs:
    def __init__(
        self,
        loader: Loader,
        effects: Client,
        midi: MidiMap,
        moves: Moves,
        listed: list[Coming],
        notices: Notices,
        *,
        latency: str,
        recalls_volume: bool,
    ) -> None:
        self._loader = loader
        self._effects = effects
        self._midi = midi
        self._desk = midi.desk
        self._moves = moves
        self._unchecked = listed
        self._notices = notices
        self._latency = latency
        self._recalls_volume = recalls_volume
        self._asked: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._coming: Coming | None = None
        self._waiting: list[threading.Event] = []
        self._entry: Entry | None = None
        self._number = -1
        self._stepped_from: Path | None = None
        """Where in the set list the last step led, and from which preset. If that still plays, the
        step failed, and the next must get past it."""
        self._desk.commands += FOR_PRESETS
        self._desk.command_watchers.append(self._watch)
        first = midi.first
        if len(midi.programs) > len(first.midi.programs):
            notices.info(f'program {len(first.midi.programs)} comes back to "{first.name}".')

    @property
    def loading(self) -> str:
        """The name of the preset that will play once it is loaded, if any."""
        coming = self._coming
        return storage.readable(coming.read.preset.name) if coming else ""

    def offered(self) -> list[Path]:
        """For a view's menu: the first preset, the set list's files, and all that have names."""
        listed = [name for name in self._midi.programs if isinstance(name, Path)]
        files = [self._midi.first.path, *listed, self._desk.preset.path]
        own = [path for path in files if path.parent != storage.SHIPPED]
        return list(dict.fromkeys([*own, *presets.available().values()]))

    def switch(self, preset: str | Path) -> threading.Event:
        """From any thread. The event is set once it plays, has failed or has been overtaken."""
        done = threading.Event()
        self._ask(partial(self._begin, preset, done))
        return done

    def open_with(self, coming: Coming) -> None:
        """Before the show, once the desk has it."""
        self._entry = coming.entry
        self._effects.play(coming.entry, self._desk.core.knobs)

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self.poll(_POLL_S)

    def poll(self, wait_s: float) -> None:
        pool = self._effects.pool
        pool.poll(wait_s if self._asked.empty() else 0)
        self._effects.keep_playing()
        try:
            while not self._asked.empty():
                self._asked.get()()
            self._switch_if_ready()
        except InputError as error:
            self._settle()
            self._notices.error(f'{error} "{self._desk.preset.name}" plays on.')
        pool.put_to_work()
        for read, entry in self._unchecked:
            if entry and entry.failure:
                self._notices.warn(f"in the programs, {read.preset.path}: {entry.failure}")
        self._unchecked = [
            each
            for each in self._unchecked
            if each.entry and not (each.entry.failure or each.entry.knobs)
        ]

    def _ask(self, work: Callable[[], None]) -> None:
        self._asked.put(work)
        self._effects.pool.wake()

    def _watch(self, command: Command, _value: float) -> None:
        if command == Command.SAVE:
            self._ask(self._save)
        elif command in FOR_PRESETS:
            self._ask(partial(self._step, 1 if command == Command.NEXT_PRESET else -1))

    def _step(self, way: int) -> None:
        programs = self._midi.programs
        now = (self._coming.read if self._coming else self._desk).preset
        numbers = [n for n, name in enumerate(programs) if presets.is_at(name, now.path)]
        if self._number not in numbers and self._stepped_from != now.path:
            self._number = numbers[0] if numbers else -1
        if not 0 <= self._number + way < len(programs):
            end = "last" if way > 0 else "first"
            why = (
                f"this is the {end} preset of the set list" if programs else "there is no set list"
            )
            return self._notices.warn(f"{why}. It is `programs`, under [midi].")
        self._number += way
        self._stepped_from = now.path
        return self._begin(programs[self._number], threading.Event(), is_step=True)

    def _begin(self, name: str | Path, done: threading.Event, *, is_step: bool = False) -> None:
        self._settle()
        self._waiting.append(done)
        self._stepped_from = self._stepped_from if is_step else None
        self._coming = self._loader.begin(name)
        if not self._loader.ready(self._coming):
            self._notices.info(f"loading: {self._coming.read.preset.name}")

    def _settle(self) -> None:
        self._coming = None
        while self._waiting:
            self._waiting.pop().set()

    def _switch_if_ready(self) -> None:
        if not self._coming or not (loaded := self._loader.ready(self._coming)):
            return
        with self._desk.lock:
            old_knobs = self._desk.core.knobs.copy()
            self._effects.pause_knobs()
            self._moves.switch(loaded, recalls_volume=self._recalls_volume)
            self._entry = self._coming.entry
            self._effects.play(self._entry, old_knobs)
        self._settle()
        words = f"preset: {loaded.preset.name}"
        if loaded.preset.latency not in (None, self._latency):
            words += f", at the running latency ({self._latency})"
        self._notices.info(words)

    def _save(self) -> None:
        """The rack that is playing is now the saved preset's, so it need not be loaded again."""
        try:
            preset, knobs = saving.save(self._desk)
            saved = self._loader.read(preset).with_knobs(knobs)
        except InputError as error:
            return self._notices.error(f"not saved: {error}")
        if self._entry:
            self._entry.effects = saved.effects
            self._entry.knobs = saved.knobs
        self._desk.adopt(saved)
        return self._notices.info(f"saved in {preset.path}")
