"""What the net is told about each low bin and each band: levels, rises and relative phases.

Every cue is of about unit size, and none changes with the input's gain or polarity. A dictionary
is fitted to the order of the rows. A ratio of two phasors takes two.

    Row    Of a low bin
    0      the refiner's mask
    1-6    the level through each window, and how it has risen
    7-14   for the two longer windows: the turn since the last look, and what was not foretold
    15-21  each window's phase against the longer one's; the next bin's phase and level
    22-24  the usual level of the mixture and of the drums; the step up from the bin below
    25-31  NMF's mask and the stereo width; the rise, mask and level of the bands above
    32-41  the recalled bands; for two windows the recalled level, what it leaves, and its phase
    42-47  one recalled window against the other, the fit of late, the matches' scores, and 1

    Row    Of each of a high token's three bands
    0-29   the six views, NMF's and the refiner's masks, the width, the drums' usual level
    30-31  once for the token: the rise of all bands, and the mask of the low ones
    32-47  the recalled drums, mixture and quietest mixture, their misfit and share; the score
"""

import numpy as np
from numpy import float32

from rtsep.dsp import lowband
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, Lanes, load, maximum, minimum, octaves, root, splat, store
from rtsep.dsp.base.maths import HALF, ONE, ZERO, copy, exp, sigmoid
from rtsep.dsp.layout import (
    ATTACK,
    BANDS,
    BINS,
    BRIEF,
    FIRST_COLUMN,
    GROUP,
    LIVE,
    LONG,
    LOW_BANDS,
    MAX_AGE,
    MIDDLE,
    MIXTURE_CUES,
    NOW,
    PAST_AGE,
    RECALLED_LONG,
    RECALLED_MIDDLE,
    SHORT,
    SPECTRUM,
    STEP_S,
    STUDIO,
    TOKENS,
    VIEWS,
)
from rtsep.dsp.refiner import LEVEL_OFFSET, LEVEL_SCALE, LOGIT_SCALE

Phasor = tuple[Lanes, Lanes]

REFINED = 0
"""The row of a low token's cues that holds the refiner's mask."""
LEVELS = ((1, 2, 3, 22, 23, 31, 32, 33, 34, 35, 38, 39), (*range(18), 27, 28, 29, *range(32, 41)))
"""The rows that hold levels, in each tower."""
_SURE = float32(8) * LOGIT_SCALE
_FLOOR, _PER_OCTAVE = float32(1e-5), float32(LEVEL_SCALE * np.log(2) / 2)
_RECENT, _TRACKING, _USUAL = float32(0.25), float32(0.15), float32(STEP_S / 3)
_PER_BAND, _RECALLED_PER_BAND = 10, 5
_MIDS, _HIGHS = 16, 30
# How far each bin turns between two looks: one step for the present, and two for the past.
_ANGLES = 2 * np.pi * np.outer([1, 2], np.arange(1, 33)) / 16
_TURNS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)


@kernel
def _phasor(spectra: Floats, row: int, k: int) -> Phasor:
    return load(spectra, row * SPECTRUM + k), load(spectra, row * SPECTRUM + BINS + k)


@kernel
def _power(x: Phasor) -> Lanes:
    return x[0] * x[0] + x[1] * x[1] + splat(_FLOOR)


@kernel
def _against(x: Phasor, y: Phasor) -> Phasor:
    """x times the conjugate of y."""
    return x[0] * y[0] + x[1] * y[1], x[1] * y[0] - x[0] * y[1]


@kernel
def _level(power: Lanes) -> Lanes:
    return splat(_PER_OCTAVE) * octaves(power) + splat(LEVEL_SCALE * LEVEL_OFFSET)


@kernel
def _put(cues: Floats, row: int, k: int, value: Lanes) -> None:
    store(cues, row * cues.shape[1] + k, value)


@kernel
def _put_ratio(cues: Floats, row: int, k: int, x: Phasor, size: Lanes) -> None:
    _put(cues, row, k, x[0] / size)
    _put(cues, row + 1, k, x[1] / size)


@kernel
def _put_angle(cues: Floats, row: int, k: int, x: Phasor, y: Phasor) -> None:
    _put_ratio(cues, row, k, _against(x, y), root(_power(x) * _power(y)))


