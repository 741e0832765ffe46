"""Opens an `Engine` that release 0.1.0 or 0.2.0 pickled, which they did as its raw state."""

from typing import Any

import numpy as np

from rtsep.store import dictionaries, dictionary_format

# From a path in today's stages to one in 0.2.0's `memory`, with the part of that array if it held
# several things. What is not here is worked out anew in each step.
_STREAM_OF_0_2_0: dict[str, Any] = {
    "steps": "steps",
    "input.frames": "frames",
    "input.position": "position",
    "input.samples": "history",
    "lowband.samples": "fine.low",
    "stereo.centre.covariance": "fine.covariance",
    "stereo.centre.gains": "fine.centre",
    "stereo.widths": "past_width",
    "faults.peak_power": "loudest",
    "faults.settling_steps": "stuck",
    "kam.sustained": ("sustained", np.s_[:2]),
    "kam.ceiling": ("sustained", 2),
    "phase.previous": "previous",
    "phase.advance": ("advance", np.s_[:2]),
    "phase.energy": ("advance", 2),
    "spectra.powers": "levels",
    "spectra.count": "levels_heard",
    "nmf.templates": "templates",
    "nmf.evidence": "evidence",
    "nmf.adapted": "learned",
    "constraints.activations": "held",
    "wiener.pieces": "past_parts",
    "genre.sums": "profile_sum",
    "genre.count": "profile_count",
    "genre.levels": ("inputs", np.s_[400:]),
    "genre.blend": "blend",
    "band_gru.hidden": "hidden",
    "band_gru.contexts": "past_context",
    "band_gru.band_features": "past_local",
    "band_gru.logits": "refined",
    "branches.features.count": "fine.sights.looks",
    "branches.features.low.values": ("fine.sights.cues", np.s_[..., :32]),
    "branches.features.low.previous": "fine.sights.previous",
    "branches.features.low.advance_means": "fine.sights.turns",
    "branches.features.low.level_means": "fine.sights.recent",
    "branches.features.low.usual": "fine.sights.usual_bins",
    "branches.features.low.coherence_mean": "fine.sights.agreement",
    "branches.features.high.values": ("fine.sights.cues", np.s_[..., 32:]),
    "branches.features.high.attack_means": "fine.sights.recent_bands",
    "branches.features.high.usual_drums": "fine.sights.usual_bands",
    "branches.features.high.mismatch": "fine.sights.mismatch",
    "branches.heads.outputs": "fine.sights.outputs",
    "subband_lstm.contexts": "fine.sights.context",
    "subband_lstm.recurrent.subband_hidden": ("fine.cells.tokens", np.s_[:, 0]),
    "subband_lstm.recurrent.subband_cell": ("fine.cells.tokens", np.s_[:, 1]),
    "subband_lstm.recurrent.fullband_hidden": ("fine.cells.core", 0),
    "subband_lstm.recurrent.fullband_cell": ("fine.cells.core", 1),
    "subband_lstm.recurrent.outputs": "fine.cells.ticks",
    "similarity.in_use": "fine.recall.in_use",
    "similarity.history.drums": "fine.recall.drums",
    "similarity.history.overlap": "fine.recall.overlap",
    "similarity.history.emphasised": "fine.recall.trace",
    "similarity.history.last_sample": "fine.recall.newest",
    "similarity.history.coarse": "fine.recall.coarse",
    "similarity.history.coarse_energies": "fine.recall.energies",
    "similarity.history.coarse_energy": "fine.recall.energy",
    "similarity.history.magnitudes": "fine.recall.bands",
    "similarity.search.query": "fine.recall.guide",
    "similarity.search.coarse_energy": "fine.recall.guide_energy",
    "similarity.search.correlations": "fine.recall.correlation",
    "smoothing.sharpness": "shaping.sharpness",
    "smoothing.decay": "shaping.decay",
    "smoothing.refine": "shaping.refine",
    "smoothing.recall": "shaping.recall",
    "smoothing.piece_gains": "shaping.pieces",
    "band_mask.peaks": "peaks",
    "band_mask.handover": "handover",
    "band_mask.mask": "mask",
    "drums.filtering.overlap": ("overlap", 0),
    "drums.filtering.ready": ("ready", 0),
    "drums.low_correction.audio": ("corrections", 0),
    "change.filtering.overlap": ("overlap", 1),
    "change.filtering.ready": ("ready", 1),
    "change.low_correction.audio": ("corrections", 1),
    "change_hops": "trimming",
    "faders.poles": "faders",
}


def converted(saved: dict[str, Any]) -> dict[str, Any]:
    """As `Engine` pickles today. One of 0.1.0 starts afresh, as most of its stages came later."""
    state = saved["_state"]
    is_resumable = "fine" in state["memory"].dtype.names and not state["wants_reset"]
    return {
        "sample_rate": saved["_sample_rate"],
        "channels": saved["_channels"],
        "latency": saved["_latency"],
        "knobs": {name: float(state["knobs"][name]) for name in state["knobs"].dtype.names},
        "dictionary": _dictionary(state["weights"][state["wanted_slot"]]),
        "stream": _stream(state["memory"]) if is_resumable else {},
    }


def _dictionary(weights: np.ndarray) -> bytes:
    """The stages that 0.1.0 lacked get zeros, which leaves its sound as it was."""
    banks, present = int(weights["banks"]), weights.dtype.names or ()
    arrays = {}
    for stored, name in dictionary_format.NAMES[2].items():
        shape = dictionary_format.shape(name, banks)
        arrays[stored] = weights[stored][: shape[0]] if stored in present else np.zeros(shape, "f")
    names = tuple(f"bank {number}" for number in range(1, banks + 1))
    return dictionaries.to_bytes(dictionaries.from_stored(names, arrays))


def _stream(memory: np.ndarray) -> dict[str, np.ndarray]:
    stream = {}
    for path, source in _STREAM_OF_0_2_0.items():
        old_path, part = source if isinstance(source, tuple) else (source, ...)
        array = memory
        for name in old_path.split("."):
            array = array[name]
        stream[path] = array[part]
    return stream | {"nmf.sums": stream["nmf.templates"].sum(axis=0)}
