"""Weighs each bin of the low spectra by a complex number from the LSTM, and makes a grain of that.

A grain is up to four steps of the low band. A band mask cannot part a kick from a bass that shares
its bins, and these weights can, as they turn phases too, and bring in the neighbours' kicks.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import lowband
from rtsep.dsp.analysis.low_spectra import BINS, MIDDLE, PADDED_BINS, SPECTRA, SPECTRUM, WINDOWS
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import HALF_LANES, load_half, store
from rtsep.dsp.base.maths import HALF, ZERO, fill, sigmoid
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import MAX_CHANNELS
from rtsep.dsp.model.scaling import LOGIT_SCALE
from rtsep.dsp.model.subband_lstm import GATE, HEADS

GRAIN = 4 * lowband.PER_STEP
LENGTHS = np.array([GRAIN // 2, GRAIN // 2, GRAIN, GRAIN, GRAIN // 2])
"""Of each head's grain. Those of the causal branch come at every step, and so last only two."""
GRU_IN_GATE = HALF / LOGIT_SCALE
"""A bin's gate starts from half of the GRU's logit, which comes scaled as a feature."""
WEIGHT_LIMIT = float32(4)
"""12 dB, so that no dictionary can make the output unbounded."""

WHOLE, CORRECTION = True, False
"""What a mask is to make: all of the drums, or only what the band mask leaves wrong."""
CENTRE = 0
"""The grain of a mask that is applied to the mixed-down spectra."""

WEIGHTS = {"synthesis": (HEADS, WINDOWS * SPECTRUM, GRAIN)}
"""For each head, the grain of each bin through each window: an inverse DFT, refined by training."""
STATE = record(
    gate_bias=(PADDED_BINS,),  # An input, which only the `decay` knob sets.
    gates=(PADDED_BINS,),
    weights=(SPECTRA, SPECTRUM),
    weighted=(WINDOWS * SPECTRUM,),  # Spectra that share a window are summed.
    grains=(MAX_CHANNELS, GRAIN),  # The output.
)


@stage
def set_weights(
    own: Record, outputs: Floats, gru_mask: Floats, sharpness: float32, whole: bool
) -> None:
    """outputs: (24 or more, 16), of a head. gru_mask: (32,), that feature of each bin."""
    for bin in range(BINS):
        own.gates[bin] = own.gate_bias[bin] + GRU_IN_GATE * gru_mask[bin] + outputs[bin, GATE]
    for bin in range(PADDED_BINS):
        own.gates[bin] = sigmoid(sharpness * own.gates[bin])
    for row in range(SPECTRA):
        for bin in range(BINS):
            own.weights[row, bin] = outputs[bin, 2 * row]
            own.weights[row, BINS + bin] = outputs[bin, 2 * row + 1]
        for at in range(SPECTRUM):
            own.weights[row, at] = min(max(own.weights[row, at], -WEIGHT_LIMIT), WEIGHT_LIMIT)
    scale_weights(own, own.weights[:], own.gates[:])
    for bin in range(BINS if whole else 0):
        own.weights[MIDDLE, bin] += own.gates[bin]


@kernel
def scale_weights(own: Record, weights: Floats, gains: Floats) -> None:
    """Take another mask's `weights`, (5, 48), times a gain for each bin."""
    for row in range(SPECTRA):
        for at in range(0, SPECTRUM, HALF_LANES):
            store(own.weights[row], at, load_half(weights[row], at) * load_half(gains, at % BINS))


@stage
def apply(own: Record, synthesis: Floats, head: int, channel: int, spectra: Floats) -> None:
    """Fill `own.grains[channel]`. spectra: (5, 48), or the mixture's 3 alone."""
    weighted = own.weighted
    fill(weighted, ZERO)
    for row in range(len(spectra)):
        sums, spectrum, weights = (
            weighted[row % WINDOWS * SPECTRUM :],
            spectra[row],
            own.weights[row],
        )
        for bin in range(0, BINS, HALF_LANES):
            re, im = load_half(spectrum, bin), load_half(spectrum, BINS + bin)
            weight_re, weight_im = load_half(weights, bin), load_half(weights, BINS + bin)
            store(sums, bin, load_half(sums, bin) + (weight_re * re - weight_im * im))
            store(sums, BINS + bin, load_half(sums, BINS + bin) + (weight_re * im + weight_im * re))
    fill(own.grains[channel], ZERO)
    layers.add_first_outputs(weighted, synthesis[head], LENGTHS[head], own.grains[channel])
