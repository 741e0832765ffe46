"""Fits a dictionary to one kit, and perhaps one band, and measures it on what it has not heard."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rtsep import metrics
from rtsep.dsp.layout import LATENCIES
from rtsep.learn import examples, fit
from rtsep.learn.recordings import Soundcheck
from rtsep.learn.synth import pieces, studio
from rtsep.learn.synth.studio import RATE, rms
from rtsep.pedal.separator import Separator
from rtsep.store.dictionaries import Dictionary

_STEPS, _RATE, _CLIPS, _CROP = 90, 0.0007, 8, 512
_MIXTURES, _FRAMES, _STAND_INS = 96, 1024 * examples.STEP, 48


class Result(NamedTuple):
    dictionary: Dictionary
    before_db: dict[str, float]
    after_db: dict[str, float]
    """The drums' SDR on the held-out part, for each latency."""

    @property
    def is_better(self) -> bool:
        return all(self.after_db[name] > self.before_db[name] for name in LATENCIES)


def learn(
    rng: Generator, soundcheck: Soundcheck, start: Dictionary, report: Callable[[float], None]
) -> Result:
    """Without a band, the drums are mixed with synthesised ones."""
    start = start.only(start.banks[0])
    taught, held_out = soundcheck.halves()
    stand_ins = pieces.bands(rng, _STAND_INS if taught.band is None else _STAND_INS // 4, _FRAMES)
    clips = []
    for index in range(_MIXTURES):
        clips.append(examples.example(*_mixture(rng, taught, stand_ins[4:])))
        report(0.1 * index / _MIXTURES)
    batches = partial(fit.draw, rng, examples.stack(clips), _CLIPS, _CROP, 1)
    weights = fit.descend(
        start.weights, batches, _STEPS, _RATE, report=lambda done: report(0.1 + 0.9 * done)
    )
    learned = Dictionary(("soundcheck",), weights)

    drums = held_out.drums[: 12 * RATE]
    if held_out.band is not None and taught.band is not None:
        trials = [np.resize(held_out.band, drums.size) * _balance(taught.drums, taught.band)]
    else:
        trials = [
            np.resize(band, drums.size) * 2 * rms(taught.drums) / rms(band)
            for band in stand_ins[:4]
        ]
    return Result(learned, _score(start, drums, trials), _score(learned, drums, trials))


def _balance(drums: np.ndarray, band: np.ndarray) -> float:
    """The band's gain: as recorded, unless that is no balance that anyone would mix."""
    level = rms(band) / rms(drums)
    return float(np.clip(level, 0.7, 4) / level)


def _stretch(rng: Generator, audio: np.ndarray, start: int, speed: float) -> np.ndarray:
    wanted = start + np.arange(int(_FRAMES * speed) + 4)
    played = studio.varispeed(audio.take(wanted, mode="wrap"), speed)[:_FRAMES]
    return studio.convolve(played, studio.tone(rng, 1))


def _mixture(
    rng: Generator, taught: Soundcheck, stand_ins: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Other notes, levels and coincidences than the soundcheck's, as the show will have."""
    start = int(rng.integers(taught.drums.size))
    drums = _stretch(rng, taught.drums, start, rng.uniform(0.99, 1.01)) / rms(taught.drums)
    if taught.band is None or rng.random() < 0.15:
        band = _stretch(rng, stand_ins[rng.integers(len(stand_ins))], 0, rng.uniform(0.9, 1))
        band *= 2 / rms(band)
    elif rng.random() < 0.3:
        drums = _stretch(rng, taught.drums, start, 1) / rms(taught.drums)
        band = (
            _stretch(rng, taught.band, start, 1)
            * _balance(taught.drums, taught.band)
            / rms(taught.drums)
        )
    else:
        band = _stretch(
            rng, taught.band, int(rng.integers(taught.band.size)), 2 ** rng.uniform(-0.17, 0.17)
        )
        band *= _balance(taught.drums, taught.band) / rms(taught.drums)
    return drums * np.float32(10 ** (rng.normal(0, 2.5) / 20)), band


def _score(dictionary: Dictionary, drums: np.ndarray, bands: list[np.ndarray]) -> dict[str, float]:
    def sdr_db(latency: str, band: np.ndarray) -> float:
        separator = Separator(latency=latency, dictionary=dictionary)
        return metrics.sdr_db(drums, separator.split(drums + band, RATE).drums)

    return {
        latency: float(np.mean([sdr_db(latency, band) for band in bands])) for latency in LATENCIES
    }
