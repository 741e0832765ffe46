"""Whether a dictionary that a release learned separates as well now as it did then.

The dictionaries are the tests', which were learned on the demo's kit. The songs have other kits.
"""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

from bench.report import needed, table
from bench.songs import Song
from rtsep.learn.synth import pieces
from rtsep.metrics import sdr_db

_ROOT = Path(__file__).parents[1]
_LATENCIES = {
    "0.1.0": ("monitor", "live", "studio"),
    "0.2.0": ("monitor", "live", "studio", "offline"),
    "0.3.0": ("monitor", "live", "studio", "offline"),
}
_SPLIT = """
import sys, numpy, rtsep
dictionary, latency, mixtures, output = sys.argv[1:]
separator = rtsep.Separator(latency=latency, dictionary=dictionary)
numpy.savez(output, *(separator.split(a, 44100).drums for a in numpy.load(mixtures).values()))
"""


def run(songs: list[Song], options: Namespace) -> None:
    release = needed(options.release, "--release").absolute()
    version = "0.1.0"
    for later, mark in (("0.2.0", "rtsep/lookahead"), ("0.3.0", "rtsep/offline/mid_band.py")):
        version = later if (release / mark).exists() else version
    stems = [pieces.demo(), *(song.stems() for song in songs if song.rate == 44100)]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "in.npz"), *(drums + rest for drums, rest in stems))

        def scores(checkout: Path, latency: str) -> np.ndarray:
            arguments = [_ROOT / f"tests/data/{version}/tonight.npz", latency, "in.npz", "out.npz"]
            environment = os.environ | {"PYTHONPATH": str(checkout)}
            command = [sys.executable, "-c", _SPLIT, *map(str, arguments)]
            subprocess.run(command, env=environment, cwd=folder, check=True)
            with np.load(Path(folder, "out.npz")) as found:
                pairs = zip(stems, found.values(), strict=True)
                each = [sdr_db(drums, estimate) for (drums, _), estimate in pairs]
            return np.array([each[0], np.mean(each[1:])])

        rows = (
            [latency, *then, *(scores(_ROOT, latency) - then)]
            for latency in _LATENCIES[version]
            for then in [scores(release, latency)]
        )
        header = ["latency", "then: own kit", "the songs", "change: own kit", "the songs"]
        table(f"Drums SDR in dB of a dictionary that {version} learned", header, rows)
