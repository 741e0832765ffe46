"""Wall time to start, cold and warm, by turns with another checkout's, and from a release wheel."""

import os
import subprocess
import sys
import tempfile
import time
import zipfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import soundfile

from bench.report import table
from bench.rig import RATE, Server
from bench.songs import Song
from rtsep import release
from rtsep.plugin import targets

_ROUNDS, _WARM_RUNS = 3, 5
_COMMANDS = ("split a.wav --overwrite", "live --no-screen --play a.wav")


def run(_songs: list[Song], options: Namespace) -> None:
    trees = {"this": Path(__file__).parents[1]}
    if options.release:
        trees["the other"] = options.release.absolute()
    server = Server("start")
    with tempfile.TemporaryDirectory() as folder:
        (wheel,) = release.wheels(Path(folder), [targets.named(None)])
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(Path(folder, "site"))
        trees["a release wheel"] = Path(folder, "site")
        server.start()
        try:
            rounds = np.array(
                [[_seconds(tree, server) for tree in trees.values()] for _ in range(_ROUNDS)]
            )
        finally:
            server.stop()
    rows = [[name, *row] for name, row in zip(trees, np.median(rounds, axis=0), strict=True)]
    if options.release:
        rows.append(["this, against the other", *np.median(rounds[:, 0] / rounds[:, 1], axis=0)])
    table(
        f"Seconds for a tenth of a second of audio, start to exit: medians of {_ROUNDS} rounds",
        ["checkout", "first split", "then first live", "warm split", "warm live"],
        rows,
    )


def _seconds(tree: Path, server: Server) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        noise = np.random.default_rng(0).normal(0, 0.1, (RATE // 10, 2))
        soundfile.write(Path(folder, "a.wav"), noise, RATE)
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), folder)
        environment = os.environ | server.environment | caches | {"PYTHONPATH": str(tree)}

        def timed(words: str) -> float:
            started, command = time.perf_counter(), [sys.executable, "-m", "rtsep", *words.split()]
            subprocess.run(command, env=environment, cwd=folder, capture_output=True, check=True)
            return time.perf_counter() - started

        cold, *warm = ([timed(words) for words in _COMMANDS] for _ in range(1 + _WARM_RUNS))
    return [*cold, *np.median(warm, axis=0).tolist()]
