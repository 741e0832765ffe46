"""The features of each band, and of the twelve high sub-bands, which are three bands each."""

from numpy import float32

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.spectra import ATTACK, SHORT, SPECTRA
from rtsep.dsp.base import layers
from rtsep.dsp.base.jit import Floats, Record, kernel, stage
from rtsep.dsp.base.lanes import LANES, load, maximum, minimum, splat
from rtsep.dsp.base.maths import ONE, ZERO, exp, sigmoid
from rtsep.dsp.base.records import record
from rtsep.dsp.model import band_gru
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
from rtsep.dsp.model.scaling import LEVEL_OFFSET, LEVEL_SCALE, LOGIT_SCALE, level_of_power

LOW_BANDS = 12
"""The bands under about 400 Hz, which are left to the low bins."""
BANDS_EACH = 3
SUBBANDS = (BANDS - LOW_BANDS) // BANDS_EACH

# What each band has. The first six are the levels of the six spectra.
NMF_MASK, GRU_MASK, WIDTH, USUAL_DRUM_LEVEL = range(SPECTRA, SPECTRA + 4)
_OF_MIXTURE = SPECTRA + 4
# And what it has of the neighbours: three levels, how the second fits, and the first against it.
DRUM_LEVEL, MIXTURE_LEVEL, QUIET_LEVEL, MISMATCH, DRUM_SHARE = range(5)
_OF_NEIGHBOURS = 5

# A sub-band has each of those three times over, and three features of its own.
ROWS = Rows()
_FIRST_OF_MIXTURE = ROWS.add("spectrum's level", SPECTRA * BANDS_EACH, is_level=True)
ROWS.add("NMF's mask", BANDS_EACH)
ROWS.add("GRU's mask", BANDS_EACH)
ROWS.add("width", BANDS_EACH)
ROWS.add("usual drum level", BANDS_EACH, is_level=True)
_WHOLE_ONSET = ROWS.add("onset of all bands")
_LOW_MASK = ROWS.add("mask of the low bands")
_FIRST_OF_NEIGHBOURS = ROWS.add("neighbours' level", 3 * BANDS_EACH, is_level=True)
ROWS.add("neighbours' mismatch", BANDS_EACH)
ROWS.add("neighbours' drum share", BANDS_EACH)
_TYPICAL_SCORE = ROWS.add("neighbours' typical score")

_SUREST = float32(8) * LOGIT_SCALE
"""Past a logit of 8, a mask is 0 or 1 to within -70 dB."""

STATE = record(
    attack_means=(BANDS,),
    usual_drums=(BANDS,),  # The drums' mean magnitude.
    mismatch=(BANDS,),
    # The outputs for each band, which the low bins read too.
    of_mixture=(_OF_MIXTURE, BANDS),
    of_neighbours=(_OF_NEIGHBOURS, BANDS),
    mask=(BANDS,),
    onsets=(BANDS,),
    # The output for the network, with a column for each sub-band.
    values=(FEATURES, LANES),
)


@stage
def of_mixture(
    own: Record, band_features: Floats, logits: Floats, widths: Floats, usual_rate: float32
) -> None:
    """band_features: (7, 48), as the GRU read them. logits, widths: (48,)."""
    rows = own.of_mixture
    layers.assign(band_features, rows[:SPECTRA])
    for band in range(BANDS):
        rows[NMF_MASK, band] = min(max(band_features[band_gru.NMF_MASK, band], -_SUREST), _SUREST)
        rows[GRU_MASK, band] = min(max(LOGIT_SCALE * logits[band], -_SUREST), _SUREST)
        rows[WIDTH, band] = float32(2) * min(widths[band], ONE)
        own.mask[band] = sigmoid(logits[band])
        own.attack_means[band] += ONSET_RATE * (rows[ATTACK, band] - own.attack_means[band])
        own.onsets[band] = ONSET_SCALE * (rows[ATTACK, band] - own.attack_means[band])
    for band in range(BANDS):
        magnitude = min(exp(rows[SHORT, band] / LEVEL_SCALE - LEVEL_OFFSET), LOUDEST)
        own.usual_drums[band] += usual_rate * (own.mask[band] * magnitude - own.usual_drums[band])
    for band in range(0, BANDS, LANES):
        usual = load(own.usual_drums, band)
        put(rows, USUAL_DRUM_LEVEL, band, level_of_power(usual * usual + splat(LEAST_POWER)))
    _deal_out(rows[:], own.values[_FIRST_OF_MIXTURE:])

    # A hit shows in all bands at once, and a cymbal is likelier over a kick.
    put(own.values, _WHOLE_ONSET, 0, splat(mean(own.onsets[:])))
    put(own.values, _LOW_MASK, 0, splat(mean(rows[GRU_MASK, :LOW_BANDS])))


@kernel
def of_neighbours(own: Record, magnitudes: Floats, scale: float32, typical_score: float32) -> None:
    """magnitudes: (3, 48), of the neighbours' drums, mixture and quietest mixture, unscaled."""
    rows = own.of_neighbours
    for band in range(0, BANDS, LANES):
        for row in range(DRUM_LEVEL, QUIET_LEVEL + 1):
            magnitude = load(magnitudes[row], band) * splat(scale)
            power = minimum(magnitude * magnitude, splat(float32(1e4)))  # At most 40 dB over.
            put(rows, row, band, level_of_power(power + splat(LEAST_POWER)))
        drums, mixture = load(rows[DRUM_LEVEL], band), load(rows[MIXTURE_LEVEL], band)
        error = mixture - load(own.of_mixture[SHORT], band)
        distance = splat(float32(3)) * maximum(error, splat(ZERO) - error)
        distance = minimum(distance, splat(float32(3)))  # 22 dB off is as wrong as any.
        put(rows, MISMATCH, band, track(own.mismatch, band, distance, TRACKING_RATE))
        put(rows, DRUM_SHARE, band, splat(float32(2)) * (drums - mixture))
    _deal_out(rows[:], own.values[_FIRST_OF_NEIGHBOURS:])
    put(own.values, _TYPICAL_SCORE, 0, splat(float32(2) * typical_score))


@stage
def mean(values: Floats) -> float32:
    whole = ZERO
    for index in range(values.size):
        whole += values[index]
    return whole / float32(values.size)


@stage
def _deal_out(by_band: Floats, by_subband: Floats) -> None:
    """From (features, 48 bands) to (features * 3 members, sub-bands)."""
    for row in range(len(by_band)):
        bands, members = by_band[row, LOW_BANDS:], by_subband[BANDS_EACH * row :]
        for subband in range(SUBBANDS):
            members[0, subband] = bands[BANDS_EACH * subband]
            members[1, subband] = bands[BANDS_EACH * subband + 1]
            members[2, subband] = bands[BANDS_EACH * subband + 2]
