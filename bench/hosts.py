"""The cost of an offline render through Separator and the VST3, beside the bare engine's."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rtsep
from bench import strict_host
from bench.report import cpu_seconds, table
from bench.songs import Song
from bench.speed import stereo
from rtsep.plugin import targets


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
    header = ["instructions", "times the bare engine's"]
    table("The VST3's engines in the test host, in blocks of 512", header, _engines(audio, rate))


def _engines(audio: np.ndarray, rate: int) -> Iterator[list[Any]]:
    """Each that this processor can run. The host's copying of six channels is in the time."""
    target = targets.named(None)
    runnable = target.instructions[target.instructions.index(target.only_here().instructions[0]) :]
    engine = rtsep.Engine(rate, drums_db=6)
    with tempfile.TemporaryDirectory() as folder:
        host = [strict_host.build(Path(folder), target)]
        for instructions in runnable:
            library = strict_host.plugin(target._replace(instructions=(instructions,)), drums_db=6)
            ratios = [
                strict_host.render(host, library, audio, rate)[1]
                / cpu_seconds(engine.process, audio)[0]
                for _ in range(7)
            ]
            yield [instructions.name, float(np.median(ratios))]
