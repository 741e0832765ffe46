"""The hosts' interface, with a delay long enough to hear much of the song before each moment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtsep.dsp.core import Core, as_float32
from rtsep.dsp.knobs import KNOBS
from rtsep.dsp.layout import DRUMS, MIX, REFRESH_STEPS
from rtsep.lookahead import passes
from rtsep.lookahead.passes import PIECES, Pass
from rtsep.lookahead.tape import Tape
from rtsep.store.dictionaries import Dictionary

_RAMP_S = 0.02
_SHAPING = ("sharpness", "decay", "refine", "recall", *PIECES)


class LookaheadCore(Core):
    """Its drums are the `studio` engine's plus a correction, which is worked out far ahead.

    Knobs act as the audio comes out, so that automation keeps its time. While those that shape the
    mask rest at their defaults, one pass of the engine serves both.
    """

    def __init__(
        self, sample_rate: float, channels: int, dictionary: Dictionary, knobs: Mapping[str, float]
    ) -> None:
        self._dictionary = self._first_dictionary = dictionary
        super().__init__(sample_rate, channels, "studio", None, knobs)
        self.reset()

    @property
    def latency_samples(self) -> int:
        return (passes.STRETCH + passes.AROUND) * self.step + super().latency_samples

    def use(self, dictionary: Any) -> None:
        self._dictionary = dictionary
        if self._heard <= self.latency_samples:
            self._first_dictionary = dictionary
            self._plain = self._new_pass()
        elif self._shaped:
            self._shaped.core.use(dictionary)

    def reset(self) -> None:
        super().reset()
        self._song, self._heard = Tape(self.channels), 0
        self._plain = self._new_pass()
        self._shaped: Pass | None = None
        self._stretch, self._correction = -1, np.zeros((self.channels, 0), np.float32)
        self._amount: float | None = None

    def remix(self, block: np.ndarray) -> np.ndarray:
        return np.asarray(self.fade(self.separate(block))[MIX])

    def stems(self, block: np.ndarray) -> np.ndarray:
        return self._tracks(block, dict.fromkeys(PIECES, 0.0))[DRUMS:]

    def separate(self, block: np.ndarray) -> np.ndarray:
        return self._tracks(block, {})

    def _new_pass(self) -> Pass:
        adapt = {"adapt": self.get("adapt")}
        core = Core(self.sample_rate, self.channels, "studio", self._first_dictionary, adapt)
        return Pass(core, self._song)

    def _tracks(self, block: np.ndarray, fixed: dict[str, float]) -> np.ndarray:
        block, length = as_float32(block), passes.STRETCH * self.step
        out = np.zeros((3, *block.shape), np.float32)
        done = 0
        while done < block.shape[1]:
            start = self._heard - self.latency_samples
            count = min(block.shape[1] - done, length - start % length)
            self._song.write(self._heard, block[:, done : done + count])
            self._heard += count
            if 0 <= start < self._song.sounds_until + passes.RINGING * self.step:
                knobs = {name: self.get(name) for name in KNOBS} | fixed
                out[..., done : done + count] = self._play(start, start + count, knobs)
            done += count
        return out

    def _play(self, start: int, end: int, knobs: dict[str, float]) -> np.ndarray:
        """Frames that lie within one stretch."""
        if start == 0:
            self._plain.core.set({"adapt": knobs["adapt"]})
        moved = any(knobs[name] != KNOBS[name].default for name in _SHAPING)
        moved |= knobs["adapt"] != self._plain.core.get("adapt")
        if not self._shaped and (moved or self._dictionary is not self._first_dictionary):
            self._shaped = self._new_pass()
            if start:
                self._shaped.read(start, start)
            if self._dictionary is not self._first_dictionary:
                self._shaped.core.use(self._dictionary)
        if self._shaped:
            self._shaped.core.set(knobs)
        amounts = self._amounts(knobs, end - start)
        correction = self._corrected(start, end) * amounts if amounts.any() else 0
        tracks = (self._shaped or self._plain).read(start, end)
        dry, drums, rest = tracks
        trim = _trim(tracks) if self._shaped else None
        drums += correction
        np.subtract(dry, drums, out=rest)
        if trim is not None:
            rest += trim
        needed_from = start - start % (passes.STRETCH * self.step) - passes.AROUND * self.step
        self._song.forget(needed_from - (passes.RUN_IN + REFRESH_STEPS) * self.step)
        self._plain.tracks.forget(needed_from)
        if self._shaped:
            self._shaped.tracks.forget(end)
        return tracks

    def _amounts(self, knobs: dict[str, float], frames: int) -> np.ndarray:
        wanted = passes.amount(knobs)
        now = wanted if self._amount is None else self._amount
        if now == wanted:
            self._amount = wanted
            return np.array([wanted], np.float32)
        reach = np.arange(1, frames + 1) / (_RAMP_S * self.sample_rate)
        amounts = np.clip(wanted, now - reach, now + reach)
        self._amount = float(amounts[-1])
        return amounts.astype(np.float32)

    def _corrected(self, start: int, end: int) -> np.ndarray:
        length, fade = passes.STRETCH * self.step, passes.CROSSFADE * self.step
        number = start // length
        if number != self._stretch:
            last = self._correction[:, length:]
            self._correction = self._plain.correction(self._dictionary.weights, number)
            if number == self._stretch + 1 and last.size:
                self._correction[:, :fade] += (last - self._correction[:, :fade]) * np.linspace(
                    1, 0, fade
                )
            self._stretch = number
        return self._correction[:, start - number * length : end - number * length]


def _trim(tracks: np.ndarray) -> np.ndarray:
    """What the kit-piece knobs added. Mere rounding is none, so that the stems still add up."""
    dry, drums, rest = tracks
    trim = drums + rest - dry
    trim[np.abs(trim) <= np.float32(3e-7) * (np.abs(drums) + np.abs(rest))] = 0
    return np.asarray(trim)
