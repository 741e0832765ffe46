"""Memory and time of `rtsep split` for a minute and for an hour, and two jobs beside one."""

import shutil
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import soundfile

from bench.report import table
from bench.songs import Song
from bench.speed import stereo

# A child's peak memory starts from its parent's, so a small process stands between the two.
_MEASURE = """
import resource, subprocess, sys
subprocess.check_output([sys.executable, "-m", "rtsep", *sys.argv[1:]])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def run(songs: list[Song], _options: Namespace) -> None:
    minute, rate = stereo(songs, 60).T / 2, songs[0].rate
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def write(path: Path, minutes: int) -> Path:
            path.parent.mkdir(exist_ok=True)
            with soundfile.SoundFile(path, "w", rate, 2, "PCM_16") as file:
                for _ in range(minutes):
                    file.write(minute)
            return path

        def split(source: Path, *flags: str) -> tuple[float, float]:
            started = time.perf_counter()
            command = [
                sys.executable,
                "-c",
                _MEASURE,
                "split",
                str(source),
                "-o",
                f"{name}/out",
                *flags,
            ]
            megabytes = float(subprocess.run(command, check=True, capture_output=True).stdout)
            seconds = time.perf_counter() - started
            shutil.rmtree(folder / "out")
            return seconds, megabytes

        split(write(folder / "warm.wav", 1))
        rows = [
            [minutes, *split(write(folder / "long.wav", minutes))] for minutes in (1, 10, 30, 60)
        ]
        table("rtsep split on stereo WAV", ["minutes", "seconds taken", "peak memory, MB"], rows)

        for index in range(12):
            write(folder / "album" / f"{index}.wav", 4)
        turns = [[split(folder / "album", "--jobs", jobs)[0] for jobs in "12"] for _ in range(2)]
        one, two = np.mean(turns, axis=0).tolist()
        table(
            "Twelve songs of four minutes",
            ["one job, s", "two jobs, s", "ratio"],
            [[one, two, one / two]],
        )
