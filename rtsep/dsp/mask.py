"""From activations to masks: NMF's Wiener mask, its refinement, and each kit piece's share of it.

Masks are worked on as logits. The Wiener mask d² / (d² + h²) is the sigmoid of 2 log(d / h).
"""

import numpy as np
from numpy import float32

from rtsep.dsp import net
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.maths import HALF, ONE, TINY, ZERO, add_product, copy, exp, fill, log, sigmoid
from rtsep.dsp.layout import (
    BANDS,
    DRUM_TEMPLATES,
    FIRST_TAP,
    LOW_BANDS,
    MAX_AGE,
    PIECES,
    SHORT,
    STEP_S,
    VIEWS,
)
from rtsep.dsp.refiner import LEVEL_SCALE, LOGIT_SCALE, slot

_TAIL_FALL_DB_PER_S, _TAIL_DB, _TAIL_LOGITS = 40, 9, 6
_ODDS_ON_PIECES, _ODDS_ON_BAND = float32(3), float32(24)
_SNARE_ON_PIECES, _SNARE_ON_BAND = float32(2), float32(150)
_CYMBALS_ON_PIECES, _CYMBALS_ON_BAND = float32(30), np.array([10, 140, 140], float32)
"""For each latency. With more, the mask is so steep that `monitor` roughens a low tone."""
_KICK_ON_BINS = float32(0.7)


@stage
def wiener(weights: Record, memory: Record) -> None:
    """NMF's own mask for this step: as `memory.logits`, and as gains in `memory.plain`."""
    parts, each = memory.parts, DRUM_TEMPLATES // PIECES
    for part in range(PIECES + 1):
        first, last = part * each, (part + 1) * each if part < PIECES else memory.held.size
        fill(parts[part], float32(1e-9))
        add_product(memory.held[first:last], weights.spectra[first:last], parts[part])
    for b in range(BANDS):
        drums = parts[0, b] + parts[1, b] + parts[2, b] + parts[3, b]
        memory.logits[b] = float32(2) * log(drums / parts[PIECES, b])
        memory.plain[b] = sigmoid(memory.logits[b])
    for piece in range(PIECES):
        copy(parts[piece], memory.past_parts[memory.steps % MAX_AGE, piece * BANDS :])


@stage
def drums(setup: Record, memory: Record) -> None:
    """The drum mask of the next hop: from NMF's own, by the `refine` knob, to the net's."""
    logits, refined, shaping = memory.logits, memory.refined[setup.latency], memory.shaping
    local = memory.past_local[slot(memory, FIRST_TAP[setup.latency])]
    net.advise(setup, memory, setup.latency, 0)
    for b in range(BANDS):
        plain = local[VIEWS * BANDS + b] / LOGIT_SCALE
        logits[b] = plain + shaping.refine * (refined[b] + memory.advice[b] - plain)
    _weigh_tails(setup, memory, local)
    for b in range(BANDS):
        wanted = sigmoid(shaping.sharpness * logits[b])
        memory.mask[b] = wanted + memory.handover * (memory.mask[b] - wanted)
    copy(memory.mask, memory.masks[0])
    memory.handover = max(memory.handover - float32(0.02), ZERO)


@kernel
def _weigh_tails(setup: Record, memory: Record, local: Floats) -> None:
    """The `decay` knob: push the mask up or down where a band's drums are past their peak."""
    neper = float32(20 / np.log(10))
    fall = float32(_TAIL_FALL_DB_PER_S * STEP_S * setup.hop / setup.step) / neper
    push = float32(_TAIL_LOGITS) * (memory.shaping.decay - HALF)
    for b in range(BANDS):
        level = local[SHORT * BANDS + b] / LEVEL_SCALE + log(sigmoid(memory.logits[b]))
        memory.peaks[b] = max(level, memory.peaks[b] - fall)
        under_db = (memory.peaks[b] - level) * neper
        memory.pushes[b] = push * min(under_db / float32(_TAIL_DB), ONE)
        memory.logits[b] += memory.pushes[b]


@stage
def trim(setup: Record, weights: Record, memory: Record) -> None:
    """The mask of what the kit-piece knobs add to the drums, or take from them.

    Someone who closes a knob wants the piece gone, so a deep cut also raises its piece's odds in
    every doubtful band, against the other pieces and against the band. A snare and cymbals hide
    better than a kick does, so theirs rise again under -20 dB. There a kick heeds the fine bins
    less, as they hand what is in doubt back to the bass.
    """
    shares, now = memory.shares, slot(memory, FIRST_TAP[setup.latency])
    gains = memory.shaping.pieces
    copy(weights.piece_bias, shares)
    add_product(memory.past_context[now], weights.piece_weights, shares)
    for piece in range(PIECES):
        net.advise(setup, memory, setup.latency, 1 + piece)
        for b in range(BANDS):
            shares[piece * BANDS + b] += memory.advice[b]
    for n in range(shares.size):
        shares[n] = exp(
            memory.shaping.refine * shares[n] + float32(2) * log(memory.past_parts[now, n] + TINY)
        )
    for b in range(BANDS):
        snare, cymbals = _shut(gains[1]), _shut(gains[2]) if b >= LOW_BANDS else ZERO
        on_pieces = _ODDS_ON_PIECES + max(_SNARE_ON_PIECES * snare, _CYMBALS_ON_PIECES * cymbals)
        on_band = _ODDS_ON_BAND + max(
            _SNARE_ON_BAND * snare, _CYMBALS_ON_BAND[setup.latency] * cymbals
        )
        plain, cut, added, added_by_cut = ZERO, ZERO, ZERO, ZERO
        for piece in range(PIECES):
            depth, share = max(ONE - gains[piece], ZERO), shares[piece * BANDS + b]
            doubt = share * depth * depth * depth
            plain, cut = plain + share, cut + doubt
            added += (gains[piece] - ONE) * share
            added_by_cut += (gains[piece] - ONE) * doubt
        odds = memory.mask[b] * (ONE + on_band * cut / plain)
        found = memory.masks[0, b] = odds / (odds + ONE - memory.mask[b])
        leaning = (added + on_pieces * added_by_cut) / (plain + on_pieces * cut)
        memory.masks[1, b] = found * leaning
        memory.leanings[b] = leaning * (ONE - _KICK_ON_BINS * _shut(gains[0]))


@kernel
def _shut(gain: float32) -> float32:
    """From 0 at -20 dB to 1 at silence."""
    share = max(ONE - float32(10) * gain, ZERO)
    return share * share * share
