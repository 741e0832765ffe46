"""Filters every channel by one band mask, in the STFT, and overlap-adds a hop of the result.

The product of the analysis and the synthesis window is a Hann of two hops around the first one's
peak (Mauler and Martin 2007). So the delay is set by the window's fall, and not by its length.
"""

import numpy as np

from rtsep.dsp.analysis import bands, input_buffer, stft
from rtsep.dsp.analysis.stft import IMAGINARY, REAL
from rtsep.dsp.base import fft
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, store
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS, MAX_STEP

PLAN = record(
    frame=stft.PLAN,
    start=np.int64,  # Of the synthesis window, in the frame.
    window=(4 * MAX_STEP,),
)
STATE = record(
    gains=(fft.LARGEST + 2 * LANES,),
    overlap=(MAX_CHANNELS, 2 * MAX_STEP),
    ready=(MAX_CHANNELS, 2 * MAX_STEP),  # The output: one hop.
)


@kernel
def plan(table: Record, setup: Record) -> None:
    frame = table.frame
    stft.plan(frame, setup.length, setup.fall, setup.rate, True)
    table.start = setup.length - setup.fall - setup.hop
    for sample in range(2 * setup.hop):
        hann = np.sin(np.pi * (sample + 0.5) / (2 * setup.hop)) ** 2
        table.window[sample] = hann / (frame.window[table.start + sample] * frame.size)


@stage
def step(
    own: Record, table: Record, setup: Record, buffer: Record, mask: Floats, work: Floats
) -> None:
    """mask: (48,). The gains are real and symmetric, so two channels can share one FFT."""
    frame, hop = table.frame, setup.hop
    bands.spread(frame.filterbank, mask, own.gains)
    start = input_buffer.start_of(buffer, setup, setup.lag + frame.length)
    for channel in range(0, setup.channels, 2):
        side = stft.transform_pair(frame, buffer.samples, channel, start, work)
        # With real and imaginary parts swapped, going in and coming out, an FFT is its own inverse.
        re, im = work[side, REAL], work[side, IMAGINARY]
        for bin in range(0, frame.size, LANES):
            real, imaginary, gain = load(re, bin), load(im, bin), load(own.gains, bin)
            store(re, bin, imaginary * gain)
            store(im, bin, real * gain)
        side = fft.transform(work, side, frame.size, frame.twiddles)

        for part in range(2):
            ready, overlap = own.ready[channel + part], own.overlap[channel + part]
            filtered = work[side, 1 - part, table.start :]
            for sample in range(hop):
                ready[sample] = overlap[sample] + filtered[sample] * table.window[sample]
            newer, falling = filtered[hop:], table.window[hop:]
            for sample in range(hop):
                overlap[sample] = newer[sample] * falling[sample]
