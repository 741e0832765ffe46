"""The twin of `rtsep.dsp.model.subband_lstm`.

The low and the high group are a pair of tensors, each (time, clips, sub-bands, ...).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp.analysis.low_spectra import BINS
from rtsep.dsp.constants import CAUSAL, LIVE
from rtsep.dsp.model import subband_lstm
from rtsep.dsp.model.features.high import BANDS_EACH
from rtsep.dsp.model.features.rows import OF_MIXTURE
from rtsep.dsp.model.subband_lstm import (
    CONTEXT_LAGS,
    FIRST_RESIDUAL,
    FIRST_TAP,
    FULLBAND_WIDTH,
    HEAD_WIDTH,
    HIGH,
    LAYERS,
    LOW,
    OUTPUTS,
    RESIDUALS,
    SHARED,
    SUBBANDS,
    TRUNK_HISTORY,
    TRUNK_STRIDE,
    WIDTH,
)
from rtsep.learn.model import Weights, layers, of, synthesis

Groups = list[Tensor]
_SUBBANDS = {LOW: slice(BINS), HIGH: slice(BINS, SUBBANDS)}


def trunk(
    weights: Weights, features: Groups, start: Mapping[str, Tensor], dropout: float
) -> Groups:
    """The trunk's output at each stride of `features`, after those of the four strides before.

    start: the fields of `RECURRENT`, each with a first axis of clips.
    """
    w = of(weights, "subband_lstm")
    xs = [
        layers.dense(features[group], w.input_weights[group], w.input_bias[subbands]).relu_()
        for group, subbands in _SUBBANDS.items()
    ]
    for layer in range(LAYERS):
        zeros = torch.zeros_like(xs[LOW][:, :, :1])
        edges = {LOW: (zeros, xs[HIGH][:, :, :1]), HIGH: (xs[LOW][:, :, -1:], zeros)}
        for group, subbands in _SUBBANDS.items():
            below, above = edges[group]
            convolved = layers.convolution(below, xs[group], above, w.conv_weights[layer, group])
            x = xs[group] + convolved.add_(w.conv_bias[layer, subbands]).relu_()
            xs[group] = x + _subband_lstm(w, layer, group, x, start)
        if layer == 0:
            xs = _fullband_lstm(w, xs, start, dropout)
    earlier = start["outputs"].transpose(0, 1).to(xs[LOW].dtype)
    return [
        torch.cat([earlier[:, :, subbands], xs[group]]) for group, subbands in _SUBBANDS.items()
    ]


def _subband_lstm(w: Any, layer: int, group: int, x: Tensor, start: Mapping[str, Tensor]) -> Tensor:
    hidden, cell = (
        start[name][:, layer, _SUBBANDS[group]].flatten(0, 1)
        for name in ("subband_hidden", "subband_cell")
    )
    matrix, bias = w.subband_weights[layer, group], w.subband_bias[layer, group]
    return layers.lstm(x.flatten(1, 2), hidden, cell, matrix, bias).view_as(x)


def _fullband_lstm(w: Any, xs: Groups, start: Mapping[str, Tensor], dropout: float) -> Groups:
    """A unit is dropped for a whole clip, as this layer could otherwise learn songs by heart."""
    gathered = torch.cat([x[..., :SHARED] for x in xs], dim=2).flatten(2) @ w.gather_weights
    hidden = layers.lstm(
        gathered,
        start["fullband_hidden"],
        start["fullband_cell"],
        w.fullband_weights,
        w.fullband_bias,
    )
    hidden = hidden * torch.dropout(torch.ones_like(hidden[0]), dropout, True)
    scattered = (hidden @ w.scatter_weights).unflatten(2, (SUBBANDS, SHARED))
    to_its_units = (SHARED, WIDTH - 2 * SHARED)
    return [
        xs[group] + pad(scattered[:, :, subbands], to_its_units)
        for group, subbands in _SUBBANDS.items()
    ]


def _head_input(
    w: Any, branch: int, group: int, trunk: Tensor, features: Tensor, units: int
) -> Tensor:
    """The first so many `units`, at each of the branch's steps. It takes as many features as come.

    trunk: its outputs, from four strides before the first step.
    """
    taps = range(FIRST_TAP[branch], FIRST_TAP[branch + 1])
    lags = [int(CONTEXT_LAGS[tap]) for tap in taps]
    # A stride's first step comes before the trunk is finished, and has the last stride's context.
    first = TRUNK_HISTORY - 1
    tapped = torch.cat([trunk[first - lag : len(trunk) - lag] for lag in lags], dim=-1)
    context_weights = w.context_weights[taps.start : taps.stop, group, :, :units].flatten(0, 1)
    context = layers.dense(
        tapped, context_weights, w.context_bias[branch, _SUBBANDS[group], :units]
    )

    # The causal branch has steps 0 to 3 of each stride, and the look-ahead branch steps 1 and 3.
    places = range(branch, TRUNK_STRIDE, 1 + branch)
    contexts = [
        (context[1:] if place else context[:-1]) + w.staleness_bias[branch, place, group, :units]
        for place in places
    ]
    x = features @ w.head_input_weights[branch, group, : features.shape[-1], :units]
    return x.add_(torch.stack(contexts, dim=1).flatten(0, 1))


def query_head(weights: Weights, trunk: Tensor, features: Tensor) -> Tensor:
    """(steps, clips, 24, 16), from the low group alone."""
    w = of(weights, "subband_lstm")
    hidden = _head_input(w, CAUSAL, LOW, trunk, features[..., :OF_MIXTURE], 2 * OUTPUTS).relu_()
    return layers.dense(hidden, w.query_weights[:, :OUTPUTS], w.query_bias[:, :OUTPUTS])


def head_output(weights: Weights, branch: int, trunk: Groups, features: Groups) -> Groups:
    """A branch's two heads side by side, each group's as (steps, clips, sub-bands, 32)."""
    w, outputs = of(weights, "subband_lstm"), []
    for group, subbands in _SUBBANDS.items():
        x = _head_input(w, branch, group, trunk[group], features[group], HEAD_WIDTH).relu_()
        matrix, bias = w.head_hidden_weights[branch, group], w.head_hidden_bias[branch, subbands]
        hidden = layers.dense(x, matrix, bias).relu_()
        matrix, bias = w.head_output_weights[branch, group], w.head_output_bias[branch, subbands]
        outputs.append(layers.dense(hidden, matrix, bias))
    return outputs


def band_residual(low: Tensor, high: Tensor) -> Tensor:
    """From one head's (..., sub-bands, 16) to all its residuals, as (..., 5, 48)."""
    of_bins = low[..., FIRST_RESIDUAL:].mT @ synthesis.tables(LIVE).to_bands
    of_bands = high[..., : BANDS_EACH * RESIDUALS].flatten(-2).unflatten(-1, (-1, RESIDUALS)).mT
    return torch.cat([of_bins, of_bands], dim=-1)


def untrained(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A network that leaves the GRU's mask as it is, since its last layers are zero."""
    weights = {name: np.zeros(shape) for name, shape in subband_lstm.WEIGHTS.items()}
    for name, shape in subband_lstm.WEIGHTS.items():
        if name.endswith("_weights") and name not in ("head_output_weights", "query_weights"):
            is_residual = name in ("conv_weights", "context_weights", "scatter_weights")
            weights[name] = rng.normal(0, (0.4 if is_residual else 1) / np.sqrt(shape[-2]), shape)
    # The forget gates start with time constants from 16 ms to a quarter of a second.
    weights["subband_bias"][..., WIDTH : 2 * WIDTH] = np.linspace(-1, 3, WIDTH)
    weights["fullband_bias"][FULLBAND_WIDTH : 2 * FULLBAND_WIDTH] = np.linspace(
        -1, 3, FULLBAND_WIDTH
    )
    return {f"subband_lstm.{name}": array.astype(np.float32) for name, array in weights.items()}