@kernel
def _follow(means: Floats, k: int, new: Lanes, rate: float32) -> Lanes:
    mean = load(means, k) + splat(rate) * (new + splat(float32(1e-12)) - load(means, k))
    store(means, k, mean)
    return mean


@stage
def of_mixture(setup: Record, memory: Record, which: int) -> None:
    """Fill a sight's first rows of cues, from its spectra of the mixture and from the views."""
    sight = memory.fine.sights[which]
    sight.looks += 1
    usual = max(ONE / float32(sight.looks), _USUAL * float32(1 + which))
    _of_bands(setup, memory, which, usual)
    cues, spectra = sight.cues, sight.centred
    for k in range(0, BINS, LANES):
        for window in range(3):
            level = _level(_power(_phasor(spectra, window, k)))
            _put(cues, 1 + window, k, level)
            recent = _follow(sight.recent[window], k, level, _RECENT)
            _put(cues, 4 + window, k, splat(float32(4)) * (level - recent))
        for window in range(2):
            _of_advance(sight, which, window, k)
        long, middle = _phasor(spectra, LONG, k), _phasor(spectra, MIDDLE, k)
        _put_angle(cues, 15, k, middle, long)
        _put_angle(cues, 17, k, _phasor(spectra, BRIEF, k), middle)
        _put_angle(cues, 19, k, _phasor(spectra, LONG, k + 1), long)
        above = _level(_power(_phasor(spectra, LONG, k + 1))) - _level(_power(long))
        _put(cues, 21, k, splat(float32(3)) * above)
        size, drums = minimum(root(_power(middle)), splat(float32(30))), load(sight.on_bins[0], k)
        for row, new in ((0, size), (1, size * drums)):
            mean = _follow(sight.usual_bins[row], k, new, usual)
            _put(cues, 22 + row, k, _level(mean * mean + splat(_FLOOR)))
    # The last bin has none above it, and the step up from one bin is the step down from the next.
    cues[19, BINS - 1] = cues[20, BINS - 1] = cues[21, BINS - 1] = cues[24, 0] = ZERO
    copy(cues[21, : BINS - 1], cues[24, 1:])
    for n in range(0, 2 * SPECTRUM, LANES):
        store(sight.previous, n, load(spectra, n))


@kernel
def _of_advance(sight: Record, which: int, window: int, k: int) -> None:
    """How far a bin has turned since the last look, and what its turning did not foretell."""
    now, last = _phasor(sight.centred, window, k), _phasor(sight.previous, window, k)
    cues, turns, advance = sight.cues, sight.turns[window], _against(now, last)
    own = load(_TURNS[which, 0], k), load(_TURNS[which, 1], k)
    _put_ratio(cues, 7 + 4 * window, k, _against(advance, own), root(_power(now) * _power(last)))
    weight = load(turns[2], k) + splat(_FLOOR)
    foretold = _against(
        last, (load(turns[0], k) / weight, splat(ZERO) - load(turns[1], k) / weight)
    )
    news = now[0] - foretold[0], now[1] - foretold[1]
    size = splat(float32(0.25)) * _power(now) + _power(news)
    _put_ratio(cues, 9 + 4 * window, k, _against(news, now), size)
    _follow(turns[0], k, advance[0], _TRACKING)
    _follow(turns[1], k, advance[1], _TRACKING)
    _follow(turns[2], k, splat(HALF) * (_power(now) + _power(last)), _TRACKING)


