"""The low band in 24 bins, 21.5 Hz apart from 21.5 Hz up: fine enough to part a kick from a bass.

Each branch has five spectra. Three are of the mixture, through a long, a middle and a brief window.
Two are of the mean of the similar moments, its neighbours, through the first two windows. With so
few bins, a matrix is quicker than an FFT. All the windows share one small matrix, as each frame is
first folded into half a period of the first bin.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import lowband
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import (
    HALF_LANES,
    LANES,
    Lanes,
    backwards,
    load,
    load_half,
    maximum,
    minimum,
    root,
    splat,
    splat_half,
    store,
)
from rtsep.dsp.base.maths import ONE, TINY, ZERO, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS

BINS = 24
PADDED_BINS = 2 * LANES
SPECTRUM = 2 * BINS
"""A spectrum is the real parts of the bins, and then the imaginary ones."""
PERIOD = 16 * lowband.PER_STEP
"""Of the first bin, in samples of the low band."""

SPECTRA = 5
LONG, MIDDLE, BRIEF, NEIGHBOURS_LONG, NEIGHBOURS_MIDDLE = range(SPECTRA)
WINDOWS, NEIGHBOUR_WINDOWS = 3, 2

# These count samples of the low band back from the newest, for each branch.
_PHASE_ORIGINS = (6.5, 118.5)
"""The moment at which a spectrum gives the phase. That is about 1 and 15 steps back."""
_SHAPES = (
    # Each window's length, fall and end. Causal ones fall at once, to show the newest samples.
    ((128, 4, 0), (48, 4, 0), (20, 2, 0)),
    # The look-ahead branch has symmetric ones around its moment.
    ((224, 112, 6), (96, 48, 70), (40, 20, 98)),
)
_HEADROOM = float32(2)
"""The neighbours are held to 6 dB over the mixture, so that silence stays silent."""

_EVEN, _ODD = range(2)
_Part = tuple[Lanes, Lanes, Lanes]
"""The real or the imaginary parts of the bins, in half lanes."""

STATE = record(
    by_channel=(MAX_CHANNELS, SPECTRA, SPECTRUM),
    # Mixed down to the stereo centre and scaled to the music's level. Lanes reach into a spare row.
    centred=(SPECTRA + 1, SPECTRUM),
    # Scratch.
    limits=(PADDED_BINS,),
    wrapped=(PERIOD + LANES,),
    folded=(2, 2, PERIOD // 2 + LANES),  # Of two channels, each even and odd.
)


def window_shape(branch: int, window: int) -> np.ndarray:
    """(240,): one analysis window, over the whole span."""
    length, fall, end = _SHAPES[branch][window]
    places = np.arange(length) + 0.5
    shape = np.sin(np.pi / 2 * np.minimum(places / (length - fall), (length - places) / fall))
    return np.pad(shape**1.5, (lowband.SPAN - length - end, end))


def phasors(branch: int, samples: np.ndarray) -> np.ndarray:
    """(samples, 48): each bin's cosine and negated sine at these places in the span."""
    times = samples + 0.5 - lowband.SPAN + _PHASE_ORIGINS[branch]
    cycles = np.outer(times, np.arange(1, BINS + 1)) / PERIOD
    return np.hstack([np.cos(2 * np.pi * cycles), -np.sin(2 * np.pi * cycles)])


def _laid_out(branch: int, window: int) -> np.ndarray:
    """(2 * PERIOD,): around the phase origin, and scaled so that a sine gives its own amplitude."""
    shape = window_shape(branch, window)
    padded = np.pad(2 * shape / shape.sum(), PERIOD)
    return padded[_ORIGINS[branch] :][: 2 * PERIOD].astype(np.float32)


