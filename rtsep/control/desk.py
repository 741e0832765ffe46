"""Everything that a hand can move, and the rules for moving it. The desk belongs to no host.

On stage there is one more rule: the volume rises only when the player raises it. The volume is
`output_db`, its mute, and the `Gain` effects on a preset's output.
"""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rtsep.control.mapper import Mapper
from rtsep.control.settings import Scene, Settings
from rtsep.dsp.core import QUICK_FADE, Core
from rtsep.dsp.knobs import KNOBS, SILENCE_DB, Knob
from rtsep.store import checks, presets
from rtsep.store.bindings import COMMANDS, Binding
from rtsep.store.checks import HOST_KNOBS, ON_DESK

__all__ = ["Desk", "Scene", "Settings"]

VOLUME = "output_db"
ON_STAGE = "stage"
"""The setting with which a take asks for the stage's rules."""
_PLACES = ("seek", "song")
_MIX = ("drums_db", "harmonic_db", "balance", "kick_db", "snare_db", "cymbals_db")
"""With these at their defaults, the stems add up to the input."""
_LEVELS_FIRST = (*_MIX[:2], VOLUME, "thru_db", "speed", *_MIX[2:], "bypass")
_SPEED_DETENT = 0.005
"""A speed that would be shown as 1.00 is that, and so is not stretched."""


