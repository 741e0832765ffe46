"""Memory and time of `rtsep split` for a minute and for an hour, and two jobs beside one."""

import shutil
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import soundfile

from bench.report import table
from bench.songs import Song
from bench.speed import stereo

# A child's peak memory starts from its parent's, so a small process stands between the two.
_MEASURE = """
import resource, subprocess, sys
subprocess.check_output([sys.executable, "-m", "rtsep", *sys.argv[1:]])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    megabytes: float


def write(path: Path, songs: list[Song], minutes: int) -> Path:
    path.parent.mkdir(exist_ok=True)
    minute = stereo(songs, 60).T / 2
    with soundfile.SoundFile(path, "w", songs[0].rate, 2, "PCM_16") as file:
        for _ in range(minutes):
            file.write(minute)
    return path


def split(source: Path, *flags: str, checkout: Path = Path(__file__).parents[1]) -> Cost:
    out, started = source.with_name("out"), time.perf_counter()
    used = subprocess.check_output(
        [sys.executable, "-c", _MEASURE, "split", str(source), "-o", str(out), *flags],
        cwd=checkout,
    )
    cost = Cost(time.perf_counter() - started, *map(float, used.split()))
    shutil.rmtree(out)
    return cost


def run(songs: list[Song], _options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        split(write(Path(name, "warm.wav"), songs, 1))
        rows: list[list[Any]] = [
            [minutes, *split(write(Path(name, "long.wav"), songs, minutes))]
            for minutes in (1, 10, 60)
        ]
        rows.append(["10, with --plot", *split(write(Path(name, "long.wav"), songs, 10), "--plot")])
        table("rtsep split on stereo WAV", ["minutes", "seconds", "CPU seconds", "peak MB"], rows)

        for index in range(12):
            write(Path(name, "album", f"{index}.wav"), songs, 4)
        one, two = (split(Path(name, "album"), "--jobs", jobs).wall_s for jobs in "12")
        table(
            "Twelve songs of four minutes",
            ["one job, s", "two jobs, s", "ratio"],
            [[one, two, one / two]],
        )
