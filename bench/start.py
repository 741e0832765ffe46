"""The first run: a cold `split` and then a cold `live`, beside another checkout's in one run."""

import os
import resource
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import soundfile

from bench.report import table
from bench.rig import RATE, Server
from bench.songs import Song

_ROUNDS = 5


def run(_songs: list[Song], _options: Namespace) -> None:
    """Set RTSEP_BESIDE to the other checkout."""
    trees = {"this": Path(__file__).parents[1]}
    if beside := os.environ.get("RTSEP_BESIDE"):
        trees["the other"] = Path(beside)
    server = Server("start")
    server.start()
    try:
        rounds = np.array(
            [[_seconds(tree.absolute(), server) for tree in trees.values()] for _ in range(_ROUNDS)]
        )
    finally:
        server.stop()
    table(
        f"CPU seconds for a tenth of a second of audio, with start-up: medians of {_ROUNDS} rounds",
        ["checkout", "cold split", "then cold live", "warm split", "warm live"],
        ([name, *row] for name, row in zip(trees, np.median(rounds, axis=0), strict=True)),
    )
    if beside:
        ratios = np.divide(*rounds[..., :2].sum(axis=-1).T)
        print(f"\nRound by round, both cold runs take {ratios.round(2)} of the other's time.")


def _seconds(tree: Path, server: Server) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(Path(folder, "a.wav"), np.zeros((RATE // 10, 2)), RATE)
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), folder)
        environment = os.environ | server.environment | caches | {"PYTHONPATH": str(tree)}
        spent = [_children_s()]
        for words in ["split a.wav --overwrite", "live --no-screen --play a.wav"] * 2:
            command = [sys.executable, "-m", "rtsep", *words.split()]
            subprocess.run(command, env=environment, cwd=folder, capture_output=True, check=True)
            spent.append(_children_s())
    return [float(seconds) for seconds in np.diff(spent)]


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
