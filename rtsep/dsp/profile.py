"""The mean spectra of the drums and the rest over three seconds, and the banks they suggest."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import ONE, TINY, ZERO, exp
from rtsep.dsp.layout import BANDS, LOCAL, PROFILE, REFRESH_STEPS, SHORT, STEP_S, TEMPLATES
from rtsep.dsp.refiner import level

KEEP = float32(np.exp(-REFRESH_STEPS * STEP_S / 3))
BLEND_RATE = float32(0.1)
"""Banks crossfade over about two seconds."""


@kernel
def gather(memory: Record, mask: Floats) -> float32:
    """Add one step. Returns the share of its power that is harmonic."""
    harmonic, whole = ZERO, ZERO
    for b in range(BANDS):
        magnitude = memory.views[SHORT * BANDS + b]
        memory.profile_sum[b] += mask[b] * magnitude
        memory.profile_sum[BANDS + b] += (ONE - mask[b]) * magnitude
        harmonic += (ONE - mask[b]) * magnitude * magnitude
        whole += magnitude * magnitude
    memory.profile_count += ONE
    return harmonic / whole


@stage
def refresh(weights: Record, memory: Record) -> None:
    """Hand the profile to the refiner, and move the blend of drum banks towards it."""
    if memory.profile_count == 0:
        memory.blend[0] = ONE
        return
    profile = memory.inputs[LOCAL + TEMPLATES :]
    for n in range(PROFILE):
        profile[n] = level(memory.profile_sum[n] / memory.profile_count + float32(1e-4))
        memory.profile_sum[n] *= KEEP
    memory.profile_count *= KEEP

    odds, whole = memory.update, ZERO
    for bank in range(weights.banks):
        score = weights.bank_bias[bank]
        for n in range(PROFILE):
            score += weights.bank_weights[bank, n] * profile[n]
        odds[bank] = exp(score)
        whole += odds[bank]
    for bank in range(weights.banks):
        memory.blend[bank] += BLEND_RATE * (odds[bank] / whole - memory.blend[bank]) + TINY
