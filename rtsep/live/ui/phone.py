"""One phone as a view of the desk: what it is shown, and what its fingers do.

A phone says how far a finger went, and never where a fader is, so none can jump.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtsep.control.controls import Control
from rtsep.dsp.knobs import BYPASS, Knob, Role
from rtsep.errors import InputError
from rtsep.live.host import Host
from rtsep.live.ui import status
from rtsep.store import storage
from rtsep.store.commands import Command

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
_PAGES = {Role.VOLUME: "mix", Role.HOST: "mix", Role.STEM: "mix", Role.PIECE: "kit"}
"""For a gain of each role. A page has its faders in this order."""
_FOR_PRACTICE = ("drums_db", "depth")


class Taper:
    """From a fader's position, 0 to 1, to its knob's value, and back."""

    def __init__(self, knob: Knob) -> None:
        points: dict[float, float] = _GAIN_TAPER if knob.is_gain else {0: knob.low, 1: knob.high}
        if knob.is_log:
            points = {step / 32: knob.value_at(step / 32) for step in range(33)}
        self.mark = float(np.interp(knob.default, [*points.values()], [*points]))
        if knob.role is not Role.EFFECT and 0 < self.mark < 1:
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
    """The fader's values. If it is no longer at the last, another hand has moved it."""


class Phone:
    def __init__(self, host: Host, monitor: status.Monitor, presets: Sequence[Path]) -> None:
        self._host = host
        self._monitor = monitor
        self._presets = presets
        self._grips: dict[str, _Grip] = {}

    def obey(self, action: str, name: str, number: float) -> None:
        desk = self._host.desk
        with desk.lock, suppress(InputError):
            control = desk.shown().get(name)
            if action == "bypass":
                desk.set(BYPASS, bool(number))
            elif action == "preset" and number in range(len(self._presets)):
                self._host.programs.switch(self._presets[int(number)])
            elif action == "player" and name in desk.commands:
                desk.command(Command(name), min(max(number, 0), 1e6))
            elif action == "switch" and control and control.knob.is_switch:
                desk.set(name, bool(number))
            elif control and not control.knob.is_switch:
                self._move(action, control, number)

    def _move(self, action: str, control: Control, number: float) -> None:
        desk = self._host.desk
        knob = control.knob
        now = control.level
        grip = self._grips.pop(knob.name, None)
        grip = grip if grip and grip.left_at == now else None
        if action == "drag":  # By a share of the fader's length.
            taper = Taper(knob)
            grip = grip or _Grip(taper.position(now), now, now)
            desk.turn(knob.name, taper.value(grip.position + number) - taper.value(grip.position))
            left_at = desk.control(knob.name).level
            self._grips[knob.name] = _Grip(grip.position + number, grip.began_at, left_at)
        elif action == "cancel" and grip:  # The finger turned out to be scrolling.
            if grip.began_at < now or not knob.is_level:
                desk.slide(knob.name, grip.began_at)
        elif action == "slide":  # By so much of the knob's unit.
            desk.turn(knob.name, number)
        elif action == "mute" and knob.is_gain:
            desk.mute(knob.name, bool(number))
        elif action == "reset":
            home = desk.preset_value(knob.name) if knob.role is Role.VOLUME else knob.default
            if not desk.reset(knob.name, home):
                self._host.notices.warn("↺ never raises the volume. Drag the fader up.")

    def lists(self) -> dict[str, list[str]]:
        """What does not change in a run."""
        songs = self._host.player.setlist.paths if self._host.player else []
        return {
            "presets": [storage.readable(path.stem) for path in self._presets],
            "songs": [storage.readable(path.stem) for path in songs],
        }

    def state(self) -> dict[str, Any]:
        host = self._host
        desk = self._host.desk
        read = self._monitor.read()
        meters = {name: 1 - db / status.FLOOR_DB for name, db in read.levels_db.items()}
        with desk.lock:
            controls = [each for each in desk.shown().values() if each.knob.name != BYPASS]
        knobs = [
            _strip(control, meters, read.clipping)
            for control in sorted(controls, key=_place)
            if control.knob.high > control.knob.low
        ]
        playing = status.playing(host)
        if host.player:  # Playing along is a matter of these two, so they are on that page too.
            knobs += [
                _strip(control, meters, read.clipping) | {"page": "practice"}
                for control in controls
                if control.knob.name in _FOR_PRACTICE
            ]
        return {
            "now": time.monotonic(),
            "knobs": knobs,
            "bypass": bool(desk.get(BYPASS)),
            "preset": storage.readable(desk.preset.name),
            "loading": host.programs.loading,
            "meters": meters,
            "alerts": [*read.alerts, *status.recent_trouble(host)],
            "player": playing and playing._asdict(),
            "recording": status.recording(host),
            "records": Command.RECORD in desk.commands,
        }


def _place(control: Control) -> int:
    role = control.knob.role
    return [*_PAGES].index(role) if control.knob.is_gain else len(_PAGES)


def _strip(control: Control, meters: dict[str, float], clipping: list[str]) -> dict[str, Any]:
    """A muted fader shows the level that comes back. A gain's meter has its name."""
    knob, taper = control.knob, Taper(control.knob)
    meter = knob.name.removesuffix("_db")
    other_page = {Role.HOST: "practice", Role.EFFECT: "effects"}.get(knob.role, "mask")
    return {
        "name": knob.name,
        "label": knob.label,
        "page": _PAGES[knob.role] if knob.is_gain else other_page,
        "text": knob.show(control.level) if control.mute else status.value(control),
        "at": taper.position(control.level),
        "mark": taper.mark,
        "span": knob.high - knob.low,
        "effect": knob.name.rpartition(".")[0],
        "on": control.heard >= 0.5 if knob.is_switch else None,
        "muted": control.is_muted if knob.is_gain else None,
        "level": meters.get(meter),
        "clips": meter in clipping,
    }
