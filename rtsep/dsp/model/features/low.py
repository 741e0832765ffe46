"""The features of the 24 low bins: levels, onsets and relative phases.

A complex number takes two rows, and is divided by its terms' size, so it lies near the unit circle.
"""

import numpy as np
from numpy import float32

from rtsep.dsp.analysis import bin_map
from rtsep.dsp.analysis.low_spectra import (
    BINS,
    BRIEF,
    LONG,
    MIDDLE,
    NEIGHBOUR_WINDOWS,
    NEIGHBOURS_LONG,
    NEIGHBOURS_MIDDLE,
    PADDED_BINS,
    SPECTRUM,
    WINDOWS,
)
from rtsep.dsp.analysis.spectra import SHORT
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, Lanes, load, minimum, root, splat
from rtsep.dsp.base.maths import HALF, ONE, ZERO, copy, fill
from rtsep.dsp.base.records import record
from rtsep.dsp.constants import LOOK_AHEAD_STRIDE
from rtsep.dsp.model.features import high
from rtsep.dsp.model.features.rows import (
    FEATURES,
    LEAST_POWER,
    LOUDEST,
    ONSET_RATE,
    ONSET_SCALE,
    TRACKING_RATE,
    Rows,
    put,
    track,
)
from rtsep.dsp.model.scaling import level_of_power

Complex = tuple[Lanes, Lanes]

ROWS = Rows()
GRU_MASK = ROWS.add("GRU's mask")
_LEVEL = ROWS.add("level", WINDOWS, is_level=True)
_ONSET = ROWS.add("onset", WINDOWS)
_ADVANCE = ROWS.add("phase advance, long", 2)  # Less that of the bin's own frequency.
_DEVIATION = ROWS.add("deviation, long", 2)  # What that advance of late did not predict.
_ADVANCE_STRIDE = ROWS.add("phase advance, middle", 2) - _ADVANCE  # From long to middle.
ROWS.add("deviation, middle", 2)
# Through a shorter window a hit has another phase, and a steady note the same.
_MIDDLE_PHASE = ROWS.add("phase, middle against long", 2)
_BRIEF_PHASE = ROWS.add("phase, brief against middle", 2)
# A note is a peak of a few bins, and a hit is a slope whose phase tells when it began.
_NEXT_BIN_PHASE = ROWS.add("phase, next bin against this", 2)
_SLOPE_ABOVE = ROWS.add("level, next bin against this")
_USUAL_LEVEL = ROWS.add("usual level", is_level=True)
_USUAL_DRUM_LEVEL = ROWS.add("usual drum level", is_level=True)
_SLOPE_BELOW = ROWS.add("level, this bin against the last")
_NMF_MASK = ROWS.add("NMF's mask")
_WIDTH = ROWS.add("width")
_MID_ONSET = ROWS.add("onset of the mids")
_HIGH_ONSET = ROWS.add("onset of the highs")
_MID_MASK = ROWS.add("mask of the mids")
_HIGH_MASK = ROWS.add("mask of the highs")
_HIGH_LEVEL = ROWS.add("level of the highs", is_level=True)

_BAND_DRUM_LEVEL = ROWS.add("neighbours' drum level, from the bands", is_level=True)
_BAND_MIXTURE_LEVEL = ROWS.add("neighbours' mixture level, from the bands", is_level=True)
_NEIGHBOURS_LEVEL = ROWS.add("neighbours' level, long", is_level=True)
_RESIDUAL_LEVEL = ROWS.add("level without the neighbours, long", is_level=True)
_COHERENCE = ROWS.add("neighbours' coherence, long", 2)
_NEIGHBOURS_STRIDE = ROWS.add("neighbours' level, middle", is_level=True) - _NEIGHBOURS_LEVEL
ROWS.add("level without the neighbours, middle", is_level=True)
_MIDDLE_COHERENCE = ROWS.add("neighbours' coherence, middle", 2)
_NEIGHBOURS_PHASE = ROWS.add("neighbours' phase, middle against long", 2)
_RECENT_COHERENCE = ROWS.add("neighbours' coherence of late")
_BEST_SCORE = ROWS.add("neighbours' best score")
_TYPICAL_SCORE = ROWS.add("neighbours' typical score")
_RECALL = ROWS.add("recall knob")

