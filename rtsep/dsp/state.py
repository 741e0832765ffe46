"""Joins the stages' records into the engine's whole state: one flat record, with no pointers.

Python, the audio callback and the VST3 all reach it through its address.
"""

from collections.abc import Mapping

import numpy as np

from rtsep.dsp.analysis import (
    bin_map,
    faults,
    input_buffer,
    kam,
    low_spectra,
    lowband,
    phase,
    spectra,
    stereo,
    stft,
)
from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base import fft, quantised
from rtsep.dsp.base.records import array_of, record
from rtsep.dsp.constants import CHUNK, KEPT_SHARES, MAX_CHANNELS, PIECES
from rtsep.dsp.model import (
    band_gru,
    constraints,
    features,
    genre,
    nmf,
    similarity,
    subband_lstm,
    wiener,
)
from rtsep.dsp.setup import SETUP
from rtsep.dsp.synthesis import (
    band_mask,
    complex_mask,
    faders,
    filtering,
    kit_pieces,
    low_correction,
    smoothing,
)

WEIGHT_SHAPES: dict[str, Mapping[str, tuple[int, ...]]] = {
    "nmf": nmf.WEIGHTS,
    "constraints": constraints.WEIGHTS,
    "wiener": wiener.WEIGHTS,
    "genre": genre.WEIGHTS,
    "band_gru": band_gru.WEIGHTS,
    "subband_lstm": subband_lstm.WEIGHTS,
    "complex_mask": complex_mask.WEIGHTS,
}
QUANTISED = {"band_gru": band_gru.QUANTISED, "subband_lstm": subband_lstm.QUANTISED}


def _weights_of(stage: str) -> np.dtype:
    packed = {
        name: quantised.field(WEIGHT_SHAPES[stage][name]) for name in QUANTISED.get(stage, ())
    }
    return record(**{**WEIGHT_SHAPES[stage], **packed})


WEIGHTS = record(banks=np.int64, **{stage: _weights_of(stage) for stage in WEIGHT_SHAPES})

_PLANS = record(
    attack=stft.PLAN,
    short=stft.PLAN,
    long=stft.PLAN,
    kam=kam.PLAN,
    lowband=lowband.PLAN,
    bin_map=bin_map.PLAN,
    filtering=filtering.PLAN,
    low_correction=low_correction.PLAN,
)

_BRANCH = record(spectra=low_spectra.STATE, features=features.STATE, heads=subband_lstm.HEAD_STATE)
_STEM = record(
    filtering=filtering.STATE, complex_mask=complex_mask.STATE, low_correction=low_correction.STATE
)

STAGES = record(
    steps=np.int64,  # That have been analysed.
    is_unfinished=np.int64,  # Whether the last of them has work left that no output needs yet.
    fft_work=fft.WORK,  # All the frames share it.
    # Analysis.
    input=input_buffer.STATE,
    lowband=lowband.STATE,
    stereo=stereo.STATE,
    attack=stft.STATE,
    short=stft.STATE,
    long=stft.STATE,
    faults=faults.STATE,
    kam=kam.STATE,
    phase=phase.STATE,
    spectra=spectra.STATE,
    # The model.
    nmf=nmf.STATE,
    constraints=constraints.STATE,
    wiener=wiener.STATE,
    genre=genre.STATE,
    band_gru=band_gru.STATE,
    branches=array_of(_BRANCH, 2),
    subband_lstm=subband_lstm.STATE,
    query_head=subband_lstm.QUERY_STATE,
    query_mask=complex_mask.STATE,
    similarity=similarity.STATE,
    history_residual=(BANDS,),
    history_mask=complex_mask.STATE,
    # Synthesis.
    smoothing=smoothing.STATE,
    mask_residual=(BANDS,),
    band_mask=band_mask.STATE,
    piece_residuals=(PIECES, BANDS),
    kit_pieces=kit_pieces.STATE,
    drums=_STEM,
    change=_STEM,  # What the kit-piece knobs add to the drums.
    change_hops=np.int64,  # For which that is still worked out.
    spared_bin_gains=(low_spectra.PADDED_BINS,),
    change_bin_gains=(low_spectra.PADDED_BINS,),
    faders=faders.STATE,
)
"""Everything that the music leaves behind. A reset is all zeros."""

STATE = record(
    # Other threads may write these three.
    knobs=faders.KNOB_VALUES,
    wants_reset=np.int64,
    wanted_slot=np.int64,
    slot=np.int64,  # Of the weights that are playing.
    keeps_shares=np.int64,
    kept_shares=(KEPT_SHARES, PIECES, BANDS),
    tracks=(3, MAX_CHANNELS, CHUNK),
    setup=SETUP,
    plans=_PLANS,
    stages=STAGES,
    weights=array_of(WEIGHTS, 2),  # A new dictionary is written while the old one plays.
)
