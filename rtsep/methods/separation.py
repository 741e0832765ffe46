"""`rtsep.separate`: chooses a method, checks its input, and makes the stems add up."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsep.engine import Stems, as_float32, check_format
from rtsep.errors import InputError, unknown
from rtsep.methods import options
from rtsep.store import dictionaries

if TYPE_CHECKING:
    from rtsep.methods.updates import Report

ENGINE = "engine"
_LOUDEST, _UNUSABLE = 1e5, 1e10
_MOST_ENGINE_SAMPLES = 1 << 32
"""More would not fit in memory beside its stems."""
METHODS = ("median", "kam", "kam-nmf", "spnmf", "regnmf", "ntf", "simm")
"""Each is a class in the module of its name, which is imported only when it is used."""
_LONGEST_S, _MOST_SAMPLES = 600, 600 * 48000 * 2


def separate(
    audio: np.ndarray,
    sample_rate: float,
    method: str | None = None,
    *,
    seed: int | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Stems:
    """Split a whole piece, as `rtsep split` does. docs/methods.md lists the methods' options.

    Args:
        audio: float32 or float64, as (frames,), (channels, frames) or (frames, channels), where
            the smaller dimension is the channels. The papers' methods take at most ten minutes of
            48 kHz stereo.
        sample_rate: In Hz.
        method: "engine", which is the engine at `offline` and the best. Or one of the papers':
            "median", "kam", "kam-nmf", "spnmf", "regnmf", "ntf" or "simm". Left out, it is the
            engine, but "kam-nmf" if a seed or an option is given, or a sample is over +100 dBFS.
        seed: For the papers' methods, normally 0. The same seed gives the same stems.
        progress: Called with the share of the work that is done, from 0 to 1.
        **options: The method's own parameters, in place of its paper's.

    Returns:
        Stems with the shape and dtype of `audio`, which add up to it.

    Example:
        >>> separate(np.zeros((2, 22050)), 44100, method="kam", iterations=10).drums.shape
        (2, 22050)
    """
    if method is None:
        is_plain = seed is None and not options and _suits_the_engine(audio)
        method = ENGINE if is_plain else "kam-nmf"
    return Method(method, seed=0 if seed is None else seed, **options).split(
        audio, sample_rate, progress
    )


def _suits_the_engine(audio: np.ndarray) -> bool:
    """It holds samples to +100 dBFS, so audio on the scale of 24-bit integers would be clipped."""
    if np.size(audio) > _MOST_ENGINE_SAMPLES:
        return False
    samples = np.abs(as_float32(audio))
    return not ((samples > _LOUDEST) & (samples <= _UNUSABLE)).any()


@dataclass(frozen=True)
class _Engine:
    def drums(self, audio: np.ndarray, rate: float, _rng: Any, report: "Report") -> np.ndarray:
        from rtsep.offline.core import OfflineCore

        core, done = OfflineCore(rate, len(audio), dictionaries.load("universal"), {}), 0.0

        def add_work(frames: float) -> None:
            nonlocal done
            done += frames
            report(min(done / audio.shape[1], 1))

        core.report_to(add_work)
        delay = core.latency_samples
        drums = core.stems(np.pad(audio, [(0, 0), (0, delay)]))[0, :, delay:]
        report(1)
        return drums


def _class_of(method: str) -> Any:
    module = import_module(f"rtsep.methods.{method.replace('-', '_')}")
    return getattr(module, method.title().replace("-", ""))


class Method:
    """A method with its options checked, ready for any number of pieces."""

    def __init__(self, name: str, /, seed: Any = 0, **given: Any) -> None:
        if name not in (ENGINE, *METHODS):
            raise InputError(unknown("method", name, [ENGINE, *METHODS]))
        if name == ENGINE and given:
            raise InputError(
                f"the engine has no option {next(iter(given))}. Its knobs are rtsep.Separator's."
            )
        seed = int(seed) if isinstance(seed, str) and seed.isdecimal() else seed
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, not {seed!r}.")
        self._method = _Engine() if name == ENGINE else options.build(name, _class_of(name), given)
        self._seed = int(seed)

    def split(self, audio: np.ndarray, rate: float, report: "Report | None" = None) -> Stems:
        shape = np.shape(audio)
        if len(shape) not in (1, 2):
            raise InputError(f"audio must have 1 or 2 dimensions, not shape {shape}.")
        frames_first = len(shape) == 2 and 0 < shape[1] < shape[0]
        channels, frames = (1, *shape)[-2:][:: -1 if frames_first else 1]
        check_format(rate, channels)
        if not isinstance(self._method, _Engine):
            check_length(rate, channels, frames)
        samples = as_float32(audio)
        if not np.isfinite(samples).all() or np.abs(samples).max(initial=0) > _UNUSABLE:
            usable = np.abs(samples) <= _UNUSABLE  # As in the engine, the others become silence.
            samples, audio = np.where(usable, samples, 0), np.where(usable, audio, 0)
        samples = samples.T if frames_first else np.atleast_2d(samples)
        rng = np.random.default_rng(self._seed)
        drums = self._method.drums(samples, rate, rng, report or (lambda _: None))
        drums = np.ascontiguousarray(drums.T if frames_first else drums.reshape(shape), audio.dtype)
        return Stems(drums, audio - drums)


def check_length(rate: float, channels: int, frames: int) -> None:
    """These methods hold the whole spectrogram several times over."""
    longest_s = min(_LONGEST_S, _MOST_SAMPLES / rate / channels)
    if frames > longest_s * rate:
        raise InputError(
            f"{frames / rate / 60:.1f} minutes is too long for the papers' methods, whose limit "
            f"here is {longest_s / 60:.3g}. The streaming engine takes any length: leave out "
            "--method, or use rtsep.split_files."
        )
