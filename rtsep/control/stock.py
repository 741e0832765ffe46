"""Loads presets and their effects for a file. The same effects are loaded only once."""

from collections.abc import Callable, Collection
from pathlib import Path

from rtsep.control.performance import Playable
from rtsep.control.settings import Settings
from rtsep.effects import chains
from rtsep.effects.chains import Chains
from rtsep.effects.description import Description, Effect
from rtsep.effects.unit import Unit
from rtsep.errors import InputError
from rtsep.store.presets import PLACES, Preset


class Stock:
    def __init__(
        self,
        settings: Settings,
        open_unit: Callable[[Effect, float, int], Unit],
        rate: float,
        channels: int,
        places: Collection[str] = PLACES,
    ) -> None:
        self._settings = settings
        self._open_unit = open_unit
        self._rate = rate
        self._channels = channels
        self._places = places
        self._loaded: list[tuple[Description, Chains]] = []

    def load(self, name: str | Path | Preset | None = None) -> Playable:
        read = self._settings.read(name, self._places)
        found = next((own for effects, own in self._loaded if effects == read.effects), None)
        if found is None:
            try:
                found = chains.build(read.effects, self._rate, self._unit)
            except InputError as error:
                raise InputError(f"{read.preset.path}: {error}") from None
            self._loaded.append((read.effects, found))
        return read.with_knobs(found.knobs), found

    def _unit(self, effect: Effect, _place: str) -> Unit:
        return self._open_unit(effect, self._rate, self._channels)
