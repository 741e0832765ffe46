"""Sets aside the memory that the host shares with the driver's process, and reads its rings."""

import ctypes
import multiprocessing
import sys
from functools import reduce
from typing import Any

import numpy as np

from rtsep.dsp.base import huge_pages, native, records
from rtsep.dsp.core import ENGINE
from rtsep.dsp.state import STATE
from rtsep.live.audio.shared import CALLBACK, RINGS, SHARED

_STATE_BYTES = huge_pages.whole(STATE.itemsize + records.CACHE_LINE)


class Memory:
    """The shared state, the engine's, and the ring buffers. It can be handed to a new process."""

    def __init__(self, rings: dict[str, tuple[int, float]]) -> None:
        """`rings` gives the rows and the least frames of each that is in use."""
        self._shapes = {
            name: (rows, 1 << int(frames).bit_length()) for name, (rows, frames) in rings.items()
        }
        sizes = {"shared": SHARED.itemsize}
        sizes |= {name: 4 * rows * capacity for name, (rows, capacity) in self._shapes.items()}
        spawn = multiprocessing.get_context("spawn")
        # So large a block starts a file of its own, as huge pages need.
        self._blocks: dict[str, Any] = {"state": spawn.RawArray("B", _STATE_BYTES)}
        self._blocks |= {name: spawn.RawArray("B", size + 64) for name, size in sizes.items()}
        for name, (rows, capacity) in self._shapes.items():
            self._header(name)[()] = (0, rows, capacity, 0)

    @property
    def shared(self) -> Any:
        """The callback's record, with its fields as attributes."""
        return records.View(records.allocate(SHARED, self._blocks["shared"]))

    @property
    def state(self) -> np.ndarray:
        return records.allocate(STATE, self._blocks["state"])

    def ring(self, name: str) -> "Ring":
        dtype = np.dtype([("all", np.float32, self._shapes[name])])
        return Ring(self._header(name), records.allocate(dtype, self._blocks[name])["all"])

    def _header(self, name: str) -> np.ndarray:
        return np.asarray(reduce(getattr, RINGS[name], self.shared).array)

    def attach(self) -> None:
        """Give the callback this process's addresses, and fault every page in before it runs."""
        self.shared.run = native.address(native.library(ENGINE).rtsep_run)
        for name in self._shapes:
            self._header(name)["address"] = self.ring(name).samples.ctypes.data
        for block in self._blocks.values():
            address, size = ctypes.addressof(block), ctypes.sizeof(block)
            native.library(CALLBACK).touch(address, size - 8, 0)
            # On macOS the blocks are mapped files, which could be paged out. A refusal is no harm.
            if sys.platform != "win32":
                ctypes.CDLL(None).mlock(ctypes.c_void_p(address), ctypes.c_size_t(size))
        self.shared.engine = huge_pages.alias(self.state.ctypes.data, _STATE_BYTES)


class Ring:
    """Python's end of a ring buffer that carries audio to or from the callback."""

    def __init__(self, header: np.ndarray, samples: np.ndarray) -> None:
        self._header = header
        self.samples = samples
        self.capacity = samples.shape[1]

    @property
    def written(self) -> int:
        return int(native.library(CALLBACK).published(self._header.ctypes.data))

    def append(self, block: np.ndarray) -> None:
        self.overwrite(self.written, block)

    def overwrite(self, start: int, block: np.ndarray) -> None:
        """Carry on from `start` with `block`. The reader must not yet be there."""
        self.samples[:, (start + np.arange(block.shape[1])) % self.capacity] = block
        native.library(CALLBACK).publish(
            self._header.ctypes.data, start + block.shape[1] - self.written
        )

    def move_to(self, position: int) -> None:
        self._header["written"] = position

    def read(self, start: int, end: int, rows: slice = slice(None)) -> np.ndarray:
        return self.samples[rows].take(np.arange(start, end) % self.capacity, axis=1)

    def oldest(self) -> int:
        """The first position that is safe from the writer, with room for a long block."""
        return self.written - self.capacity * 3 // 4