class Desk:
    """One desk serves the stage and the playback of a performance, so that the two agree.

    A view holds `lock` while it reads a value and sets another by it.
    """

    def __init__(self, core: Core, scene: Scene, *, on_stage: bool = False) -> None:
        self.core, self.scene, self.lock = core, scene, threading.RLock()
        self.on_stage = self.bypassed = self._listed_by_user = False
        self.watchers: list[Callable[[str, float], None]] = []
        """Each is told of every new value, and of every command to the player."""
        self.host_knobs: tuple[str, ...] = ()
        self.commands: tuple[str, ...] = ()
        """Of each, those that this run has a use for."""
        self._host_values = {name: knob.default for name, knob in HOST_KNOBS.items()}
        self._first, self._learned = scene.preset, list[Binding]()
        self._behind_bypass: dict[str, float] = {}
        self._under: dict[str, list[float]] = {}
        """For each knob that switches hold, the values that they will give back."""
        self._trim_db, self._last_heard_db = 0.0, scene.preset.knobs[VOLUME]
        self._note_volume(core.get(VOLUME))
        # The first preset's programs are the set list. Later presets do not replace it.
        self.programs = [
            presets.beside(self._first.path, name, ".toml") for name in self._first.midi.programs
        ]
        self._remap()
        if on_stage:
            self._go_on_stage()

    def knob(self, name: str) -> Knob:
        """An effect's parameter acts as a knob over the range that it is mapped with."""
        if name in ON_DESK:
            return ON_DESK[name]
        ends = [end for b in self.bindings if b.knob == name for end in (b.low, b.high)]
        return Knob(name, min(ends), max(ends), self.usual[name], "", "")

    def shown(self) -> dict[str, str]:
        """Each knob's value as text, and then each mapped parameter's."""
        with self.lock:
            present = [*KNOBS, *self.host_knobs]
            names = [name for name in _LEVELS_FIRST if name in present]
            names += [name for name in present if name not in names]
            own = {name: ON_DESK[name].show(self.get(name)) for name in names}
            return own | {name: f"{self.get(name):.4g}" for name in self.usual if "." in name}

    def get(self, name: str) -> float:
        if name == "bypass" and self.on_stage:
            return float(self.bypassed)
        if name in KNOBS:
            return self._behind_bypass.get(name, self.core.get(name))
        return self._host_values[name] if name in HOST_KNOBS else self.scene.effects.get(name)

    def set(self, name: str, value: float) -> None:
        with self.lock:
            if name == ON_STAGE:
                return self._go_on_stage()
            if name in (*COMMANDS, *_PLACES):
                return self.command(name, value)
            self._put(name, value)
            self._under.pop(name, None)
            if name == VOLUME:
                self._note_volume(value)

    def command(self, name: str, value: float = 1) -> None:
        """For the player or the recorder, which are among the watchers if they are there."""
        with self.lock:
            if name in ("slower", "faster"):
                return self.turn("speed", 0.05 if name == "faster" else -0.05)
            for watcher in self.watchers:
                watcher(name, value)

    def turn(self, name: str, amount: float) -> None:
        """From where the knob is or, if it is muted, from where it was."""
        with self.lock:
            knob, muted = self.knob(name), self.is_held(name)
            value = min(max(round(self.under(name) + amount, 4), knob.low), knob.high)
            if muted and amount < 0:
                self.slide(name, value)
            else:
                self.set(name, value)

    def reset(self, name: str) -> None:
        """To the preset's value, but never up for the volume, which also stays muted."""
        with self.lock:
            if name != VOLUME:
                self.set(name, self.usual[name])
            elif self.usual[name] < self.under(name):
                self.slide(name, self.usual[name])

    def mute(self, name: str, muted: bool) -> None:
        with self.lock:
            if muted and self.get(name) > SILENCE_DB:
                self.hold(name, SILENCE_DB)
            elif not muted and self.get(name) <= SILENCE_DB:
                self.release(name, always=True)

    def is_held(self, name: str) -> bool:
        return bool(self._under.get(name))

    def hold(self, name: str, value: float) -> None:
        """As a kill switch does: `release` gives back what was there."""
        self._under.setdefault(name, []).append(self.get(name))
        self._put(name, value)

    def release(self, name: str, *, always: bool) -> None:
        """With `always`, a knob that got there some other way comes back too."""
        if self.is_held(name):
            self._put(name, self._under[name].pop())
        elif always and name == VOLUME and self.on_stage:
            self.set(name, min(self._last_heard_db, self.usual[name]))
        elif always and name in ON_DESK:
            self.set(name, ON_DESK[name].default)

    def under(self, name: str) -> float:
        return self._under[name][-1] if self.is_held(name) else self.get(name)

    def slide(self, name: str, value: float) -> None:
        """For any view's fader. Under a mute or a switch, it sets the value that comes back."""
        with self.lock:
            if not self.is_held(name):
                return self.set(name, value)
            self._under[name][-1] = value if "." in name else checks.knob(name, value, ON_DESK)
            if name == VOLUME:
                self._note_volume(value)

    @property
    def boards(self) -> dict[str, Any]:
        """The effects that are to be heard. The stage's bypass leaves only the output's cut."""
        return self.scene.plain_boards() if self.bypassed else self.scene.effects.boards

    def program(self, message: Sequence[int]) -> str | Path | None:
        """The preset that a message asks for, if any."""
        number = self.mapper.program(message)
        if self.on_stage and self.scene.preset.name == "in-ear" and not self._listed_by_user:
            return None  # A drum kit sends one whenever its sound is changed.
        return self.programs[number] if number is not None and number < len(self.programs) else None

    def switch(self, scene: Scene) -> None:
        """How far the player has turned the output from the preset's own level carries over."""
        with self.lock:
            old, self.scene = self.scene, scene
            levels = [*self._under.get(VOLUME, ()), self.get(VOLUME)]
            if self.on_stage:
                wanted = scene.preset.knobs[VOLUME] + self._trim_db
                louder_db = max(scene.output_gain_db() - old.output_gain_db(), 0)
                levels = [max(min(db - louder_db, wanted), SILENCE_DB) for db in levels]
                self._last_heard_db = max(min(self._last_heard_db - louder_db, wanted), SILENCE_DB)
            else:
                levels = [_shifted(levels[-1], old.preset, scene.preset)]
            self._under = {VOLUME: levels[:-1], "thru_db": self._under.get("thru_db", [])}
            self.core.use(scene.dictionary)
            for name, value in ({VOLUME: 0} | scene.preset.knobs | {VOLUME: levels[-1]}).items():
                self._put(name, value)
            self._remap()

    def learn(self, bindings: Sequence[Binding], preset: presets.Preset | None = None) -> None:
        """Keep controls through every change of preset. `preset` is this one, with them saved."""
        with self.lock:
            for new in bindings:
                self._learned = [old for old in self._learned if not old.gives_way_to(new)]
                self._learned += [] if "." in new.knob else [new]
            self.scene = self.scene._replace(preset=preset or self.scene.preset)
            self._remap()

    @property
    def learned(self) -> list[Binding]:
        return list(self._learned)

    def _put(self, name: str, value: float) -> None:
        value = value if "." in name else checks.knob(name, value, ON_DESK)
        if "." in name:
            self.scene.effects.set(name, value)
        elif name == "bypass" and self.on_stage:
            self._bypass(bool(value))
        elif name in HOST_KNOBS:
            value = 1.0 if name == "speed" and abs(value - 1) < _SPEED_DETENT else value
            self._host_values[name] = value
        elif name in self._behind_bypass:
            self._behind_bypass[name] = value
        else:
            self.core.set({name: value})
        for watcher in self.watchers:
            watcher(name, value)

    def _bypass(self, wanted: bool) -> None:
        """The engine's own bypass would undo the volume too."""
        if wanted and not self.bypassed:
            self._behind_bypass = {name: self.core.get(name) for name in _MIX}
            self.core.set({name: KNOBS[name].default for name in _MIX})
        elif not wanted:
            self.core.set(self._behind_bypass)
            self._behind_bypass = {}
        self.bypassed = wanted

    def _note_volume(self, db: float) -> None:
        if db > SILENCE_DB:
            self._trim_db, self._last_heard_db = db - self.scene.preset.knobs[VOLUME], db

    def _go_on_stage(self) -> None:
        self._bypass(bool(self.get("bypass")))
        self.core.set({"bypass": 0})
        self.core.fade_job = QUICK_FADE
        self.on_stage, first, shipped = True, self._first, presets.shipped_midi()
        self._listed_by_user = first.midi.programs not in ((), shipped.programs)
        if self.programs and not any(presets.is_at(name, first.path) for name in self.programs):
            self.programs.append(first.path)  # There is always a way back.
        self.learn([b for b in self.scene.preset.midi.bindings if b not in shipped.bindings])

    def _remap(self) -> None:
        preset, shipped = self.scene.preset, presets.shipped_midi().bindings
        own = [b for b in preset.midi.bindings if b not in shipped]
        kept = [b for b in self._learned if not any(b.collides(other) for other in own)]
        rest = [b for b in preset.midi.bindings if not any(b.collides(other) for other in kept)]
        self.bindings = [*rest, *kept]
        self.mapper: Mapper = Mapper(
            self.bindings, preset.midi.channel, self, vars(self).get("mapper")
        )
        mapped = [b.knob for b in self.bindings if "." in b.knob]
        own_defaults = {name: knob.default for name, knob in HOST_KNOBS.items()}
        self.usual = preset.knobs | own_defaults | {name: self.get(name) for name in mapped}


def _shifted(db: float, old: presets.Preset, new: presets.Preset) -> float:
    """Off stage, a preset moves the output up as well as down, unless it was silenced."""
    knob = KNOBS[VOLUME]
    if db == knob.low != old.knobs[VOLUME]:
        return db
    return min(max(db + new.knobs[VOLUME] - old.knobs[VOLUME], knob.low), knob.high)
