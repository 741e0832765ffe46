"""The cost of an offline render through Separator and the VST3, beside the bare engine's."""

from argparse import Namespace

import numpy as np

import rtsep
from bench.report import cpu_seconds, table
from bench.songs import Song
from bench.speed import stereo


def run(songs: list[Song], _options: Namespace) -> None:
    audio, rate = stereo(songs, 30), songs[0].rate
    engine, separator = rtsep.Engine(rate, drums_db=6), rtsep.Separator(drums_db=6)
    hosts = {"Separator": separator, "Chain": rtsep.Chain([rtsep.Separator(drums_db=6)])}
    hosts["the VST3, in pedalboard"] = separator.as_plugin()
    ratios: dict[str, list[float]] = {name: [] for name in hosts}
    for _ in range(15):
        for name, host in hosts.items():
            ratios[name].append(
                cpu_seconds(host, audio, rate)[0] / cpu_seconds(engine.process, audio)[0]
            )
    rows = [[name, float(np.median(own))] for name, own in ratios.items()]
    table("CPU time for 30 s of stereo", ["host", "times the bare engine's"], rows)
