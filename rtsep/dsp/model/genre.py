"""The mean spectra of the drums and of the rest, and the bank of templates that they suggest."""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import ONE, TINY, ZERO, exp, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import STEP_S
from rtsep.dsp.model.nmf import MAX_BANKS, REFRESH_STEPS
from rtsep.dsp.model.scaling import level

MEANS = 2 * BANDS
"""Those of the drums, and then those of the rest."""
KEEP = float32(np.exp(-REFRESH_STEPS * STEP_S / 3))
"""The means span 3 s, which is a bar or two."""
BLEND_RATE = float32(0.1)
"""At each refresh, so banks crossfade over about two seconds."""
LEAST_MEAN = float32(1e-4)

WEIGHTS = {"score_weights": (MAX_BANKS, MEANS), "score_bias": (MAX_BANKS,)}
STATE = record(
    sums=(MEANS,),
    count=np.float32,
    likelihoods=(MAX_BANKS,),
    # The outputs.
    levels=(MEANS,),
    blend=(MAX_BANKS,),
)


@kernel
def gather(own: Record, magnitudes: Floats, mask: Floats) -> float32:
    """Add one step, and return the share of its power that is harmonic. Both are (48,)."""
    harmonic = whole = ZERO
    for band in range(BANDS):
        magnitude = magnitudes[band]
        own.sums[band] += mask[band] * magnitude
        own.sums[BANDS + band] += (ONE - mask[band]) * magnitude
        harmonic += (ONE - mask[band]) * magnitude * magnitude
        whole += magnitude * magnitude
    own.count += ONE
    return harmonic / whole


@stage
def refresh(own: Record, weights: Record, banks: int) -> None:
    """Update the levels, and move the blend towards a softmax of the banks' scores for them."""
    if own.count == 0:
        own.blend[0] = ONE
        return
    for mean in range(MEANS):
        own.levels[mean] = level(own.sums[mean] / own.count + LEAST_MEAN)
        own.sums[mean] *= KEEP
    own.count *= KEEP

    whole = ZERO
    for bank in range(banks):
        score = weights.score_bias[bank]
        for mean in range(MEANS):
            score += weights.score_weights[bank, mean] * own.levels[mean]
        own.likelihoods[bank] = exp(score)
        whole += own.likelihoods[bank]
    for bank in range(banks):
        own.blend[bank] += BLEND_RATE * (own.likelihoods[bank] / whole - own.blend[bank]) + TINY


@kernel
def take_first_bank(own: Record) -> None:
    """For a new dictionary, whose banks are other ones."""
    fill(own.blend, ZERO)
    own.blend[0] = ONE


@kernel
def forget(own: Record) -> None:
    own.count = ZERO
    fill(own.sums, ZERO)
    fill(own.levels, ZERO)
