"""Writes the desk into the preset that is playing."""

from typing import Any

import tomlkit

from rtsep.control.desk import Desk
from rtsep.dsp.knobs import BYPASS, KNOBS, Knob
from rtsep.effects import saving
from rtsep.store import editing
from rtsep.store.presets import Preset


def save(desk: Desk) -> tuple[Preset, tuple[Knob, ...]]:
    """Returns it as saved, and its effects' knobs with their new defaults.

    Faders are saved where they stand. A mute, a dim and the bypass belong to the moment.
    """
    with desk.lock:
        loaded, controls = desk.loaded, dict(desk.controls)
    faders = {name: controls[name].fader for name in KNOBS if name != BYPASS}
    settings = {knob.name: saving.number(controls[knob.name].heard) for knob in loaded.knobs}
    moved = {knob.name: settings[knob.name] for knob in loaded.knobs if not _is_at(knob, settings)}

    def change(document: Any) -> None:
        written = document.get("knobs", {})
        for name, value in faders.items():
            if saving.number(value) != written.get(name, KNOBS[name].default):
                document.setdefault("knobs", tomlkit.table())[name] = saving.number(value)
        for effect in loaded.effects.effects():
            table = editing.table_at(document, effect.address, loaded.preset)
            saving.write(table, effect, loaded.knobs, moved)

    knobs = (knob._replace(default=moved.get(knob.name, knob.default)) for knob in loaded.knobs)
    return editing.edited(loaded.preset, change), tuple(knobs)


def _is_at(knob: Knob, settings: dict[str, float]) -> bool:
    return settings[knob.name] == saving.number(knob.default)
