"""Ring buffers of (rows, capacity), whose positions are counted in frames since the start.

Each has one writer, which never stops for a reader. So a reader that falls behind can tell just
what it lost. `shared_memory.Ring` is Python's end.
"""

import numpy as np

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.memory import fence, floats_at
from rtsep.dsp.base.records import record

STATE = record(
    address=np.int64,  # In the callback's own process.
    rows=np.int64,  # 0 if it is not in use.
    capacity=np.int64,  # A power of two.
    written=np.int64,
)


@exact
def write(own: Record, row: int, samples: Floats) -> None:
    """The reader sees them after `publish`."""
    buffer = floats_at(own.address, (own.rows, own.capacity))
    start, wrap = own.written, own.capacity - 1
    for frame in range(samples.size):
        buffer[row, (start + frame) & wrap] = samples[frame]


@exact
def publish(own: Record, frames: int) -> None:
    fence()
    own.written += frames


@exact
def published(own: Record) -> int:
    written: int = own.written
    fence()
    return written


@exact
def read(own: Record, row: int, start: int, out: Floats) -> None:
    buffer = floats_at(own.address, (own.rows, own.capacity))
    wrap = own.capacity - 1
    for frame in range(out.size):
        out[frame] = buffer[row, (start + frame) & wrap]
