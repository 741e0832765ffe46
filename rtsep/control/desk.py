"""Everything that a hand can move. The desk belongs to no host, and knows no view.

Each knob's value lives in its `Control`, here and nowhere else. `_change` alone replaces one, and
passes what is now heard to the engine, and to the watchers, among which are the effects. On stage
the desk keeps the rule of `volume.py`.
"""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import IntEnum

from rtsep.control import volume
from rtsep.control.controls import Control
from rtsep.control.settings import LoadedPreset
from rtsep.dsp.core import Core
from rtsep.dsp.knobs import BYPASS, KNOBS, ON_DESK, VOLUME, Role, named
from rtsep.errors import InputError, unknown
from rtsep.store import checks, rigs, storage
from rtsep.store.commands import Command
from rtsep.store.presets import Preset

_SPEED_STEPS = {Command.SLOWER: -0.05, Command.FASTER: 0.05}
_SPEED_DETENT = 0.005
"""A speed that would be shown as 1.00 is that, and so is not stretched."""


class Rules(IntEnum):
    """A take stores the number, so that it renders by the rules that it was played by."""

    FILE = 0
    OUTPUT_ONLY = 1  # The stage up to 0.3.0, where what the stems share did not count as volume.
    STAGE = 2


class Desk:
    """One desk serves the stage and the playback of a performance, so that the two agree.

    Any thread may call it. A view holds `lock` while it reads one value and sets another by it, and
    watchers are called with that held, so they must not wait.
    """

    def __init__(self, core: Core, loaded: LoadedPreset, rules: Rules = Rules.FILE) -> None:
        self.core = core
        self.loaded = loaded
        self.lock = threading.RLock()
        self.knob_watchers: list[Callable[[str, float], None]] = []
        """Each is told of every value that is newly heard."""
        self.preset_watchers: list[Callable[[], None]] = []
        self.command_watchers: list[Callable[[Command, float], None]] = []
        self.host_knobs: tuple[str, ...] = ()
        self.commands: tuple[Command, ...] = ()
        """Of each, those that this run has a use for."""
        values = {name: core.get(name) for name in KNOBS}
        self.controls = _controls_of(loaded, values) | {
            name: Control.at(ON_DESK[name], ON_DESK[name].default) for name in named(Role.HOST)
        }
        self._shares: dict[str, float] = {}
        self._trim_db = self._effects_db = 0.0
        self._note_trim()
        self._note_effects_gain()
        self.play_by(rules)

    @property
    def preset(self) -> Preset:
        return self.loaded.preset

    @property
    def on_stage(self) -> bool:
        return self.rules is not Rules.FILE

    @property
    def dry_gain(self) -> float:
        """For the mix while it goes without its effects. On stage, it keeps their cut."""
        return float(10 ** (min(self._effects_db, 0) / 20)) if self.on_stage else 1.0

    def play_by(self, rules: Rules) -> None:
        self.rules = rules
        self._set_bypass_level()

    def get(self, name: str) -> float:
        """What is heard."""
        return self.control(name).heard

    def control(self, name: str) -> Control:
        if name not in self.controls:
            raise InputError(unknown("knob", name, self.controls))
        return self.controls[name]

    def shown(self) -> dict[str, Control]:
        """The controls that views offer: the stems' and other levels first, and the mask's last."""
        in_use = [
            control
            for name, control in self.controls.items()
            if control.knob.role is not Role.HOST or name in self.host_knobs
        ]
        return {control.knob.name: control for control in sorted(in_use, key=_place_in_views)}

    def preset_value(self, name: str) -> float:
        return self.preset.knobs.get(name, self.control(name).knob.default)

    def set(self, name: str, value: float) -> None:
        """This value is heard, whatever held the knob. It is for flags, takes and switches."""
        with self.lock:
            self._move(self.control(name).put(self._checked(name, value)))

    def slide(self, name: str, value: float) -> None:
        """For a fader that says where it is. Under a mute or a hold, it sets what comes back."""
        with self.lock:
            self._move(self.control(name).slid(self._checked(name, value)))

    def turn(self, name: str, amount: float) -> None:
        """For a key or a finger, which moves the knob from where it is shown. A mute stays."""
        with self.lock:
            control = self.control(name).settled()
            value = control.knob.clipped(round(control.fader + amount, 4))
            self._move(control.slid(self._checked(name, value)))

    def reset(self, name: str, value: float) -> bool:
        """To `value`, or as near as does not raise the volume. Returns whether it got there."""
        with self.lock:
            control = self.control(name)
            if not volume.raises(self.controls, control.slid(value)):
                self._move(control.slid(value))
            elif control.knob.role is Role.STEM and control.knob.is_gain:
                self._move(control.slid(max(volume.shared_db(self.controls), control.fader)))
            return self.control(name).fader == value

    def mute(self, name: str, muted: bool) -> None:
        with self.lock:
            self._change(self.control(name).muted(muted))

    def hold(self, name: str, value: float) -> None:
        """As a dim or a kill switch does, until its `release`."""
        with self.lock:
            self._change(self.control(name).held(value))

    def release(self, name: str, value: float, *, is_toggle: bool) -> None:
        with self.lock:
            self._change(self.control(name).released(value, is_toggle=is_toggle))

    def share(self, name: str, share: float) -> None:
        """The engine gets so much of this knob, as the player has applied the rest."""
        if share != self._shares.get(name, 1):
            with self.lock:
                self._shares[name] = share
                self._change(self.controls[name])

    def command(self, command: Command, value: float = 1) -> None:
        """For the player or the recorder, which are among the watchers if they are there."""
        with self.lock:
            if command in _SPEED_STEPS:
                return self.turn("speed", _SPEED_STEPS[command])
            for watcher in self.command_watchers:
                watcher(command, value)

    def switch(self, loaded: LoadedPreset, *, recalls_volume: bool = False) -> None:
        """On stage the volume is carried over. In a render it shifts as the presets' own differ.

        recalls_volume: the preset brings its own, up as well as down. A mute or a dim stays.
        """
        with self.lock:
            old, self.loaded = self.loaded, loaded
            new = _controls_of(loaded, loaded.preset.knobs)
            old_effects_db = self._effects_db
            self._effects_db = loaded.effects.gain_db(
                {knob.name: knob.default for knob in loaded.knobs}
            )
            if recalls_volume:
                new[VOLUME] = self.controls[VOLUME].slid(new[VOLUME].fader)
                self._trim_db = 0
            elif self.on_stage:
                new |= self._carried_over(new, old_effects_db)
            else:
                volumes_db = (each.preset.knobs[VOLUME] for each in (old, loaded))
                new[VOLUME] = volume.shifted(self.controls[VOLUME], *volumes_db)
            self.core.use(loaded.dictionary)
            # The effects' knobs are the new ones. The others move there, and tell the watchers.
            kept = {name: self.controls[name] for name in ON_DESK}
            self.controls = new | kept
            for name in sorted(new, key=lambda name: new[name].heard - self.get(name)):
                self._change(new[name])  # Falls come first, as the sound plays on meanwhile.
            for watcher in self.preset_watchers:
                watcher()

    def adopt(self, saved: LoadedPreset) -> None:
        """The preset that is playing has been saved, with the knobs as they are."""
        with self.lock:
            self.loaded = saved
            for knob in saved.knobs:
                self.controls[knob.name] = replace(self.controls[knob.name], knob=knob)
            self._note_trim()

    def levels(self) -> rigs.Levels:
        with self.lock:
            faders = {
                name: rigs.Fader(control.fader, control.last_audible, control.mute, control.holds)
                for name in rigs.LEVELS
                for control in [self.controls[name]]
            }
            path = storage.readable(str(self.preset.path))
            return rigs.Levels(faders, path, self._trim_db, self._effects_db)

    def restore(self, left: rigs.Levels) -> None:
        """If these were left with another preset, that acts as a switch from it would."""
        with self.lock:
            own = dict(self.controls)
            for name, saved in left.faders.items():
                self._change(Control(ON_DESK[name], *saved))
            self._trim_db = left.trim_db
            new = own | self._carried_over(own, left.effects_gain_db)
            is_same = storage.readable(str(self.preset.path)) == left.preset
            for name in [VOLUME] if is_same else KNOBS:
                self._change(new[name])

    def _carried_over(self, new: volume.Controls, old_effects_db: float) -> dict[str, Control]:
        louder_db = max(self._effects_db - old_effects_db, 0)
        carried = volume.carried_over(self.controls, new, self._trim_db, louder_db)
        return dict(carried) if self.rules is Rules.STAGE else {VOLUME: carried[VOLUME]}

    def _checked(self, name: str, value: float) -> float:
        if name not in ON_DESK:
            return self.control(name).knob.clipped(value)
        value = checks.knob(name, value, ON_DESK)
        return 1.0 if name == "speed" and abs(value - 1) < _SPEED_DETENT else value

    def _move(self, control: Control) -> None:
        """The player has moved a fader."""
        self._change(control)
        if control.knob.role is Role.VOLUME:
            self._note_trim()

    def _note_trim(self) -> None:
        control = self.controls[VOLUME]
        if control.fader == control.last_audible:  # Or else it is at the bottom.
            self._trim_db = control.fader - self.preset.knobs[VOLUME]

    def _note_effects_gain(self) -> None:
        heard = {knob.name: self.controls[knob.name].heard for knob in self.loaded.knobs}
        self._effects_db = self.loaded.effects.gain_db(heard)

    def _change(self, control: Control) -> None:
        name, value = control.knob.name, control.heard
        is_news = value != self.controls[name].heard
        self.controls[name] = control
        if is_news and control.knob.role is Role.EFFECT:
            self._note_effects_gain()
        if name in KNOBS:
            self._set_bypass_level()
            self.core.set({name: value * self._shares.get(name, 1)})
        for watcher in self.knob_watchers if is_news else ():
            watcher(name, value)

    def _set_bypass_level(self) -> None:
        by_rules = {
            Rules.FILE: 0.0,
            Rules.OUTPUT_ONLY: volume.output_db(self.controls),
            Rules.STAGE: volume.bypass_db(self.controls),
        }
        self.core.set({f"{BYPASS}_db": by_rules[self.rules]})


def _controls_of(loaded: LoadedPreset, values: Mapping[str, float]) -> dict[str, Control]:
    """Those of the engine's knobs, at these values, and of the effects' parameters."""
    controls = {name: Control.at(knob, values[name]) for name, knob in KNOBS.items()}
    return controls | {knob.name: Control.at(knob, knob.default) for knob in loaded.knobs}


def _place_in_views(control: Control) -> int:
    order = [Role.VOLUME, Role.HOST, Role.STEM, Role.PIECE, Role.BYPASS, Role.EFFECT, Role.MASK]
    is_stems_fader = control.knob.role is Role.STEM and control.knob.is_gain
    return -1 if is_stems_fader else order.index(control.knob.role)
