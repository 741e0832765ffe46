"""Drums SDR at each latency, beside librosa, the best constant gain and the true-stem mask."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import librosa
import numpy as np
from scipy.signal import butter, sosfiltfilt

from bench.report import table
from bench.songs import Song, streamed
from presets.recipe.scores import RANGES, by_range
from rtsep.dsp.constants import LATENCIES, OFFLINE

_LATENCIES = (*LATENCIES, OFFLINE)
_COLUMNS = [*_LATENCIES, "live, refine=0", "librosa hpss", "constant gain", "true-stem mask"]


def run(songs: list[Song], _options: Namespace) -> None:
    table("Drums SDR in dB", ["song", *_COLUMNS], _rows(songs))


def treble(audio: np.ndarray, rate: int) -> np.ndarray:
    """Above 2 kHz, where plain SDR hardly looks: a 4th-order high-pass, forwards and backwards."""
    return np.asarray(sosfiltfilt(butter(4, 2000, "high", fs=rate, output="sos"), audio))


def _rows(songs: list[Song]) -> Iterator[list[Any]]:
    scores = []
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
        scores.append([by_range(drums, estimate, song.rate) for estimate in estimates])
        yield [song.name, *(whole for whole, *_ in scores[-1])]
    for name, means in zip(["", *RANGES], np.mean(scores, axis=0).T, strict=True):
        yield [f"**{f'mean {name}'.strip()}**", *means.tolist()]


def true_stem_mask(drums: np.ndarray, rest: np.ndarray, audio: np.ndarray) -> np.ndarray:
    """`audio` under a Wiener mask from the true stems, in 2048-sample frames: near the best that
    masks do."""
    power = np.abs(librosa.stft(np.stack([drums, rest]))) ** 2
    masked = librosa.stft(audio) * power[0] / (power.sum(axis=0) + 1e-20)
    return librosa.istft(masked, length=drums.shape[1])
