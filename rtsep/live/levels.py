"""Brings a saved rig's levels back as they were left, and keeps them as they move."""

import threading
from collections.abc import Callable, Container

from rtsep.control.desk import VOLUME, Desk
from rtsep.dsp.knobs import SILENCE_DB
from rtsep.errors import InputError
from rtsep.store import rigs, storage
from rtsep.store.rigs import LEVELS, Levels

_EVERY_S = 0.2


def restore(desk: Desk, left: Levels, named: Container[str]) -> None:
    """named: the knobs that flags have set, which stay so.

    Another preset than last time acts as a switch to it would: the stems' levels are its own, and
    the volume may fall to suit it, but does not rise.
    """
    preset, values = desk.scene.preset, dict(left.values)
    is_same = storage.readable(str(preset.path)) == left.started_with
    if not is_same:
        values = {name: db for name, db in values.items() if name in (VOLUME, "thru_db")}
    if VOLUME in values:
        louder_db = max(desk.scene.output_gain_db() - left.effects_gain_db, 0)
        quieter_db = 0 if is_same else max(left.preset_volume_db - preset.knobs[VOLUME], 0)
        values[VOLUME] = max(values[VOLUME] - max(louder_db, quieter_db), SILENCE_DB)
    for name, value in values.items():
        if name not in named:
            desk.set(name, value)
            if name in left.muted:
                desk.mute(name, True)


class Keeper:
    """It writes them at once, as a box is mostly stopped by its plug."""

    def __init__(self, desk: Desk, say: Callable[[str], None]) -> None:
        self._desk, self._say = desk, say
        self._started_with = storage.readable(str(desk.scene.preset.path))

    def run(self, stop: threading.Event) -> None:
        written, has_failed, is_last = None, False, False
        while not is_last:
            is_last = stop.wait(_EVERY_S)
            if written != (now := self._now()):
                try:
                    rigs.save_levels(now)
                    written, has_failed = now, False
                except InputError as error:
                    if not has_failed:
                        self._say(f"warning: the levels are not being kept: {error}")
                    has_failed = True

    def _now(self) -> Levels:
        desk = self._desk
        with desk.lock:
            return Levels(
                values={name: desk.under(name) for name in LEVELS},
                muted=[
                    name for name in LEVELS if desk.is_held(name) and desk.get(name) <= SILENCE_DB
                ],
                started_with=self._started_with,
                preset_volume_db=desk.scene.preset.knobs[VOLUME],
                effects_gain_db=desk.scene.output_gain_db(),
            )
