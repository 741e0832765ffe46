"""Brings the networks' inputs to about unit size. Every dictionary is trained on these scales."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import kernel
from rtsep.dsp.base.lanes import Lanes, octaves, splat
from rtsep.dsp.base.maths import log

LEVEL_SCALE, LEVEL_OFFSET = float32(0.4), float32(2)
"""As a level, the music's own magnitude is 0.8, and 40 dB under it is -1."""
LOGIT_SCALE = float32(0.3)
"""As a feature, a mask of 97% is 1."""
_PER_OCTAVE = float32(LEVEL_SCALE * np.log(2) / 2)


@kernel
def level(magnitude: float32) -> float32:
    return LEVEL_SCALE * (log(magnitude) + LEVEL_OFFSET)


@kernel
def level_of_power(power: Lanes) -> Lanes:
    """Nearly the same, from the square of a magnitude, by a rougher and quicker logarithm."""
    return splat(_PER_OCTAVE) * octaves(power) + splat(LEVEL_SCALE * LEVEL_OFFSET)