_MIDS, _HIGHS = 16, 30
"""The bands at which those start, at 0.6 and 2.7 kHz."""
_PHASE_WINDOWS = 2
"""The long and the middle one. The brief one is too wide for its phase to mean much."""
# (branch, cosine and sine, bins): how far each bin's own frequency advances from one step of the
# branch to its next. The first bin takes 16 steps for a cycle.
_ANGLES = 2 * np.pi * np.outer([1, LOOK_AHEAD_STRIDE], np.arange(1, PADDED_BINS + 1)) / 16
_OWN_ADVANCES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1).astype(np.float32)
_RE, _IM, _POWER = range(3)

STATE = record(
    previous=(_PHASE_WINDOWS + 1, SPECTRUM),  # The last spectra. Lanes reach into a spare row.
    advance_means=(_PHASE_WINDOWS, 3, PADDED_BINS),
    level_means=(WINDOWS, PADDED_BINS),
    usual=(2, PADDED_BINS),  # The mean magnitudes of the mixture and of the drums.
    coherence_mean=(PADDED_BINS,),
    mask=(PADDED_BINS,),
    values=(FEATURES, PADDED_BINS),  # The output, with a column for each bin.
)


@stage
def of_mixture(
    own: Record, table: Record, branch: int, spectra: Floats, bands: Record, usual_rate: float32
) -> None:
    """spectra: (5, 48), centred. bands: `high`'s state. table: `bin_map`'s plan."""
    values = own.values
    _of_bands(own, table, bands)
    for bin in range(0, BINS, LANES):
        for window in range(WINDOWS):
            level = level_of_power(_power(_complex(spectra, window, bin)))
            put(values, _LEVEL + window, bin, level)
            mean = track(own.level_means[window], bin, level, ONSET_RATE)
            put(values, _ONSET + window, bin, splat(ONSET_SCALE) * (level - mean))
        for window in range(_PHASE_WINDOWS):
            _of_advance(own, branch, _complex(spectra, window, bin), window, bin)

        long, middle = _complex(spectra, LONG, bin), _complex(spectra, MIDDLE, bin)
        next_bin = _complex(spectra, LONG, bin + 1)
        _put_phase(values, _MIDDLE_PHASE, bin, middle, long)
        _put_phase(values, _BRIEF_PHASE, bin, _complex(spectra, BRIEF, bin), middle)
        _put_phase(values, _NEXT_BIN_PHASE, bin, next_bin, long)
        slope = level_of_power(_power(next_bin)) - level_of_power(_power(long))
        put(values, _SLOPE_ABOVE, bin, splat(float32(3)) * slope)

        magnitude = minimum(root(_power(middle)), splat(LOUDEST))
        drums = magnitude * load(own.mask, bin)
        for stem, row, new in ((0, _USUAL_LEVEL, magnitude), (1, _USUAL_DRUM_LEVEL, drums)):
            usual = track(own.usual[stem], bin, new, usual_rate)
            put(values, row, bin, level_of_power(usual * usual + splat(LEAST_POWER)))

    # The last bin has none above it, and the first none below.
    last = BINS - 1
    values[_NEXT_BIN_PHASE + _RE, last] = values[_NEXT_BIN_PHASE + _IM, last] = ZERO
    values[_SLOPE_ABOVE, last] = values[_SLOPE_BELOW, 0] = ZERO
    copy(values[_SLOPE_ABOVE, :last], values[_SLOPE_BELOW, 1:])
    layers.assign(spectra[:_PHASE_WINDOWS], own.previous[:_PHASE_WINDOWS])


@kernel
def _of_bands(own: Record, table: Record, bands: Record) -> None:
    values, by_band = own.values, bands.of_mixture
    bin_map.at_bins(table, bands.mask[:], own.mask[:])
    for row, source in (
        (GRU_MASK, high.GRU_MASK),
        (_NMF_MASK, high.NMF_MASK),
        (_WIDTH, high.WIDTH),
    ):
        bin_map.at_bins(table, by_band[source], values[row])
    # A beater's click comes before the kick's body, so each bin is told about the bands above it.
    fill(values[_MID_ONSET], high.mean(bands.onsets[_MIDS:_HIGHS]))
    fill(values[_HIGH_ONSET], high.mean(bands.onsets[_HIGHS:]))
    fill(values[_MID_MASK], high.mean(by_band[high.GRU_MASK, _MIDS:_HIGHS]))
    fill(values[_HIGH_MASK], high.mean(by_band[high.GRU_MASK, _HIGHS:]))
    fill(values[_HIGH_LEVEL], high.mean(by_band[SHORT, _HIGHS:]))


