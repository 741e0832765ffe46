"""The player's own inputs, which join the outputs unseparated, through a fader."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, exact
from rtsep.dsp.base.maths import ONE
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import CHUNK, MAX_CHANNELS
from rtsep.dsp.synthesis import faders
from rtsep.live.audio.channels import MAX_OUTPUTS, OPENING_S

STATE = record(
    count=np.int64,
    inputs=array_of(np.int64, MAX_CHANNELS),
    shares=(MAX_OUTPUTS, MAX_CHANNELS),  # Of each input in each output.
    gain_db=np.float32,
    poles=array_of(np.float64, 2),
    opening=np.float32,  # The share of a fade-in that is still to come.
    curve=(CHUNK,),
)


@exact
def add(own: Record, rate: float, inputs: Floats, routed: Floats) -> None:
    """inputs: (thru channels, frames). routed: (outputs, frames)."""
    curve = own.curve[: routed.shape[1]]
    faders.glide(own.poles, faders.linear(own.gain_db), faders.QUICK * rate, curve)
    for frame in range(curve.size if own.opening else 0):
        own.opening = max(own.opening - 1 / (OPENING_S * rate), 0.0)
        curve[frame] *= ONE - float32(own.opening)
    for output in range(len(routed)):
        for channel in range(len(inputs)):
            share = own.shares[output, channel]
            for frame in range(curve.size):
                routed[output, frame] += share * (curve[frame] * inputs[channel, frame])
