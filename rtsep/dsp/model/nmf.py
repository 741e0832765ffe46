"""Online NMF with the KL divergence: fixed drum templates beside harmonic ones that adapt.

It explains the first four band spectra together, as one column V, by templates W and activations H.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, store
from rtsep.dsp.base.maths import ONE, TINY, ZERO, fill, summed
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import STEP_S

ROWS = 4 * BANDS
DRUM_TEMPLATES = 32
"""Each kit piece owns a quarter of them, in order."""
HARMONIC_TEMPLATES = 32
TEMPLATES = DRUM_TEMPLATES + HARMONIC_TEMPLATES
MAX_BANKS = 8
"""Of drum templates, one for each genre."""

ITERATIONS = 4
"""The templates are trained through just so many updates, so these need not converge."""
REFRESH_STEPS = 64
"""The templates are rebuilt every 186 ms."""
FORGET_SLOWEST = 0.125 * REFRESH_STEPS * STEP_S
FORGET_RANGE = 0.75 * REFRESH_STEPS * STEP_S
"""What was adapted to fades in 8 s at the bottom of the `adapt` knob, and in 1.1 s at the top."""

WEIGHTS = {
    "row_weights": (ROWS,),
    "drum_templates": (MAX_BANKS, DRUM_TEMPLATES, ROWS),
    "harmonic_templates": (HARMONIC_TEMPLATES, ROWS),
    "harmonic_prior": (HARMONIC_TEMPLATES,),  # How firmly each resists adaptation.
    "sparsity": (TEMPLATES,),  # A factor on each activation's update.
}
STATE = record(
    templates=(TEMPLATES, ROWS),
    sums=(ROWS,),  # Of the templates, which is WH for a flat H of ones.
    target=(ROWS,),  # V
    estimate=(ROWS,),  # WH
    ratio=(ROWS,),  # V / WH
    update=(LANES,),  # W'(V / WH), for some of the templates.
    evidence=(HARMONIC_TEMPLATES, ROWS),  # The sum of H (V / WH)' since the last refresh.
    adapted=(HARMONIC_TEMPLATES, ROWS),  # What the music has added to the templates.
    activations=(TEMPLATES,),  # The output, H.
)


@stage
def step(own: Record, weights: Record, spectra: Floats) -> None:
    """H <- H * W'(V / WH) * sparsity, from a flat start. spectra: (6, 48)."""
    for row in range(0, ROWS, LANES):
        store(own.target, row, load(spectra, row) * load(weights.row_weights, row))
    flat = summed(own.target) / float32(TEMPLATES)
    fill(own.activations, flat)
    for row in range(ROWS):
        own.estimate[row] = flat * own.sums[row] + TINY
    for iteration in range(ITERATIONS):
        for row in range(ROWS):
            own.ratio[row] = own.target[row] / own.estimate[row]
        fill(own.estimate, TINY)
        # Some templates are updated and at once added to the next WH, while they are in the cache.
        # They go up and down in turn, so each iteration begins with those that the last left there.
        for done in range(0, TEMPLATES, LANES):
            first = TEMPLATES - LANES - done if iteration % 2 else done
            templates = own.templates[first : first + LANES]
            activations = own.activations[first : first + LANES]
            layers.dot_rows(templates, own.ratio[:], own.update[:])
            update = load(own.update, 0) * load(weights.sparsity, first)
            store(activations, 0, load(activations, 0) * update)
            if iteration < ITERATIONS - 1:
                layers.add_dense(activations, templates, own.estimate)


@kernel
def gather(own: Record, harmonic_share: float32) -> None:
    """Add this step to the harmonic templates' next update, as far as it is free of drums."""
    trust = harmonic_share * harmonic_share / float32(REFRESH_STEPS)
    for template in range(HARMONIC_TEMPLATES):
        weight = trust * own.activations[DRUM_TEMPLATES + template]
        evidence = own.evidence[template]
        for row in range(ROWS):
            evidence[row] += weight * own.ratio[row]


@stage
def refresh(own: Record, weights: Record, banks: int, blend: Floats, adapt: float32) -> None:
    """Rebuild the templates. blend: (banks,), the share of each bank of drum templates.

    The dictionary's harmonic templates are a prior, which keeps the adapted ones off the drums.
    """
    keep = float32(np.exp(-FORGET_SLOWEST - FORGET_RANGE * adapt))
    for index in range(HARMONIC_TEMPLATES):
        template = own.templates[DRUM_TEMPLATES + index]
        adapted, evidence = own.adapted[index], own.evidence[index]
        prior, firmness = weights.harmonic_templates[index], weights.harmonic_prior[index]
        for row in range(ROWS):
            adapted[row] = keep * adapted[row] + adapt * template[row] * evidence[row] + TINY
            template[row] = firmness * prior[row] + adapted[row]
        fill(evidence, ZERO)
        _normalise(template)
    for index in range(DRUM_TEMPLATES):
        template = own.templates[index]
        fill(template, ZERO)
        for bank in range(banks):
            for row in range(ROWS):
                template[row] += blend[bank] * weights.drum_templates[bank, index, row]
        _normalise(template)
    fill(own.sums, TINY)
    for index in range(TEMPLATES):
        layers.add(own.templates[index], own.sums[:])


@kernel
def forget(own: Record) -> None:
    for template in range(HARMONIC_TEMPLATES):
        fill(own.adapted[template], ZERO)
        fill(own.evidence[template], ZERO)


@kernel
def _normalise(template: Floats) -> None:
    whole = summed(template) + TINY
    for row in range(template.size):
        template[row] *= ONE / whole