@kernel
def _of_advance(own: Record, branch: int, now: Complex, window: int, bin: int) -> None:
    """How far the phase has advanced since the branch's last step, and what was not predicted."""
    last = _complex(own.previous, window, bin)
    advance = _times_conjugate(now, last)
    own_advance = load(_OWN_ADVANCES[branch, _RE], bin), load(_OWN_ADVANCES[branch, _IM], bin)
    offset = window * _ADVANCE_STRIDE
    size = root(_power(now) * _power(last))
    _put_ratio(own.values, _ADVANCE + offset, bin, _times_conjugate(advance, own_advance), size)

    means = own.advance_means[window]
    weight = load(means[_POWER], bin) + splat(LEAST_POWER)
    conjugate = load(means[_RE], bin) / weight, splat(ZERO) - load(means[_IM], bin) / weight
    deviation = _minus(now, _times_conjugate(last, conjugate))
    # This divisor holds the ratio within 1, which it reaches when half of the bin is unpredicted.
    size = splat(float32(0.25)) * _power(now) + _power(deviation)
    _put_ratio(own.values, _DEVIATION + offset, bin, _times_conjugate(deviation, now), size)

    track(means[_RE], bin, advance[_RE], TRACKING_RATE)
    track(means[_IM], bin, advance[_IM], TRACKING_RATE)
    track(means[_POWER], bin, splat(HALF) * (_power(now) + _power(last)), TRACKING_RATE)


@kernel
def of_neighbours(
    own: Record,
    table: Record,
    spectra: Floats,
    bands: Record,
    best_score: float32,
    typical_score: float32,
) -> None:
    """What the neighbours hold, and how well that fits the mixture. As for `of_mixture`."""
    values = own.values
    bin_map.at_bins(table, bands.of_neighbours[high.DRUM_LEVEL], values[_BAND_DRUM_LEVEL])
    bin_map.at_bins(table, bands.of_neighbours[high.MIXTURE_LEVEL], values[_BAND_MIXTURE_LEVEL])
    for bin in range(0, BINS, LANES):
        for window in range(NEIGHBOUR_WINDOWS):
            offset = window * _NEIGHBOURS_STRIDE
            mixture = _complex(spectra, LONG + window, bin)
            neighbours = _complex(spectra, NEIGHBOURS_LONG + window, bin)
            residual = _minus(mixture, neighbours)
            put(values, _NEIGHBOURS_LEVEL + offset, bin, level_of_power(_power(neighbours)))
            put(values, _RESIDUAL_LEVEL + offset, bin, level_of_power(_power(residual)))
            size = splat(HALF) * (_power(mixture) + _power(neighbours))
            _put_ratio(
                values, _COHERENCE + offset, bin, _times_conjugate(neighbours, mixture), size
            )
        middle = _complex(spectra, NEIGHBOURS_MIDDLE, bin)
        _put_phase(values, _NEIGHBOURS_PHASE, bin, middle, _complex(spectra, NEIGHBOURS_LONG, bin))
        in_phase = load(values[_MIDDLE_COHERENCE + _RE], bin)
        put(values, _RECENT_COHERENCE, bin, track(own.coherence_mean, bin, in_phase, TRACKING_RATE))
    fill(values[_BEST_SCORE], float32(2) * best_score)
    fill(values[_TYPICAL_SCORE], float32(2) * typical_score)
    fill(values[_RECALL], ONE)  # Like all of these, it is then scaled by the knob.


@kernel
def _complex(spectra: Floats, row: int, bin: int) -> Complex:
    return load(spectra, row * SPECTRUM + bin), load(spectra, row * SPECTRUM + BINS + bin)


@kernel
def _power(x: Complex) -> Lanes:
    return x[_RE] * x[_RE] + x[_IM] * x[_IM] + splat(LEAST_POWER)


@kernel
def _minus(x: Complex, y: Complex) -> Complex:
    return x[_RE] - y[_RE], x[_IM] - y[_IM]


@kernel
def _times_conjugate(x: Complex, y: Complex) -> Complex:
    return x[_RE] * y[_RE] + x[_IM] * y[_IM], x[_IM] * y[_RE] - x[_RE] * y[_IM]


@kernel
def _put_ratio(values: Floats, row: int, bin: int, x: Complex, size: Lanes) -> None:
    put(values, row + _RE, bin, x[_RE] / size)
    put(values, row + _IM, bin, x[_IM] / size)


@kernel
def _put_phase(values: Floats, row: int, bin: int, x: Complex, y: Complex) -> None:
    """The phase of x against that of y."""
    _put_ratio(values, row, bin, _times_conjugate(x, y), root(_power(x) * _power(y)))
