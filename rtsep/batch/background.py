"""Encodes and writes each of a job's outputs on a thread of its own, beside the engine."""

from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from rtsep.media.splices import uninterrupted
from rtsep.media.writing import Sink

_MOST_BYTES = 24 << 20
"""Of tracks that wait. That is a segment of two stereo stems, which comes in one burst."""


def write(blocks: Iterable[np.ndarray], sinks: Sequence[Sink]) -> None:
    """blocks: each (sinks, channels, frames), and never changed afterwards.

    A failure to write is raised here, and no thread uses a sink once this has ended.
    """
    threads = [ThreadPoolExecutor(1, "rtsep writing") for _ in sinks]
    waiting: deque[tuple[Future[None], int]] = deque()
    waiting_bytes = 0
    try:
        for tracks in blocks:
            for thread, sink, track in zip(threads, sinks, tracks, strict=True):
                waiting.append((thread.submit(sink.write, track), track.nbytes))
                waiting_bytes += track.nbytes
            while waiting and (waiting_bytes > _MOST_BYTES or waiting[0][0].done()):
                written, size = waiting.popleft()
                written.result()
                waiting_bytes -= size
        for written, _ in waiting:
            written.result()
    finally:
        with uninterrupted():
            for thread in threads:
                thread.shutdown(cancel_futures=True)
