"""`learn --songs` on each song's finished first half, and `live` on the second."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from bench.report import table
from bench.songs import Song, streamed
from rtsep.learn import rehearsal, soundcheck
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries


def run(songs: list[Song], _options: Namespace) -> None:
    chosen = [song for song in songs if song.onsets] or songs
    table("Drums SDR on the second half, in dB", ["song", "universal", "gain"], _rows(chosen))


def _rows(songs: list[Song]) -> Iterator[list[Any]]:
    """Where learning is refused, the user is left with the universal dictionary: a gain of 0."""
    start, scores = dictionaries.load("universal"), []
    for song in songs:
        first, (drums, rest) = np.array_split(np.stack(song.stems()), 2, axis=2)
        rng = np.random.default_rng(0)
        with tempfile.TemporaryDirectory() as folder:
            soundfile.write(path := Path(folder, "a.wav"), first.sum(axis=0).T, song.rate, "FLOAT")
            taught = rehearsal.read(rng, [path], start, lambda _: None)
        result = soundcheck.learn(rng, taught, start, lambda _: None)
        before, after = (
            sdr_db(drums, streamed(drums + rest, song.rate, dictionary=dictionary))
            for dictionary in (start, result.dictionary if result.is_better else start)
        )
        scores.append([before, after - before])
        yield [song.name, *scores[-1]]
    yield ["**mean**", *np.mean(scores, axis=0).tolist()]
