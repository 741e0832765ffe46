"""What the preset `drumless` leaves of the drums, and what it does to the band in each octave."""

from argparse import Namespace
from typing import Any

import numpy as np

import rtsep
from bench.report import table
from bench.songs import Song
from rtsep.metrics import ratio_db

_OCTAVES_HZ, _WHISPER = 1000 * 2.0 ** np.arange(-4, 5), 1e-4


def run(songs: list[Song], _options: Namespace) -> None:
    rows = [
        [
            latency,
            *np.mean([changes(*song.stems(), song.rate, latency=latency) for song in songs], 0),
        ]
        for latency in ("live", "offline")
    ]
    header = ["latency", "drums", "band", *(f"{hz:.0f} Hz" for hz in _OCTAVES_HZ)]
    table("Change in level under drumless, in dB", header, rows)


def changes(drums: np.ndarray, rest: np.ndarray, rate: int, **options: Any) -> list[float]:
    """Each stem rides along on spare channels, too quiet to sway what is done to all of them."""
    mixture = np.pad(drums + rest, [(0, len(drums) % 2), (0, 0)])
    channels = np.vstack([mixture, _WHISPER * drums, _WHISPER * rest])
    out = rtsep.Separator("drumless", **options)(channels, rate)[len(mixture) :] / _WHISPER
    left, band = np.split(out, 2)
    octave = np.round(np.log2(np.fft.rfftfreq(rest.shape[1], 1 / rate).clip(1) / _OCTAVES_HZ[0]))
    after, before = (np.abs(np.fft.rfft(stem)) for stem in (band, rest))
    by_octave = [ratio_db(after[:, octave == n], before[:, octave == n]) for n in range(9)]
    return [ratio_db(left, drums), ratio_db(band, rest), *by_octave]
