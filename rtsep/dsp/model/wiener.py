"""NMF's own mask, from its activations.

Masks are worked on as logits. The Wiener mask d² / (d² + h²) is the sigmoid of 2 log(d / h).
"""

from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import Floats, Record, stage
from rtsep.dsp.base.maths import fill, log, sigmoid
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CYMBALS, KICK, PERCUSSION, PIECES, RECENT_STEPS, SNARE
from rtsep.dsp.model.nmf import DRUM_TEMPLATES, TEMPLATES

LEAST_MAGNITUDE = float32(1e-9)
"""Keeps the logarithm finite."""
_PER_PIECE = DRUM_TEMPLATES // PIECES

WEIGHTS = {"spectra": (TEMPLATES, BANDS)}
"""What each template stands for in the output, which need not be what it matches in the input."""
STATE = record(
    harmonic=(BANDS,),
    # The outputs.
    pieces=(RECENT_STEPS, PIECES, BANDS),  # The magnitude of each kit piece.
    logits=(BANDS,),
    mask=(BANDS,),
)


@stage
def step(own: Record, weights: Record, step: int, activations: Floats) -> None:
    """activations: (64,), after the constraints."""
    pieces = own.pieces[step % RECENT_STEPS]
    for part in range(PIECES + 1):
        is_piece = part < PIECES
        first = part * _PER_PIECE
        end = first + _PER_PIECE if is_piece else TEMPLATES
        magnitudes = pieces[part] if is_piece else own.harmonic[:]
        fill(magnitudes, LEAST_MAGNITUDE)
        layers.add_dense(activations[first:end], weights.spectra[first:end], magnitudes)
    for band in range(BANDS):
        drums = pieces[KICK, band] + pieces[SNARE, band] + pieces[CYMBALS, band]
        drums += pieces[PERCUSSION, band]
        own.logits[band] = float32(2) * log(drums / own.harmonic[band])
        own.mask[band] = sigmoid(own.logits[band])
