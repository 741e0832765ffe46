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
from rtsep.plugin.formats import FORMATS, VST3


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
    header = ["format", "instructions", "times the bare engine's"]
    table("The plugin in the test hosts, in blocks of 512", header, _engines(audio, rate))


def _engines(audio: np.ndarray, rate: int) -> Iterator[list[Any]]:
    """Each format, and in the VST3 each engine that this processor can run.

    The host's copying of six channels is in the time."""
    target = targets.named(None)
    runnable = target.instructions[target.instructions.index(target.only_here().instructions[0]) :]
    engine, audio = rtsep.Engine(rate, drums_db=6), audio[:, : 10 * rate].copy()
    with tempfile.TemporaryDirectory() as folder:
        builds = [(kind, runnable[0]) for kind in FORMATS.values()]
        for kind, instructions in builds + [(VST3, slower) for slower in runnable[1:]]:
            host = [strict_host.build(Path(folder), target, kind=kind)]
            own = target._replace(instructions=(instructions,))
            library = strict_host.plugin(own, None, kind, drums_db=6)
            ratios = [
                strict_host.render(host, library, audio, rate)[1]
                / cpu_seconds(engine.process, audio)[0]
                for _ in range(25)
            ]
            yield [kind.name, instructions.name, float(np.median(ratios))]
