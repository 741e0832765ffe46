"""Phase prediction: a steady partial turns by the same angle in each step, and a hit does not."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel
from rtsep.dsp.base.lanes import LANES, load, splat, store
from rtsep.dsp.base.maths import HALF, TINY, ZERO
from rtsep.dsp.layout import STEP_S

_FOLLOW = float32(1 - np.exp(-STEP_S / 0.02))


@kernel
def surprise(setup: Record, memory: Record, power: Floats) -> None:
    """The power that is left when each bin's recent advance predicts it from the last frame."""
    turn_re, turn_im, weight = memory.advance[0], memory.advance[1], memory.advance[2]
    bins = setup.long.bins + -setup.long.bins % LANES
    for k in range(bins):
        power[k] = float32(1) / (weight[k] + TINY)
    for k in range(0, bins, LANES):
        a_re, a_im = load(turn_re, k) * load(power, k), load(turn_im, k) * load(power, k)
        missed, cross_re, cross_im, energy = splat(ZERO), splat(TINY), splat(TINY), splat(4 * TINY)
        for channel in range(setup.channels):
            now, last = memory.spectrum[channel], memory.previous[channel]
            x_re, x_im, y_re, y_im = (
                load(now[0], k),
                load(now[1], k),
                load(last[0], k),
                load(last[1], k),
            )
            e_re, e_im = x_re - (a_re * y_re - a_im * y_im), x_im - (a_re * y_im + a_im * y_re)
            missed = missed + e_re * e_re + e_im * e_im
            cross_re = cross_re + x_re * y_re + x_im * y_im
            cross_im = cross_im + x_im * y_re - x_re * y_im
            energy = energy + x_re * x_re + x_im * x_im + y_re * y_re + y_im * y_im
            store(last[0], k, x_re)
            store(last[1], k, x_im)
        store(power, k, missed)
        # Dividing by the mean power of both frames keeps the advance inside the unit circle.
        for mean, new in ((turn_re, cross_re), (turn_im, cross_im), (weight, energy * splat(HALF))):
            store(mean, k, load(mean, k) + splat(_FOLLOW) * (new - load(mean, k)))
