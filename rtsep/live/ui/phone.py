"""One phone as a view of the desk: what it is shown, and what its fingers do.

A phone says how far a finger went, and never where a fader is, so none can jump.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtsep.control.desk import VOLUME
from rtsep.dsp.knobs import Knob
from rtsep.errors import InputError
from rtsep.live.host import Host
from rtsep.live.ui import status
from rtsep.store import storage
from rtsep.store.checks import ON_DESK

_DETENT = 0.02
"""Of a fader's travel, to each side of its mark."""
_GAIN_TAPER: dict[float, float] = {
    0.0: -60,
    0.08: -45,
    0.2: -30,
    0.34: -20,
    0.52: -10,
    0.63: -5,
    0.75: 0,
    1.0: 12,
}
"""A desk's: 0 dB is three quarters of the way along, with most of the travel near it."""
_METERS = {VOLUME: "output", "thru_db": "thru", "drums_db": "drums", "harmonic_db": "harmonic"}


class Taper:
    """From a fader's position, 0 to 1, to its knob's value, and back."""

    def __init__(self, knob: Knob) -> None:
        points: dict[float, float] = (
            _GAIN_TAPER if knob.unit == "dB" else {0: knob.low, 1: knob.high}
        )
        self.mark = float(np.interp(knob.default, [*points.values()], [*points]))
        if knob.name in ON_DESK and 0 < self.mark < 1:
            points = points | {self.mark + side * _DETENT: knob.default for side in (-1, 1)}
        self._positions, self._values = zip(*sorted(points.items()), strict=True)
        self._default = knob.default

    def value(self, position: float) -> float:
        return round(float(np.interp(position, self._positions, self._values)), 4)

    def position(self, value: float) -> float:
        found = np.interp(value, self._values, self._positions)
        return self.mark if value == self._default else float(found)


class _Grip(NamedTuple):
    """A finger on a fader."""

    position: float
    """It may be past either end, as the finger may."""
    began_at: float
    left_at: float
    """The knob's values. If it is no longer at the last, another hand has moved it."""


class Phone:
    def __init__(self, host: Host, monitor: status.Monitor, presets: Sequence[Path]) -> None:
        self._host, self._monitor, self._presets = host, monitor, presets
        self._grips: dict[str, _Grip] = {}

    def obey(self, action: str, name: str, number: float) -> None:
        desk = self._host.desk
        with desk.lock, suppress(InputError):
            knob = desk.knob(name) if name in desk.shown() else None
            if action == "bypass":
                desk.set("bypass", bool(number))
            elif action == "preset" and number in range(len(self._presets)):
                self._host.switch(self._presets[int(number)])
            elif action == "player" and name in (*desk.commands, "seek", "song"):
                desk.command(name, min(max(number, 0), 1e6))
            elif knob and knob.unit != "switch":
                self._move(action, knob, number)

    def _move(self, action: str, knob: Knob, number: float) -> None:
        desk, name = self._host.desk, knob.name
        now, grip = desk.under(name), self._grips.pop(name, None)
        grip = grip if grip and grip.left_at == now else None
        if action == "drag":  # By a share of the fader's length.
            taper = Taper(knob)
            grip = grip or _Grip(taper.position(now), now, now)
            change = taper.value(grip.position + number) - taper.value(grip.position)
            desk.slide(name, min(max(round(now + change, 4), knob.low), knob.high))
            self._grips[name] = _Grip(grip.position + number, grip.began_at, desk.under(name))
        elif action == "cancel" and grip:  # The finger turned out to be scrolling.
            desk.slide(name, grip.began_at)
        elif action == "slide":  # By so much of the knob's unit.
            desk.slide(name, min(max(round(now + number, 4), knob.low), knob.high))
        elif action == "mute" and knob.unit == "dB":
            desk.mute(name, bool(number))
        elif action == "reset" and name == VOLUME:
            desk.reset(name)
        elif action == "reset":
            desk.slide(name, knob.default)

    def lists(self) -> dict[str, list[str]]:
        """What does not change in a run."""
        songs = self._host.player.setlist.paths if self._host.player else []
        return {
            "presets": [storage.readable(path.stem) for path in self._presets],
            "songs": [storage.readable(path.stem) for path in songs],
        }

    def state(self) -> dict[str, Any]:
        host, desk, read = self._host, self._host.desk, self._monitor.read()
        meters = {name: 1 - db / status.FLOOR_DB for name, db in read.levels_db.items()}
        with desk.lock:
            knobs = [
                {
                    "name": name,
                    "text": knob.show(desk.under(name)),
                    "at": taper.position(desk.under(name)),
                    "mark": taper.mark,
                    "span": knob.high - knob.low,
                    "muted": desk.get(name) <= knob.low if knob.unit == "dB" else None,
                    "level": meters.get(_METERS.get(name, "")),
                    "clips": _METERS.get(name) in read.clipping,
                }
                for name in desk.shown()
                if (knob := desk.knob(name)).unit != "switch" and knob.high > knob.low
                for taper in [Taper(knob)]
            ]
        playing = status.playing(host)
        return {
            "now": time.monotonic(),
            "knobs": knobs,
            "bypass": desk.bypassed,
            "preset": storage.readable(desk.scene.preset.name),
            "meters": meters,
            "alerts": [*read.alerts, *status.recent_trouble(host)],
            "player": playing and playing._asdict(),
            "recording": status.recording(host),
            "records": "record" in desk.commands,
        }
