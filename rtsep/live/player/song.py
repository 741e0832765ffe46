"""One song at the device's rate, which can be read from any place."""

import weakref
from collections import deque
from collections.abc import Callable, Generator

import numpy as np

from rtsep.media.reading import Source
from rtsep.media.resampling import Resampler

_KEPT_S = 180
"""How far back a loop or a seek can go before the file must be decoded again."""
_NEAR_S = 10


class Song:
    def __init__(self, source: Source, channels: list[int], rate: int) -> None:
        self._source = source
        self._rate = rate
        self._mixing = _mixing(source.channels, channels)
        self.frames = round(source.frames * rate / source.rate)
        self._sound_from = 0
        self._close: Callable[[], None] = lambda: None
        self._begin(0)

    def read(self, start: int, count: int) -> np.ndarray:
        """(channels, count), with silence past the end."""
        gone = start < self._sound_from
        far = start - self._decoded > (_NEAR_S if self._source.seeks else _KEPT_S) * self._rate
        if gone or far:
            self._begin(max(start // self._rate - 1, 0))
        while self._decoded < start + count and (block := next(self._blocks, None)) is not None:
            self._kept.append((self._decoded, block))
            self._decoded += block.shape[1]
            while len(self._kept) > 1 and self._kept[1][0] < self._decoded - _KEPT_S * self._rate:
                self._kept.popleft()
                self._sound_from = max(self._sound_from, self._kept[0][0])
        out = np.zeros((len(self._mixing), count), np.float32)
        for at, block in self._kept:
            if start < at + block.shape[1] and at < start + count:
                part = block[:, max(start - at, 0) : start + count - at]
                out[:, max(at - start, 0) :][:, : part.shape[1]] = part
        return out

    def _begin(self, second: int) -> None:
        """A whole second is a whole frame at both rates. The first lets the decoder settle."""
        self._close()
        self._blocks = _converted(self._source, self._mixing, self._rate, second)
        # At the latest as Python exits, or soxr would print that its resampler has leaked.
        self._close = weakref.finalize(self, self._blocks.close)
        self._decoded = second * self._rate
        self._sound_from = (second + 1) * self._rate if second else 0
        self._kept: deque[tuple[int, np.ndarray]] = deque()


def _converted(
    source: Source, mixing: np.ndarray, rate: int, second: int
) -> Generator[np.ndarray, None, None]:
    blocks = (
        mixing @ np.nan_to_num(block, posinf=0, neginf=0)
        for block in source.blocks(second * source.rate)
    )
    resampler = Resampler(source.rate, rate, len(mixing))
    yield from map(resampler, blocks)
    yield resampler.rest()


def _mixing(own: int, channels: list[int]) -> np.ndarray:
    """A song takes the channels that it has. A stereo list gets a wider one's others in both."""
    mixing = np.eye(own, dtype=np.float32)[[channel % own for channel in channels]]
    if channels == [0, 1] and own > 2:
        mixing[:, 2:] = 0.5
    return mixing
