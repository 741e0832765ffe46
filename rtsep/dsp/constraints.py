"""Soft constraints on NMF's activations: drums strike and ring, and notes change smoothly."""

from numpy import float32

from rtsep.dsp.base.jit import Floats, Record, kernel
from rtsep.dsp.base.maths import ONE, exp
from rtsep.dsp.layout import DRUM_TEMPLATES, STEP_S, TEMPLATES


@kernel
def hold_decay(activations: Floats, held: Floats, decay: Floats) -> None:
    """Follow a rise at once and a fall slowly (NEMA: Dittmar et al. 2018, eq. 3)."""
    for r in range(activations.size):
        held[r] = max(activations[r], decay[r] * held[r] + (ONE - decay[r]) * activations[r])


@kernel
def smooth(activations: Floats, held: Floats, decay: Floats) -> None:
    """One pole: the causal stand-in for the paper's median filter."""
    for r in range(activations.size):
        held[r] = decay[r] * held[r] + (ONE - decay[r]) * activations[r]


@kernel
def constrain(weights: Record, memory: Record) -> None:
    activations, held, decay, drums = memory.activations, memory.held, memory.decay, DRUM_TEMPLATES
    for r in range(TEMPLATES):
        decay[r] = exp(float32(-1000 * STEP_S) / weights.decay_ms[r])
    hold_decay(activations[:drums], held[:drums], decay[:drums])
    smooth(activations[drums:], held[drums:], decay[drums:])
