"""A plugin's parameters. It takes positions from 0 to 1, and only its text says what they mean."""

import math
import re
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np

from rtsep.dsp.knobs import Knob, Role
from rtsep.effects.parameter import Motion
from rtsep.errors import InputError
from rtsep.store import tables

_IGNORED = re.compile(r"MIDI CC |P\d\d\d")
"""JUCE's stand-ins for MIDI."""
_NUMBER = re.compile(
    r"\s*([-+]?(?:inf|\d+\.?\d*(?:e[-+]?\d+)?|\.\d+))\s*(khz|hz|ms|dbtp|db|seconds|sec|[x%*,.])?\s*",
    re.I,
)
_ON = ("on", "yes", "true", "enabled")
_NUMBER_STEPS, _LIST_STEPS = 128, 1000
_MOST_STEPPED = 32
"""A number with no more values than this is not glided."""


def of(plugin: Any) -> dict[str, "PluginParameter"]:
    """By the names that pedalboard gives them."""
    found = [
        PluginParameter(plugin, index)
        for index, native in enumerate(plugin._parameters)
        if not _IGNORED.match(native.name)
    ]
    return {each.knob.name: each for each in found if each.knob.name}


class PluginParameter:
    def __init__(self, plugin: Any, index: int) -> None:
        self._plugin = plugin
        self._index = index
        native = plugin._parameters[index]
        self._key: str = native.name
        self._is_shared_key = [each.name for each in plugin._parameters].index(self._key) != index
        self._must_be_set = False
        if self._text(0) == self._text(1):  # Some plugins show only the value that they have.
            self._must_be_set = True
            self._must_be_set = self._text(0) != self._text(1)
        self._texts = self._scanned(_NUMBER_STEPS)
        numbers = [_number(text) for text in self._texts]
        steps = np.diff([number for number in numbers if number is not None])
        self._is_number = None not in numbers and bool((steps >= 0).all() or (steps <= 0).all())
        if not self._is_number:
            self._texts = self._scanned(_LIST_STEPS)
        self._is_falling = self._is_number and bool((steps < 0).any())
        self.knob = self._knob(native)
        self.is_offered = native.is_automatable and len(self._texts) > 1
        is_smooth = len(self._texts) > _MOST_STEPPED
        self.motion = Motion.GLIDE if is_smooth else Motion.DIP

    def _knob(self, native: Any) -> Knob:
        texts, unit = [*self._texts], native.label.strip()
        choices: tuple[str, ...] = ()
        if self._is_number:
            finite = [n for text in texts if math.isfinite(n := _number(text) or 0)] or [0]
            low, high = min(finite), max(finite)
            unit = unit or "".join(re.findall(r"[a-zA-Z%]+$", texts[len(texts) // 2]))
            unit = "switch" if finite == [0, 1] else unit.replace("kHz", "Hz")
        elif len(texts) == 2 and any(text.lower() in _ON for text in texts):
            low, high, unit = 0, 1, "switch"
        else:
            low, high, choices = 0, len(texts) - 1, tuple(texts)
        name = _python_name(native.name, native.label)
        knob = Knob(name, Role.EFFECT, native.name, low, high, 0, unit, "", choices)
        self.knob = knob
        return knob._replace(default=self.value(native.raw_value))

    def position(self, written: Any) -> float:
        knob = self.knob
        if isinstance(written, str) and written in self._texts and not self._is_number:
            return self.position_at([*self._texts].index(written))
        if knob.choices:
            if str(written) in knob.choices:
                return self.position_at(knob.choices.index(str(written)))
            for index, text in enumerate(knob.choices):
                if type(written) is not bool and _number(text) == written:
                    return self.position_at(index)
            shown = ", ".join(f'"{text}"' for text in knob.choices[:20])
            raise InputError(f"{knob.name} cannot be {written!r:.60}. Choose from: {shown}.")
        if isinstance(written, str):
            parsed = _number(written.removesuffix(knob.unit))
            written = written if parsed is None else parsed
        if written == -math.inf and -math.inf in map(_number, self._texts):
            return float(self._is_falling)
        number = float(written) if type(written) is bool else tables.finite(knob.name, written)
        slack = 1e-6 * (knob.high - knob.low)  # Its ends are float32.
        if not knob.low - slack <= number <= knob.high + slack:
            raise InputError(
                f"{knob.name} cannot be {written!r}. It is from {knob.low:g} to {knob.high:g}."
            )
        return self.position_at(number)

    def position_at(self, value: float) -> float:
        value = self.knob.clipped(value)
        if not self._is_number:
            return [*self._texts.values()][round(value)]
        if self.knob.is_switch:
            return float(round(value))
        own = float(self._native(self._plugin).get_raw_value_for_text(f"{value:.9g}"))
        if 0 <= own <= 1 and math.isclose(self._shown(own), value, rel_tol=1e-5, abs_tol=1e-6):
            return own
        sign = -1 if self._is_falling else 1
        first = _first(lambda position: sign * self._shown(position) >= sign * value)
        if self._shown(first) != value and len(self._texts) <= _MOST_STEPPED:
            nearest = min(self._texts, key=lambda text: abs((_number(text) or 0) - value))
            return self._texts[nearest]
        past = _first(lambda position: sign * self._shown(position) > sign * value)
        return 0.0 if first == 0 else (first + past) / 2

    def value(self, position: float) -> float:
        if self._is_number:
            return self.knob.clipped(float(f"{self._shown(position):.6g}"))
        if (text := self._text(position)) in self._texts:
            return [*self._texts].index(text)
        return int(np.abs(np.subtract([*self._texts.values()], position)).argmin())

    def between(self, start: float, end: float, share: float) -> float:
        return start + (end - start) * share

    def get(self, instance: Any) -> float:
        return float(self._native(instance).raw_value)

    def put(self, instance: Any, position: float) -> None:
        self._native(instance).raw_value = position

    def _native(self, instance: Any) -> Any:
        """It is looked up each time, as pedalboard may have reloaded the plugin since."""
        by_name = None if self._is_shared_key else instance._get_parameter(self._key)
        return by_name or instance._parameters[self._index]

    def _text(self, position: float) -> str:
        native = self._native(self._plugin)
        if not self._must_be_set:
            return str(native.get_text_for_raw_value(position))
        before, native.raw_value = native.raw_value, position
        text, native.raw_value = native.string_value, before
        return str(text)

    def _shown(self, position: float) -> float:
        return _number(self._text(position)) or 0.0

    def _scanned(self, steps: int) -> dict[str, float]:
        """Each text, with a position that shows it: an end, or else the middle of all that do."""
        texts: dict[str, float] = {}
        for text, run in groupby(range(steps + 1), lambda step: self._text(step / steps)):
            own = [*run]
            middle = 0 if own[0] == 0 else steps if own[-1] == steps else own[len(own) // 2]
            texts.setdefault(text, middle / steps)
        return texts


def _first(holds: Callable[[float], bool]) -> float:
    """The least position from which that holds, or 1, to the precision of a float32."""
    if holds(0):
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(26):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _number(text: str) -> float | None:
    if not (found := _NUMBER.fullmatch(text)):
        return None
    return float(found[1]) * (1000 if (found[2] or "").lower() == "khz" else 1)


def _python_name(name: str, unit: str) -> str:
    whole = (name if unit.startswith(":") else f"{name} {unit}").lower()
    for sign, word in (("#", "_sharp"), ("♯", "_sharp"), ("♭", "_flat")):
        whole = whole.replace(sign, word)
    return re.sub(r"[^a-z0-9]+", "_", whole).strip("_")
