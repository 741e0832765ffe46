"""The sliding STFT, with asymmetric windows after Mauler and Martin (2007).

A window rises slowly and falls quickly, so its peak lies close to the newest sample, and a long
frame still shows an onset at once.
"""

import numpy as np

from rtsep.dsp.analysis import bands, input_buffer
from rtsep.dsp.analysis.bands import MAX_BINS
from rtsep.dsp.base import fft, rows
from rtsep.dsp.base.jit import Floats, Record, stage
from rtsep.dsp.base.maths import TINY, ZERO, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS

REAL, IMAGINARY = range(2)

PLAN = record(
    length=np.int64,  # Of the window.
    size=np.int64,  # Of the FFT.
    window=(fft.LARGEST,),
    twiddles=fft.TWIDDLES,
    filterbank=bands.FILTERBANK,
)
STATE = record(
    spectrum=(MAX_CHANNELS, 2, MAX_BINS),  # Real and imaginary.
    power=(MAX_BINS,),  # Summed over the channels, so that anti-phase channels do not cancel.
)


@stage
def plan(frame: Record, length: int, fall: int, rate: float, for_mask: bool) -> None:
    """Lay out one size of frame. Its window is scaled so that bin powers add up to mean power."""
    frame.length = length
    frame.size = fft.SMALLEST
    while frame.size < length:
        frame.size *= 2
    rise = length - fall
    for sample in range(length):
        height = (sample + 0.5) / rise if sample < rise else (length - sample - 0.5) / fall
        frame.window[sample] = np.sin(np.pi / 2 * height) / np.sqrt(length * frame.size)
    fft.plan(frame.size, frame.twiddles)
    bands.plan(frame.filterbank, frame.size, rate, for_mask)


@stage
def analyse(own: Record, frame: Record, setup: Record, buffer: Record, work: Floats) -> None:
    """Fill `own.spectrum` and `own.power` from the newest frame of the input `buffer`."""
    start = input_buffer.start_of(buffer, setup, frame.length)
    for channel in range(0, setup.channels, 2):
        side = transform_pair(frame, buffer.samples, channel, start, work)
        one, other = own.spectrum[channel], own.spectrum[channel + 1]
        rows.untangle(work[side], frame.size, 0, frame.filterbank.bins, one, other)

    power = own.power[: frame.filterbank.bins]
    fill(power, TINY)
    for channel in range(setup.channels):
        re, im = own.spectrum[channel, REAL], own.spectrum[channel, IMAGINARY]
        for bin in range(power.size):
            power[bin] += re[bin] * re[bin] + im[bin] * im[bin]


@stage
def transform_pair(frame: Record, samples: Floats, channel: int, start: int, work: Floats) -> int:
    """Window and transform `channel` + i * the next channel, from `start` on.

    samples: (channels, frames). Returns the side of `work` that has the result.
    """
    for part in range(2):
        source = samples[channel + part, start:]
        windowed = work[0, part]
        for sample in range(frame.length):
            windowed[sample] = source[sample] * frame.window[sample]
        fill(windowed[frame.length : frame.size], ZERO)
    return fft.transform(work, 0, frame.size, frame.twiddles)
