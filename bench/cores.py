"""`rtsep split` on one song with the machine to itself, by turns with another checkout's."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from bench.files import split, write
from bench.report import table
from bench.songs import Song

_MINUTES, _ROUNDS = 3, 3
_OWN_THREAD = """
import atexit, time
from rtsep import cli
atexit.register(lambda: print(time.thread_time()))
cli.main()
"""


def run(songs: list[Song], options: Namespace) -> None:
    checkouts = {"this": Path(__file__).parents[1]}
    if options.release:
        checkouts["the other"] = options.release
    with tempfile.TemporaryDirectory() as name, mock.patch.dict(os.environ):
        del os.environ["OMP_NUM_THREADS"], os.environ["OPENBLAS_NUM_THREADS"]  # As a user has it.
        song = write(Path(name, "song.wav"), songs, _MINUTES)
        runs = {name: partial(split, song, checkout=each) for name, each in checkouts.items()}
        for flags in ("--pieces", "--latency live", "--latency live --pieces"):
            runs[flags] = partial(split, song, *flags.split())
        rounds = [[each() for each in runs.values()] for _ in range(1 + _ROUNDS)]
        in_order_s = np.median([_in_order_s(song) for _ in range(_ROUNDS)])
    # Each is (rounds, measures). The first round may have compiled.
    costs = dict(zip(runs, np.array(rounds[1:]).swapaxes(0, 1), strict=True))
    rows = [[name, *np.median(cost, axis=0)] for name, cost in costs.items()]
    for name, peer in (
        ("--pieces", "this"),
        ("--latency live --pieces", "--latency live"),
        ("this", "the other"),
    ):
        if peer in costs:
            rows.append([f"{name}, against {peer}", *np.median(costs[name] / costs[peer], axis=0)])
    header = ["checkout", "seconds", "CPU seconds", "peak MB"]
    table(f"{_MINUTES} minutes of stereo WAV, with start-up: medians of {_ROUNDS}", header, rows)
    shares = [in_order_s / np.median(costs[name][:, 0]) for name in checkouts]
    header = ["CPU seconds", *(f"of the wall time of {name}" for name in checkouts)]
    table("The part that runs in order", header, [[in_order_s, *shares]])


def _in_order_s(song: Path) -> float:
    """The job's own thread starts, reads, runs the engine and writes. It needs two cores."""
    arguments = ["split", str(song), "-o", str(song.parent), "--overwrite"]
    command = [sys.executable, "-c", _OWN_THREAD, *arguments]
    return float(subprocess.check_output(command, cwd=Path(__file__).parents[1]).split()[-1])
