"""Writes a control that MIDI learn has found into the user's preset."""

from typing import Any

import tomlkit
from tomlkit.items import AoT, Table

from rtsep.control.midi_map import MidiMap
from rtsep.control.recognition import Listener
from rtsep.dsp.knobs import Role, role_of
from rtsep.errors import InputError
from rtsep.store import bindings, editing, presets
from rtsep.store.bindings import Binding
from rtsep.store.commands import ON_BUTTONS
from rtsep.store.presets import Preset


def teach(
    midi: MidiMap, listener: Listener, control: dict[str, Any]
) -> tuple[Binding, Preset | InputError]:
    """Bind the control on the desk. With it comes the saved preset, or why there is none."""
    knob, (kind, number) = listener.knob, next(iter(control.items()))
    desk, preset = midi.desk, midi.desk.preset
    try:
        saved = save(preset, knob, control)
    except InputError as error:
        if role_of(knob) is Role.EFFECT:
            raise
        (binding,) = bindings.parse({"map": [{"knob": knob} | control]}).bindings
        result: Preset | InputError = error
    else:
        result = saved
        binding = next(
            b
            for b in saved.midi.bindings
            if (b.knob, b.channel, b.kind) == (knob, control["channel"], kind)
            and (b.kind == "bend" or b.number == number)
        )
    with desk.lock:
        if desk.preset is preset:  # Another may have taken over during the save.
            if isinstance(result, Preset):
                desk.loaded = desk.loaded._replace(preset=result)
            midi.learn([binding])
    midi.mapper.overhear(listener.heard)
    return binding, result


def save(preset: Preset, knob: str, control: dict[str, Any]) -> Preset:
    """Bind `control` to `knob`, keeping all comments. A shipped preset is copied to the user's."""
    return editing.edited(preset, lambda document: _bind(document, knob, control))


def _bind(document: Any, knob: str, control: dict[str, Any]) -> None:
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
        is_button = bound[0].is_button if bound else "value" in entry
        if entry["knob"] == knob and own is None and is_button == new.is_button:
            own = entry
        elif bound and bound[0].collides(new):
            _rebind(entry, {})
    if own is None:
        _append(entries, {"knob": knob} | control)
    else:
        _rebind(own, control)


def _append(entries: Any, entry: dict[str, Any]) -> None:
    table = tomlkit.table() if isinstance(entries, AoT) else tomlkit.inline_table()
    table.update(entry)
    entries.append(table)


def _rebind(entry: Any, control: dict[str, Any]) -> None:
    if entry.get("mode") == "momentary" and control and entry["knob"] not in ON_BUTTONS:
        control = control | {"mode": str(entry["mode"])}
    for key in (*bindings.MODES, "mode", "channel"):
        if key in entry and key not in control:
            comment = entry.item(key).trivia.comment
            del entry[key]
            if comment:
                entry.add(tomlkit.comment(comment.removeprefix("#").strip()))
    entry.update(control)
