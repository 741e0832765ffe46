"""Sets aside the memory that the host shares with the driver's process, and reads its tapes."""

import ctypes
import multiprocessing
import sys
from typing import Any

import numpy as np

from rtsep.dsp.base import huge_pages, native, records
from rtsep.dsp.core import ENGINE
from rtsep.dsp.state import STATE
from rtsep.live.audio.bridge import BRIDGE, CALLBACK

_STATE_BYTES = huge_pages.whole(STATE.itemsize + records.CACHE_LINE)


class Memory:
    """The bridge, the engine's state and the tapes. It can be handed to a new process."""

    def __init__(self, tapes: dict[str, tuple[int, float]]) -> None:
        """`tapes` gives the rows and the least frames of each that is in use."""
        self._shapes = {
            name: (rows, 1 << int(frames).bit_length()) for name, (rows, frames) in tapes.items()
        }
        sizes = {"bridge": BRIDGE.itemsize}
        sizes |= {name: 4 * rows * capacity for name, (rows, capacity) in self._shapes.items()}
        spawn = multiprocessing.get_context("spawn")
        # So large a block starts a file of its own, as huge pages need.
        self._blocks: dict[str, Any] = {"state": spawn.RawArray("B", _STATE_BYTES)}
        self._blocks |= {name: spawn.RawArray("B", size + 64) for name, size in sizes.items()}
        for name, (rows, capacity) in self._shapes.items():
            self.bridge[name][()] = (0, rows, capacity, 0)
        self.bridge["dry_limit"] = self.bridge["play_gain"] = 1

    @property
    def bridge(self) -> np.ndarray:
        return records.allocate(BRIDGE, self._blocks["bridge"])

    @property
    def state(self) -> np.ndarray:
        return records.allocate(STATE, self._blocks["state"])

    def tape(self, name: str) -> "Tape":
        samples = records.allocate(
            np.dtype([("all", np.float32, self._shapes[name])]), self._blocks[name]
        )
        return Tape(self.bridge[name], samples["all"])

    def attach(self) -> None:
        """Give the callback this process's addresses, and fault every page in before it runs."""
        self.bridge["run"] = native.address(native.library(ENGINE).rtsep_run)
        for name in self._shapes:
            self.bridge[name]["address"] = self.tape(name).samples.ctypes.data
        for block in self._blocks.values():
            address, size = ctypes.addressof(block), ctypes.sizeof(block)
            native.library(CALLBACK).touch(address, size - 8, 0)
            # On macOS the blocks are mapped files, which could be paged out. A refusal is no harm.
            if sys.platform != "win32":
                ctypes.CDLL(None).mlock(ctypes.c_void_p(address), ctypes.c_size_t(size))
        self.bridge["engine"] = huge_pages.alias(self.state.ctypes.data, _STATE_BYTES)


class Tape:
    """Python's end of a ring that carries audio to or from the callback."""

    def __init__(self, header: np.ndarray, samples: np.ndarray) -> None:
        self._header, self.samples, self.capacity = header, samples, samples.shape[1]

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
