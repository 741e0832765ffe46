"""A float WAV file that is valid after every append, and turns into RF64 before it passes 4 GB.

libsndfile can do neither of these safely once the disk is full, which is when they matter.
"""

import io
import struct

import numpy as np

from rtsep.store.storage import write_at

_HEADER_BYTES = 92
_RIFF_LIMIT = (1 << 32) - 1


class GrowingWav:
    def __init__(self, file: io.FileIO, rate: int, channels: int) -> None:
        self._file = file
        self._rate = rate
        self._channels = channels
        self.frames = 0
        write_at(self._file, 0, self._header())

    def append(self, block: np.ndarray) -> None:
        """Add (channels, frames). The audio goes first, so the header never claims too much."""
        end = _HEADER_BYTES + self._data_bytes
        try:
            write_at(self._file, end, block.T.astype("<f4").tobytes())
        except OSError:
            self._file.truncate(end)
            raise
        self.frames += block.shape[1]
        write_at(self._file, 0, self._header())

    @property
    def _data_bytes(self) -> int:
        return 4 * self._channels * self.frames

    def _header(self) -> bytes:
        """The JUNK chunk keeps a place for RF64's 64-bit sizes, as EBU Tech 3306 lays out."""
        size, frame_bytes = _HEADER_BYTES - 8 + self._data_bytes, 4 * self._channels
        large = size >= _RIFF_LIMIT
        sizes = (size, self._data_bytes, self.frames)
        riff, data, frames = (_RIFF_LIMIT,) * 3 if large else sizes
        form = (self._channels, self._rate, self._rate * frame_bytes, frame_bytes, 32)
        return b"".join(
            [
                struct.pack("<4sI4s", b"RF64" if large else b"RIFF", riff, b"WAVE"),
                struct.pack("<4sI3QI", b"ds64" if large else b"JUNK", 28, *sizes, 0),
                struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, *form),
                struct.pack("<4sII", b"fact", 4, frames),
                struct.pack("<4sI", b"data", data),
            ]
        )
