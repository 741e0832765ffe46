"""The drums' mask in the 48 bands, from the model's logits and the knobs that shape it."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.spectra import SHORT
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import HALF, ONE, ZERO, log, sigmoid
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import STEP_S
from rtsep.dsp.model.band_gru import NMF_MASK
from rtsep.dsp.model.scaling import LEVEL_SCALE, LOGIT_SCALE

_PEAK_FALL_DB_PER_S = 40
"""Slower than most drums die away, so a tail stays under its own peak."""
_TAIL_DB = 9
"""So far under its peak, a band is wholly tail."""
_TAIL_LOGITS = 6
"""From one end of the `decay` knob to the other, which takes an even mask from 5% to 95%."""
_DEPTH_LOGITS = float32(4)
"""`depth` adds up to so much. It steepens the mask too, which spares what is surely harmonic."""
_DB_PER_NEPER = float32(20 / np.log(10))
_HANDOVER_STEP = float32(0.02)
"""After a change of dictionary, the mask lets go of the old one over 50 hops."""

STATE = record(
    logits=(BANDS,),
    peaks=(BANDS,),  # Of the drums' level, in nepers.
    handover=np.float32,  # The share of the last hop's mask that is kept.
    # The outputs.
    tail_bias=(BANDS,),  # What the `decay` knob has added to the logits.
    mask=(BANDS,),
    spared=(BANDS,),  # The share of the harmonic stem that the `depth` knob leaves.
)


@stage
def step(
    own: Record,
    setup: Record,
    knobs: Record,
    band_features: Floats,
    gru_logits: Floats,
    lstm_residual: Floats,
) -> None:
    """band_features: (7, 48), as the GRU read them, with NMF's mask. The last two: (48,)."""
    for band in range(BANDS):
        from_nmf = band_features[NMF_MASK, band] / LOGIT_SCALE
        refined = gru_logits[band] + lstm_residual[band]
        own.logits[band] = from_nmf + knobs.refine * (refined - from_nmf)
    _bias_tails(own, setup, knobs.decay, band_features[SHORT])
    bias = _DEPTH_LOGITS * knobs.depth
    steepness = ONE + min(bias, ONE)
    for band in range(BANDS if knobs.depth else 0):
        logit = knobs.sharpness * own.logits[band]
        left = sigmoid(-steepness * (logit + bias))
        own.spared[band] = min(left / (sigmoid(-logit) + float32(1e-6)), ONE)
    for band in range(BANDS):
        logit = knobs.sharpness * own.logits[band]
        wanted = sigmoid(steepness * (logit + bias) if knobs.depth else logit)
        own.mask[band] = wanted + own.handover * (own.mask[band] - wanted)
    own.handover = max(own.handover - _HANDOVER_STEP, ZERO)


@kernel
def start_handover(own: Record) -> None:
    own.handover = ONE


@kernel
def _bias_tails(own: Record, setup: Record, decay: float32, levels: Floats) -> None:
    """The `decay` knob moves the logits of the bands whose drums are past their peak."""
    fall = float32(_PEAK_FALL_DB_PER_S * STEP_S * setup.hop / setup.step) / _DB_PER_NEPER
    bias = float32(_TAIL_LOGITS) * (decay - HALF)
    for band in range(BANDS):
        drums = levels[band] / LEVEL_SCALE + log(sigmoid(own.logits[band]))
        own.peaks[band] = max(drums, own.peaks[band] - fall)
        under_db = (own.peaks[band] - drums) * _DB_PER_NEPER
        own.tail_bias[band] = bias * min(under_db / float32(_TAIL_DB), ONE)
        own.logits[band] += own.tail_bias[band]
