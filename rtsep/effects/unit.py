"""One effect in a rack: a stream whose knobs can be moved while it plays, without a click."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rtsep.dsp.knobs import Knob
from rtsep.effects import library, loading
from rtsep.effects.description import ENABLED, Effect
from rtsep.effects.gate import Gate
from rtsep.effects.instances import Instances
from rtsep.effects.loading import Loaded
from rtsep.effects.parameter import Motion
from rtsep.effects.streams import BUFFER_SIZE, Stream, fade_frames
from rtsep.errors import InputError

_GRAIN_S = 1 / 6000
"""A gliding parameter takes a step so often: every 8 frames at 48 kHz."""
_PLUGIN_GLIDE_S = 0.006
"""Shorter than a built-in effect's, since many plugins add smoothing of their own."""


class Unit(Protocol):
    knobs: list[Knob]

    def set(self, parameter: str, value: float, at_once: bool = False) -> None:
        """value: as its knob has it. at_once: for a unit that is not being heard."""

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """As a `Stream` of (channels, frames)."""


class MixUnit:
    """Chains side by side, which have a switch and no parameters."""

    def __init__(self, effect: Effect, branches: Stream, rate: float) -> None:
        is_on = effect.values.get(ENABLED, True)
        self.knobs = [loading.switch(effect, is_on)]
        self._gate = Gate(branches, rate, is_on)

    def set(self, parameter: str, value: float, at_once: bool = False) -> None:
        self._gate.switch(value >= 0.5, at_once=at_once)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        return self._gate(block)


@dataclass
class _Glide:
    start: float
    end: float
    done: int = 0
    """In frames."""


class LocalUnit:
    """Its effect runs in this process."""

    def __init__(
        self, loaded: Loaded, rate: float, channels: int, buffer_size: int = BUFFER_SIZE
    ) -> None:
        self.loaded = loaded
        self._instances = Instances(loaded, rate, channels, min(buffer_size, BUFFER_SIZE))
        self._length = round(_PLUGIN_GLIDE_S * rate) if loaded.is_plugin else fade_frames(rate)
        self._grain = max(round(_GRAIN_S * rate), 1)
        self._into_grain = 0
        self._glides: dict[str, _Glide] = {}
        self._after_dip: dict[str, float] = {}
        self._is_delay = library.is_a(loaded.instance, "Delay")
        self._is_gain = library.is_a(loaded.instance, "Gain")
        self._gate = Gate(self._glided, rate, loaded.is_on, self._own_dry)
        self.knobs = loaded.knobs() if loaded.effect.address else []

    def set(self, parameter: str, value: float, at_once: bool = False) -> None:
        if parameter == ENABLED and parameter not in self.loaded.parameters:
            return self._gate.switch(value >= 0.5, at_once=at_once)
        own = self.loaded.parameter(parameter)
        position = own.position_at(value)
        if not own.knob.low <= value <= own.knob.high and not self.loaded.is_plugin:
            position = own.position(value) if not own.knob.choices else position
        if at_once or own.motion is Motion.OWN:
            self._glides.pop(parameter, None)
            self._after_dip.pop(parameter, None)
            self._step({parameter: position})
        elif own.motion is Motion.DIP or parameter in self._after_dip:
            self._dip(parameter, position)
        else:
            self._glide(parameter, position)

    def copy_settings(self) -> None:
        """A program may have set the first instance's parameters itself."""
        for twin in self._instances.all[1:]:
            self.loaded.copy_to(twin)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        return self._gate(block)

    def _own_dry(self) -> float:
        return 1 - self.loaded.instance.mix if self._is_delay else 1

    def _now(self, name: str) -> float:
        parameter = self.loaded.parameters[name]
        if glide := self._glides.get(name):
            return parameter.between(glide.start, glide.end, glide.done / self._length)
        return parameter.get(self.loaded.instance)

    def _glide(self, name: str, position: float) -> None:
        self._into_grain = self._into_grain if self._glides else 0
        self._glides[name] = _Glide(self._now(name), position)

    def _dip(self, name: str, position: float) -> None:
        if not self._gate.is_dipping:
            if np.float32(position) == np.float32(self._now(name)):
                return
            if self._is_delay:  # Or the jump in its echo would come round again.
                glide = self._glides.get("feedback")
                self._after_dip["feedback"] = glide.end if glide else self._now("feedback")
                self._glide("feedback", 0)
        self._after_dip[name] = position
        self._gate.dip(self._at_the_dip)

    def _at_the_dip(self) -> None:
        positions, self._after_dip = self._after_dip, {}
        if self._is_delay and "feedback" in positions:
            self._glide("feedback", positions.pop("feedback"))
        self._step(positions)

    def _step(self, positions: dict[str, float]) -> None:
        for name, position in positions.items():
            parameter = self.loaded.parameters[name]
            is_news = np.float32(position) != np.float32(parameter.get(self.loaded.instance))
            self._instances.put(parameter, position)
            if is_news and parameter.motion is Motion.DIP and self._holds_its_own_frames():
                self._instances.restart()

    def _holds_its_own_frames(self) -> bool:
        return bool(self._instances.held) and not self.loaded.is_plugin

    def _glided(self, block: np.ndarray) -> np.ndarray:
        if not self._glides:
            return self._instances(block)
        if self._is_gain:
            return self._gain_glided(block)
        parts, done = [], 0
        while self._glides and done < block.shape[1]:
            if not self._into_grain:
                self._advance()
            count = min(self._grain - self._into_grain, block.shape[1] - done)
            parts.append(self._instances(block[:, done : done + count]))
            self._into_grain = (self._into_grain + count) % self._grain
            done += count
        return np.concatenate([*parts, self._instances(block[:, done:])], axis=1)

    def _advance(self) -> None:
        for name, glide in [*self._glides.items()]:
            glide.done += self._grain
            has_arrived = glide.done >= self._length
            position = glide.end if has_arrived else self._now(name)
            self._instances.put(self.loaded.parameters[name], position)
            if has_arrived:
                del self._glides[name]

    def _gain_glided(self, block: np.ndarray) -> np.ndarray:
        """A gain can move at every frame."""
        glide = self._glides["gain_db"]
        shares = ((glide.done + np.arange(1, block.shape[1] + 1)) / self._length).clip(max=1)
        gains = 10 ** ((glide.start + (glide.end - glide.start) * shares) / 20)
        glide.done += block.shape[1]
        if glide.done >= self._length:
            self._step({"gain_db": self._glides.pop("gain_db").end})
        return np.asarray(block * gains.astype(np.float32))


def local(effect: Effect, rate: float, channels: int, buffer_size: int = BUFFER_SIZE) -> Unit:
    try:
        return LocalUnit(loading.load(effect), rate, channels, buffer_size)
    except InputError as error:
        is_named = effect.name in str(error) or str(effect.plugin) in str(error)
        raise InputError(str(error) if is_named else f"in {effect.title}, {error}") from None
