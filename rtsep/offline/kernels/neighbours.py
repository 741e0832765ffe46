"""Sums over the similar moments of one frame, whose own spectra are never all in memory."""

import numpy as np
from numpy import float32

from rtsep.dsp.base import rows
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import HALF, ONE, ZERO, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.base.rows import IMAGINARY, REAL
from rtsep.dsp.constants import MAX_CHANNELS
from rtsep.offline.kernels import frames

BINS = 112
LEAST_POWER = float32(1e-5)
"""50 dB under the music's own. It is added to every power, so noise has no say in a ratio."""
_DRUMS, _REST = range(2)
SPECTRA, POWERS = 5, 3
_MEAN, _BEST, _CLEAN = 0, 2, 4
"""Among the spectra. The first two each have the drums', and then the rest's."""
_SHARES = 2
"""Among the powers, after the two stems' means."""

SUMS = record(
    spectra=(SPECTRA, MAX_CHANNELS, 2, BINS),
    powers=(POWERS, BINS),
    # Of one match.
    shift=(2, BINS),
    stems=(2, MAX_CHANNELS, 2, BINS),
    stem_powers=(2, BINS),
    shares=(BINS,),
)


@stage
def start(own: Record, channels: int) -> None:
    for channel in range(channels):
        for spectrum in range(SPECTRA):
            for part in range(2):
                fill(own.spectra[spectrum, channel, part], ZERO)
    for power in range(POWERS):
        fill(own.powers[power], ZERO)


@stage
def take_match(
    own: Record, transform: Record, stems: Floats, place: Floats, first: int, scale: float32
) -> None:
    """To `own.stems` and `own.stem_powers`.

    stems: (2, channels, samples). place: a whole sample, and the fraction of one past it.
    """
    per_bin = float32(2 * np.pi) * place[1] / float32(transform.size)
    for bin in range(BINS):
        cosine, sine = _cosine_and_sine(per_bin * float32(np.int32(first + bin)))
        own.shift[REAL, bin], own.shift[IMAGINARY, bin] = scale * cosine, scale * sine
    for stem in range(2):
        fill(own.stem_powers[stem], ZERO)
    for channel in range(stems.shape[1]):
        drums, rest = stems[_DRUMS, channel], stems[_REST, channel]
        frames.spectra(transform, drums, rest, int(place[0]), first, BINS)
        for stem in range(2):
            shifted = own.stems[stem, channel]
            rows.multiply(transform.spectra[stem], own.shift, shifted, BINS, False)
            for part in range(2):
                rows.add_product(shifted[part], shifted[part], own.stem_powers[stem], BINS)


@stage
def add_match(own: Record, channels: int, weight: float32, best_weight: float32) -> None:
    for stem in range(2):
        spectra, count = own.stems[stem, 0], channels * 2 * BINS
        rows.add_scaled(weight, spectra, own.spectra[_MEAN + stem, 0], count)
        rows.add_scaled(best_weight, spectra, own.spectra[_BEST + stem, 0], count)
        rows.add_scaled(weight, own.stem_powers[stem], own.powers[stem], BINS)
    _share_by_cleanness(own, weight)
    rows.add_scaled(ONE, own.shares[:], own.powers[_SHARES], BINS)
    for channel in range(channels):
        for stem in range(2):
            for part in range(2):
                clean = own.spectra[_CLEAN, channel, part]
                rows.add_product(own.shares[:], own.stems[stem, channel, part], clean, BINS)


@kernel
def _share_by_cleanness(own: Record, weight: float32) -> None:
    """In each bin, a match counts by the inverse of its band's power there."""
    drums, rest, noise = own.stem_powers[_DRUMS], own.stem_powers[_REST], own.shares
    for bin in range(BINS):  # No match is trusted to better than 15 dB.
        noise[bin] = rest[bin] + float32(0.03) * drums[bin] + LEAST_POWER
    for bin in range(BINS - 1):  # A partial spreads into the bins beside it.
        noise[bin] += HALF * rest[bin + 1]
    for bin in range(BINS - 1):
        noise[bin + 1] += HALF * rest[bin]
    for bin in range(BINS):
        own.shares[bin] = weight / noise[bin]


@kernel
def _cosine_and_sine(angle: float32) -> tuple[float32, float32]:
    """By Taylor's series, to 1e-6 for angles up to 1.1."""
    square, cosine, sine = angle * angle, ONE, ONE
    for order in (8, 6, 4, 2):
        cosine = ONE - cosine * square * float32(1 / (order * (order - 1)))
        sine = ONE - sine * square * float32(1 / (order * (order + 1)))
    return cosine, angle * sine
