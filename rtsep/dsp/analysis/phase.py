"""The complex-domain deviation: what is left of each bin when the last frame predicts it.

A steady partial advances by the same angle in each step, and a hit does not.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import MAX_BINS
from rtsep.dsp.analysis.stft import IMAGINARY, REAL
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import HALF, ONE, TINY, ZERO, fill, follow
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS, STEP_S

_FOLLOW = float32(1 - np.exp(-STEP_S / 0.02))
"""The advance is averaged over 20 ms, which is short enough to keep up with vibrato."""

STATE = record(
    previous=(MAX_CHANNELS, 2, MAX_BINS),  # The last frame's spectrum.
    advance=(2, MAX_BINS),  # The running mean of each frame times the conjugate of the last.
    energy=(MAX_BINS,),  # That of their power. Dividing by it keeps the advance within 1.
    deviation_power=(MAX_BINS,),  # The output.
)


@stage
def step(own: Record, channels: int, bins: int, spectrum: Floats) -> None:
    """spectrum: (channels, real and imaginary, bins). All channels share one advance."""
    for bin in range(0, bins, LANES):
        scale = splat(ONE) / (load(own.energy, bin) + splat(TINY))
        advance_re = load(own.advance[REAL], bin) * scale
        advance_im = load(own.advance[IMAGINARY], bin) * scale

        deviation = splat(ZERO)
        product_re = product_im = splat(TINY)
        energy = splat(4 * TINY)
        for channel in range(channels):
            now, last = spectrum[channel], own.previous[channel]
            now_re, now_im = load(now[REAL], bin), load(now[IMAGINARY], bin)
            last_re, last_im = load(last[REAL], bin), load(last[IMAGINARY], bin)
            error_re = now_re - (advance_re * last_re - advance_im * last_im)
            error_im = now_im - (advance_re * last_im + advance_im * last_re)
            deviation = deviation + error_re * error_re + error_im * error_im
            product_re = product_re + now_re * last_re + now_im * last_im
            product_im = product_im + now_im * last_re - now_re * last_im
            energy = energy + now_re * now_re + now_im * now_im
            energy = energy + last_re * last_re + last_im * last_im
            store(last[REAL], bin, now_re)
            store(last[IMAGINARY], bin, now_im)

        store(own.deviation_power, bin, deviation)
        follow(own.advance[REAL], bin, product_re, _FOLLOW)
        follow(own.advance[IMAGINARY], bin, product_im, _FOLLOW)
        follow(own.energy, bin, energy * splat(HALF), _FOLLOW)


@kernel
def forget(own: Record) -> None:
    fill(own.advance[REAL], ZERO)
    fill(own.advance[IMAGINARY], ZERO)
    fill(own.energy, ZERO)
