"""A preset's effects as plain data, which can be checked, compared, and sent to another process."""

import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rtsep.dsp.knobs import common_db
from rtsep.effects import finding
from rtsep.errors import InputError, unknown
from rtsep.store import tables
from rtsep.store.presets import PLACES, Preset

ENABLED = "enabled"
MIX = "Mix"
MAX_EFFECTS = 256
_MAX_DEPTH = 8

Address = tuple[str | int, ...]


@dataclass(frozen=True)
class Effect:
    id: str
    """Its own, or else one made from its name. Its knobs are `id.parameter`."""
    name: str
    """A built-in effect's, or the plugin's."""
    plugin: Path | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    """As written. Only a loaded plugin can tell whether `enabled`, say, is its own parameter."""
    chains: tuple[tuple["Effect", ...], ...] = ()
    """Those of a Mix."""
    folder: Path | None = None
    """Where the files that it names are looked for, if it names any."""
    file_times: tuple[int, ...] = ()
    """When those were last changed, so that an edit makes this another description."""
    address: Address = field(default=(), compare=False)
    """The keys and indices that lead to its table in the preset."""
    mapped: Mapping[str, tuple[float, ...]] = field(default_factory=dict, compare=False)
    """Its parameters in the MIDI map, with any values that the map gives them."""

    @property
    def title(self) -> str:
        """For messages."""
        own_id = "" if self.id == _plain(self.name) else f' ("{self.id}")'
        return f"the {'plugin' if self.plugin else 'effect'} {self.name}{own_id}"

    def without(self, key: str) -> "Effect":
        return replace(
            self, values={own: value for own, value in self.values.items() if own != key}
        )

    def file(self, key: str) -> Path:
        return Path(self.folder or "", os.path.expanduser(_text(self.values, key)))


@dataclass(frozen=True)
class Description:
    chains: Mapping[str, tuple[Effect, ...]] = field(default_factory=dict)
    """For each place that has any effect."""
    left_out: Mapping[str, tuple[str, ...]] = field(default_factory=dict, compare=False)
    """The ids of the effects in the places that this host does not have."""

    def __bool__(self) -> bool:
        return bool(self.chains)

    def effects(self) -> list[Effect]:
        """All of them, with those inside a Mix, in the order written."""
        return [effect for chain in self.chains.values() for effect in _walk(chain)]

    def files(self) -> list[Path]:
        """The impulse responses and saved states that they name."""
        return [
            effect.file(key)
            for effect in self.effects()
            for key in _FILE_KEYS
            if isinstance(effect.values.get(key), str)
        ]

    def gain_db(self, values: Mapping[str, float]) -> float:
        """What the `Gain` effects add to the volume. values: those of the effects' knobs."""
        drums_db, rest_db, output_db = (
            20 * math.log10(max(_gain(self.chains.get(place, ()), values), 1e-9))
            for place in PLACES
        )
        return output_db + common_db(drums_db, rest_db)


def describe(
    preset: Preset, allowed: Iterable[Path] | None, places: Collection[str] = PLACES
) -> Description:
    """Those of `places`. With `allowed` as None, the result is only to be looked at, not loaded."""
    try:
        reader = _Reader(preset, None if allowed is None else [*allowed], places)
        chains = {
            place: reader.chain(written, ("effects", place))
            for place, written in preset.effects.items()
        }
        reader.check_map()
    except InputError as error:
        raise InputError(f"{preset.path}: {error}") from None
    return Description(
        {place: chain for place, chain in chains.items() if place in places},
        {
            place: tuple(effect.id for effect in _walk(chain))
            for place, chain in chains.items()
            if place not in places
        },
    )


