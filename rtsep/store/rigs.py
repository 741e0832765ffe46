"""The saved rig: the devices, ports, controls and levels that a plain `rtsep live` uses."""

from pathlib import Path
from typing import Any, NamedTuple

from rtsep.dsp.knobs import ON_DESK, SILENCE_DB, VOLUME
from rtsep.errors import InputError, check_version
from rtsep.store import bindings, checks, presets, storage, tables
from rtsep.store.bindings import Binding

VERSION = 3
"""Format 1 had no remote, OSC or token. Up to format 2 a rig had no show, which is its
first preset and what went with that, and the levels were plain numbers."""
LEVELS = tuple(name for name, knob in ON_DESK.items() if knob.is_level)
_UNKNOWN_DB = -30.0
_OUTPUTS = ("output_channels", "drums_channels", "harmonic_channels")
_KINDS: dict[str, type] = {
    **dict.fromkeys(("input_device", "output_device", "system"), str),
    **dict.fromkeys(("input_channels", "thru_channels", *_OUTPUTS), str),
    **dict.fromkeys(("buffer_ms", "ceiling_db", "effects_delay_ms"), float),
    **dict.fromkeys(("exclusive", "asio", "recall_volume"), bool),
    **dict.fromkeys(("midi", "midi_out", "allow_plugins"), list),
    **dict.fromkeys(("remote", "osc", "token"), str),
    **dict.fromkeys(("preset", "latency", "dictionary"), str),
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


class Fader(NamedTuple):
    """As `control.controls.Control` has them."""

    fader: float
    last_audible: float
    mute: bool
    holds: tuple[float, ...]


class Levels(NamedTuple):
    """Where the faders were left. It has a file of its own, so that the rig's is not rewritten."""

    faders: dict[str, Fader]
    preset: str
    """The path of the one that was playing."""
    trim_db: float
    """How far the player had set the volume from a preset's own."""
    effects_gain_db: float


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
    if rig.options.get("effects_delay_ms") == 0:  # Left out, it would be chosen afresh.
        table["effects_delay_ms"] = 0
    controls = {"map": [binding.entry for binding in rig.controls]} if rig.controls else {}
    with storage.whole(path(), private=True) as draft:  # The token opens the remote.
        draft.write_text(_as_toml(table | controls), encoding="utf-8")


def _levels_path() -> Path:
    return path().with_name("levels.toml")


def load_levels() -> Levels | None:
    file = _levels_path()
    if not file.exists():
        return None
    try:
        table = _table(file)
        table = _levels_of_format_2(table) if "values" in table else table
        faders = tables.value(table, "faders", dict, {})
        tables.only_keys(faders, LEVELS)
        return Levels(
            {name: _fader(name, tables.value(faders, name, dict)) for name in faders},
            tables.value(table, "preset", str, ""),
            tables.finite("trim_db", table.get("trim_db")),
            tables.finite("effects_gain_db", table.get("effects_gain_db")),
        )
    except InputError as error:
        cause = str(error).removeprefix(f"{file}: ").rstrip(".")
        raise InputError(f"{file}: {cause}. Delete it, and start with the volume down.") from None


def _fader(name: str, table: dict[str, Any]) -> Fader:
    def checked(value: Any) -> float:
        return checks.knob(name, value, ON_DESK)

    return Fader(
        checked(table.get("fader")),
        checked(table.get("last_audible")),
        tables.value(table, "mute", bool, False),
        tuple(map(checked, tables.value(table, "holds", list, []))),
    )


def _levels_of_format_2(table: dict[str, Any]) -> dict[str, Any]:
    """It did not keep where a silent fader had been, so unmuting one brings it only to -30 dB."""
    values = tables.value(table, "values", dict, {})
    muted = tables.values(table, "muted", str)
    faders = {
        name: {
            "fader": value,
            "last_audible": _UNKNOWN_DB if value == SILENCE_DB else value,
            "mute": name in muted,
        }
        for name, value in values.items()
    }
    volume_db = tables.finite(VOLUME, faders.get(VOLUME, {}).get("last_audible", 0))
    trim_db = volume_db - tables.finite("preset_volume_db", table.get("preset_volume_db"))
    return table | {"faders": faders, "preset": table.get("started_with", ""), "trim_db": trim_db}


def save_levels(levels: Levels) -> None:
    faders = {name: fader._asdict() for name, fader in levels.faders.items()}
    text = _as_toml(levels._asdict() | {"faders": faders})
    with storage.whole(_levels_path(), private=True) as draft:
        draft.write_text(text, encoding="utf-8")


def _as_toml(table: dict[str, Any]) -> str:
    import tomlkit  # It is slow to load, and most runs save nothing.

    return tomlkit.dumps({"version": VERSION} | table)
