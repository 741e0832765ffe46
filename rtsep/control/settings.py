"""What a command was asked for, and a preset with all that it names loaded."""

import os
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsep.control import midi_files
from rtsep.dsp.constants import OFFLINE
from rtsep.dsp.core import Core
from rtsep.engine import check_format, checked_latency, new_core
from rtsep.errors import InputError
from rtsep.pedal.effects import Effects
from rtsep.store import checks, dictionaries, presets, storage
from rtsep.store.presets import Preset
from rtsep.store.storage import PathLike


class LoadedPreset(NamedTuple):
    """A preset with all that it names already loaded, so that switching to it cannot fail."""

    preset: Preset
    dictionary: dictionaries.Dictionary
    effects: Effects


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
        """The latency and dictionary that a `take` was played with are the usual ones."""
        chosen = presets.load("default" if preset is None else preset)
        played = midi_files.about(Path(take)) if take else {}
        own = chosen.latency if preset or not played else None
        name = dictionary or played.get("dictionary")
        try:
            weights = dictionaries.load(name) if name else None
        except InputError as error:
            if dictionary:
                raise
            raise InputError(f"{take} was played with {error} Or give --dictionary.") from None
        if isinstance(name, str | os.PathLike) and storage.is_path(name, ".npz"):
            name = os.path.abspath(name)
        return cls(
            chosen,
            checked_latency(latency or own or played.get("latency") or usual_latency),
            weights,
            {name: checks.knob(name, value) for name, value in values.items()},
            tuple(storage.paths(allow_plugins)),
            preset is not None,
            bool(latency or own),
            name if isinstance(name, str) else "",
        )

    def load(self, name: PathLike | None = None) -> LoadedPreset:
        preset = presets.load(name or self.preset)
        dictionary = self.dictionary or dictionaries.load(preset.dictionary)
        return LoadedPreset(preset, dictionary, Effects(preset, self.allow_plugins))

    def core(self, rate: float, channels: int) -> Core:
        return new_core(rate, channels, self.latency, *self._dictionary_and_knobs())

    def file_core(self, rate: float, channels: int, helper: Executor | None) -> Core:
        """Where the delay does not matter. helper: a thread that may share the work."""
        if self.latency != OFFLINE:
            return self.core(rate, channels)
        from rtsep.offline.pipelined import PipelinedCore

        check_format(rate, channels)
        return PipelinedCore(rate, channels, *self._dictionary_and_knobs(), helper)

    def weights(self) -> dict[str, np.ndarray]:
        return self._dictionary_and_knobs()[0].weights

    def _dictionary_and_knobs(self) -> tuple[dictionaries.Dictionary, dict[str, float]]:
        dictionary = self.dictionary or dictionaries.load(self.preset.dictionary)
        return dictionary, self.preset.knobs | self.knobs
