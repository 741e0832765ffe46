"""Learns on the first half of each song that has onsets, and measures `live` on the second."""

import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from bench.report import table
from bench.songs import Song, streamed
from rtsep.errors import InputError
from rtsep.learn import recordings, soundcheck
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries


def run(songs: list[Song], _options: Namespace) -> None:
    chosen = [song for song in songs if song.onsets] or songs
    with tempfile.TemporaryDirectory() as name:
        files = Path(name, "drums.wav"), Path(name, "band.wav")
        header = ["song", "universal", "gain from drums alone", "gain with the band"]
        table("Drums SDR on the second half, in dB", header, _rows(chosen, files))

        for path, stem in zip(files, chosen[0].stems(), strict=True):
            soundfile.write(path, np.resize(stem[0], 30 * chosen[0].rate), chosen[0].rate, "FLOAT")
        command = [sys.executable, "-m", "rtsep", "learn", str(files[0]), "-o", f"{name}/kit.toml"]
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        print(f"\nrtsep learn on 30 s of drums took {time.perf_counter() - started:.0f} s.")


def _rows(songs: list[Song], files: tuple[Path, Path]) -> Iterator[list[Any]]:
    """Where learning is refused, the user is left with the universal dictionary: a gain of 0."""
    start, scores = dictionaries.load("universal"), []
    for song in songs:
        halves = [np.array_split(stem, 2, axis=1) for stem in song.stems()]
        for path, (first, _) in zip(files, halves, strict=True):
            soundfile.write(path, first.T, song.rate, "FLOAT")
        drums, rest = (second for _, second in halves)
        row = [sdr_db(drums, streamed(drums + rest, song.rate))]
        for band in (None, files[1]):
            rng = np.random.default_rng(0)
            try:
                result = soundcheck.learn(
                    rng, recordings.read(rng, files[0], band, lambda _: None), start, lambda _: None
                )
                learned = result.dictionary if result.is_better else start
            except InputError as error:
                print(f"{song.name}: {error}", file=sys.stderr)
                learned = start
            row.append(
                sdr_db(drums, streamed(drums + rest, song.rate, dictionary=learned)) - row[0]
            )
        scores.append(row)
        yield [song.name, *row]
    yield ["**mean**", *np.mean(scores, axis=0).tolist()]
