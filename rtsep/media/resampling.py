"""Changes the rate of a stream of blocks, with no delay and to an exact length."""

import numpy as np
import soxr


def length(frames: int, rate: int, new_rate: int) -> int:
    return -(-frames * new_rate // rate)


class Resampler:
    def __init__(self, rate: int, new_rate: int, channels: int) -> None:
        self._rates, self._channels = (rate, new_rate), channels
        self._stream = soxr.ResampleStream(rate, new_rate, channels) if rate != new_rate else None
        self._taken = self._given = 0

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """Takes the next float32 (channels, frames), and returns what is ready."""
        self._taken += block.shape[1]
        if self._stream:
            block = self._stream.resample_chunk(np.ascontiguousarray(block.T)).T
        self._given += block.shape[1]
        return block

    def rest(self) -> np.ndarray:
        """What is still held once the stream has ended."""
        silence = np.zeros((64, self._channels), np.float32)
        held = self._stream.resample_chunk(silence, last=True) if self._stream else silence
        return np.asarray(held.T[:, : length(self._taken, *self._rates) - self._given])
