"""The public streaming engine, which checks what comes in and hands it to a `Core`."""

import os
import threading
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from rtsep.dsp.constants import LATENCIES, MAX_CHANNELS, MAX_RATE, MIN_RATE, OFFLINE
from rtsep.dsp.core import FLOAT, REMIX, STEMS, Core, as_float32
from rtsep.dsp.knobs import KNOBS
from rtsep.dsp.prepared import MOST_FRAMES, PreparedRemix
from rtsep.errors import InputError, unknown
from rtsep.moved import public
from rtsep.store import checks, dictionaries, old_engines, presets


@public
class Stems(NamedTuple):
    """The two parts of some audio. Each has its shape, and they add up to it."""

    drums: np.ndarray
    harmonic: np.ndarray


@public
class Pieces(NamedTuple):
    """The kit's pieces and all else. Each has the audio's shape, and they add up to it."""

    kick: np.ndarray
    snare: np.ndarray
    cymbals: np.ndarray
    percussion: np.ndarray
    """The toms and the other drums."""
    harmonic: np.ndarray


class HasKnobs:
    """Makes each knob an attribute, kept in `_knobs`, and refuses misspelt ones."""

    _knobs: Any

    def _set_knobs(self, values: dict[str, Any]) -> None:
        """Set all of them or, if one is wrong, none."""
        for name, value in {
            name: checks.knob(name, value) for name, value in values.items()
        }.items():
            self._knobs[name] = value

    def _knob_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in KNOBS}

    def _moved_knobs(self) -> list[str]:
        """The knobs that are off their defaults, as a repr spells them."""
        values = self._knob_values().items()
        return [f"{name}={value!r}" for name, value in values if value != KNOBS[name].default]

    def __getattr__(self, name: str) -> Any:
        if name not in KNOBS:
            raise AttributeError(f"{type(self).__name__} has " + unknown("knob", name, KNOBS))
        value = self._knobs[name][()] if isinstance(self._knobs, np.ndarray) else self._knobs[name]
        # Through text, a float32 reads back as the decimal that was set.
        return bool(value) if KNOBS[name].unit == "switch" else float(str(value))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in KNOBS:
            self._knobs[name] = checks.knob(name, value)
        elif name.startswith("_") or hasattr(type(self), name):
            super().__setattr__(name, value)
        else:
            raise AttributeError(f"{type(self).__name__} has " + unknown("knob", name, KNOBS))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *KNOBS]


