"""Online NMF with the KL divergence: fixed drum templates beside harmonic ones that adapt."""

import numpy as np
from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import ONE, TINY, ZERO, add_product, fill, summed
from rtsep.dsp.layout import (
    DRUM_TEMPLATES,
    HARMONIC_TEMPLATES,
    REFRESH_STEPS,
    ROWS,
    STEP_S,
    TEMPLATES,
)

ITERATIONS = 4
FORGET_SLOWEST, FORGET_RANGE = 0.125 * REFRESH_STEPS * STEP_S, 0.75 * REFRESH_STEPS * STEP_S
"""What was learned fades in 8 s at the bottom of the `adapt` knob, and in 1.1 s at the top."""


@stage
def activate(weights: Record, memory: Record) -> None:
    """Explain this step's views: H <- H * W'(V / WH) * sparsity, from a flat start."""
    target, ratio, activations = memory.target, memory.ratio, memory.activations
    for f in range(ROWS):
        target[f] = memory.views[f] * weights.row_weights[f]
    fill(activations, summed(target) / float32(TEMPLATES))
    for _ in range(ITERATIONS):
        fill(ratio, TINY)
        add_product(activations, memory.templates, ratio)
        for f in range(ROWS):
            ratio[f] = target[f] / ratio[f]
        fill(memory.update, ZERO)
        add_product(ratio, memory.transposed, memory.update)
        for r in range(TEMPLATES):
            activations[r] *= memory.update[r] * weights.sparsity[r]


@kernel
def gather(memory: Record, harmonic_share: float32) -> None:
    """Add this step to the harmonic templates' next update, as far as it is free of drums."""
    trust = harmonic_share * harmonic_share / float32(REFRESH_STEPS)
    for r in range(HARMONIC_TEMPLATES):
        weight, evidence = trust * memory.activations[DRUM_TEMPLATES + r], memory.evidence[r]
        for f in range(ROWS):
            evidence[f] += weight * memory.ratio[f]


@stage
def refresh(weights: Record, memory: Record, adapt: float32) -> None:
    """Rebuild the templates. The dictionary is a prior, which keeps harmonic ones off the drums."""
    keep = float32(np.exp(-FORGET_SLOWEST - FORGET_RANGE * adapt))
    for r in range(HARMONIC_TEMPLATES):
        template, learned = memory.templates[DRUM_TEMPLATES + r], memory.learned[r]
        for f in range(ROWS):
            learned[f] = keep * learned[f] + adapt * template[f] * memory.evidence[r, f] + TINY
            template[f] = weights.harmonic_prior[r] * weights.harmonic_templates[r, f] + learned[f]
        fill(memory.evidence[r], ZERO)
        _normalise(template)
    for r in range(DRUM_TEMPLATES):
        template = memory.templates[r]
        fill(template, ZERO)
        for bank in range(weights.banks):
            for f in range(ROWS):
                template[f] += memory.blend[bank] * weights.drum_templates[bank, r, f]
        _normalise(template)
    for f in range(ROWS):
        for r in range(TEMPLATES):
            memory.transposed[f, r] = memory.templates[r, f]


@kernel
def _normalise(template: Floats) -> None:
    whole = summed(template) + TINY
    for f in range(template.size):
        template[f] *= ONE / whole
