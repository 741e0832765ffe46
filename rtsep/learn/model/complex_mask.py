"""The twin of `rtsep.dsp.synthesis.complex_mask`."""

import numpy as np
import torch
from torch import Tensor

from rtsep.dsp.analysis import low_spectra
from rtsep.dsp.analysis.low_spectra import BINS, MIDDLE, PERIOD, WINDOWS
from rtsep.dsp.constants import CAUSAL, LOOK_AHEAD
from rtsep.dsp.model.features.low import GRU_MASK
from rtsep.dsp.model.subband_lstm import GATE
from rtsep.dsp.synthesis import complex_mask

_GRU_IN_GATE, _LIMIT = float(complex_mask.GRU_IN_GATE), float(complex_mask.WEIGHT_LIMIT)

_GRAINS = (
    (CAUSAL, 233.5),  # monitor, whose grain lies mostly in the future
    (CAUSAL, 225.5),  # live
    (LOOK_AHEAD, 105.5),  # studio
    (LOOK_AHEAD, 104),  # the history
    (CAUSAL, 224),  # the query
)
"""Each head's branch, and where in the low band's 240 samples its grain starts."""


def grains(
    synthesis: Tensor, outputs: Tensor, features: Tensor, spectra: Tensor, *, whole: bool
) -> Tensor:
    """(clips, steps, samples): `set_weights` and `apply` at each step.

    synthesis: (144, samples). outputs: (steps, clips, 24, 16), of a head. features: (steps, clips,
    24, 48). spectra: (steps, clips, 24, 5 or 3, real and imaginary).
    """
    rows = torch.arange(spectra.shape[-2])
    gates = torch.sigmoid(outputs[..., GATE] + _GRU_IN_GATE * features[..., GRU_MASK])
    pairs = outputs[..., : 2 * len(rows)].clamp(-_LIMIT, _LIMIT).unflatten(-1, (-1, 2))
    weights = torch.view_as_complex(pairs)
    if whole:
        weights = weights + (rows == MIDDLE)
    weighted = torch.view_as_real(weights * torch.view_as_complex(spectra)).flatten(-2)
    # To (bins, spectra, real and imaginary, samples), as the weighted spectra lie.
    table = synthesis.unflatten(0, (WINDOWS, 2, BINS))[rows % WINDOWS].permute(2, 0, 1, 3)
    return ((weighted * gates[..., None]).flatten(2) @ table.flatten(0, 2)).transpose(0, 1)


def untrained() -> dict[str, np.ndarray]:
    """Inverse DFTs that undo each window, but for where it has fallen under a half."""
    synthesis = np.zeros(complex_mask.WEIGHTS["synthesis"], np.float32)
    for head, (branch, start) in enumerate(_GRAINS):
        length = complex_mask.LENGTHS[head]
        samples = start + np.arange(length)
        for window, table in enumerate(np.split(synthesis[head], WINDOWS)):
            shape = low_spectra.window_shape(branch, window)
            heights = np.interp(samples, np.arange(shape.size), shape).clip(0.5)
            gains = shape.sum() / PERIOD / heights
            table[:, :length] = low_spectra.phasors(branch, samples).T * gains
    return {"complex_mask.synthesis": synthesis}
