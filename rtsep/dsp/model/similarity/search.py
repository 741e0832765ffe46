"""Finds the six moments of the history that are most like the query: coarsely, then finely.

The score is 2c / (energy now + energy then), for a correlation c. It is 1 only for the same shape
at the same level. A lag counts samples of the low band back in the history.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import lowband
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, TAGS, largest, load, maximum, splat, store, tagged, total
from rtsep.dsp.base.maths import ONE, TINY, ZERO
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.model.similarity.history import COARSE, COARSE_SPAN, EMPHASIS, KEEP, SPAN

MATCHES = 6
"""Twelve separate no better, since the weights fall so steeply with the score."""
QUERY_SPAN = 192
"""70 ms, at whose far end `KEEP` has left a quarter of the weight."""
_FADE = (KEEP ** (np.arange(QUERY_SPAN)[::-1] / PER_STEP)).astype(np.float32)

# These count coarse samples.
_BLOCK = 4 * LANES
"""93 ms. Each block gives one candidate, so that the matches are different hits."""
_YOUNGEST = 32
"""With the history's own delay that is 96 ms, so that a hit does not match its own start."""
_BLOCKS = 124
"""That leaves 896 fine samples of the ring, for a match's span and the history's delay."""
_OLDEST = _YOUNGEST + _BLOCKS * _BLOCK

_QUIET = float32(0.3)
"""Added to the query's energy, against the music's level, so that near silence matches nothing."""
_LEAST_SCORE = float32(0.01)
_NO_MATCH = float32(0.02)
"""The weight of silence among the matches, which is that of one with a score of 0.27."""

MATCHES_STATE = record(
    lags=array_of(np.int64, MATCHES),
    weights=(MATCHES,),  # They add up to under 1, and to far under if no match is good.
    best_score=np.float32,
    typical_score=np.float32,  # The mean, by those weights.
)
STATE = record(
    query=(QUERY_SPAN + LANES,),  # Emphasised, like the history. The newest is last.
    faded_query=(QUERY_SPAN,),
    coarse_energy=np.float32,  # Of the query.
    correlations=(COARSE_SPAN,),  # A running one for each coarse lag, from the oldest.
    peaks=(8 * LANES,),  # Each block's best score, tagged with its index among those.
    first_step=np.int64,  # Of the history that may be matched.
    matches=MATCHES_STATE,  # The output.
)


@kernel
def extend_query(own: Record, grain: Floats, scale: float32) -> None:
    """grain: (16 or more,), the drums' last two steps. The older replaces what the last grain gave.

    `scale` is undone, as the history is at the input's own level.
    """
    lowband.shift(own.query[:QUERY_SPAN])
    newest = own.query[QUERY_SPAN - 2 * PER_STEP :]
    for sample in range(1, 2 * PER_STEP):
        emphasised = grain[sample] - EMPHASIS * grain[sample - 1]
        newest[sample] = emphasised / scale


@kernel
def forget(own: Record, step: int) -> None:
    """Match nothing from before this step. To clear the history would take too long on stage."""
    own.first_step = step


@stage
def find(own: Record, history: Record, step: int, scale: float32) -> None:
    """Fill `own.matches`. `scale` brings the input to the music's level."""
    now = (step + 1) * PER_STEP
    quiet = _QUIET / (scale * scale)
    _score_coarsely(own, history, now // COARSE, float32(COARSE) * quiet)
    longest_lag = now - own.first_step * PER_STEP
    for block in range((_OLDEST - longest_lag // COARSE) // _BLOCK):
        own.peaks[block] = ZERO

    energies = splat(ZERO)
    for at in range(0, QUERY_SPAN, LANES):
        store(own.faded_query, at, load(own.query, at) * load(_FADE, at))
        energies = energies + load(own.faded_query, at) * load(own.query, at)
    energy = total(energies) + quiet

    matches = own.matches
    matches.best_score = ZERO
    whole = _NO_MATCH
    weighted_scores = ZERO
    for match in range(MATCHES):
        lag, score = _refine(
            own.faded_query, history.emphasised, now, _take_peak(own.peaks), energy
        )
        score = score if lag <= longest_lag else ZERO
        matches.lags[match] = lag
        matches.weights[match] = score * score * score  # A few good ones outweigh many fair ones.
        matches.best_score = max(matches.best_score, score)
        whole += matches.weights[match]
        weighted_scores += matches.weights[match] * score
    matches.typical_score = weighted_scores / whole
    for match in range(MATCHES):
        matches.weights[match] /= whole


@kernel
def _score_coarsely(own: Record, history: Record, now: int, quiet: float32) -> None:
    """Add this step's two coarse samples to every lag's correlation, and fill `own.peaks`."""
    earlier = later = ZERO
    for sample in range(QUERY_SPAN - PER_STEP, QUERY_SPAN - COARSE):
        earlier += own.query[sample]
        later += own.query[sample + COARSE]
    own.coarse_energy = KEEP * own.coarse_energy + earlier * earlier + later * later + TINY

    oldest = (now - 2 - _OLDEST) % COARSE_SPAN
    energy = splat(own.coarse_energy + quiet)
    for block in range(_BLOCKS):
        best = splat(ZERO)
        for index in range(block * _BLOCK, (block + 1) * _BLOCK, LANES):
            then = oldest + index
            correlation = splat(KEEP) * load(own.correlations, index) + splat(TINY)
            correlation = correlation + splat(earlier) * load(history.coarse, then)
            correlation = correlation + splat(later) * load(history.coarse, then + 1)
            store(own.correlations, index, correlation)
            half_score = correlation / (energy + load(history.coarse_energies, then + 1))
            best = maximum(tagged(half_score + splat(ONE), index), best)  # Tags need it positive.
        own.peaks[block] = largest(best)


@kernel
def _take_peak(peaks: Floats) -> int:
    """The lag of the best peak that is left. One within half a block of it is the same hit, a cycle
    off, and goes with it."""
    best = splat(ZERO)
    for at in range(0, peaks.size, LANES):
        best = maximum(load(peaks, at), best)
    index = _tag(largest(best))
    for block in range(max(index // _BLOCK - 1, 0), min(index // _BLOCK + 2, _BLOCKS)):
        if abs(_tag(peaks[block]) - index) < _BLOCK // 2:
            peaks[block] = ZERO
    return (_OLDEST - index) * COARSE


@kernel
def _refine(
    query: Floats, history: Floats, now: int, lag: int, energy: float32
) -> tuple[int, float32]:
    """The best of the sixteen lags around `lag`, one in each lane, and its score."""
    longest = lag + LANES // 2
    start = (now - QUERY_SPAN - longest) % SPAN
    a = b = c = d = splat(ZERO)
    for sample in range(0, QUERY_SPAN, 4):
        a = a + splat(query[sample]) * load(history, start + sample)
        b = b + splat(query[sample + 1]) * load(history, start + sample + 1)
        c = c + splat(query[sample + 2]) * load(history, start + sample + 2)
        d = d + splat(query[sample + 3]) * load(history, start + sample + 3)
    correlations = maximum((a + b) + (c + d), splat(TINY))
    lane = _tag(largest(tagged(correlations, 0)))

    energies_then = splat(ZERO)
    for sample in range(0, QUERY_SPAN, LANES):
        then = load(history, start + lane + sample)
        energies_then = energies_then + then * then * load(_FADE, sample)
    score = float32(2) * largest(correlations) / (energy + total(energies_then))
    return longest - lane, min(score, ONE) if score > _LEAST_SCORE else ZERO


@kernel
def _tag(value: float32) -> int:
    return int(float32(value).view(np.int32) % TAGS)
