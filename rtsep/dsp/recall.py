"""KAM with a similarity kernel (Liutkus et al. 2014), on waveforms aligned to the sample.

A drum's low end repeats in phase and the bass under it does not, so the mean of the moments that
are like this one keeps the drum and cancels the bass. The guide is the drums as they are heard now.
The memory holds them as they were heard with hindsight, which makes it `HINDSIGHT` samples late.
An age counts samples back in the memory. Every step does the same work.
"""

import numpy as np
from numpy import float32

from rtsep.dsp import lowband, net
from rtsep.dsp.base.jit import Floats, Record, clear, kernel, stage
from rtsep.dsp.base.lanes import (
    LANES,
    TAGS,
    largest,
    load,
    maximum,
    minimum,
    root,
    splat,
    store,
    tagged,
    total,
)
from rtsep.dsp.base.maths import HALF, ONE, TINY, ZERO, fill, sigmoid
from rtsep.dsp.cues import REFINED
from rtsep.dsp.layout import (
    BANDS,
    BINS,
    COARSE,
    GUIDE_HEAD,
    GUIDE_SPAN,
    LONG,
    LOW,
    LOW_SPAN,
    MATCHES,
    MEMORY_HEAD,
    MIDDLE,
    MIXTURE_CUES,
    NOW,
    PAST,
    PAST_AGE,
    RECALL_SPAN,
    RECALLED_LONG,
    SHORT,
    SPECTRA,
    STEP_S,
    STUDIO,
)
from rtsep.dsp.refiner import LOGIT_SCALE

HINDSIGHT = 17 * LOW
EMPHASIS = float32(0.8)
"""Matching is on `1 - 0.8 z⁻¹`, as the top of a kick places it better than the bottom."""
LEANING = HALF / LOGIT_SCALE
"""From the refiner's mask, as a cue, to its part in a gate."""
WINDOW = (np.sin(np.pi * (np.arange(4 * LOW) + 0.5) / (4 * LOW)) ** 2).astype(np.float32)

_LIKENESS_S = 0.05
_KEEP = float32(np.exp(-STEP_S / _LIKENESS_S))
_KEEP_COARSE = float32(np.sqrt(_KEEP))
_FADE = (_KEEP ** (np.arange(GUIDE_SPAN)[::-1] / LOW)).astype(np.float32)
_COARSE_SPAN, _BLOCK, _BLOCKS, _YOUNGEST = RECALL_SPAN // COARSE, 4 * LANES, 124, 32
_OLDEST = _YOUNGEST + _BLOCKS * _BLOCK
_STEPS = RECALL_SPAN // LOW
_QUIET = float32(0.3)
"""The energy, against the music's level, under which a likeness means little."""
_DOUBT, _HEADROOM = float32(0.02), float32(2)


@stage
def switch(memory: Record) -> None:
    """With the knob at 0 everything is forgotten, and nothing more is done."""
    recall = memory.fine.recall
    if recall.in_use and memory.shaping.recall == 0:
        clear(recall)
        for which in range(2):
            sight = memory.fine.sights[which]
            for row in range(MIXTURE_CUES, len(sight.cues)):
                fill(sight.cues[row], ZERO)
            for channel in range(len(sight.spectra)):
                for row in range(RECALLED_LONG, SPECTRA):
                    fill(sight.spectra[channel, row], ZERO)
    recall.in_use = memory.shaping.recall > 0


@kernel
def _estimate(memory: Record, which: int, column: int) -> None:
    sight = memory.fine.sights[which]
    for k in range(BINS):
        memory.on_bins[0, k] = LEANING * sight.cues[REFINED, k]
    lowband.weigh(memory, sight.outputs, column, ONE, True)


