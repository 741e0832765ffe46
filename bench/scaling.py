"""Peak memory and time of each of the papers' methods, on one and on five minutes of stereo."""

import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench.files import split, write
from bench.report import table
from bench.songs import Song
from rtsep.methods.separation import METHODS


def run(songs: list[Song], _options: Namespace) -> None:
    header = ["method", "CPU s, 1 minute", "CPU s, 5 minutes", "MB, 1 minute", "MB, 5 minutes"]
    with tempfile.TemporaryDirectory() as name:
        paths = [write(Path(name, f"{minutes}.wav"), songs, minutes) for minutes in (1, 5)]
        table("rtsep split --method, start-up included, at 3 iterations", header, _rows(paths))


def _rows(paths: list[Path]) -> Iterator[list[Any]]:
    """Every iteration costs the same and needs the same memory, so a few show both."""
    for method in METHODS:
        flags = ["--method", method, *["-O", "iterations=3"] * (method != "median")]
        split(paths[0], *flags)  # Nothing is timed while it compiles.
        short, long = (split(path, *flags) for path in paths)
        yield [method, short.cpu_s, long.cpu_s, round(short.megabytes), round(long.megabytes)]
