"""Everything that a hand can move: the engine's knobs, the effects' parameters and the preset."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from rtsep.control.mapper import Mapper
from rtsep.dsp.core import Core
from rtsep.dsp.knobs import KNOBS
from rtsep.engine import checked_latency, new_core
from rtsep.pedal.effects import Effects
from rtsep.store import checks, dictionaries, presets, storage
from rtsep.store.presets import Preset


class Scene(NamedTuple):
    """A preset with all that it names already loaded, so that switching to it cannot fail."""

    preset: Preset
    dictionary: dictionaries.Dictionary
    effects: Effects


@dataclass(frozen=True)
class Settings:
    """What a command was asked for. It pickles, so that it can go to another machine."""

    preset: Preset
    latency: str
    dictionary: dictionaries.Dictionary | None
    """In place of every preset's own."""
    knobs: dict[str, float]
    allow_plugins: tuple[Path, ...]
    preset_was_named: bool

    @classmethod
    def of(
        cls,
        usual_latency: str,
        preset: str | os.PathLike[str] | None = None,
        latency: str | None = None,
        dictionary: str | os.PathLike[str] | None = None,
        allow_plugins: Iterable[str | os.PathLike[str]] = (),
        **values: float,
    ) -> "Settings":
        chosen = presets.load("default" if preset is None else preset)
        return cls(
            chosen,
            checked_latency(latency or chosen.latency or usual_latency),
            dictionaries.load(dictionary) if dictionary else None,
            {name: checks.knob(name, value) for name, value in values.items()},
            tuple(storage.paths(allow_plugins)),
            preset is not None,
        )

    def scene(self, name: str | os.PathLike[str] | None = None) -> Scene:
        preset = presets.load(name or self.preset)
        dictionary = self.dictionary or dictionaries.load(preset.dictionary)
        return Scene(preset, dictionary, Effects(preset, self.allow_plugins))

    def core(self, rate: float, channels: int) -> Core:
        dictionary = self.dictionary or dictionaries.load(self.preset.dictionary)
        return new_core(rate, channels, self.latency, dictionary, self.preset.knobs | self.knobs)


class Desk:
    """One desk serves the stage and the playback of a performance, so that the two agree."""

    def __init__(self, core: Core, scene: Scene) -> None:
        self.core, self.scene = core, scene
        self.mapper = Mapper(scene.preset.midi, self)
        # The first preset's programs are the set list. Later presets do not replace it.
        first = scene.preset
        self.programs = [presets.beside(first.path, name, ".toml") for name in first.midi.programs]

    def get(self, name: str) -> float:
        return self.core.get(name) if name in KNOBS else self.scene.effects.get(name)

    def set(self, name: str, value: float) -> None:
        if "." in name:
            self.scene.effects.set(name, value)
        else:
            self.core.set({name: checks.knob(name, value)})

    def shown(self) -> dict[str, str]:
        """Each knob's value as text, and then each mapped parameter's."""
        scene = self.scene
        mapped = [binding.knob for binding in scene.preset.midi.bindings if "." in binding.knob]
        own = {name: knob.show(self.get(name)) for name, knob in KNOBS.items()}
        return own | {name: f"{scene.effects.get(name):.4g}" for name in mapped}

    def program(self, message: Sequence[int]) -> str | Path | None:
        """The preset that a message asks for, if any."""
        number = self.mapper.program(message)
        return self.programs[number] if number is not None and number < len(self.programs) else None

    def switch(self, scene: Scene) -> None:
        """How far the output has been turned down or up carries over, for the sake of ears."""
        knob, now = KNOBS["output_db"], self.core.get("output_db")
        level = now + scene.preset.knobs[knob.name] - self.scene.preset.knobs[knob.name]
        level = knob.low if now == knob.low and now != self.scene.preset.knobs[knob.name] else level
        self.core.use(scene.dictionary)
        self.core.set(scene.preset.knobs | {knob.name: min(max(level, knob.low), knob.high)})
        self.scene, self.mapper = scene, Mapper(scene.preset.midi, self)
