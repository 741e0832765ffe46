"""How much better `offline` is than `studio` where the song gives its search little to go on."""

import io
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import soundfile

from bench.report import table
from bench.songs import Song, streamed
from rtsep.metrics import sdr_db

Case = Callable[[np.ndarray, int], np.ndarray]
"""From (drums and rest, channels, frames) to the same, made into another song."""


def _tiled(seconds: int, times: int) -> Case:
    return lambda stems, rate: np.tile(stems[..., 2 * rate : (2 + seconds) * rate], times)


def _under_a_band_that_goes_on(stems: np.ndarray, rate: int) -> np.ndarray:
    looped = _tiled(2, 6)(stems, rate)
    looped[1] += 0.5 * np.resize(stems[1].T, looped[1].T.shape).T
    return looped


_CASES: dict[str, Case] = {
    "the songs as they are": lambda stems, _: stems,
    "2 s of the mix, six times": _tiled(2, 6),
    "the same as an MP3": _tiled(2, 6),
    "the same under a band that goes on": _under_a_band_that_goes_on,
    "4 s of the mix, three times": _tiled(4, 3),
    "a clip of 0.3 s": lambda stems, rate: stems[..., 2 * rate : int(2.3 * rate)],
    "a clip of 1 s": lambda stems, rate: stems[..., 2 * rate : 3 * rate],
}


def run(songs: list[Song], _options: Namespace) -> None:
    table("Drums SDR, in dB", ["input", "studio", "offline", "gain", "worst gain"], _rows(songs))


def _rows(songs: list[Song]) -> Iterator[list[Any]]:
    for name, case in _CASES.items():
        scores = []
        for song in songs:
            drums, rest = case(np.stack(song.stems()), song.rate)
            mixture = _as_mp3(drums + rest, song.rate) if "MP3" in name else drums + rest
            found = (streamed(mixture, song.rate, latency=each) for each in ("studio", "offline"))
            scores.append([sdr_db(drums, each) for each in found])
        gains = np.diff(scores)
        yield [name, *np.mean(scores, axis=0), gains.mean(), gains.min()]


def _as_mp3(audio: np.ndarray, rate: int) -> np.ndarray:
    file = io.BytesIO()
    soundfile.write(file, 0.5 * audio.T, rate, format="MP3")
    file.seek(0)
    return 2 * soundfile.read(file, dtype="float32", always_2d=True)[0].T[:, : audio.shape[1]]