@stage
def search(setup: Record, weights: Record, memory: Record) -> None:
    """Find the moments most like this one, and leave their mean in `recall.mean`."""
    recall, guide, now = memory.fine.recall, memory.fine.recall.guide, memory.steps * LOW
    for b in range(BANDS):
        level = memory.views[SHORT * BANDS + b] / memory.scale
        recall.bands[(memory.steps - 1) % _STEPS, 1, b] = level

    # The newest two steps of the guide are both written anew.
    _estimate(memory, NOW, 0)
    centred = memory.fine.sights[NOW].centred
    lowband.segment(memory, centred, RECALLED_LONG, weights.synthesis[GUIDE_HEAD])
    lowband.shift(guide[:GUIDE_SPAN], LOW)
    for n in range(1, 2 * LOW):
        emphasised = memory.segment[n] - EMPHASIS * memory.segment[n - 1]
        guide[GUIDE_SPAN - 2 * LOW + n] = emphasised / memory.scale
    quiet = _QUIET / (memory.scale * memory.scale)
    _search_coarsely(recall, now // COARSE, float32(COARSE) * quiet)

    energy = splat(ZERO)
    for n in range(0, GUIDE_SPAN, LANES):
        store(recall.sought, n, load(guide, n) * load(_FADE, n))
        energy = energy + load(recall.sought, n) * load(guide, n)
    whole, typical, recall.best = _DOUBT, ZERO, ZERO
    for match in range(MATCHES):
        age, score = _search_finely(recall, now, _next_peak(recall.peaks), total(energy) + quiet)
        recall.ages[match], recall.shares[match] = age, score * score * score
        recall.best = max(recall.best, score)
        whole += recall.shares[match]
        typical += recall.shares[match] * score
    recall.typical = typical / whole
    for match in range(MATCHES):
        recall.shares[match] /= whole

    for channel in range(setup.channels):
        mean, drums = recall.mean[channel], recall.drums[channel]
        fill(mean, ZERO)
        for match in range(MATCHES):
            start = (now - LOW_SPAN - recall.ages[match]) % RECALL_SPAN
            share = splat(recall.shares[match] * memory.shaping.recall)
            for n in range(0, LOW_SPAN, LANES):
                store(mean, n, load(mean, n) + share * load(drums, start + n))


@kernel
def _search_coarsely(recall: Record, now: int, quiet: float32) -> None:
    """Score every fourth age by 2c / (energy now + energy then), which wants the same level as
    well as the same shape, and keep the best of each 93 ms in `recall.peaks`."""
    earlier = later = ZERO
    for n in range(GUIDE_SPAN - LOW, GUIDE_SPAN - COARSE):
        earlier, later = earlier + recall.guide[n], later + recall.guide[n + COARSE]
    recall.guide_energy = _KEEP * recall.guide_energy + earlier * earlier + later * later + TINY
    start, energy = (now - 2 - _OLDEST) % _COARSE_SPAN, splat(recall.guide_energy + quiet)
    for block in range(_BLOCKS):
        best = splat(ZERO)
        for j in range(block * _BLOCK, (block + 1) * _BLOCK, LANES):
            correlation = splat(_KEEP) * load(recall.correlation, j) + splat(TINY)
            correlation = correlation + splat(earlier) * load(recall.coarse, start + j)
            correlation = correlation + splat(later) * load(recall.coarse, start + j + 1)
            store(recall.correlation, j, correlation)
            score = correlation / (energy + load(recall.energies, start + j + 1))
            best = maximum(tagged(score + splat(ONE), j), best)
        recall.peaks[block] = largest(best)


@kernel
def _tag(value: float32) -> int:
    return int(float32(value).view(np.int32) % TAGS)


@kernel
def _next_peak(peaks: Floats) -> int:
    """Take the best peak that is left. One close beside it is the same hit, a cycle off."""
    best = splat(ZERO)
    for n in range(0, peaks.size, LANES):
        best = maximum(load(peaks, n), best)
    j = _tag(largest(best))
    for block in range(max(j // _BLOCK - 1, 0), min(j // _BLOCK + 2, _BLOCKS)):
        if abs(_tag(peaks[block]) - j) < _BLOCK // 2:
            peaks[block] = ZERO
    return (_OLDEST - j) * COARSE


@kernel
def _search_finely(recall: Record, now: int, age: int, energy: float32) -> tuple[int, float32]:
    """The best of the sixteen ages around `age`, and its score."""
    start = (now - GUIDE_SPAN - age - LANES // 2) % RECALL_SPAN
    sought, trace = recall.sought, recall.trace
    a = b = c = d = splat(ZERO)
    for n in range(0, GUIDE_SPAN, 4):
        a = a + splat(sought[n]) * load(trace, start + n)
        b = b + splat(sought[n + 1]) * load(trace, start + n + 1)
        c = c + splat(sought[n + 2]) * load(trace, start + n + 2)
        d = d + splat(sought[n + 3]) * load(trace, start + n + 3)
    correlations = maximum((a + b) + (c + d), splat(TINY))
    lane, then = _tag(largest(tagged(correlations, 0))), splat(ZERO)
    for n in range(0, GUIDE_SPAN, LANES):
        samples = load(trace, start + lane + n)
        then = then + samples * samples * load(_FADE, n)
    score = float32(2) * largest(correlations) / (energy + total(then))
    return age + LANES // 2 - lane, min(score, ONE) if score > float32(0.01) else ZERO


@stage
def consult(setup: Record, memory: Record, which: int) -> None:
    """Give a sight the recalled spectra, and the bands' levels at the same moments."""
    sight, recall = memory.fine.sights[which], memory.fine.recall
    for window in range(2):
        row = RECALLED_LONG + window
        lowband.transform(setup.channels, recall.mean, which, window, sight.spectra, row)
    for channel in range(setup.channels):
        _hold_under(sight.spectra[channel], memory.on_bins[1])
    lowband.centre(setup.channels, memory, sight, RECALLED_LONG, SPECTRA)

    step = memory.steps - 1 - which * PAST_AGE
    for b in range(0, BANDS, LANES):
        drums = mixture = whole = splat(ZERO)
        inverse = splat(TINY)
        for match in range(MATCHES):
            then = recall.bands[
                (step - (recall.ages[match] + HINDSIGHT + LOW // 2) // LOW) % _STEPS
            ]
            share, level = splat(recall.shares[match]), load(then[1], b)
            drums, mixture = drums + share * load(then[0], b), mixture + share * level
            whole, inverse = whole + share, inverse + share / (level + splat(float32(1e-12)))
        # The harmonic mean leans to the moments when the band was quiet.
        for row, mean in ((0, drums), (1, mixture), (2, whole * whole / inverse)):
            store(sight.recalled_bands[row], b, mean)


@kernel
def _hold_under(spectra: Floats, gains: Floats) -> None:
    """Nothing is recalled much louder than the mixture is, so silence stays silent."""
    for row in range(RECALLED_LONG, SPECTRA):
        for k in range(0, BINS, LANES):
            heard = splat(ZERO)
            for own in (LONG, MIDDLE):
                re, im = load(spectra[own], k), load(spectra[own], BINS + k)
                heard = maximum(re * re + im * im, heard)
            re, im = load(spectra[row], k), load(spectra[row], BINS + k)
            room = splat(_HEADROOM) * root(heard / (re * re + im * im + splat(TINY)))
            store(gains, k, minimum(room, splat(ONE)))
        for k in range(BINS):
            spectra[row, k] *= gains[k]
            spectra[row, BINS + k] *= gains[k]


@stage
def memorise(setup: Record, weights: Record, memory: Record) -> None:
    """Write the two steps that hindsight has just finished."""
    recall, sight, at = memory.fine.recall, memory.fine.sights[PAST], memory.steps * LOW
    net.advise(setup, memory, STUDIO, 0)
    for b in range(BANDS):
        memory.advice[b] = sigmoid(memory.refined[STUDIO, b] + memory.advice[b])
    for age in range(PAST_AGE, PAST_AGE + 2):
        bands = recall.bands[(memory.steps - 1 - age) % _STEPS]
        for b in range(0, BANDS, LANES):
            store(bands[0], b, load(memory.advice, b) * load(bands[1], b))

    _estimate(memory, PAST, net.head_of(memory, MEMORY_HEAD)[1])
    centred = splat(ZERO)
    for channel in range(setup.channels):
        lowband.segment(memory, sight.spectra[channel], SPECTRA, weights.synthesis[MEMORY_HEAD])
        drums = load(recall.overlap[channel], 0) + load(memory.segment, 0) * load(WINDOW, 0)
        store(recall.overlap[channel], 0, load(memory.segment, LANES) * load(WINDOW, LANES))
        store(recall.drums[channel], at % RECALL_SPAN, drums)
        _wrap(recall.drums[channel], at % RECALL_SPAN)
        centred = centred + splat(memory.fine.centre[channel]) * drums

    trace = recall.trace[at % RECALL_SPAN :]
    store(trace, 0, centred)
    for n in range(2 * LOW):
        trace[n], recall.newest = trace[n] - EMPHASIS * recall.newest, trace[n]
    _wrap(recall.trace, at % RECALL_SPAN)
    for n in range(0, 2 * LOW, COARSE):
        sample = trace[n] + trace[n + 1] + trace[n + 2] + trace[n + 3]
        recall.energy = _KEEP_COARSE * recall.energy + sample * sample + TINY
        first = (at + n) // COARSE % _COARSE_SPAN
        for place in (first, first + _COARSE_SPAN):
            recall.coarse[place], recall.energies[place] = sample, recall.energy


@kernel
def _wrap(ring: Floats, at: int) -> None:
    if at + RECALL_SPAN < ring.size:
        store(ring, at + RECALL_SPAN, load(ring, at))
