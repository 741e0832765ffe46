"""Soft constraints on NMF's activations: drums strike and ring, and notes change smoothly."""

from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel
from rtsep.dsp.base.maths import ONE, exp
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import STEP_S
from rtsep.dsp.model.nmf import DRUM_TEMPLATES, TEMPLATES

WEIGHTS = {"decay_ms": (TEMPLATES,)}
STATE = record(decays=(TEMPLATES,), activations=(TEMPLATES,))  # The second is the output.


@kernel
def step(own: Record, weights: Record, activations: Floats) -> None:
    """activations: (64,), NMF's own."""
    held, decays = own.activations, own.decays
    for template in range(TEMPLATES):
        decays[template] = exp(float32(-1000 * STEP_S) / weights.decay_ms[template])
    # Follow a rise at once and a fall slowly (NEMA: Dittmar et al. 2018, eq. 3).
    for drum in range(DRUM_TEMPLATES):
        smoothed = decays[drum] * held[drum] + (ONE - decays[drum]) * activations[drum]
        held[drum] = max(activations[drum], smoothed)
    # One pole: the causal stand-in for the paper's median filter.
    for note in range(DRUM_TEMPLATES, TEMPLATES):
        held[note] = decays[note] * held[note] + (ONE - decays[note]) * activations[note]
