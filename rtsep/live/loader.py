"""Reads presets for the stage, and has the workers load their effects."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rtsep.control.settings import LoadedPreset, Settings
from rtsep.effects import remote
from rtsep.errors import InputError
from rtsep.live.effects.client import Client
from rtsep.live.effects.pool import Entry
from rtsep.store import dictionaries, presets, storage
from rtsep.store.presets import Preset

_POLL_S = 0.02


class Coming(NamedTuple):
    """A preset that has been read, and whose effects may still be loading."""

    read: LoadedPreset
    entry: Entry | None


class Loader:
    def __init__(self, settings: Settings, places: tuple[str, ...], effects: Client) -> None:
        self._settings = settings
        self._places = places
        self._pool = effects.pool
        self._kept: dict[Path, tuple[LoadedPreset, list[int | None]]] = {}
        """Each preset that has been read, with its `_file_times` then."""

    def read(self, name: str | Path | Preset | None) -> LoadedPreset:
        """Only a change to its files has it read again, since looking for its plugins and opening
        its dictionary would delay a program change."""
        if not isinstance(name, str | Path):
            return self._settings.read(name, self._places)
        path = presets.find(name).absolute()
        read, times = self._kept.get(path, (None, None))
        if not read or read.preset.text != presets.read_text(path)[0] or times != _file_times(read):
            read = self._settings.read(name, self._places)
            self._kept[path] = read, _file_times(read)
        return read

    def begin(self, name: str | Path | Preset | None, *, is_listed: bool = False) -> Coming:
        """A shipped preset gives way to the user's copy, which `save` may have made since."""
        if isinstance(name, Path) and name.parent == storage.SHIPPED:
            name = name.stem
        read = self.read(name)
        entry = self._pool.want(read.effects, is_listed=is_listed) if read.effects else None
        return Coming(read, entry)

    def ready(self, coming: Coming) -> LoadedPreset | None:
        """None until a worker can play it."""
        read, entry = coming
        if not entry:
            return read
        if self._pool.having(entry):
            return read.with_knobs(entry.knobs or ())
        if entry.failure:
            self._kept.pop(read.preset.path, None)  # Its plugin may be installed elsewhere by now.
            raise InputError(f"{read.preset.path}: {entry.failure}")
        return None

    def wait_for(self, coming: Coming) -> LoadedPreset:
        """Before the show. The set list loads meanwhile, and is waited for unless it is slow."""
        has_said = False
        while True:
            self._pool.put_to_work()
            if (loaded := self.ready(coming)) and self._pool.is_settled:
                return loaded
            self._pool.poll(_POLL_S)
            effect = coming.entry and self._pool.waiting_for(coming.entry)
            if effect and not has_said:
                remote.say_waiting(f"{effect.title} to load")
                has_said = True

    def begin_set_list(self, first: Preset, complain: Callable[[str], None]) -> list[Coming]:
        """The list that ships was not chosen, so it is not worth the workers until it is used."""
        if first.midi.programs == presets.shipped_midi().programs:
            return []
        listed = []
        for name in presets.programs_of(first):
            try:
                listed.append(self.begin(name, is_listed=True))
            except InputError as error:
                complain(f"in the programs, {error}")
        return listed


def _file_times(read: LoadedPreset) -> list[int | None]:
    """Of the files that a preset names."""
    files = [dictionaries.own_file(read.preset.dictionary), *read.effects.files()]
    return [os.stat(file).st_mtime_ns if os.path.isfile(file) else None for file in files]
