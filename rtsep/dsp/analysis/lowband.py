"""The band under 520 Hz, at eight samples a step (2756 Hz), where fine bins are cheap.

Cubic B-splines take it down here and up in `synthesis/low_correction.py`, as they are short and
suit any ratio of rates.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import input_buffer
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, splat, store, total
from rtsep.dsp.base.maths import ZERO
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import MAX_CHANNELS, MAX_STEP

PER_STEP = 8
SPAN = 240
"""The samples that are kept, 87 ms: the look-ahead branch's longest window, in whole lanes."""

# For each of a step's eight samples: its spline over the step's frames, and where that starts.
PLAN = record(first_frame=array_of(np.int64, PER_STEP), splines=(PER_STEP, MAX_STEP // 2 + LANES))
STATE = record(samples=(MAX_CHANNELS, SPAN))  # The newest is last.


@stage
def plan(table: Record, step: int) -> None:
    spacing = step / PER_STEP
    for sample in range(PER_STEP):
        middle = (sample + 0.5) * spacing - 0.5
        # A spline reaches two spacings to each side. MAX_STEP makes `int` round down.
        table.first_frame[sample] = int(middle - 2 * spacing + MAX_STEP + 1) - MAX_STEP
        for tap in range(table.splines.shape[1]):
            distance = abs(table.first_frame[sample] + tap - middle) / spacing
            outer = max(2 - distance, 0.0)
            inner = max(1 - distance, 0.0)
            table.splines[sample, tap] = (outer * outer * outer - 4 * inner * inner * inner) / 6


@stage
def decimate(own: Record, table: Record, setup: Record, buffer: Record) -> None:
    """Append the newest step of the input `buffer`."""
    # The last spline reaches 1.5 samples of the low band past its step, so the band lags by that.
    overhang = (3 * setup.step + 15) // 16
    start = input_buffer.start_of(buffer, setup, setup.step + overhang)
    for channel in range(setup.channels):
        samples = own.samples[channel]
        shift(samples)
        for sample in range(PER_STEP):
            first = start + table.first_frame[sample]
            sums = splat(ZERO)
            for tap in range(0, setup.step // 2 + 1, LANES):
                weights = load(table.splines[sample], tap)
                sums = sums + weights * load(buffer.samples[channel], first + tap)
            samples[SPAN - PER_STEP + sample] = total(sums) * float32(PER_STEP / setup.step)


@kernel
def shift(samples: Floats) -> None:
    """Drop the oldest step, and leave the newest to be written."""
    for at in range(0, samples.size, LANES):
        store(samples, at, load(samples, at + PER_STEP))
