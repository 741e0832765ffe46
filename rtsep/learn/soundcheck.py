"""Fits a dictionary to one kit, and perhaps one band, and measures it on what it has not heard."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from rtsep import metrics
from rtsep.dsp.constants import LATENCIES
from rtsep.learn import band_loss, crops, examples, fit, lstm_loss, rollout
from rtsep.learn.descent import Descent, schedule
from rtsep.learn.model.synthesis import STEP
from rtsep.learn.recordings import Soundcheck
from rtsep.learn.synth import pieces, studio
from rtsep.learn.synth.studio import RATE, rms
from rtsep.pedal.separator import Separator
from rtsep.store.dictionaries import Dictionary

# Short runs at low rates, as there are only seconds of drums to learn from, and minutes to do it.
_STEPS, _RATE = 90, 0.0007
_CLIPS, _CROP = 8, 512
_MIXTURES, _FRAMES = 96, 1024 * STEP
_LSTM_STEPS, _LSTM_RATE = 90, 0.001
_LSTM_CLIPS, _ROLLOUT_FRAMES = 7, 2048 * STEP
_STAND_INS = 48
"""Synthesised bands, for a soundcheck that has no band of its own."""

Report = Callable[[float], None]
Mixture = Callable[..., tuple[np.ndarray, np.ndarray]]


class Result(NamedTuple):
    dictionary: Dictionary
    before_db: dict[str, float]
    after_db: dict[str, float]
    """The drums' SDR on the held-out part, for each latency."""

    @property
    def is_better(self) -> bool:
        return all(self.after_db[name] > self.before_db[name] for name in LATENCIES)


def learn(rng: Generator, soundcheck: Soundcheck, start: Dictionary, report: Report) -> Result:
    """Without a band, the drums are mixed with synthesised ones."""
    start = start.only(start.banks[0])
    taught, held_out = soundcheck.halves()
    stand_ins = pieces.bands(
        rng, _STAND_INS if taught.band is None else _STAND_INS // 4, _ROLLOUT_FRAMES
    )
    mixture = partial(_mixture, rng, taught, stand_ins[4:])
    learned = _fit_bands(rng, start, mixture, lambda done: report(done / 2))
    learned = _fit_lstm(rng, learned, mixture, lambda done: report(0.5 + done / 2))

    drums = held_out.drums[: 12 * RATE]
    if held_out.band is not None and taught.band is not None:
        trials = [np.resize(held_out.band, drums.size) * _balance(taught.drums, taught.band)]
    else:
        trials = [
            np.resize(band, drums.size) * 2 * rms(taught.drums) / rms(band)
            for band in stand_ins[:4]
        ]
    result = Result(learned, _score(start, drums, trials), _score(learned, drums, trials))
    if result.is_better:
        return result
    # Half the way keeps most of what was learned, and less of what was chance.
    halfway = {name: (start.weights[name] + array) / 2 for name, array in learned.weights.items()}
    learned = Dictionary(learned.banks, halfway)
    return Result(learned, result.before_db, _score(learned, drums, trials))


def _fit_bands(rng: Generator, start: Dictionary, mixture: Mixture, report: Report) -> Dictionary:
    """NMF's templates and the band GRU."""
    clips = examples.stack([examples.example(*mixture()) for _ in range(_MIXTURES)])
    batches = partial(band_loss.draw, rng, clips, _CLIPS, _CROP, 1)
    weights = fit.descend(start.weights, batches, _STEPS, _RATE, report=report)
    return Dictionary(("soundcheck",), weights)


def _fit_lstm(rng: Generator, start: Dictionary, mixture: Mixture, report: Report) -> Dictionary:
    descent = Descent(start.of(*lstm_loss.STAGES), lstm_loss.RATE_MULTIPLIERS)

    def new_rollout() -> rollout.Rollout:
        drums, band = mixture(frames=_ROLLOUT_FRAMES)
        return rollout.play(start.with_weights(descent.arrays()), drums[None], band[None])

    rollouts = [new_rollout() for _ in range(4)]
    for step in range(_LSTM_STEPS):
        if step % 3 == 0:
            rollouts.append(new_rollout())
        losses = lstm_loss.losses(descent.weights, crops.draw(rng, rollouts, _LSTM_CLIPS))
        descent.step(sum(losses.values()), _LSTM_RATE * schedule(step, _LSTM_STEPS))
        report((step + 1) / _LSTM_STEPS)
    return start.with_weights(descent.arrays())


def _balance(drums: np.ndarray, band: np.ndarray) -> float:
    """The band's gain: as recorded, unless that is no balance that anyone would mix."""
    level = rms(band) / rms(drums)
    return float(np.clip(level, 0.7, 4) / level)


def _mixture(
    rng: Generator, taught: Soundcheck, stand_ins: list[np.ndarray], frames: int = _FRAMES
) -> tuple[np.ndarray, np.ndarray]:
    """Other notes, levels and coincidences than the soundcheck's, as the show will have."""

    def part_of(audio: np.ndarray, start: int, speed: float) -> np.ndarray:
        return studio.convolve(studio.looped(audio, start, speed, frames), studio.tone(rng, 1))

    start, speed = int(rng.integers(taught.drums.size)), rng.uniform(0.99, 1.01)
    if taught.band is None or rng.random() < 0.15:
        band = np.sum([_varied(rng, stand_ins, frames) for _ in range(rng.integers(1, 3))], axis=0)
        band *= 2 * rms(taught.drums) / rms(band)
    else:
        if rng.random() < 0.3:
            speed, band = 1, part_of(taught.band, start, 1)
        else:
            anywhere = int(rng.integers(taught.band.size))
            band = part_of(taught.band, anywhere, 2 ** rng.uniform(-0.17, 0.17))
        band *= _balance(taught.drums, taught.band)
    return part_of(taught.drums, start, speed) * np.float32(10 ** (rng.normal(0, 2.5) / 20)), band


def _varied(rng: Generator, stand_ins: list[np.ndarray], frames: int) -> np.ndarray:
    """Synthesised bands are dull and alike. Among those alone, all treble would seem cymbals."""
    band = stand_ins[rng.integers(len(stand_ins))]
    band = studio.looped(band, rng.uniform(0, band.size), 2 ** rng.uniform(-0.3, 0.3), frames)
    shelf_db = rng.uniform(4, 20) * (rng.random() < 0.5)
    band = studio.convolve(band, studio.tone(rng, 3, shelf_db=shelf_db))
    if rng.random() < 0.2:
        band = np.tanh(band * np.float32(rng.uniform(0.5, 3) / rms(band)))
    return band / rms(band)


def _score(dictionary: Dictionary, drums: np.ndarray, bands: list[np.ndarray]) -> dict[str, float]:
    def sdr_db(latency: str, band: np.ndarray) -> float:
        separator = Separator(latency=latency, dictionary=dictionary)
        return metrics.sdr_db(drums, separator.split(drums + band, RATE).drums)

    return {
        latency: float(np.mean([sdr_db(latency, band) for band in bands])) for latency in LATENCIES
    }
