"""`rtsep split` on one song with the machine to itself, by turns with another checkout's."""

import os
import tempfile
from argparse import Namespace
from pathlib import Path
from unittest import mock

import numpy as np

from bench.files import split, write
from bench.report import table
from bench.songs import Song

_MINUTES, _ROUNDS = 3, 3


def run(songs: list[Song], options: Namespace) -> None:
    checkouts = {"this": Path(__file__).parents[1]}
    if options.release:
        checkouts["the other"] = options.release
    with tempfile.TemporaryDirectory() as name, mock.patch.dict(os.environ):
        del os.environ["OMP_NUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"]  # As a user has it.
        song = write(Path(name, "song.wav"), songs, _MINUTES)
        rounds = [
            [*(split(song, checkout=each) for each in checkouts.values()), split(song, "--pieces")]
            for _ in range(1 + _ROUNDS)
        ]
    costs = np.array(rounds[1:])  # (rounds, checkouts, measures). The first may have compiled.
    rows = [
        [name, *cost]
        for name, cost in zip(
            [*checkouts, "this, with --pieces"], np.median(costs, axis=0), strict=True
        )
    ]
    rows.append(["pieces, against plain", *np.median(costs[:, -1] / costs[:, 0], axis=0)])
    if options.release:
        rows.append(["this, against the other", *np.median(costs[:, 0] / costs[:, 1], axis=0)])
    header = ["checkout", "seconds", "CPU seconds", "peak MB"]
    table(f"{_MINUTES} minutes of stereo WAV, with start-up: medians of {_ROUNDS}", header, rows)
