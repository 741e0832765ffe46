"""The mask of what the kit-piece knobs add to the drums, or take from them.

Each band's drums are shared among the pieces, by NMF's magnitudes and both networks' residuals.
Someone who closes a knob wants the piece gone, but a plain share leaves all that is in doubt. So a
deep cut over-subtracts: it multiplies its piece's odds against the other pieces, and the drums'
odds against the harmonic stem.

The factors have no formula. They are set so that a closed knob takes its piece down by 10 dB in a
mixture, on kits that were not trained on (`python -m bench SONGS pieces`).
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import ONE, TINY, ZERO, copy, exp, fill, log
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import CYMBALS, KICK, PIECES, SNARE
from rtsep.dsp.model.features.high import LOW_BANDS

# What any piece's odds gain as its knob closes.
_OVER_PIECES, _OVER_HARMONIC = float32(3), float32(24)
# A snare and cymbals hide in a mixture better than a kick does, so under -20 dB theirs gain more.
_SNARE_OVER_PIECES, _SNARE_OVER_HARMONIC = float32(2), float32(150)
_CYMBALS_OVER_PIECES = float32(30)
_CYMBALS_OVER_HARMONIC = np.array([10, 140, 140], float32)
"""For each latency. With more, the mask is so steep that `monitor` roughens a low tone."""
_KICK_WITHOUT_BINS = float32(0.7)
"""A closed kick drops this share of the low bins' correction, which errs towards the bass."""

STATE = record(
    shares=(PIECES, BANDS),  # Their powers, of which only the ratios in a band count.
    # The outputs.
    drum_mask=(BANDS,),  # With the over-subtraction.
    change_mask=(BANDS,),  # Of the input, for what the knobs add to those drums.
    change_gains=(BANDS,),  # The same as a share of the drums, for the low bins.
)


@stage
def share(
    own: Record, refine: float32, nmf_pieces: Floats, gru_residuals: Floats, lstm_residuals: Floats
) -> None:
    """Fill `own.shares`. The last three: (4 pieces, 48)."""
    for piece in range(PIECES):
        for band in range(BANDS):
            residual = gru_residuals[piece, band] + lstm_residuals[piece, band]
            log_magnitude = log(nmf_pieces[piece, band] + TINY)
            own.shares[piece, band] = exp(refine * residual + float32(2) * log_magnitude)


@stage
def step(own: Record, latency: int, knobs: Record, mask: Floats) -> None:
    """From `own.shares` to the outputs. mask: (48,), the drums'."""
    gains = knobs.piece_gains
    for band in range(BANDS):
        snare = _closedness(gains[SNARE])
        cymbals = _closedness(gains[CYMBALS]) if band >= LOW_BANDS else ZERO
        over_pieces = _OVER_PIECES + max(_SNARE_OVER_PIECES * snare, _CYMBALS_OVER_PIECES * cymbals)
        over_harmonic = _OVER_HARMONIC + max(
            _SNARE_OVER_HARMONIC * snare, _CYMBALS_OVER_HARMONIC[latency] * cymbals
        )

        # Sums over the pieces: of their shares, and of the change that their knobs make. Those
        # named `cut` count each piece by its cut's depth cubed, so moderate cuts hardly count.
        shares = cut_shares = change = cut_change = ZERO
        for piece in range(PIECES):
            share = own.shares[piece, band]
            depth = max(ONE - gains[piece], ZERO)
            cut_share = share * depth * depth * depth
            shares = shares + share
            cut_shares = cut_shares + cut_share
            change += (gains[piece] - ONE) * share
            cut_change += (gains[piece] - ONE) * cut_share

        raised = mask[band] * (ONE + over_harmonic * cut_shares / shares)
        drum_mask = own.drum_mask[band] = raised / (raised + ONE - mask[band])
        gain = (change + over_pieces * cut_change) / (shares + over_pieces * cut_shares)
        own.change_mask[band] = drum_mask * gain
        own.change_gains[band] = gain * (ONE - _KICK_WITHOUT_BINS * _closedness(gains[KICK]))


@kernel
def rest(own: Record, mask: Floats) -> None:
    """The outputs while every knob is at 0 dB."""
    copy(mask, own.drum_mask)
    fill(own.change_mask, ZERO)
    fill(own.change_gains, ZERO)


@kernel
def _closedness(gain: float32) -> float32:
    """From 0 at -20 dB to 1 at silence."""
    share = max(ONE - float32(10) * gain, ZERO)
    return share * share * share
