"""What a command was asked for, and a preset with all that it names loaded."""

import os
from collections.abc import Collection, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtsep.control import midi_files
from rtsep.dsp.constants import OFFLINE
from rtsep.dsp.core import Core
from rtsep.dsp.knobs import Knob
from rtsep.effects.description import Description, describe
from rtsep.engine import check_format, checked_latency, new_core
from rtsep.errors import InputError
from rtsep.store import checks, dictionaries, presets, storage
from rtsep.store.presets import Preset
from rtsep.store.storage import PathLike


class LoadedPreset(NamedTuple):
    """A preset with all that it names, so that switching to it cannot fail."""

    preset: Preset
    dictionary: dictionaries.Dictionary
    effects: Description
    knobs: tuple[Knob, ...] = ()
    """Those of its effects, which only loading them can tell. Their defaults are the preset's."""

    def with_knobs(self, knobs: Iterable[Knob]) -> "LoadedPreset":
        return self._replace(knobs=tuple(knobs))


@dataclass(frozen=True)
class Settings:
    """It pickles, so that it can go to another machine."""

    preset: Preset
    latency: str
    dictionary: dictionaries.Dictionary | None
    """In place of every preset's own."""
    knobs: dict[str, float]
    allow_plugins: tuple[Path, ...]
    preset_was_named: bool
    latency_was_named: bool = False
    dictionary_name: str = ""

    @classmethod
    def of(
        cls,
        usual_latency: str,
        preset: PathLike | None = None,
        latency: str | None = None,
        dictionary: PathLike | None = None,
        allow_plugins: Iterable[PathLike] = (),
        take: PathLike | None = None,
        **values: float,
    ) -> "Settings":
        chosen = presets.load("default" if preset is None else preset)
        settings = cls(
            chosen,
            checked_latency(latency or chosen.latency or usual_latency),
            dictionaries.load(dictionary) if dictionary else None,
            {name: checks.knob(name, value) for name, value in values.items()},
            tuple(storage.paths(allow_plugins)),
            preset is not None,
            bool(latency or (chosen.latency and (preset or not take))),
            _name_of(dictionary),
        )
        return settings.as_in_take(Path(take)) if take else settings

    def as_in_take(self, take: Path) -> "Settings":
        """With the latency and the dictionary that it was played with, unless others were named."""
        played, own = midi_files.about(take), self
        if "latency" in played and not self.latency_was_named:
            own = replace(own, latency=checked_latency(played["latency"]))
        if (name := played.get("dictionary")) and not self.dictionary:
            try:
                own = replace(own, dictionary=dictionaries.load(name), dictionary_name=name)
            except InputError as error:
                raise InputError(f"{take} was played with {error} Or give --dictionary.") from None
        return own

    def read(
        self, name: PathLike | Preset | None = None, places: Collection[str] = presets.PLACES
    ) -> LoadedPreset:
        """All but the effects' knobs. No plugin runs."""
        preset = presets.load(name or self.preset)
        dictionary = self.dictionary or dictionaries.load(preset.dictionary)
        return LoadedPreset(preset, dictionary, describe(preset, self.allow_plugins, places))

    def core(self, rate: float, channels: int) -> Core:
        return new_core(rate, channels, self.latency, *self._dictionary_and_knobs())

    def file_core(self, rate: float, channels: int, threads: Executor | None, count: int) -> Core:
        """Where the delay does not matter. threads: `count` of them, that may share the work."""
        if self.latency != OFFLINE:
            return self.core(rate, channels)
        from rtsep.offline.core import OfflineCore

        check_format(rate, channels)
        ahead = max(count - 1, 0)  # Beside the segment that the caller is waiting for.
        return OfflineCore(rate, channels, *self._dictionary_and_knobs(), threads, ahead)

    def weights(self) -> dict[str, np.ndarray]:
        return self._dictionary_and_knobs()[0].weights

    def _dictionary_and_knobs(self) -> tuple[dictionaries.Dictionary, dict[str, float]]:
        dictionary = self.dictionary or dictionaries.load(self.preset.dictionary)
        return dictionary, self.preset.knobs | self.knobs


def _name_of(dictionary: Any) -> str:
    """As a take or a rig keeps it."""
    if not isinstance(dictionary, str | os.PathLike):
        return ""
    return os.path.abspath(dictionary) if storage.is_path(dictionary, ".npz") else str(dictionary)
