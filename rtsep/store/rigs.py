"""The saved rig: the devices, channels, ports and controls that a plain `rtsep live` uses."""

from pathlib import Path
from typing import Any, NamedTuple

import tomlkit

from rtsep.errors import InputError, check_version
from rtsep.store import bindings, presets, storage, tables
from rtsep.store.bindings import Binding

VERSION = 1
_OUTPUTS = ("output_channels", "drums_channels", "harmonic_channels")
_KINDS: dict[str, type] = {
    **dict.fromkeys(("input_device", "output_device", "system"), str),
    **dict.fromkeys(("input_channels", "thru_channels", *_OUTPUTS), str),
    **dict.fromkeys(("buffer_ms", "ceiling_db"), float),
    **dict.fromkeys(("exclusive", "asio"), bool),
    **dict.fromkeys(("midi", "midi_out"), list),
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


def path() -> Path:
    return storage.user_folder() / "rig" / "rig.toml"


def load() -> Rig | None:
    if not path().exists():
        return None
    try:
        table = presets.toml_table(presets.read_text(path())[0])
        check_version(tables.value(table, "version", int, VERSION), VERSION)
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
    with storage.whole(path()) as draft:
        draft.write_text(tomlkit.dumps({"version": VERSION} | table | controls), encoding="utf-8")
