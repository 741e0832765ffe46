"""Sets aside the memory that the host shares with its other processes, and reads its rings."""

import ctypes
import multiprocessing
import sys
from typing import Any

import numpy as np

from rtsep.dsp.base import huge_pages, native, records
from rtsep.dsp.core import ENGINE
from rtsep.dsp.state import STATE
from rtsep.hush import hushed
from rtsep.live.audio import waiting
from rtsep.live.audio.late_block import LateBlock
from rtsep.live.audio.shared import CALLBACK, RINGS, SHARED
from rtsep.live.audio.workers import WORKERS

_STATE_BYTES = huge_pages.whole(STATE.itemsize + records.CACHE_LINE)


class Memory:
    """The shared state, the engine's, and the ring buffers. It can be handed to a new process."""

    def __init__(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        # So large a block starts a file of its own, as huge pages need.
        self._state = spawn.RawArray("B", _STATE_BYTES)
        self._shared = spawn.RawArray("B", SHARED.itemsize + records.CACHE_LINE)
        self._late = LateBlock()
        self._samples: dict[str, np.ndarray] = {}
        with hushed():  # This starts Python's tracker, which would complain after a kill -9.
            self.wakes, self.answers = (
                [spawn.Semaphore(0) for _ in range(WORKERS)] for _ in range(2)
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_samples": {}}

    def make_rings(self, sizes: dict[str, tuple[int, float]]) -> None:
        """Once. sizes: the rows and the least frames of each that is in use.

        A process that already has this memory may use them from then on.
        """
        for name, (rows, frames) in sizes.items():
            self._header(name)[()] = (0, rows, 1 << int(frames).bit_length(), 0)
        self._rings()

    @property
    def shared(self) -> Any:
        """The callback's record, with its fields as attributes."""
        return records.View(records.allocate(SHARED, self._shared))

    @property
    def state(self) -> np.ndarray:
        return records.allocate(STATE, self._state)

    def ring(self, name: str) -> "Ring":
        return Ring(self._header(name), self._rings()[name])

    def _rings(self) -> dict[str, np.ndarray]:
        """The samples of each that is in use, as (rows, capacity). They lie one after another."""
        if not self._samples:
            headers = {name: records.View(self._header(name)) for name in RINGS}
            shapes = {name: (own.rows, own.capacity) for name, own in headers.items() if own.rows}
            size = 4 * sum(int(rows * capacity) for rows, capacity in shapes.values())
            left = np.frombuffer(self._late.mapped(size) if size else b"", np.float32)
            for name, (rows, capacity) in shapes.items():
                own, left = np.split(left, [rows * capacity])
                self._samples[name] = own.reshape(rows, capacity)
        return self._samples

    def _header(self, name: str) -> np.ndarray:
        found = self.shared
        for key in RINGS[name]:
            found = found[key] if isinstance(key, int) else getattr(found, key)
        return np.asarray(found.array)

    def fence(self) -> None:
        native.library(CALLBACK).order_writes()

    def attach(self) -> None:
        """Give the callback this process's addresses, and fault every page in before it runs."""
        self.shared.run = native.address(native.library(ENGINE).rtsep_run)
        waiting.attach(self.shared.workers, self.wakes, self.answers)
        for name, samples in self._rings().items():
            self._header(name)["address"] = samples.ctypes.data
        self.fault_in()
        self.shared.engine = huge_pages.alias(self.state.ctypes.data, _STATE_BYTES)

    def fault_in(self) -> None:
        """The first process to do so has the pages made, which is the slow part."""
        for block in (self.state, self.shared.array, *self._rings().values()):
            address, size = block.ctypes.data, block.nbytes
            # On macOS the blocks are mapped files, which could be paged out. A refusal is no harm.
            if sys.platform != "win32":
                ctypes.CDLL(None).mlock(ctypes.c_void_p(address), ctypes.c_size_t(size))
            native.library(CALLBACK).touch(address, size - 8, 0)


def word(view: Any, name: str) -> memoryview:
    """One int64 of a record, as `[0]`. That is many times quicker to reach than through NumPy."""
    return memoryview(view.array[name].reshape(1)).cast("B").cast("q")


class Ring:
    """Python's end of a ring buffer that carries audio to or from the callback."""

    def __init__(self, header: np.ndarray, samples: np.ndarray) -> None:
        self._header = header
        self.samples = samples
        self.capacity = samples.shape[1]
        self._address = header.ctypes.data
        self._own_count = word(records.View(header), "written")
        self._callback = native.library(CALLBACK)

    @property
    def written(self) -> int:
        return int(self._callback.published(self._address))

    def append(self, block: np.ndarray) -> None:
        self.overwrite(self._own_count[0], block)

    def overwrite(self, start: int, block: np.ndarray) -> None:
        """Carry on from `start` with `block`. The reader must not yet be there."""
        end = start + block.shape[1]
        self.samples[:, self._columns(start, end)] = block
        self._callback.publish(self._address, end - self._own_count[0])

    def move_to(self, position: int) -> None:
        self._header["written"] = position

    def read(self, start: int, end: int, rows: slice = slice(None)) -> np.ndarray:
        return self.samples[rows, self._columns(start, end)].copy()

    def _columns(self, start: int, end: int) -> slice | np.ndarray:
        first = start % self.capacity
        if first + end - start <= self.capacity:
            return slice(first, first + max(end - start, 0))
        return np.arange(start, end) % self.capacity

    def oldest(self) -> int:
        """The first position that is safe from the writer, with room for a long block."""
        return self.written - self.capacity * 3 // 4
