"""What moderate settings do to the sound: BSS Eval, remix error, pre-echo and modulation."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import librosa
import numpy as np

from bench.bss import Scorer
from bench.report import table
from bench.songs import Song, streamed
from rtsep.dsp.constants import LATENCIES, OFFLINE
from rtsep.metrics import ratio_db, sdr_db

Separate = Callable[[np.ndarray, int], np.ndarray]

_SEPARATORS: dict[str, Separate] = {
    name: partial(streamed, latency=name) for name in (*LATENCIES, OFFLINE)
}
_SEPARATORS["librosa hpss"] = lambda audio, _rate: librosa.effects.hpss(audio)[1]
_RATE, _GAINS = 44100, (10 ** (6 / 20), 10 ** (-6 / 20))


def run(songs: list[Song], _options: Namespace) -> None:
    scores: dict[str, list[list[float]]] = {name: [] for name in _SEPARATORS}
    untouched = []
    for song in songs:
        drums, rest = song.stems()
        mixture, bss = drums + rest, Scorer(drums, rest)
        untouched.append([-sdr_db(gain * drums + rest, mixture) for gain in _GAINS])
        for name, separate in _SEPARATORS.items():
            found = separate(mixture, song.rate)
            errors = [-sdr_db(gain * drums + rest, mixture + (gain - 1) * found) for gain in _GAINS]
            scores[name].append([sdr_db(drums, found), *bss(found), *errors])
    rows = [[name, *np.mean(own, axis=0).tolist()] for name, own in scores.items()]
    rows.append(["the mixture, untouched", "", "", "", "", *np.mean(untouched, axis=0).tolist()])
    header = ["separator", "SDR", "BSS SDR", "SIR", "SAR", "error at +6 dB", "error at -6 dB"]
    table("Drums in dB, and a remix's error against the true remix", header, rows)

    rows = [
        [name, *_pre_echo(separate), *_modulation(separate)]
        for name, separate in _SEPARATORS.items()
    ]
    header = [
        "separator",
        "pre-echo, dB",
        "its reach, ms",
        "sidebands, dB",
        "level swing under hits, dB",
    ]
    table("Artefacts of a +6 dB remix, on hits and on tones at 110, 440 and 3000 Hz", header, rows)


def _hits() -> np.ndarray:
    """A burst of noise over a thump, twice a second, after a quarter of a second of silence."""
    t = np.arange(_RATE // 4) / _RATE
    noise = np.random.default_rng(0).normal(0, 0.15, t.size)
    hit = (
        (noise + 0.5 * np.sin(2 * np.pi * 65 * t)) * np.exp(-t / 0.035) * np.linspace(1, 0, t.size)
    )
    return np.tile(np.append(0 * hit, hit), 12)[None].astype(np.float32)


def _pre_echo(separate: Separate) -> list[float]:
    """What the remix adds in the 50 ms before a hit, and how early it passes -60 dB of the peak.

    A chord plays too, or the mask would be flat and could not ring. It cancels between two runs.
    """
    hits = _hits()
    phases = 2 * np.pi * np.outer([110, 440, 3000], np.arange(hits.shape[1]) / _RATE)
    chord = 0.06 * np.sin(phases).sum(axis=0, keepdims=True).astype(np.float32)
    found = (separate(hits + chord, _RATE) + separate(hits - chord, _RATE)) / 2
    added = (_GAINS[0] - 1) * found.reshape(12, 2, -1)[2:, 0, -_RATE // 20 :]
    audible = np.flatnonzero(np.abs(added).max(axis=0) > 1e-3 * _GAINS[0] * np.abs(hits).max())
    reach = added.shape[1] - audible[0] if audible.size else 0
    return [ratio_db(added, _GAINS[0] * hits.reshape(12, -1)[2:]), float(1000 * reach / _RATE)]


def _modulation(separate: Separate) -> list[float]:
    """All that is not the tone when a tone plays alone, and how its level moves under hits."""
    hits, sidebands, swings = _hits(), [], []
    for hz in (110, 440, 3000):
        phasor = np.exp(2j * np.pi * hz * np.arange(hits.shape[1]) / _RATE)
        tone, steady = 0.1 * phasor.real[None].astype(np.float32), slice(2 * _RATE, 5 * _RATE)
        remix = (tone + (_GAINS[0] - 1) * separate(tone, _RATE))[0, steady]
        pure = (2 * np.mean(remix * phasor[steady].conj()) * phasor[steady]).real
        sidebands.append(ratio_db(remix - pure, pure))
        # The hits cancel between a run with the tone and a run with the tone upside down.
        passed = (separate(hits + tone, _RATE) - separate(hits - tone, _RATE)) / 2
        remix = (tone + (_GAINS[0] - 1) * passed)[0, steady]
        level = np.abs((remix * phasor[steady].conj()).reshape(-1, _RATE // 20).mean(axis=1))
        swings.append(float(np.ptp(20 * np.log10(level))))
    return [max(sidebands), max(swings)]
