"""The hosts' interface, with a delay long enough to hear much of the song before each moment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtsep.dsp.core import Core, as_float32
from rtsep.dsp.knobs import KNOBS, SILENCE_DB
from rtsep.dsp.layout import DRUMS, MIX, REFRESH_STEPS
from rtsep.lookahead import stretch
from rtsep.lookahead.tape import Tape
from rtsep.store.dictionaries import Dictionary

# In steps of 2.9 ms, and multiples of `REFRESH_STEPS`.
_STRETCH, _AROUND, _CROSSFADE = 10752, 5120, 64
"""31 s are improved at a time, by the 15 s on either side too."""
_RUN_IN, _RINGING = 4608, 64
"""An engine is warm after 13 s of sound, and silent after 0.2 s of silence."""
_RAMP_S = 0.02
_PIECES = ("kick_db", "snare_db", "cymbals_db")
_SHAPING = ("sharpness", "decay", "refine", "recall", *_PIECES)


class _Pass:
    """A `studio` engine that goes through the input only as far as it is asked to."""

    def __init__(self, core: Core, song: Tape, step: int) -> None:
        self.core, self.tracks = core, Tape(3, core.channels)
        self._song, self._step, self._at = song, step, 0

    def read(self, start: int, end: int) -> np.ndarray:
        grid, delay = REFRESH_STEPS * self._step, self.core.latency_samples
        warm_from = (start - _RUN_IN * self._step) // grid * grid
        if self._at < warm_from:
            self.core.reset()
            self._at = warm_from
        until = min(end, self._song.sounds_until + _RINGING * self._step) + delay
        while self._at < until:
            block = self._song.read(self._at, min(until, self._at + (1 << 16)))
            self.tracks.write(self._at - delay, self.core.separate(block))
            self._at += block.shape[1]
        return self.tracks.read(start, end)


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
        self._step = int(self.state["setup"]["step"])
        self.reset()

    @property
    def latency_samples(self) -> int:
        return (_STRETCH + _AROUND) * self._step + super().latency_samples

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
        self._shaped: _Pass | None = None
        self._stretch, self._correction = -1, np.zeros((self.channels, 0), np.float32)
        self._amount: float | None = None

    def remix(self, block: np.ndarray) -> np.ndarray:
        return np.asarray(self.fade(self.separate(block))[MIX])

    def stems(self, block: np.ndarray) -> np.ndarray:
        return self._tracks(block, dict.fromkeys(_PIECES, 0.0))[DRUMS:]

    def separate(self, block: np.ndarray) -> np.ndarray:
        return self._tracks(block, {})

    def _new_pass(self) -> _Pass:
        adapt = {"adapt": self.get("adapt")}
        core = Core(self.sample_rate, self.channels, "studio", self._first_dictionary, adapt)
        return _Pass(core, self._song, self._step)

    def _tracks(self, block: np.ndarray, fixed: dict[str, float]) -> np.ndarray:
        block, length = as_float32(block), _STRETCH * self._step
        out = np.zeros((3, *block.shape), np.float32)
        done = 0
        while done < block.shape[1]:
            start = self._heard - self.latency_samples
            count = min(block.shape[1] - done, length - start % length)
            self._song.write(self._heard, block[:, done : done + count])
            self._heard += count
            if 0 <= start < self._song.sounds_until + _RINGING * self._step:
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
        trim = drums + rest - dry
        # Where that is only rounding, the stems must add up as exactly as the engine's do.
        trim[np.abs(trim) <= np.float32(3e-7) * (np.abs(drums) + np.abs(rest))] = 0
        drums += correction
        rest[:] = dry - drums + trim
        needed_from = start - start % (_STRETCH * self._step) - _AROUND * self._step
        self._song.forget(needed_from - (_RUN_IN + REFRESH_STEPS) * self._step)
        self._plain.tracks.forget(needed_from)
        if self._shaped:
            self._shaped.tracks.forget(end)
        return tracks

    def _amounts(self, knobs: dict[str, float], frames: int) -> np.ndarray:
        """How much of the correction is wanted. It knows no kit pieces, so it yields to a cut."""
        cut_db = 0.0 if knobs["bypass"] else min(0.0, *(knobs[name] for name in _PIECES))
        wanted = (
            knobs["refine"] * knobs["recall"] * (10 ** (cut_db / 20) if cut_db > SILENCE_DB else 0)
        )
        now = wanted if self._amount is None else self._amount
        if now == wanted:
            self._amount = wanted
            return np.array([wanted], np.float32)
        reach = np.arange(1, frames + 1) / (_RAMP_S * self.sample_rate)
        amounts = np.clip(wanted, now - reach, now + reach)
        self._amount = float(amounts[-1])
        return amounts.astype(np.float32)

    def _corrected(self, start: int, end: int) -> np.ndarray:
        length, fade = _STRETCH * self._step, _CROSSFADE * self._step
        number = start // length
        if number != self._stretch:
            last, self._correction = self._correction[:, length:], self._improve(number * length)
            if number == self._stretch + 1 and last.size:
                self._correction[:, :fade] += (last - self._correction[:, :fade]) * np.linspace(
                    1, 0, fade
                )
            self._stretch = number
        return self._correction[:, start - number * length : end - number * length]

    def _improve(self, start: int) -> np.ndarray:
        """The correction of the stretch at `start`, and on into the next for a crossfade."""
        step, grid = self._step, stretch.GRID_STEPS * self._step
        out = np.zeros((self.channels, (_STRETCH + _CROSSFADE) * step), np.float32)
        first = max(start - _AROUND * step, 0)
        tracks = self._plain.read(first, start + (_STRETCH + _AROUND) * step)
        sounding = np.flatnonzero(tracks[MIX].any(axis=0))
        if sounding.size and (end := (int(sounding[-1]) // grid + 4) * grid) > start - first:
            mixture, drums = tracks[MIX, :, :end], tracks[DRUMS, :, :end]
            own = slice(start - first, min(start - first + out.shape[1], mixture.shape[1]))
            weights = self._dictionary.weights
            out[:, : own.stop - own.start] = stretch.correction(
                weights, mixture, drums, self.sample_rate, step, own
            )
        return out
