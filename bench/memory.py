"""Whether the memory invents drums in a break, or carries one song's kit into the next."""

from argparse import Namespace

import numpy as np

from bench.report import table
from bench.songs import Song, streamed
from rtsep.dsp.constants import LATENCIES, OFFLINE
from rtsep.metrics import ratio_db, sdr_db

_SPAN_S, _BEFORE_S, _GAP_S = 3, 12, 1


def run(songs: list[Song], _options: Namespace) -> None:
    rate = songs[0].rate
    mono = [[stem.mean(axis=0, keepdims=True) for stem in song.stems()] for song in songs]
    rows = []
    for latency in (*LATENCIES, OFFLINE):
        leaks = [_break_db(drums, rest, rate, latency) for drums, rest in mono]
        rows.append([latency, np.mean(leaks), max(leaks)])
        for gap_s in (0, _GAP_S):
            changes = [
                _carried_db(before, gap_s, stems, rate, latency)
                for before, stems in zip([mono[-1], *mono], mono, strict=False)
            ]
            rows[-1] += [np.mean(changes), min(changes)]
    header = ["latency", "drum stem in a break", "worst song", "after another song", "worst song"]
    header += ["the same with a gap", "worst song"]
    table(f"{_SPAN_S} s, in dB against the band and against a cold start's SDR", header, rows)


def _break_db(drums: np.ndarray, rest: np.ndarray, rate: int, latency: str) -> float:
    """The drums fade out in 10 ms, as late as `_BEFORE_S` into the song, and the band plays on."""
    start = min(_BEFORE_S * rate, drums.shape[1] - _SPAN_S * rate)
    pause = slice(start, start + _SPAN_S * rate)
    frames = np.arange(min(drums.shape[1], pause.stop + _SPAN_S * rate))
    playing = np.clip(np.maximum(pause.start - frames, frames - pause.stop) * 100 / rate, 0, 1)
    mixture = (drums[:, frames] * playing + rest[:, frames]).astype(np.float32)
    return ratio_db(streamed(mixture, rate, latency=latency)[:, pause], rest[:, pause])


def _carried_db(
    before: list[np.ndarray], gap_s: int, stems: list[np.ndarray], rate: int, latency: str
) -> float:
    earlier = np.pad(np.sum(before, axis=0)[:, -_BEFORE_S * rate :], [(0, 0), (0, gap_s * rate)])
    drums, mixture = stems[0][:, : _SPAN_S * rate], np.sum(stems, axis=0)[:, : 2 * _SPAN_S * rate]
    cold = streamed(mixture, rate, latency=latency)
    warm = streamed(np.hstack([earlier, mixture]), rate, latency=latency)[:, earlier.shape[1] :]
    return sdr_db(drums, warm[:, : drums.shape[1]]) - sdr_db(drums, cold[:, : drums.shape[1]])
