"""A library of 2,000 short files in mixed formats, and a cluster that loses a worker."""

import os
import shutil
import tempfile
import threading
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import rtsep
from bench.report import table
from bench.songs import Song
from bench.speed import stereo
from rtsep.batch.files import Batch, Target
from rtsep.batch.jobs import Recipe
from rtsep.control.settings import Settings
from rtsep.media import writing
from rtsep.media.reading import open_audio

_EXTENSIONS = ("wav", "flac", "mp3", "m4a", "ogg", "opus", "aiff", "mkv", "caf", "webm")
_SECONDS = 0.5


def make(folder: Path, songs: list[Song], count: int) -> Path:
    """All in one folder, where any cost that grows with the folder's size would show."""
    audio = stereo(songs, 10) / 2
    frames = int(_SECONDS * songs[0].rate)
    for index in range(count):
        kind = index % len(_EXTENSIONS)
        path = folder / f"{index:04}.{_EXTENSIONS[kind]}"
        if index == kind:
            with writing.create(path, songs[0].rate, 2, frames) as sink:
                sink.write(audio[:, kind * frames :][:, :frames])
        else:
            shutil.copy(path.with_stem(f"{kind:04}"), path)
    return folder


def _growth(library: Path, output: Path, count: int) -> Iterator[list[Any]]:
    process, statuses, started = psutil.Process(), Counter[str](), time.process_time()
    batch = Batch(
        Recipe(Settings.of("studio", drums_db=-6), split=False), library, Target(output, "m4a")
    )
    for done, outcome in enumerate(batch.run(None), 1):
        statuses[outcome.status] += 1
        if done in (count // 20, count // 4, count // 2, count):
            seconds = time.process_time() - started
            handles = process.num_fds() if os.name == "posix" else process.num_handles()
            megabytes = process.memory_info().rss >> 20
            yield [done, statuses["done"], seconds, 1000 * seconds / done, megabytes, handles]


def _cluster(library: Path, output: Path) -> list[Any]:
    """A worker is killed while it has a file half written."""
    from distributed import Client, LocalCluster

    killed: list[int] = []
    finished = threading.Event()

    def kill_one(workers: list[psutil.Process]) -> None:
        while not killed and not finished.wait(0.001):
            for worker in workers if len([*output.glob("*/drums.wav")]) >= 20 else ():
                if not killed and any(file.path.endswith(".part") for file in worker.open_files()):
                    worker.kill()
                    killed.append(len([*output.glob("*/drums.wav")]))

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        Client(cluster) as client,
    ):
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        killer = threading.Thread(target=kill_one, args=[workers])
        killer.start()
        try:
            outcomes = rtsep.split_files(library, output, executor=client.get_executor(pure=False))
        finally:
            finished.set()
            killer.join()
    whole = sum(
        np.allclose(
            sum(open_audio(stem).read() for stem in each.outputs),
            open_audio(each.input).read(),
            atol=1e-6,
        )
        for each in outcomes
        if each.status == "done"
    )
    strays = {path for path in output.rglob("*") if path.is_file()} - {
        path for each in outcomes for path in each.outputs
    }
    return [len(outcomes), killed[0] if killed else "never", whole, len(strays)]


def run(songs: list[Song], _options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        header = ["files", "done", "CPU seconds", "CPU ms a file", "MB", "open descriptors"]
        library = make(Path(name, "library"), songs, 2000)
        table(
            "Half-second files in ten formats, rendered to M4A",
            header,
            _growth(library, Path(name, "out"), 2000),
        )
        header = ["files", "done when a worker was killed", "whose stems add up", "stray files"]
        table(
            "Split on two Dask workers",
            header,
            [_cluster(make(Path(name, "few"), songs, 60), Path(name, "stems"))],
        )
