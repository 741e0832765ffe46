"""The spectra of frames of two signals at once, which share one complex FFT."""

import numpy as np

from rtsep.dsp.base import fft, rows
from rtsep.dsp.base.jit import Floats, Record, stage
from rtsep.dsp.base.lanes import LANES
from rtsep.dsp.base.maths import ZERO, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.base.rows import IMAGINARY, REAL
from rtsep.dsp.constants import MAX_STEP

_MOST_POINTS = 8 * MAX_STEP
THIRD = 128
"""Beside the powers of two, a transform may have three times so many points."""

TRANSFORM = record(
    length=np.int64,  # Of the window.
    size=np.int64,  # Of the FFT.
    window=(_MOST_POINTS,),
    twiddles=fft.TWIDDLES,
    radix_3=(3, 3, 2, THIRD),  # For each third of the bins, the factor of each third of the points.
    # Scratch.
    work=fft.WORK,
    thirds=(2, 3, 2, THIRD),
    spectra=(2, 2, _MOST_POINTS // 2 + 3 * LANES),
)


@stage
def transform(own: Record, one: Floats, other: Floats, centre: int) -> int:
    """The FFT of a frame of `one + i * other`. Returns the side of `own.work` that has it."""
    start = centre - own.length // 2
    first = min(max(-start, 0), own.length)
    end = max(min(one.size - start, own.length), first)
    for part in range(2):
        source = (other if part else one)[start + first :]
        window, windowed = own.window[first:end], own.work[0, part, first:end]
        fill(own.work[0, part, :first], ZERO)
        for sample in range(window.size):
            windowed[sample] = source[sample] * window[sample]
        fill(own.work[0, part, end : own.size], ZERO)
    if own.size == 3 * THIRD:
        _transform_in_thirds(own)
        return 0
    return fft.transform(own.work, 0, own.size, own.twiddles)


@stage
def _transform_in_thirds(own: Record) -> None:
    """One pass of radix 3, and then an FFT for every third bin."""
    points, bins = own.thirds[0], own.thirds[1]
    for third in range(3):
        for part in range(2):
            for n in range(THIRD):
                points[third, part, n] = own.work[0, part, third * THIRD + n]
    for phase in range(3):
        for third in range(3):
            rows.multiply(points[third], own.radix_3[phase, third], own.work[0], THIRD, third > 0)
        side = fft.transform(own.work, 0, THIRD, own.twiddles)
        for part in range(2):
            for n in range(THIRD):
                bins[phase, part, n] = own.work[side, part, n]
    for part in range(2):
        for n in range(THIRD):
            for phase in range(3):
                own.work[0, part, 3 * n + phase] = bins[phase, part, n]


@stage
def spectra(own: Record, one: Floats, other: Floats, centre: int, first: int, bins: int) -> None:
    """To `own.spectra`: (the two signals, real and imaginary, bins from `first` on)."""
    side = transform(own, one, other, centre)
    rows.untangle(own.work[side], own.size, first, bins, own.spectra[0], own.spectra[1])


@stage
def interleave(row: Floats, out: Floats, bins: int) -> None:
    """From a complex row to NumPy's layout. out: (2 * bins,)."""
    re, im = row[REAL], row[IMAGINARY]
    for bin in range(bins):
        out[2 * bin] = re[bin]
        out[2 * bin + 1] = im[bin]


@stage
def add_powers(own: Record, out: Floats) -> None:
    """Of `own.spectra`. out: (3, bins): each signal's power, and the product of the two."""
    one, other, bins = own.spectra[0], own.spectra[1], out.shape[1]
    for part in range(2):
        rows.add_product(one[part], one[part], out[0], bins)
        rows.add_product(other[part], other[part], out[1], bins)
        rows.add_product(one[part], other[part], out[2], bins)


@stage
def add_filtered(
    own: Record, one: Floats, other: Floats, centre: int, gains: Floats, out: Floats
) -> None:
    """Add a frame of each signal, with its own gain in each bin, to the window's length of `out`.

    gains: (2 signals, size), on past the middle as their own mirror image. As one complex row, they
    sort the two signals' shares into the real part of the result.
    """
    side = transform(own, one, other, centre)
    spectrum = own.work[side]
    # The inverse FFT is the conjugate's FFT, conjugated again, which a real part does not show.
    for bin in range(own.size):
        spectrum[IMAGINARY, bin] = -spectrum[IMAGINARY, bin]
    rows.multiply(spectrum, gains, spectrum, own.size, False)
    filtered = own.work[fft.transform(own.work, side, own.size, own.twiddles), REAL]
    for sample in range(own.length):
        out[sample] += filtered[sample] * own.window[sample]
