"""Drums SDR at each latency, beside librosa, the best constant gain and the true-stem mask."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import librosa
import numpy as np
from scipy.signal import butter, sosfiltfilt

from bench.report import table
from bench.songs import Song, streamed
from rtsep.dsp.constants import LATENCIES, OFFLINE
from rtsep.metrics import sdr_db

_LATENCIES = (*LATENCIES, OFFLINE)
_COLUMNS = [*_LATENCIES, "live, refine=0", "librosa hpss", "constant gain", "true-stem mask"]


def run(songs: list[Song], _options: Namespace) -> None:
    table("Drums SDR in dB", ["song", *_COLUMNS], _rows(songs))


def treble(audio: np.ndarray, rate: int) -> np.ndarray:
    """Above 2 kHz, where plain SDR hardly looks: a 4th-order high-pass, forwards and backwards."""
    return np.asarray(sosfiltfilt(butter(4, 2000, "high", fs=rate, output="sos"), audio))


def _rows(songs: list[Song]) -> Iterator[list[Any]]:
    scores, high_scores = [], []
    for song in songs:
        drums, rest = song.stems()
        mixture = drums + rest
        estimates = [streamed(mixture, song.rate, latency=latency) for latency in _LATENCIES]
        estimates += [
            streamed(mixture, song.rate, refine=0),
            librosa.effects.hpss(mixture)[1],
            mixture * np.vdot(mixture, drums) / np.vdot(mixture, mixture),
            true_stem_mask(drums, rest, drums + rest),
        ]
        scores.append([sdr_db(drums, estimate) for estimate in estimates])
        high = treble(drums, song.rate)
        high_scores.append([sdr_db(high, treble(estimate, song.rate)) for estimate in estimates])
        yield [song.name, *scores[-1]]
    yield ["**mean**", *np.mean(scores, axis=0).tolist()]
    yield ["**mean above 2 kHz**", *np.mean(high_scores, axis=0).tolist()]


def true_stem_mask(drums: np.ndarray, rest: np.ndarray, audio: np.ndarray) -> np.ndarray:
    """`audio` under a Wiener mask from the true stems, in 2048-sample frames: near the best that
    masks do."""
    power = np.abs(librosa.stft(np.stack([drums, rest]))) ** 2
    masked = librosa.stft(audio) * power[0] / (power.sum(axis=0) + 1e-20)
    return librosa.istft(masked, length=drums.shape[1])
