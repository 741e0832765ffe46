"""The first network: two layers of minimal GRUs over all 48 bands, which correct NMF's mask.

    band features, activations, genre's levels
      -> dense, ReLU -> 2 x (minimal GRU -> dense, ReLU, residual) -> context
    context and band features, at each of a latency's taps -> a residual on NMF's logits
    context -> a residual on the logits of the kit pieces

`rtsep.learn.model.band_gru` is the same in PyTorch.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.spectra import SPECTRA
from rtsep.dsp.base import layers, quantised
from rtsep.dsp.base.jit import Bytes, Floats, Record, kernel, stage
from rtsep.dsp.base.maths import ZERO, copy, fill, log
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import LATENCIES, LOOK_AHEAD_LAG, PIECES, RECENT_STEPS
from rtsep.dsp.model import genre
from rtsep.dsp.model.nmf import TEMPLATES
from rtsep.dsp.model.scaling import LEVEL_SCALE, LOGIT_SCALE, level

BAND_FEATURES = SPECTRA + 1
NMF_MASK = SPECTRA
"""Each band has the level of each of the six spectra, and then NMF's logit."""
_ACTIVATIONS_AT = BAND_FEATURES * BANDS
_GENRE_AT = _ACTIVATIONS_AT + TEMPLATES
INPUTS = _GENRE_AT + genre.MEANS
WIDTH, LAYERS = 128, 2
ACTIVATION_FLOOR = float32(0.05)
"""Under this a template counts as off, or the logarithm would dwell on how far off it is."""

TAP_LAGS = np.array([0, 0, LOOK_AHEAD_LAG, 0, 4, 8, 10, 14])
FIRST_TAP = np.array([0, 1, 2, 8])
"""A latency reads taps FIRST_TAP[latency] to FIRST_TAP[latency + 1], each so many steps old. The
first is the step that it masks. So `studio` hears from 2 steps before that to 12 after."""

WEIGHTS = {
    "input_weights": (INPUTS, WIDTH),
    "input_bias": (WIDTH,),
    "gate_weights": (LAYERS, WIDTH, 2 * WIDTH),
    "gate_bias": (LAYERS, 2 * WIDTH),
    "mix_weights": (LAYERS, WIDTH, WIDTH),
    "mix_bias": (LAYERS, WIDTH),
    "tap_weights": (len(TAP_LAGS), WIDTH, BANDS),
    "tap_gains": (len(TAP_LAGS), BAND_FEATURES, BANDS),  # From a band's features to its own logit.
    "tap_bias": (len(LATENCIES), BANDS),
    "piece_weights": (WIDTH, PIECES * BANDS),
    "piece_bias": (PIECES * BANDS,),
}
QUANTISED = ("input_weights", "gate_weights", "mix_weights", "tap_weights", "piece_weights")
STATE = record(
    rounded=quantised.SCRATCH,
    inputs=(INPUTS,),
    gates=(2 * WIDTH,),
    hidden=(LAYERS, WIDTH),
    mixed=(WIDTH,),
    contexts=(RECENT_STEPS, WIDTH),
    # The outputs.
    band_features=(RECENT_STEPS, BAND_FEATURES, BANDS),
    logits=(len(LATENCIES), BANDS),
    piece_residuals=(PIECES, BANDS),
)


@stage
def step(
    own: Record,
    weights: Record,
    step: int,
    spectra: Floats,
    nmf_logits: Floats,
    activations: Floats,
    genre_levels: Floats,
) -> None:
    """Take in one step. spectra: (6, 48). The others: (48,), (64,) and (96,)."""
    features = own.band_features[step % RECENT_STEPS]
    for row in range(SPECTRA):
        for band in range(BANDS):
            features[row, band] = level(spectra[row, band])
    for band in range(BANDS):
        features[NMF_MASK, band] = LOGIT_SCALE * nmf_logits[band]
    layers.assign(features, own.inputs[:_ACTIVATIONS_AT])
    for template in range(TEMPLATES):
        loudness = log(activations[template] + ACTIVATION_FLOOR)
        own.inputs[_ACTIVATIONS_AT + template] = LEVEL_SCALE * loudness
    copy(genre_levels, own.inputs[_GENRE_AT:])

    x, mixed = own.contexts[step % RECENT_STEPS], own.mixed[:]
    _dense(own, own.inputs, weights.input_weights, weights.input_bias, x)
    layers.relu(x)
    for layer in range(LAYERS):
        _dense(own, x, weights.gate_weights[layer], weights.gate_bias[layer], own.gates)
        layers.min_gru_cell(own.gates, own.hidden[layer])
        _dense(own, own.hidden[layer], weights.mix_weights[layer], weights.mix_bias[layer], mixed)
        layers.relu(mixed)
        layers.add(mixed, x)


@kernel
def target_slot(step: int, latency: int) -> int:
    """Where among the recent steps is the one that a latency masks, `step` being the newest."""
    return int(step - TAP_LAGS[FIRST_TAP[latency]]) % RECENT_STEPS


@stage
def mask_head(own: Record, weights: Record, step: int, latency: int) -> None:
    """Fill `own.logits[latency]`."""
    logits = own.logits[latency]
    from_nmf = own.band_features[target_slot(step, latency), NMF_MASK]
    for band in range(BANDS):
        logits[band] = from_nmf[band] / LOGIT_SCALE + weights.tap_bias[latency, band]
    for tap in range(FIRST_TAP[latency], FIRST_TAP[latency + 1]):
        slot = (step - TAP_LAGS[tap]) % RECENT_STEPS
        quantised.add_dense(own.contexts[slot], weights.tap_weights[tap], own.rounded, logits)
        for row in range(BAND_FEATURES):
            gains, features = weights.tap_gains[tap, row], own.band_features[slot, row]
            for band in range(BANDS):
                logits[band] += gains[band] * features[band]


@kernel
def piece_head(own: Record, weights: Record, step: int, latency: int) -> None:
    """Fill `own.piece_residuals`."""
    context = own.contexts[target_slot(step, latency)]
    _dense(own, context, weights.piece_weights, weights.piece_bias, own.piece_residuals)


@kernel
def forget(own: Record) -> None:
    for layer in range(LAYERS):
        fill(own.hidden[layer], ZERO)


@kernel
def _dense(own: Record, x: Floats, matrix: Bytes, bias: Floats, out: Floats) -> None:
    layers.assign(bias, out)
    quantised.add_dense(x, matrix, own.rounded, out)
