"""Finds and reads presets. A preset is versioned TOML, and only ever data."""

import os
import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from rtsep.dsp.constants import LATENCIES, OFFLINE
from rtsep.dsp.knobs import KNOBS, Role, role_of
from rtsep.errors import InputError, check_version, unknown
from rtsep.store import bindings, checks, storage, tables

VERSION = 1
PLACES = ("drums", "harmonic", "output")
THRU = "thru"
"""One more place for effects, which only the stage has."""
_LIMIT_MB = 1
# tomllib's memory grows with the square of a key's depth, so a key of over 100 parts is refused.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")
_SLIPS = {
    "[\u201c-\u201e\u2018\u2019]": 'use straight quotes, as in "this"',
    r"=\s*[-+]?\d+,\d": "a decimal needs a point, as in 3.5",
    r'"[^"]*\\': "write a path in single quotes, or with / in place of each backslash",
    "[\u2212\u2013]": "use a plain - for a minus",
    r"(?i)\d\s*db\s*(#|$)": "leave out the unit",
    r"=\s*[^\W\d]": 'a name needs quotes, as in "this"',
}
_KEYS = ("version", "description", "dictionary", "latency", "knobs", "midi", "effects")


@dataclass(frozen=True)
class Preset:
    path: Path
    description: str
    dictionary: str | Path
    latency: str | None
    knobs: dict[str, float]
    """Every knob, at its default unless the file sets it."""
    midi: bindings.MidiSettings
    effects: dict[str, list[dict[str, Any]]]
    """The chain for each place that has one, as written. `effects.description` reads them."""
    text: str = field(default="", compare=False, repr=False)

    @property
    def name(self) -> str:
        return self.path.stem


def available() -> dict[str, Path]:
    """Presets by name. One of the user's own hides a shipped one of the same name."""
    folders = (storage.SHIPPED, storage.user_folder())
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def find(name: str | os.PathLike[str]) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"a preset must be a name or a path, not {type(name).__name__}.")
    if storage.is_path(name, ".toml"):
        return Path(name)
    if name not in available():
        raise InputError(unknown("preset", name, available()))
    return available()[str(name)]


def load(name: str | os.PathLike[str] | Preset) -> Preset:
    if isinstance(name, Preset):
        return name
    path = find(name)
    return parse(read_text(path)[0], path)


def as_played(text: str, name: str | Path) -> Preset:
    """As a take has kept it. Its own file only says where to look for the files that it names."""
    try:
        return parse(text, find(name))
    except InputError:
        return parse(text, storage.user_folder() / f"{name}.toml")


def read_text(path: Path) -> tuple[str, str]:
    """The text of a preset, and its encoding."""
    return storage.decode(storage.read_bytes(path, _LIMIT_MB))


def parse(text: str, path: Path) -> Preset:
    try:
        return replace(_interpret(toml_table(text), path.absolute()), text=text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def toml_table(text: str) -> dict[str, Any]:
    too_deep = InputError("nested too deeply to be a preset.")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}.{_hint(text, str(error))}") from None


def _hint(text: str, complaint: str) -> str:
    """The line that tomllib complains of, and the usual slip in it, if there is one."""
    number, lines = re.search(r"at line (\d+)", complaint), text.rstrip().split("\n")
    line = lines[min(int(number[1]), len(lines)) - 1 if number else -1].strip()
    hints = [f" {hint}" for slip, hint in _SLIPS.items() if re.search(slip, line)]
    return f" The line is: {line[:100]}" + (f" ({hints[0].strip()})" if hints else "")


def _interpret(table: dict[str, Any], path: Path) -> Preset:
    if not table:
        raise InputError(f"holds no settings. A preset starts with: version = {VERSION}")
    check_version(tables.value(table, "version", int, VERSION), VERSION)
    for key in table.keys() & KNOBS.keys():
        raise InputError(f"{key} is a knob. Put it under a line that says [knobs].")
    tables.only_keys(table, _KEYS)

    dictionary = tables.value(table, "dictionary", str, "universal")
    own = {
        name: checks.knob(name, value)
        for name, value in tables.value(table, "knobs", dict, {}).items()
    }
    effects = tables.value(table, "effects", dict, {})
    tables.only_keys(effects, (*PLACES, THRU))
    chains = {place: tables.values(effects, place, dict) for place in effects}
    return Preset(
        path=path,
        description=tables.value(table, "description", str, ""),
        dictionary=beside(path, dictionary, ".npz"),
        latency=tables.choice(table, "latency", (*LATENCIES, OFFLINE))
        if "latency" in table
        else None,
        knobs={name: knob.default for name, knob in KNOBS.items()} | own,
        midi=bindings.parse(_midi_table(table)),
        effects={place: chain for place, chain in chains.items() if chain},
    )


def _midi_table(table: dict[str, Any]) -> dict[str, Any]:
    """A preset that maps no knob keeps the default's map, so that the faders work in all."""
    midi: dict[str, Any] = tables.value(table, "midi", dict, {})
    if not inherits_map(midi):
        return midi
    inherited = default_midi()
    own = midi.get("map", [])
    return inherited | midi | {"map": own + not_taken(inherited.get("map", []), own)}


def not_taken(entries: list[dict[str, Any]], own: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The map's `entries` whose controls a preset's `own` entries do not use."""
    used = bindings.parse({"map": own}).bindings
    return [
        entry
        for entry in entries
        if not any(a.collides(b) for a in bindings.parse({"map": [entry]}).bindings for b in used)
    ]


def inherits_map(midi: dict[str, Any]) -> bool:
    """Whether a [midi] table maps none of the engine's knobs. `map = []` means no map at all."""
    entries = tables.values(midi, "map", dict)
    return midi.get("map") != [] and not any(str(entry.get("knob")) in KNOBS for entry in entries)


def default_midi() -> dict[str, Any]:
    """The [midi] table of the user's own default preset, or else of the shipped one."""
    for path in (storage.user_folder() / "default.toml", storage.SHIPPED / "default.toml"):
        # A broken default is reported when it is used itself, and must not break the others.
        with suppress(InputError):
            midi: dict[str, Any] = tables.value(toml_table(read_text(path)[0]), "midi", dict, {})
            if bindings.parse(midi) and not inherits_map(midi):
                own = [one for one in midi["map"] if role_of(one["knob"]) is not Role.EFFECT]
                return midi | {"map": own}
    return {}


@cache
def shipped_midi() -> bindings.MidiSettings:
    """The map and programs that nobody chose."""
    return load(storage.SHIPPED / "default.toml").midi


def name_or_path(path: Path) -> str:
    """By name where a name finds it, so that what refers to it opens on another machine."""
    return path.stem if path.parent in (storage.SHIPPED, storage.user_folder()) else str(path)


def programs_of(preset: Preset) -> list[str | Path]:
    return [beside(preset.path, name, ".toml") for name in preset.midi.programs]


def is_at(name: str | Path, path: Path) -> bool:
    """The user's copy of a shipped preset counts as that preset."""
    if isinstance(name, Path) and name.parent == storage.SHIPPED and name != path:
        name = name.stem
    try:
        return find(name).absolute() == path
    except InputError:
        return False


def beside(preset: Path, name: str, suffix: str) -> str | Path:
    """A name stays a name. A file is looked for from the preset's own folder."""
    return preset.parent / os.path.expanduser(name) if storage.is_path(name, suffix) else name