_ORIGINS = (lowband.SPAN - 0.5 - np.array(_PHASE_ORIGINS)).astype(int)
"""For each branch, the sample of the span at which all phases are zero."""
_WINDOWS = np.array([[_laid_out(branch, each) for each in range(WINDOWS)] for branch in range(2)])
# For each of those: where it starts and ends, and how much of the fold it fills.
_STARTS = (_WINDOWS > 0).argmax(axis=-1)
_ENDS = 2 * PERIOD - (_WINDOWS[..., ::-1] > 0).argmax(axis=-1)
_REACHES = np.maximum(PERIOD + 1 - _STARTS, _ENDS - PERIOD).clip(max=PERIOD // 2 + 1)
_DFT = phasors(0, _ORIGINS[0] + np.arange(PERIOD // 2 + 1)).astype(np.float32)
_DFT[[0, -1]] /= 2  # The fold counts these two samples twice.


@kernel
def of_mixture(own: Record, branch: int, channels: int, samples: Floats) -> None:
    """samples: (channels, 240), the low band."""
    for window in range(WINDOWS):
        _transform(own, LONG + window, branch, window, channels, samples)


@stage
def of_neighbours(own: Record, branch: int, channels: int, samples: Floats) -> None:
    """samples: (channels, 240), the neighbours' mean. The mixture's spectra must be there."""
    for window in range(NEIGHBOUR_WINDOWS):
        _transform(own, NEIGHBOURS_LONG + window, branch, window, channels, samples[:])
    for channel in range(channels):
        for row in range(NEIGHBOURS_LONG, SPECTRA):
            _limit(own.by_channel[channel], row, own.limits)


@stage
def mix_down(
    own: Record, first: int, end: int, channels: int, centre: Floats, scale: float32
) -> None:
    """Fill rows `first` to `end` of `own.centred`. centre: (channels,), the gain of each."""
    for at in range(first * SPECTRUM, end * SPECTRUM, LANES):
        sums = splat(ZERO)
        for channel in range(channels):
            sums = sums + splat(centre[channel] * scale) * load(own.by_channel[channel], at)
        store(own.centred, at, sums)


@kernel
def forget_neighbours(own: Record) -> None:
    for channel in range(MAX_CHANNELS):
        for row in range(NEIGHBOURS_LONG, SPECTRA):
            fill(own.by_channel[channel, row], ZERO)


@stage
def _transform(
    own: Record, row: int, branch: int, window: int, channels: int, samples: Floats
) -> None:
    """Two channels at a time, so the matrix is read half as often."""
    zero = splat_half(ZERO)
    for channel in range(0, channels, 2):
        for member in range(2):
            _fold(own, branch, window, samples[channel + member], own.folded[member])
        for part in range(2):  # The real parts come of the even samples, and the others of the odd.
            left = right = zero, zero, zero
            for time in range(_REACHES[branch, window]):
                at = time * SPECTRUM + part * BINS
                left = _add_products(left, own.folded[0, part, time], at)
                right = _add_products(right, own.folded[1, part, time], at)
            _put(own.by_channel[channel, row], part * BINS, left)
            _put(own.by_channel[channel + 1, row], part * BINS, right)


@kernel
def _fold(own: Record, branch: int, window: int, samples: Floats, out: Floats) -> None:
    """Window one channel, and wrap it into one period, which all the bins share. Then the cosines
    need only its even part about the origin, and the sines its odd part."""
    wrapped, shape = own.wrapped, _WINDOWS[branch, window]
    fill(wrapped, ZERO)
    for at in range(_STARTS[branch, window] & -LANES, _ENDS[branch, window], LANES):
        windowed = load(shape, at) * load(samples, _ORIGINS[branch] - PERIOD + at)
        store(wrapped, at % PERIOD, load(wrapped, at % PERIOD) + windowed)
    wrapped[PERIOD] = wrapped[0]
    for time in range(0, _REACHES[branch, window], LANES):
        after, mirror = load(wrapped, time), load(wrapped, PERIOD - time - (LANES - 1))
        before = backwards(mirror, mirror)
        store(out[_EVEN], time, after + before)
        store(out[_ODD], time, after - before)


@kernel
def _add_products(sums: _Part, sample: float32, at: int) -> _Part:
    """at: a place in `_DFT`."""
    value = splat_half(sample)
    return (
        sums[0] + value * load_half(_DFT, at),
        sums[1] + value * load_half(_DFT, at + HALF_LANES),
        sums[2] + value * load_half(_DFT, at + 2 * HALF_LANES),
    )


@kernel
def _put(spectrum: Floats, at: int, part: _Part) -> None:
    store(spectrum, at, part[0])
    store(spectrum, at + HALF_LANES, part[1])
    store(spectrum, at + 2 * HALF_LANES, part[2])


@kernel
def _limit(spectra: Floats, row: int, limits: Floats) -> None:
    """Turn down the bins of one row that stand too far over the mixture. spectra: (5, 48)."""
    for bin in range(0, BINS, LANES):
        heard = splat(ZERO)
        for window in (LONG, MIDDLE):
            re, im = load(spectra[window], bin), load(spectra[window], BINS + bin)
            heard = maximum(re * re + im * im, heard)
        re, im = load(spectra[row], bin), load(spectra[row], BINS + bin)
        room = splat(_HEADROOM) * root(heard / (re * re + im * im + splat(TINY)))
        store(limits, bin, minimum(room, splat(ONE)))
    for bin in range(BINS):
        spectra[row, bin] *= limits[bin]
        spectra[row, BINS + bin] *= limits[bin]