class _Reader:
    def __init__(self, preset: Preset, allowed: list[Path] | None, places: Collection[str]) -> None:
        self._folder = preset.path.parent
        self._bindings = [binding for binding in preset.midi.bindings if binding.is_effects]
        self._allowed = allowed
        self._places = places
        self._ids: list[str] = []
        self._written_ids = {*_written_ids([*preset.effects.values()])}

    def chain(self, written: list[dict[str, Any]], address: Address) -> tuple[Effect, ...]:
        return tuple(self._effect(table, (*address, index)) for index, table in enumerate(written))

    def check_map(self) -> None:
        for binding in self._bindings:
            if (label := binding.knob.partition(".")[0]) not in self._ids:
                raise InputError(unknown("effect id", label, self._ids))

    def _effect(self, table: dict[str, Any], address: Address) -> Effect:
        if address.count("chains") > _MAX_DEPTH or len(self._ids) >= MAX_EFFECTS:
            raise InputError(f"the limit is {MAX_EFFECTS} effects, nested {_MAX_DEPTH} deep.")
        values = {key: table[key] for key in table if key not in ("id", "effect", "plugin")}
        plugin, name = _text(table, "plugin"), _text(table, "effect")
        name = Path(plugin).stem if plugin.lower().endswith(_FILES) else Path(plugin).name or name
        label = self._new_id(_text(table, "id"), name)
        files = [
            self._folder / os.path.expanduser(_text(values, key))
            for key in _FILE_KEYS
            if isinstance(values.get(key), str)
        ]
        return Effect(
            label,
            name,
            self._plugin(plugin) if plugin and address[1] in self._places else None,
            values,
            self._mixed(values, address) if name == MIX and not plugin else (),
            self._folder if files else None,
            tuple(os.stat(file).st_mtime_ns for file in files if os.path.isfile(file)),
            address,
            self._mapped(label),
        )

    def _new_id(self, written: str, name: str) -> str:
        if written in self._ids:
            raise InputError(f'two effects have the id "{written}".')
        label, count = written or _plain(name), 1
        while not written and (label in self._ids or label in self._written_ids):
            count += 1
            label = f"{_plain(name)}_{count}"
        self._ids.append(label)
        return label

    def _plugin(self, written: str) -> Path:
        if self._allowed is None:
            with suppress(InputError):
                return finding.locate(written, self._folder)
            return self._folder / written
        path = finding.locate(written, self._folder)
        if not finding.is_allowed(path, self._allowed):
            raise InputError(
                f"it asks to run the plugin {path}. If you trust that, allow it or its folder with "
                "--allow-plugin, or with allow_plugins=[...] in Python."
            )
        return path

    def _mixed(self, values: dict[str, Any], address: Address) -> tuple[tuple[Effect, ...], ...]:
        """Takes the chains out of `values`."""
        written = tables.values(values, "chains", list)
        if not values.pop("chains", None):
            raise InputError("a Mix needs chains = [[...], [...]], to run side by side.")
        for key in values.keys() - {ENABLED}:
            raise InputError(unknown("parameter of Mix", key, [ENABLED]))
        tables.value(values, ENABLED, bool)
        return tuple(
            self.chain(tables.values({"chains": own}, "chains", dict), (*address, "chains", index))
            for index, own in enumerate(written)
        )

    def _mapped(self, label: str) -> dict[str, tuple[float, ...]]:
        mapped: dict[str, tuple[float, ...]] = {}
        for binding in self._bindings:
            own, _, parameter = binding.knob.partition(".")
            if own == label:
                ends = (binding.low, binding.high) if binding.has_values else ()
                mapped[parameter] = (*mapped.get(parameter, ()), *ends)
        return mapped


_FILE_KEYS = ("file", "state_file")
_FILES = (*finding.SUFFIXES, ".so", ".dll")


def _written_ids(written: Any, depth: int = 0) -> Iterator[str]:
    if isinstance(written, dict):
        yield str(written.get("id"))
        written = written.get("chains")
    for each in written if isinstance(written, list) and depth < 3 * _MAX_DEPTH else ():
        yield from _written_ids(each, depth + 1)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") or "effect"


def _text(table: Mapping[str, Any], key: str) -> str:
    text: str = tables.value(dict(table), key, str, "")
    if "\0" in text:
        raise InputError(f"{key} holds a null character.")
    return text


def _walk(chain: Iterable[Effect]) -> Iterator[Effect]:
    for effect in chain:
        yield effect
        for branch in effect.chains:
            yield from _walk(branch)


def _gain(chain: Iterable[Effect], values: Mapping[str, float]) -> float:
    gain = 1.0
    for effect in chain:
        if values.get(f"{effect.id}.{ENABLED}", 1) < 0.5:
            continue
        if effect.chains:
            gain *= sum(_gain(branch, values) for branch in effect.chains)
        elif effect.name == "Gain" and not effect.plugin:
            gain *= 10 ** (min(values.get(f"{effect.id}.gain_db", 0), 200) / 20)
    return min(gain, 1e30)
