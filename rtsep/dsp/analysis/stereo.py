"""Where in the stereo image the kick and the bass lie, and how much of each band lies elsewhere."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import bands, lowband
from rtsep.dsp.analysis.bands import BANDS, MAX_BINS
from rtsep.dsp.analysis.stft import IMAGINARY, REAL
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, maximum, splat, store
from rtsep.dsp.base.maths import ONE, TINY, ZERO
from rtsep.dsp.base.memory import clear
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS, RECENT_STEPS, STEP_S

_FOLLOW = float32(STEP_S / 2)
"""The covariance is a mean over 2 s, so that one panned tom does not swing it."""
_LEAST = float32(1e-30)
"""Keeps the covariance of silence out of the denormal numbers, and far under its diagonal."""
_LOST = float32(0.25)
"""An iteration that keeps less of the power than this started from a direction with no sound."""

_CENTRE = record(
    covariance=(MAX_CHANNELS, MAX_CHANNELS),
    iterate=(LANES,),
    gains=(MAX_CHANNELS,),  # The output: a unit vector that mixes the channels down.
)
STATE = record(
    centre=_CENTRE,
    off_centre_power=(MAX_BINS,),
    widths=(RECENT_STEPS, BANDS),  # The output: the share of each band's power that is off centre.
)


@stage
def follow_centre(own: Record, channels: int, low_samples: Floats) -> None:
    """Take a step of power iteration towards the low band's first principal component.

    A plain sum of the channels would lose the kick if one of them were upside down.
    low_samples: (channels, 240).
    """
    covariance, iterate, gains = own.centre.covariance, own.centre.iterate, own.centre.gains
    loudest = 0
    for one in range(channels):
        for other in range(channels):
            product = TINY if one == other else _LEAST
            for sample in range(lowband.SPAN - lowband.PER_STEP, lowband.SPAN):
                product += low_samples[one, sample] * low_samples[other, sample]
            covariance[one, other] += _FOLLOW * (product - covariance[one, other])
        if covariance[one, one] > covariance[loudest, loudest]:
            loudest = one

    scale = ONE / covariance[loudest, loudest]
    sums = splat(ZERO)
    for channel in range(channels):
        sums = sums + load(covariance[channel], 0) * splat(gains[channel] * scale)
    store(iterate, 0, sums)
    power = ZERO
    for channel in range(channels):
        power += iterate[channel] * iterate[channel]
    if power < _LOST:  # Start again from the loudest channel.
        power = ZERO
        for channel in range(channels):
            iterate[channel] = covariance[loudest, channel] * scale
            power += iterate[channel] * iterate[channel]
    for channel in range(channels):
        gains[channel] = iterate[channel] / np.sqrt(power)


@kernel
def measure_width(
    own: Record, step: int, channels: int, filterbank: Record, frame: Record, magnitudes: Floats
) -> None:
    """From one `frame` of the STFT, and that frame's `magnitudes` in each band, (48,)."""
    for bin in range(0, filterbank.bins, LANES):
        centre_re = centre_im = splat(ZERO)
        for channel in range(channels):
            gain = splat(own.centre.gains[channel])
            centre_re = centre_re + gain * load(frame.spectrum[channel, REAL], bin)
            centre_im = centre_im + gain * load(frame.spectrum[channel, IMAGINARY], bin)
        off_centre = load(frame.power, bin) - centre_re * centre_re - centre_im * centre_im
        store(own.off_centre_power, bin, maximum(off_centre, splat(ZERO)))
    width = own.widths[step % RECENT_STEPS]
    bands.pool(filterbank, own.off_centre_power, width)
    for band in range(BANDS):
        share = width[band] / (magnitudes[band] + float32(1e-8))
        width[band] = share * share


@kernel
def forget(own: Record) -> None:
    clear(own.centre)
