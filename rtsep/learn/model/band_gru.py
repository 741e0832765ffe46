"""The twin of `rtsep.dsp.model.band_gru`.

No gradient passes from here into NMF, which is trained to separate by itself, as `refine=0` needs.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.constants import PIECES, STUDIO
from rtsep.dsp.model import band_gru, scaling
from rtsep.dsp.model.band_gru import FIRST_TAP, LAYERS, TAP_LAGS, WIDTH
from rtsep.dsp.model.nmf import REFRESH_STEPS
from rtsep.learn.model import Weights, layers, nmf, of

_LEVEL_SCALE, _LOGIT_SCALE = float(scaling.LEVEL_SCALE), float(scaling.LOGIT_SCALE)


class Steps(NamedTuple):
    band_features: Tensor
    """(clips, steps, 7 * 48): the six spectra's levels, and then NMF's logits."""
    contexts: Tensor
    """(clips, steps, 128)."""


def step(weights: Weights, spectra: Tensor, factors: nmf.Factors) -> Steps:
    """spectra: (clips, steps, 6 * 48)."""
    w = of(weights, "band_gru")
    nmf_logits = nmf.wiener_logits(factors.parts)
    band_features = torch.cat([nmf.level(spectra), _LOGIT_SCALE * nmf_logits], dim=-1)
    loudness = _LEVEL_SCALE * torch.log(factors.activations + float(band_gru.ACTIVATION_FLOOR))
    genre_levels = factors.genre_levels.repeat_interleave(REFRESH_STEPS, dim=1)
    inputs = torch.cat([band_features, loudness, genre_levels], dim=-1).detach()

    x = layers.dense(inputs, w.input_weights, w.input_bias).relu()
    for layer in range(LAYERS):
        hidden = layers.min_gru(layers.dense(x, w.gate_weights[layer], w.gate_bias[layer]))
        x = x + layers.dense(hidden, w.mix_weights[layer], w.mix_bias[layer]).relu()
    return Steps(band_features, x)


def nmf_logits(steps: Steps, latency: int) -> Tensor:
    """(clips, steps, 48): NMF's own, of the step that a latency masks. `studio` has half."""
    return _at_tap(steps.band_features[..., -BANDS:], latency, FIRST_TAP[latency]) / _LOGIT_SCALE


def mask_head(weights: Weights, steps: Steps, latency: int) -> Tensor:
    """The same logits, corrected."""
    w = of(weights, "band_gru")
    logits: Tensor = nmf_logits(steps, latency).detach() + w.tap_bias[latency]
    for tap in range(FIRST_TAP[latency], FIRST_TAP[latency + 1]):
        features = _at_tap(steps.band_features.detach(), latency, tap).unflatten(-1, (-1, BANDS))
        logits = logits + _at_tap(steps.contexts, latency, tap) @ w.tap_weights[tap]
        logits = logits + (features * w.tap_gains[tap]).sum(dim=-2)
    return logits


def piece_head(weights: Weights, contexts: Tensor) -> Tensor:
    """From (..., 128) to the residuals on the kit pieces' logits, (..., 4, 48)."""
    w = of(weights, "band_gru")
    return layers.dense(contexts, w.piece_weights, w.piece_bias).unflatten(-1, (PIECES, BANDS))


def _at_tap(array: Tensor, latency: int, tap: int) -> Tensor:
    lag = int(TAP_LAGS[tap])
    stride = 2 if latency == STUDIO else 1
    return pad(array, (0, 0, lag, -lag))[:, stride - 1 :: stride]


def untrained(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A network that leaves NMF's mask as it is."""
    weights = {name: np.zeros(shape) for name, shape in band_gru.WEIGHTS.items()}
    for name in ("input_weights", "gate_weights", "mix_weights"):
        shape = band_gru.WEIGHTS[name]
        weights[name] = rng.normal(0, 0.7 / np.sqrt(shape[-2]), shape)
    weights["gate_bias"][:, :WIDTH] = np.linspace(-6, 2, WIDTH)  # Time constants from 1 s to 3 ms.
    return {f"band_gru.{name}": array.astype(np.float32) for name, array in weights.items()}
