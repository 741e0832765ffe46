"""The sliding STFT, with asymmetric windows after Mauler and Martin (2007).

An analysis window rises slowly and falls quickly. Its product with the synthesis window is a Hann
of two hops around its peak, so the delay is set by the fall and not by the frame's length.
"""

import numpy as np
from numpy import float32

from rtsep.dsp import bands
from rtsep.dsp.base import fft
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, backwards, load, store
from rtsep.dsp.base.maths import TINY, ZERO, fill
from rtsep.dsp.layout import HISTORY_STEPS


@stage
def plan(frame: Record, length: int, fall: int, rate: float, whole: bool) -> None:
    """Lay out one size of frame. Its window is scaled so that bin powers add up to mean power."""
    frame.length, frame.size = length, fft.SMALLEST
    while frame.size < length:
        frame.size *= 2
    rise = length - fall
    for n in range(length):
        height = (n + 0.5) / rise if n < rise else (length - n - 0.5) / fall
        frame.window[n] = np.sin(np.pi / 2 * height) / np.sqrt(length * frame.size)
    fft.plan(frame.size, frame.twiddles)
    bands.plan(frame, rate, whole)


@stage
def plan_synthesis(setup: Record, fall: int) -> None:
    frame = setup.masked
    setup.synthesis_start = frame.length - fall - setup.hop
    for n in range(2 * setup.hop):
        hann = np.sin(np.pi * (n + 0.5) / (2 * setup.hop)) ** 2
        setup.synthesis[n] = hann / (frame.window[setup.synthesis_start + n] * frame.size)


@kernel
def remember(setup: Record, memory: Record, channel: int, samples: Floats) -> None:
    """The history is a ring written twice over, so that any frame of it is in one piece."""
    first = memory.history[channel, memory.position :]
    second = first[HISTORY_STEPS * setup.step :]
    for n in range(samples.size):
        first[n] = second[n] = screened(samples[n])


@kernel
def slide(setup: Record, memory: Record, frames: int) -> None:
    memory.frames += frames
    memory.position = memory.frames % (HISTORY_STEPS * setup.step)


@stage
def transform_pair(setup: Record, memory: Record, frame: Record, channel: int, lag: int) -> int:
    """Transform `channel` + i * the next channel. Returns the side of `memory.work` that has it."""
    start = memory.position + HISTORY_STEPS * setup.step - lag - frame.length
    for part in range(2):
        samples, out = memory.history[channel + part, start:], memory.work[0, part]
        for n in range(frame.length):
            out[n] = samples[n] * frame.window[n]
        fill(out[frame.length : frame.size], ZERO)
    return fft.transform(memory.work, 0, frame.size, frame.twiddles)


@stage
def analyse(setup: Record, memory: Record, frame: Record) -> None:
    """Leave the newest frame's `spectrum` for each channel, and their summed `power`.

    Summing powers, not samples, keeps anti-phase channels from cancelling.
    """
    for channel in range(0, setup.channels, 2):
        pair = memory.work[transform_pair(setup, memory, frame, channel, 0)]
        _untangle(pair, frame, memory.spectrum[channel], memory.spectrum[channel + 1])
    power = memory.power[: frame.bins]
    fill(power, TINY)
    for channel in range(setup.channels):
        re, im = memory.spectrum[channel, 0], memory.spectrum[channel, 1]
        for k in range(power.size):
            power[k] += re[k] * re[k] + im[k] * im[k]


@kernel
def _untangle(pair: Floats, frame: Record, left: Floats, right: Floats) -> None:
    """A real signal's spectrum is symmetric, which tells the two channels apart."""
    re, im = pair[0], pair[1]
    re[frame.size], im[frame.size] = re[0], im[0]
    for k in range(0, frame.bins, LANES):
        mirror = frame.size - k - (LANES - 1)
        a, b, c, d = load(re, k), load(im, k), load(re, mirror), load(im, mirror)
        c, d = backwards(c, c), backwards(d, d)
        store(left[0], k, a + c)
        store(left[1], k, b - d)
        store(right[0], k, b + d)
        store(right[1], k, c - a)


@stage
def resynthesise(setup: Record, memory: Record, stem: int) -> None:
    """Filter every channel by `memory.masks[stem]`, and overlap-add one hop into `ready[stem]`."""
    frame, hop, gains = setup.masked, setup.hop, memory.gains
    bands.spread(frame, memory.masks[stem], gains)
    for channel in range(0, setup.channels, 2):
        side = transform_pair(setup, memory, frame, channel, setup.lag)
        # With real and imaginary parts swapped, going in and coming out, an FFT is its own inverse.
        re, im = memory.work[side, 0], memory.work[side, 1]
        for k in range(0, frame.size, LANES):
            real, imaginary, gain = load(re, k), load(im, k), load(gains, k)
            store(re, k, imaginary * gain)
            store(im, k, real * gain)
        side = fft.transform(memory.work, side, frame.size, frame.twiddles)
        for part in range(2):
            filtered = memory.work[side, 1 - part, setup.synthesis_start :]
            ready, overlap = (
                memory.ready[stem, channel + part],
                memory.overlap[stem, channel + part],
            )
            for n in range(hop):
                ready[n] = overlap[n] + filtered[n] * setup.synthesis[n]
            filtered, falling = filtered[hop:], setup.synthesis[hop:]
            for n in range(hop):
                overlap[n] = filtered[n] * falling[n]


@kernel
def screened(sample: float32) -> float32:
    """NaN, infinity and what is nearly denormal become silence. The rest stops at +100 dBFS."""
    if not float32(1e-15) < abs(sample) < float32(np.inf):
        return ZERO
    return min(max(sample, float32(-1e5)), float32(1e5))
