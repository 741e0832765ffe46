"""Takes the knobs that shape the mask to where they are set, a hop at a time.

The frames' windows smooth those steps, so none of them clicks.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Record, kernel, stage
from rtsep.dsp.base.maths import ONE, ZERO
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import PIECES
from rtsep.dsp.synthesis.faders import piece_gain

_TIME_CONSTANT_S = 0.012
"""Four of `live`'s hops."""
_ARRIVED = 1e-4
"""From so near, a knob lands exactly, and a stage that it has turned off can rest."""

STATE = record(
    sharpness=np.float32,
    decay=np.float32,
    refine=np.float32,
    recall=np.float32,
    depth=np.float32,
    piece_gains=(PIECES,),  # Linear. Percussion has no knob.
)


@stage
def step(own: Record, knobs: Record, elapsed_s: float) -> bool:
    """Returns whether any kit piece is off 0 dB."""
    rate = 1 - np.exp(-elapsed_s / _TIME_CONSTANT_S)
    own.sharpness = _toward(own.sharpness, knobs.sharpness, rate)
    own.decay = _toward(own.decay, knobs.decay, rate)
    own.refine = _toward(own.refine, knobs.refine, rate)
    own.recall = _toward(own.recall, knobs.recall, rate)
    own.depth = _toward(own.depth, knobs.depth, rate)
    any_piece = False
    for piece, db in enumerate((knobs.kick_db, knobs.snare_db, knobs.cymbals_db, ZERO)):
        gain = piece_gain(db, knobs.bypass)
        own.piece_gains[piece] = _toward(own.piece_gains[piece], gain, rate)
        any_piece |= own.piece_gains[piece] != ONE
    return any_piece


@kernel
def jump(own: Record, knobs: Record) -> None:
    """Put every knob where it is set, at once."""
    step(own, knobs, 1000 * _TIME_CONSTANT_S)


@kernel
def _toward(now: float32, target: float, rate: float) -> float32:
    return float32(target if abs(target - now) < _ARRIVED else now + rate * (target - now))