@public
class Engine(HasKnobs):
    """Turns the drums up or down in real time: any block in, the same size out, a fixed delay.

    Every knob is an attribute. It may be set from any thread, and ramps to its new value. Blocks
    must come from one thread at a time. A preset's effects and MIDI map belong to the hosts, so an
    Engine takes only its knobs, dictionary and latency.

    Args:
        sample_rate: In Hz, from 8000 to 192000.
        channels: From 1 to 8. All share one mask, so the stereo image holds.
        preset: A preset's name, or the path of its TOML file.
        latency: "monitor" (3 ms), "live" (6 ms) or "studio" (50 ms). Left out, it is the
            preset's, or else "live".
        dictionary: A dictionary's name or path, in place of the preset's.
        **knobs: Values in place of the preset's. They apply from the first sample.

    Example:
        >>> engine = Engine(48000, channels=2, drums_db=6)
        >>> engine.process(np.zeros((2, 128), np.float32)).shape
        (2, 128)
        >>> engine.latency_samples
        255
    """

    def __init__(
        self,
        sample_rate: float,
        channels: int = 2,
        *,
        preset: str | os.PathLike[str] | presets.Preset = "default",
        latency: str | None = None,
        dictionary: str | os.PathLike[str] | dictionaries.Dictionary | None = None,
        **knobs: float,
    ) -> None:
        check_format(sample_rate, channels)
        chosen = presets.load(preset)
        latency = streaming_latency(latency or chosen.latency or "live", "an Engine")
        values = {name: checks.knob(name, value) for name, value in (chosen.knobs | knobs).items()}
        weights = dictionaries.load(dictionary or chosen.dictionary)
        self._start(sample_rate, channels, latency, weights, values)

    def _start(
        self,
        sample_rate: float,
        channels: int,
        latency: str,
        dictionary: dictionaries.Dictionary,
        knobs: dict[str, float],
    ) -> None:
        self._dictionary = dictionary
        self._core = new_core(sample_rate, channels, latency, dictionary, knobs)
        self._knobs = self._core.knobs
        self._prepared = PreparedRemix(self._core)
        self._in_use = threading.Lock()

    @property
    def sample_rate(self) -> float:
        return self._core.sample_rate

    @property
    def channels(self) -> int:
        return self._core.channels

    @property
    def latency(self) -> str:
        return self._core.latency

    @property
    def latency_samples(self) -> int:
        """How far the output lags the input."""
        return self._core.latency_samples

    def process(self, block: np.ndarray) -> np.ndarray:
        """The remix of the next `(channels, frames)` of float32 or float64, in the same form."""
        prepared = self._prepared
        if type(block) is np.ndarray and block.dtype is FLOAT and self._in_use.acquire(False):
            try:
                if block.shape == prepared.shape:
                    prepared.block[...] = block
                    prepared.run()
                    return prepared.block.copy()
            finally:
                self._in_use.release()
        return self._run(REMIX, block)

    def split(self, block: np.ndarray) -> Stems:
        """In place of `process`: the stems of the next block, before any gain."""
        return Stems(*self._run(STEMS, block))

    def reset(self) -> None:
        """Forget all audio so far. The knobs stay, and apply at once to the next block."""
        self._core.reset()

    def _run(self, job: int, block: np.ndarray) -> np.ndarray:
        """For any block. The next of the same shape is likely, so that is prepared for."""
        audio, core = as_float32(block), self._core
        if block.ndim != 2 or len(block) != core.channels:
            raise InputError(
                f"a block must have shape (channels, frames) with {self.channels} channels, "
                f"not {block.shape}."
            )
        if not self._in_use.acquire(False):
            raise InputError("this Engine is in use by another thread. Make one for each.")
        try:
            if job == REMIX and block.shape[1] <= MOST_FRAMES:
                self._prepared.resize(block.shape[1])
            out = core.run(job, audio, audio.shape if job == REMIX else (2, *audio.shape))
            return out if audio is block else out.astype(block.dtype, copy=False)
        finally:
            self._in_use.release()

    def __getstate__(self) -> dict[str, Any]:
        """A copy carries on from the same point of the stream, in memory of its own."""
        return {
            "sample_rate": self.sample_rate,
            "channels": self.channels,
            "latency": self.latency,
            "knobs": self._knob_values(),
            "dictionary": dictionaries.to_bytes(self._dictionary),
            "stream": self._core.stream(),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "_state" in saved:
            saved = old_engines.converted(saved)
        dictionary = dictionaries.from_bytes(saved["dictionary"], "the pickled dictionary")
        form = (saved["sample_rate"], saved["channels"], saved["latency"])
        self._start(*form, dictionary, saved["knobs"])
        self._core.resume(saved["stream"])

    def __repr__(self) -> str:
        form = [f"{self.sample_rate:g}", f"channels={self.channels}", f"latency={self.latency!r}"]
        return f"Engine({', '.join(form + self._moved_knobs())})"


def new_core(
    sample_rate: float,
    channels: int,
    latency: str,
    dictionary: dictionaries.Dictionary,
    knobs: dict[str, float],
) -> Core:
    """A host's separator, at any latency."""
    check_format(sample_rate, channels)
    if latency == OFFLINE:
        from rtsep.offline.core import OfflineCore

        return OfflineCore(sample_rate, int(channels), dictionary, knobs)
    return Core(sample_rate, int(channels), latency, dictionary, knobs)


def check_format(sample_rate: Any, channels: Any) -> None:
    if not isinstance(sample_rate, Real) or not MIN_RATE <= float(sample_rate) <= MAX_RATE:
        raise InputError(
            f"the sample rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {sample_rate!r}."
        )
    if (
        type(channels) is bool
        or not isinstance(channels, Integral)
        or not 1 <= int(channels) <= MAX_CHANNELS
    ):
        raise InputError(f"there must be from 1 to {MAX_CHANNELS} channels, not {channels!r}.")


def checked_latency(latency: str) -> str:
    if latency not in (*LATENCIES, OFFLINE):
        raise InputError(unknown("latency", latency, (*LATENCIES, OFFLINE)))
    return latency


def streaming_latency(latency: str, host: str) -> str:
    if checked_latency(latency) == OFFLINE:
        raise InputError(
            f'the latency "offline" looks up to 46 s ahead, and {host} must answer as the audio '
            "comes. Choose monitor, live or studio."
        )
    return latency
