"""Keeps the newest input, free of samples that would poison the stages after it."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel
from rtsep.dsp.base.lanes import LANES
from rtsep.dsp.base.maths import ZERO
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS, MAX_STEP

STEPS = 24
"""`studio`'s frame is 16 steps long and lags by 7. One more makes that a whole number of hops."""

STATE = record(
    frames=np.int64,  # Heard since the reset.
    position=np.int64,  # In the ring, of the next frame.
    # The ring is written twice over, so that any span of it is in one piece.
    samples=(MAX_CHANNELS, 2 * STEPS * MAX_STEP + LANES),
)


@kernel
def append(own: Record, setup: Record, block: Floats, first: int, count: int) -> None:
    """Take `block[:, first : first + count]`, which must not cross the end of a step."""
    for channel in range(setup.channels):
        new = block[channel, first:]
        once = own.samples[channel, own.position :]
        again = once[STEPS * setup.step :]
        for frame in range(count):
            once[frame] = again[frame] = screened(new[frame])
    own.frames += count
    own.position = own.frames % (STEPS * setup.step)


@kernel
def start_of(own: Record, setup: Record, frames: int) -> int:
    """Where in `samples` the newest so many frames start."""
    return int(own.position + STEPS * setup.step - frames)


@kernel
def screened(sample: float32) -> float32:
    """NaN, infinity and what is nearly denormal become silence. The rest stops at +100 dBFS."""
    if not float32(1e-15) < abs(sample) < float32(np.inf):
        return ZERO
    return min(max(sample, float32(-1e5)), float32(1e5))
