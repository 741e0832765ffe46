"""Builds the effects that a preset declares. It can name pedalboard's own, and allowed plugins."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pedalboard

from rtsep.dsp.knobs import Knob, Role, common_db
from rtsep.errors import InputError, unknown
from rtsep.hush import hushed
from rtsep.pedal import members
from rtsep.store import storage, tables
from rtsep.store.presets import PLACES, Preset

_NOT_EFFECTS = (pedalboard.PluginContainer, pedalboard.ExternalPlugin)
_BUILT_IN = {
    name: kind
    for name, kind in vars(pedalboard).items()
    if isinstance(kind, type) and issubclass(kind, pedalboard.Plugin)
    if not issubclass(kind, _NOT_EFFECTS) and name not in ("Plugin", "IIRFilter", "_klass")
}
_MAX_DEPTH, _MAX_EFFECTS = 8, 256


class Effects:
    """A preset's boards by place, and the settings of each effect that has an `id`."""

    def __init__(self, preset: Preset, allowed: Iterable[str | os.PathLike[str]] = ()) -> None:
        self._folder = preset.path.parent
        self._allowed = [path.resolve() for path in storage.paths(allowed)]
        self._named: dict[str, Any] = {}
        self._count = 0
        try:
            self.boards = {place: self._board(chain, 0) for place, chain in preset.effects.items()}
            for binding in preset.midi.bindings:
                if binding.is_effects:
                    self._check_range(binding.knob, (binding.low, binding.high))
        except InputError as error:
            raise InputError(f"{preset.path}: {error}") from None
        ends: dict[str, list[float]] = {}
        for binding in filter(lambda binding: binding.is_effects, preset.midi.bindings):
            ends.setdefault(binding.knob, []).extend((binding.low, binding.high))
        self.knobs = [
            Knob(name, Role.EFFECT, name, min(own), max(own), self.get(name), "", "")
            for name, own in ends.items()
        ]
        """Each parameter that the preset maps, over the range that it is mapped with."""

    def gain_db(self) -> float:
        """What the `Gain` effects add to the volume, as they are now."""
        drums_db, rest_db, output_db = (
            20 * math.log10(max(_gain(self.boards.get(place)), 1e-9)) for place in PLACES
        )
        return output_db + common_db(drums_db, rest_db)

    def get(self, name: str) -> float:
        """The value of `id.parameter`."""
        return float(getattr(*self._find(name)))

    def set(self, name: str, value: float) -> None:
        _set(*self._find(name), value)

    def _find(self, name: str) -> tuple[Any, str]:
        label, _, parameter = name.partition(".")
        if label not in self._named:
            raise InputError(unknown("effect id", label, self._named))
        if parameter not in (known := members.parameters(self._named[label])):
            raise InputError(unknown(f"parameter of {label}", parameter, known))
        return self._named[label], parameter

    def _check_range(self, name: str, ends: tuple[float, float]) -> None:
        """Find out now, and not on stage, whether the effect takes what MIDI will send."""
        self._find(name)
        try:
            start = self.get(name)
        except (TypeError, ValueError):
            raise InputError(f"{name} is not a number, so MIDI cannot move it.") from None
        for value in (*ends, start):
            self.set(name, value)

    def _board(self, chain: list[dict[str, Any]], depth: int) -> pedalboard.Pedalboard:
        return pedalboard.Pedalboard([self._effect(dict(table), depth) for table in chain])

    def _effect(self, table: dict[str, Any], depth: int) -> Any:
        self._count += 1
        if depth > _MAX_DEPTH or self._count > _MAX_EFFECTS:
            raise InputError(f"the limit is {_MAX_EFFECTS} effects, nested {_MAX_DEPTH} deep.")
        label, name = _take(table, "id"), _take(table, "effect")
        if plugin := _take(table, "plugin"):
            effect = self._plugin(self._folder / os.path.expanduser(plugin))
        elif name == "Mix":
            chains = [
                tables.values({"chains": chain}, "chains", dict)
                for chain in tables.values(table, "chains", list)
            ]
            if not table.pop("chains", None):
                raise InputError("a Mix needs chains = [[...], [...]], to run side by side.")
            effect = pedalboard.Mix([self._board(chain, depth + 1) for chain in chains])
        elif name == "Convolution":
            effect = self._convolution(self._folder / _take(table, "file"))
        elif name == "PitchShift":
            raise InputError("pedalboard's PitchShift cannot stream, so a preset cannot use it.")
        elif name in _BUILT_IN:
            effect = _BUILT_IN[name]()
        else:
            raise InputError(unknown("effect", name, sorted([*_BUILT_IN, "Mix"])))
        for parameter, value in table.items():
            if parameter not in (known := members.parameters(effect)):
                raise InputError(unknown(f"parameter of {name or plugin}", parameter, known))
            _set(effect, parameter, value)
        if label in self._named:
            raise InputError(f'two effects have the id "{label}".')
        if label:
            self._named[label] = effect
        return effect

    def _plugin(self, path: Path) -> Any:
        path = path.resolve()
        if not any(path.is_relative_to(allowed) for allowed in self._allowed):
            raise InputError(
                f"it asks to run the plugin {path}. If you trust that, allow it or its folder with "
                "--allow-plugin, or with allow_plugins=[...] in Python."
            )
        try:
            with hushed():
                plugin = pedalboard.load_plugin(str(path))
        except (ImportError, RuntimeError, ValueError):
            cause = "is not an effect plugin that loads here" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}.") from None
        if plugin.is_instrument:
            raise InputError(f"{path} is not an effect plugin, but an instrument.")
        return plugin

    def _convolution(self, path: Path) -> Any:
        if not path.is_file():
            raise InputError(f'Convolution needs file = "an impulse response", and {path} is none.')
        try:
            return pedalboard.Convolution(str(path))
        except RuntimeError:
            raise InputError(f"cannot read the impulse response {path}.") from None


def _gain(effect: Any) -> float:
    if isinstance(effect, pedalboard.PluginContainer):
        gains = [_gain(member) for member in effect]
        return sum(gains) if isinstance(effect, pedalboard.Mix) else math.prod(gains)
    return 10 ** (min(effect.gain_db, 200) / 20) if isinstance(effect, pedalboard.Gain) else 1.0


def _take(table: dict[str, Any], key: str) -> str:
    text: str = tables.value(table, key, str, "")
    table.pop(key, None)
    if "\0" in text:
        raise InputError(f"{key} holds a null character.")
    return text


def _set(effect: Any, parameter: str, value: Any) -> None:
    if choices := getattr(type(getattr(effect, parameter)), "__members__", None):
        value = choices[tables.choice({parameter: value}, parameter, tuple(choices))]
    elif type(value) is not bool and not (
        isinstance(effect, pedalboard.ExternalPlugin) and type(value) is str
    ):
        value = tables.finite(parameter, value)
    try:
        setattr(effect, parameter, value)
    except (TypeError, ValueError, RuntimeError) as error:
        cause = "It is of the wrong kind." if isinstance(error, TypeError) else str(error)[:200]
        raise InputError(f"{parameter} cannot be {value!r}. {cause}") from None
