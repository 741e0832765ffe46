"""MIDI learn: works out what control was moved, and writes it into the user's preset."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Table

from rtsep.control.mapper import decode
from rtsep.store import bindings, presets, storage
from rtsep.store.presets import Preset

_ENCODERS = {"relative-63/65": {61, 62, 63, 65, 66, 67}, "relative-1/127": {1, 2, 3, 125, 126, 127}}


def recognise(messages: Sequence[Sequence[int]]) -> dict[str, Any] | None:
    """The keys of a map entry for the control that sent the first of these messages."""
    moves = [move for move in map(decode, messages) if move]
    if any(move[0] == "program" for move in moves):  # With it comes a bank select, on CC 0 and 32.
        moves = [m for m in moves if m[0] != "program" and not (m[0] == "cc" and m[2] in (0, 32))]
    moves = [move for move in moves if move[0] != "note" or move[3]]
    if not moves:
        return None
    kind, channel, number, _ = moves[0]
    if kind != "cc":
        return {"channel": channel} | ({"bend": True} if kind == "bend" else {"note": number})
    numbers = {move[2] for move in moves if move[:2] == (kind, channel)}
    if number < 64 and {number % 32, number % 32 + 32} <= numbers:
        return {"cc": number % 32, "mode": "14-bit", "channel": channel}
    values = [move[3] for move in moves if move[:3] == (kind, channel, number)]
    entry = {"cc": number, "channel": channel}
    # A fader never sends one value twice running, and an encoder hardly does anything else.
    if any(a == b for a, b in pairwise(values)) and set(values) != {127}:  # That is a button.
        for mode, clicks in (_ENCODERS | {"relative-1/65": {1, 2, 3, 65, 66, 67}}).items():
            if set(values) <= clicks:
                return entry | {"mode": mode}
    return entry


def save(preset: Preset, knob: str, control: dict[str, Any]) -> Preset:
    """Bind `control` to `knob`, keeping all comments. A shipped preset is copied to the user's."""
    text, encoding = presets.read_text(preset.path)
    presets.parse(text, preset.path)
    document = tomlkit.parse(text)
    midi: Any = document.setdefault("midi", tomlkit.table(is_super_table=True))
    inherited = presets.default_midi() if presets.inherits_map(midi.unwrap()) else {}
    for key, value in inherited.items():
        if key != "map":
            midi.setdefault(key, value)
    if not midi.get("map"):
        midi["map"] = tomlkit.aot() if isinstance(midi, Table) else tomlkit.array()
    entries = midi["map"]
    for entry in presets.not_taken(inherited.get("map", []), entries.unwrap()):
        _append(entries, entry)

    new = bindings.parse({"map": [{"knob": "drums_db"} | control]}).bindings[0]
    own = None
    for entry in entries:
        bound = bindings.parse({"map": [entry.unwrap()]}).bindings
        # A knob may have a switch beside its fader, but a control moves one knob.
        if (
            entry["knob"] == knob
            and own is None
            and ("note" in entry or "value" in entry) == ("note" in control)
        ):
            own = entry
        elif bound and bound[0].collides(new):
            _rebind(entry, {})
    if own is None:
        _append(entries, {"knob": knob} | control)
    else:
        _rebind(own, control)

    shipped = preset.path.parent == storage.SHIPPED
    path: Path = storage.user_folder() / preset.path.name if shipped else preset.path
    text = document.as_string()
    learned = presets.parse(text, path)
    if b"\r" in preset.path.read_bytes():
        text = text.replace("\n", "\r\n")
    with storage.whole(path) as draft:
        draft.write_bytes(text.encode(encoding))
    return learned


def _append(entries: Any, entry: dict[str, Any]) -> None:
    table = tomlkit.table() if isinstance(entries, AoT) else tomlkit.inline_table()
    table.update(entry)
    entries.append(table)


def _rebind(entry: Any, control: dict[str, Any]) -> None:
    if "note" in control and "mode" in entry:
        control = control | {"mode": str(entry["mode"])}
    for key in (*bindings.MODES, "mode", "channel"):
        if key in entry and key not in control:
            comment = entry.item(key).trivia.comment
            del entry[key]
            if comment:
                entry.add(tomlkit.comment(comment.removeprefix("#").strip()))
    entry.update(control)