@stage
def _of_bands(setup: Record, memory: Record, which: int, usual: float32) -> None:
    """The high tokens' cues, and those that the low ones take from the bands."""
    sight = memory.fine.sights[which]
    slot = (memory.steps - 1 - which * PAST_AGE) % MAX_AGE
    local, logits = memory.past_local[slot], memory.refined[LIVE if which == NOW else STUDIO]
    cues, rows, gains, rises = sight.cues, sight.on_bands, sight.on_bands[10], sight.on_bands[11]
    for n in range(0, VIEWS * BANDS, LANES):
        store(rows, n, load(local, n))
    for b in range(BANDS):
        rows[6, b] = min(max(local[VIEWS * BANDS + b], -_SURE), _SURE)
        rows[7, b] = min(max(LOGIT_SCALE * logits[b], -_SURE), _SURE)
        rows[8, b] = float32(2) * min(memory.past_width[slot, b], ONE)
        gains[b] = sigmoid(logits[b])
        sight.recent_bands[b] += _RECENT * (rows[ATTACK, b] - sight.recent_bands[b])
        rises[b] = float32(4) * (rows[ATTACK, b] - sight.recent_bands[b])
    for b in range(BANDS):
        size = min(exp(rows[SHORT, b] / LEVEL_SCALE - LEVEL_OFFSET), float32(30))
        sight.usual_bands[b] += usual * (gains[b] * size - sight.usual_bands[b])
    for b in range(0, BANDS, LANES):
        mean = load(sight.usual_bands, b)
        store(rows[9], b, _level(mean * mean + splat(_FLOOR)))
    _group(rows, _PER_BAND, cues, 0)

    lowband.on_bins(setup, gains, sight.on_bins[0])
    for row, source in ((REFINED, 7), (25, 6), (26, 8)):
        lowband.on_bins(setup, rows[source], cues[row, :32])
    # A beater's click is the first sign of a kick, and a kick is a sign of the cymbal over it.
    high = FIRST_COLUMN[1]
    for row, column, source, first, end in (
        (27, 0, 11, _MIDS, _HIGHS),
        (28, 0, 11, _HIGHS, BANDS),
        (29, 0, 7, _MIDS, _HIGHS),
        (30, 0, 7, _HIGHS, BANDS),
        (31, 0, SHORT, _HIGHS, BANDS),
        (30, high, 11, 0, BANDS),
        (31, high, 7, 0, LOW_BANDS),
    ):
        whole = ZERO
        for b in range(first, end):
            whole += rows[source, b]
        for k in range(0, LANES if column else BINS, LANES):
            _put(cues, row, column + k, splat(whole / float32(end - first)))


@stage
def _group(rows: Floats, count: int, cues: Floats, first: int) -> None:
    """Deal `count` values for each band out to the high tokens."""
    for row in range(count):
        for member in range(GROUP):
            for token in range(TOKENS - BINS):
                value = rows[row, LOW_BANDS + GROUP * token + member]
                cues[first + GROUP * row + member, FIRST_COLUMN[1] + token] = value


@stage
def of_recall(setup: Record, memory: Record, which: int) -> None:
    """Fill a sight's last rows of cues: what was recalled, and how well it fits the mixture."""
    sight, recall = memory.fine.sights[which], memory.fine.recall
    cues, spectra, rows = sight.cues[MIXTURE_CUES:], sight.centred, sight.on_bands
    for b in range(0, BANDS, LANES):
        heard, recalled = load(rows[SHORT], b), sight.recalled_bands
        for row in range(3):
            size = load(recalled[row], b) * splat(memory.scale)
            _put(rows, row, b, _level(minimum(size * size, splat(float32(1e4))) + splat(_FLOOR)))
        miss = load(rows[1], b) - heard
        miss = splat(float32(3)) * maximum(miss, splat(ZERO) - miss)
        _put(rows, 3, b, _follow(sight.mismatch, b, minimum(miss, splat(float32(3))), _TRACKING))
        _put(rows, 4, b, splat(float32(2)) * (load(rows[0], b) - load(rows[1], b)))
    _group(rows, _RECALLED_PER_BAND, cues, 0)
    _put(cues, 15, FIRST_COLUMN[1], splat(float32(2) * recall.typical))

    for row in range(2):
        lowband.on_bins(setup, rows[row], cues[row, :32])
    for k in range(0, BINS, LANES):
        for window in range(2):
            x, r = _phasor(spectra, window, k), _phasor(spectra, RECALLED_LONG + window, k)
            _put(cues, 2 + 4 * window, k, _level(_power(r)))
            _put(cues, 3 + 4 * window, k, _level(_power((x[0] - r[0], x[1] - r[1]))))
            size = splat(HALF) * (_power(x) + _power(r))
            _put_ratio(cues, 4 + 4 * window, k, _against(r, x), size)
        middle = _phasor(spectra, RECALLED_MIDDLE, k)
        _put_angle(cues, 10, k, middle, _phasor(spectra, RECALLED_LONG, k))
        _put(cues, 12, k, _follow(sight.agreement, k, load(cues[8], k), _TRACKING))
        for row, value in ((13, recall.best + recall.best), (14, recall.typical + recall.typical)):
            _put(cues, row, k, splat(value))
        _put(cues, 15, k, splat(ONE))
    for n in range(0, cues.size, LANES):
        store(cues, n, load(cues, n) * splat(memory.shaping.recall))
