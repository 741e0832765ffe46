"""Changes of preset: any thread asks for one, and the main thread loads it and switches."""

import queue
import threading
from pathlib import Path

from rtsep.control.midi_map import MidiMap
from rtsep.control.settings import Settings
from rtsep.errors import InputError
from rtsep.live.inserts import Inserts
from rtsep.live.moves import Moves
from rtsep.live.notices import Notices
from rtsep.store import presets, storage


class Programs:
    def __init__(
        self,
        settings: Settings,
        latency: str,
        midi: MidiMap,
        moves: Moves,
        inserts: Inserts,
        notices: Notices,
    ) -> None:
        self._settings = settings
        self._latency = latency
        self._midi = midi
        self._moves = moves
        self._inserts = inserts
        self._notices = notices
        self._asked: queue.SimpleQueue[tuple[str | Path, threading.Event]] = queue.SimpleQueue()
        for name in midi.programs:  # Better found now than in the middle of the set.
            try:
                presets.load(name)
            except InputError as error:
                notices.warn(f"in the programs, {error}")
        first = settings.preset
        if len(midi.programs) > len(first.midi.programs):
            notices.info(f'program {len(first.midi.programs)} comes back to "{first.name}".')

    def offered(self) -> list[Path]:
        """For a view's menu: the first preset, the set list's files, and all that have names."""
        listed = [name for name in self._midi.programs if isinstance(name, Path)]
        files = [self._settings.preset.path, *listed]
        own = [path for path in files if path.parent != storage.SHIPPED]
        return list(dict.fromkeys([*own, *presets.available().values()]))

    def switch(self, preset: str | Path) -> threading.Event:
        """From any thread. The event is set once it has been dealt with."""
        done = threading.Event()
        self._asked.put((preset, done))
        return done

    def poll(self) -> None:
        """Main thread, as plugins insist on that. Of several that wait, the last is loaded."""
        asked = [self._asked.get() for _ in range(self._asked.qsize())]
        if asked:
            self._load(asked[-1][0])
        for _, done in asked:
            done.set()

    def _load(self, name: str | Path) -> None:
        try:
            loaded = self._settings.load(name)
            chain = self._inserts.load(loaded.effects.boards)
        except InputError as error:
            return self._notices.error(f'{error} "{self._midi.desk.preset.name}" plays on.')
        self._moves.switch(loaded)
        self._inserts.switch(chain)
        words = f"preset: {loaded.preset.name}"
        if loaded.preset.latency not in (None, self._latency):
            words += f", at the running latency ({self._latency})"
        self._notices.info(words)
