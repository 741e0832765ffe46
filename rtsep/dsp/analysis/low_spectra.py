"""The low band in 24 bins, 21.5 Hz apart from 21.5 Hz up: fine enough to part a kick from a bass.

Each branch has five spectra. Three are of the mixture, through a long, a middle and a brief window.
Two are of the mean of the similar moments, its neighbours, through the first two windows. With so
few bins, a matrix is quicker than an FFT.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import lowband
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, element, load, maximum, minimum, root, splat, store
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

STATE = record(
    by_channel=(MAX_CHANNELS, SPECTRA, SPECTRUM),
    # Mixed down to the stereo centre and scaled to the music's level. Lanes reach into a spare row.
    centred=(SPECTRA + 1, SPECTRUM),
    limits=(PADDED_BINS,),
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


def _dft(branch: int, window: int) -> np.ndarray:
    """(window's length, 48), scaled so that a sine gives its own amplitude."""
    shape = window_shape(branch, window)
    inside = np.flatnonzero(shape)
    return np.asarray(phasors(branch, inside) * shape[inside, None] * 2 / shape.sum(), np.float32)


# The six matrices, one above the other, and for each its rows and the samples that it reads.
_DFTS = np.vstack([_dft(branch, window) for branch in range(2) for window in range(WINDOWS)])
_LENGTHS, _, _ENDS = np.reshape(_SHAPES, (-1, 3)).T.copy()
_FIRST_ROWS = np.cumsum(_LENGTHS) - _LENGTHS
_FIRST_SAMPLES = lowband.SPAN - _LENGTHS - _ENDS


@kernel
def of_mixture(own: Record, branch: int, channels: int, samples: Floats) -> None:
    """samples: (channels, 240), the low band."""
    for window in range(WINDOWS):
        _transform(own, LONG + window, WINDOWS * branch + window, channels, samples)


@stage
def of_neighbours(own: Record, branch: int, channels: int, samples: Floats) -> None:
    """samples: (channels, 240), the neighbours' mean. The mixture's spectra must be there."""
    for window in range(NEIGHBOUR_WINDOWS):
        _transform(own, NEIGHBOURS_LONG + window, WINDOWS * branch + window, channels, samples)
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
def _transform(own: Record, row: int, dft: int, channels: int, samples: Floats) -> None:
    """Two channels at a time, with three sums each, so the matrix is read half as often."""
    for channel in range(0, channels, 2):
        a = b = c = d = e = f = splat(ZERO)
        for tap in range(_LENGTHS[dft]):
            sample = channel * lowband.SPAN + _FIRST_SAMPLES[dft] + tap
            left = splat(element(samples, sample))
            right = splat(element(samples, sample + lowband.SPAN))
            at = (_FIRST_ROWS[dft] + tap) * SPECTRUM
            u, v, w = load(_DFTS, at), load(_DFTS, at + LANES), load(_DFTS, at + 2 * LANES)
            a, b, c = a + left * u, b + left * v, c + left * w
            d, e, f = d + right * u, e + right * v, f + right * w
        for at, left, right in ((0, a, d), (LANES, b, e), (2 * LANES, c, f)):
            store(own.by_channel[channel, row], at, left)
            store(own.by_channel[channel + 1, row], at, right)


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
