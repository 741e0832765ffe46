"""Python's end of a tape, the ring that carries audio to or from the callback."""

import numpy as np

from rtsep.live import callback


class Tape:
    """Must outlive the stream, which knows only the address of its samples."""

    def __init__(self, header: np.ndarray, rows: int, frames: float) -> None:
        self.capacity = 1 << int(frames).bit_length()
        self._header = header
        # Unlike `zeros`, this touches every page now, and not first in the callback.
        self._samples = np.full((rows, self.capacity), 0, np.float32)
        header[()] = (self._samples.ctypes.data, rows, self.capacity, 0)

    @property
    def written(self) -> int:
        return callback.written(self._header.ctypes.data)

    def append(self, block: np.ndarray) -> None:
        callback.append(self._header.ctypes.data, np.array(block, np.float32, order="C"))

    def move_to(self, position: int) -> None:
        self._header["written"] = position

    def read(self, start: int, end: int, rows: slice = slice(None)) -> np.ndarray:
        return self._samples[rows].take(np.arange(start, end) % self.capacity, axis=1)

    def oldest(self) -> int:
        """The first position that is safe from the writer, with room for a long block."""
        return self.written - self.capacity * 3 // 4
