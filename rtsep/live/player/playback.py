"""Feeds a file to the callback in place of the input, at the device's rate."""

import threading
from collections.abc import Iterator

import numpy as np
import soxr

from rtsep.errors import InputError
from rtsep.live.audio.shared_memory import Memory
from rtsep.media.reading import Source

AHEAD_S, _PIECE = 8, 4096


class Playback:
    def __init__(self, memory: Memory, source: Source, channels: list[int], rate: int) -> None:
        self._bridge = memory.bridge
        self._tape = memory.tape("played")
        self._pieces = _converted(source, channels, rate)
        self.frames: int | None = None
        """The file's length at the device's rate, once all of it has been read."""
        self.failure: InputError | None = None
        self._top_up()

    def run(self, stop: threading.Event) -> None:
        while self.frames is None and not stop.wait(0.1):
            self._top_up()

    def _top_up(self) -> None:
        while self._tape.written + _PIECE <= self._bridge["play_position"] + self._tape.capacity:
            try:
                self._tape.append(next(self._pieces))
            except (StopIteration, InputError) as ending:
                self.failure = ending if isinstance(ending, InputError) else None
                self.frames, self._bridge["all_read"] = self._tape.written, 1
                return


def _converted(source: Source, channels: list[int], rate: int) -> Iterator[np.ndarray]:
    resampler = (
        soxr.ResampleStream(source.rate, rate, len(channels)) if source.rate != rate else None
    )

    def pieces(block: np.ndarray, *, last: bool = False) -> list[np.ndarray]:
        if resampler:
            block = resampler.resample_chunk(
                np.nan_to_num(block.T, posinf=0, neginf=0).copy(), last
            ).T
        return np.split(block, range(_PIECE, block.shape[1], _PIECE), axis=1)

    for block in source.blocks():
        yield from pieces(block[channels])
    yield from pieces(np.zeros((len(channels), 0), np.float32), last=True)
