"""The saved rig: the devices, ports, controls and levels that a plain `rtsep live` uses."""

from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from rtsep.errors import InputError, check_version
from rtsep.store import bindings, checks, presets, storage, tables
from rtsep.store.bindings import Binding

VERSION = 2
"""Format 1 had no remote, OSC or token."""
LEVELS = (
    "output_db",
    "thru_db",
    "drums_db",
    "harmonic_db",
    "balance",
    "kick_db",
    "snare_db",
    "cymbals_db",
)
_OUTPUTS = ("output_channels", "drums_channels", "harmonic_channels")
_KINDS: dict[str, type] = {
    **dict.fromkeys(("input_device", "output_device", "system"), str),
    **dict.fromkeys(("input_channels", "thru_channels", *_OUTPUTS), str),
    **dict.fromkeys(("buffer_ms", "ceiling_db"), float),
    **dict.fromkeys(("exclusive", "asio"), bool),
    **dict.fromkeys(("midi", "midi_out"), list),
    **dict.fromkeys(("remote", "osc", "token"), str),
    "sample_rate": int,
}


class Rig(NamedTuple):
    options: dict[str, Any]
    """By the names of their flags."""
    controls: tuple[Binding, ...] = ()

    def under(self, flags: dict[str, Any]) -> dict[str, Any]:
        """The options with `flags` over them. The outputs go together, or one would be doubled."""
        given = {name: value for name, value in flags.items() if value is not None}
        dropped = {*_OUTPUTS} if given.keys() & _OUTPUTS else set()
        if given.keys() & {"input_device", "output_device", "asio"}:
            dropped.add("system")
        return {name: value for name, value in self.options.items() if name not in dropped} | given


class Levels(NamedTuple):
    """Where the faders were left. It has a file of its own, so that the rig's is not rewritten."""

    values: dict[str, float]
    """For one that is muted, the value that unmuting gives."""
    muted: list[str]
    started_with: str
    """The path of that run's first preset."""
    preset_volume_db: float
    effects_gain_db: float
    """These two are of the preset that was playing last."""


def path() -> Path:
    return storage.user_folder() / "rig" / "rig.toml"


def _table(file: Path) -> dict[str, Any]:
    table = presets.toml_table(presets.read_text(file)[0])
    if not table:
        raise InputError("it is empty")
    check_version(tables.value(table, "version", int, VERSION), VERSION)
    return table


def load() -> Rig | None:
    if not path().exists():
        return None
    try:
        table = _table(path())
        tables.only_keys(table, ("version", *_KINDS, "map"))
        options = {name: _value(table, name) for name in _KINDS if name in table}
        return Rig(options, bindings.parse({"map": table.get("map", [])}).bindings)
    except InputError as error:
        cause = str(error).removeprefix(f"{path()}: ").rstrip(".")
        raise InputError(f"{path()}: {cause}. Mend it, or start with --no-rig.") from None


def _value(table: dict[str, Any], name: str) -> Any:
    if _KINDS[name] is float:
        return tables.finite(name, table[name])
    if _KINDS[name] is list:
        return tables.values(table, name, str)
    return tables.value(table, name, _KINDS[name])


def save(rig: Rig) -> None:
    table = {name: value for name in _KINDS if (value := rig.options.get(name))}
    controls = {"map": [binding.entry for binding in rig.controls]} if rig.controls else {}
    with storage.whole(path(), private=True) as draft:  # The token opens the remote.
        draft.write_text(tomlkit.dumps({"version": VERSION} | table | controls), encoding="utf-8")


def _levels_path() -> Path:
    return path().with_name("levels.toml")


def load_levels() -> Levels | None:
    file = _levels_path()
    if not file.exists():
        return None
    try:
        table = _table(file)
        values = tables.value(table, "values", dict, {})
        tables.only_keys(values, LEVELS)
        return Levels(
            {name: checks.knob(name, value, checks.ON_DESK) for name, value in values.items()},
            tables.values(table, "muted", str),
            tables.value(table, "started_with", str, ""),
            *(tables.finite(name, table.get(name)) for name in Levels._fields[-2:]),
        )
    except InputError as error:
        cause = str(error).removeprefix(f"{file}: ").rstrip(".")
        raise InputError(f"{file}: {cause}. Delete it, and start with the volume down.") from None


def save_levels(levels: Levels) -> None:
    with storage.whole(_levels_path(), private=True) as draft:
        draft.write_text(tomlkit.dumps({"version": VERSION} | levels._asdict()), encoding="utf-8")
