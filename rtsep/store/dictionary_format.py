"""The arrays of a dictionary file, which are stored data, and what the code calls each of them.

In the code, an array's name is its stage's and then its own, as in "nmf.sparsity". The order of the
features that the arrays are trained on is stored data too. `dsp/model/features/` declares it.
"""

from rtsep.dsp import state
from rtsep.offline import cnn

VERSION = 3

_FORMAT_1 = {
    "row_weights": "nmf.row_weights",
    "drum_templates": "nmf.drum_templates",
    "harmonic_templates": "nmf.harmonic_templates",
    "harmonic_prior": "nmf.harmonic_prior",
    "sparsity": "nmf.sparsity",
    "decay_ms": "constraints.decay_ms",
    "spectra": "wiener.spectra",
    "bank_weights": "genre.score_weights",
    "bank_bias": "genre.score_bias",
    "input_weights": "band_gru.input_weights",
    "input_bias": "band_gru.input_bias",
    "gate_weights": "band_gru.gate_weights",
    "gate_bias": "band_gru.gate_bias",
    "mix_weights": "band_gru.mix_weights",
    "mix_bias": "band_gru.mix_bias",
    "tap_weights": "band_gru.tap_weights",
    "tap_local": "band_gru.tap_gains",
    "tap_bias": "band_gru.tap_bias",
    "piece_weights": "band_gru.piece_weights",
    "piece_bias": "band_gru.piece_bias",
}
_FORMAT_2 = _FORMAT_1 | {
    "cue_weights": "subband_lstm.input_weights",
    "cue_bias": "subband_lstm.input_bias",
    "near_weights": "subband_lstm.conv_weights",
    "near_bias": "subband_lstm.conv_bias",
    "cell_weights": "subband_lstm.subband_weights",
    "cell_bias": "subband_lstm.subband_bias",
    "gather_weights": "subband_lstm.gather_weights",
    "core_weights": "subband_lstm.fullband_weights",
    "core_bias": "subband_lstm.fullband_bias",
    "scatter_weights": "subband_lstm.scatter_weights",
    "trunk_weights": "subband_lstm.context_weights",
    "head_weights": "subband_lstm.head_input_weights",
    "head_bias": "subband_lstm.context_bias",
    "phase_bias": "subband_lstm.staleness_bias",
    "inner_weights": "subband_lstm.head_hidden_weights",
    "inner_bias": "subband_lstm.head_hidden_bias",
    "output_weights": "subband_lstm.head_output_weights",
    "output_bias": "subband_lstm.head_output_bias",
    "guide_weights": "subband_lstm.query_weights",
    "guide_bias": "subband_lstm.query_bias",
    "synthesis": "complex_mask.synthesis",
    "ahead_cue_weights": "offline_cnn.input_weights",
    "ahead_cue_bias": "offline_cnn.input_bias",
    "ahead_near_weights": "offline_cnn.conv_weights",
    "ahead_frame_weights": "offline_cnn.frame_weights",
    "ahead_near_bias": "offline_cnn.conv_bias",
    "ahead_output_weights": "offline_cnn.output_weights",
    "ahead_output_bias": "offline_cnn.output_bias",
}
_FORMAT_3 = _FORMAT_2 | {
    f"{part}_{name}": f"{part}_cnn.{name}" for part in ("mid", "kit") for name in cnn.WEIGHTS
}
NAMES = {1: _FORMAT_1, 2: _FORMAT_2, 3: _FORMAT_3}
"""For each format, from an array's stored name to its name in the code."""

_OFFLINE = {"offline_cnn": cnn.WEIGHTS, "mid_cnn": cnn.MID_WEIGHTS, "kit_cnn": cnn.KIT_WEIGHTS}
SHAPES = {
    f"{stage}.{name}": shape
    for stage, shapes in (state.WEIGHT_SHAPES | _OFFLINE).items()
    for name, shape in shapes.items()
}
POSITIVE = tuple(name for name in SHAPES if name.startswith(("nmf.", "constraints.", "wiener.")))
BANKED = ("nmf.drum_templates", "genre.score_weights", "genre.score_bias")
"""Their first axis is as long as the dictionary has banks."""

# Within these limits, nothing that the kernels work out can overflow.
_LARGEST, _LARGEST_SPARSITY, _LEAST_POSITIVE = 1e4, 100, 1e-12


def shape(name: str, banks: int) -> tuple[int, ...]:
    return (banks, *SHAPES[name][1:]) if name in BANKED else SHAPES[name]


def limits(name: str) -> tuple[float, float]:
    low = _LEAST_POSITIVE if name in POSITIVE else -_LARGEST
    return low, _LARGEST_SPARSITY if name == "nmf.sparsity" else _LARGEST
