"""What the preset `drumless` leaves of the drums, and what it does to the band in each octave."""

from argparse import Namespace

import numpy as np

import rtsep
from bench.quality import true_stem_mask
from bench.report import table
from bench.songs import Song
from rtsep.metrics import ratio_db

_OCTAVES_HZ, _WHISPER = 1000 * 2.0 ** np.arange(-4, 5), 1e-4
_IDEAL = "true-stem mask"


def run(songs: list[Song], _options: Namespace) -> None:
    rows = [
        [name, *np.mean([_changes(song, *_left(song, name)) for song in songs], 0)]
        for name in ("live", "offline", _IDEAL)
    ]
    header = ["separator", "drums", "band", *(f"{hz:.0f} Hz" for hz in _OCTAVES_HZ)]
    table("Change in level under drumless, in dB", header, rows)


def _left(song: Song, separator: str) -> list[np.ndarray]:
    """Each stem rides along on spare channels, too quiet to sway what is done to all of them."""
    drums, rest = song.stems()
    if separator == _IDEAL:
        return [stem - true_stem_mask(drums, rest, stem) for stem in (drums, rest)]
    mixture = np.pad(drums + rest, [(0, len(drums) % 2), (0, 0)])
    channels = np.vstack([mixture, _WHISPER * drums, _WHISPER * rest])
    out = rtsep.Separator("drumless", latency=separator)(channels, song.rate)
    return np.split(out[len(mixture) :] / _WHISPER, 2)


def _changes(song: Song, left: np.ndarray, band: np.ndarray) -> list[float]:
    drums, rest = song.stems()
    hz = np.fft.rfftfreq(rest.shape[1], 1 / song.rate).clip(1)
    octave = np.round(np.log2(hz / _OCTAVES_HZ[0]))
    after, before = (np.abs(np.fft.rfft(stem)) for stem in (band, rest))
    by_octave = [ratio_db(after[:, octave == n], before[:, octave == n]) for n in range(9)]
    return [ratio_db(left, drums), ratio_db(band, rest), *by_octave]
