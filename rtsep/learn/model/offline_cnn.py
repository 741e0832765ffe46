"""The twin of `rtsep.offline.cnn`."""

from collections.abc import Mapping

import numpy as np
from torch import Tensor

from rtsep.learn.model import Weights, layers
from rtsep.offline.cnn import DILATIONS, KIT_WEIGHTS, MOST_BINS, WEIGHTS


def run(weights: Weights, which: tuple[str, int], features: Tensor) -> Tensor:
    """From (..., frames, bins, features) to (..., frames, bins, 8)."""
    stage, index = which
    w = {name: weights[f"{stage}.{name}"][index] for name in WEIGHTS}
    x = layers.dense(features, w["input_weights"], w["input_bias"][: features.shape[-2]]).relu_()
    for layer, dilation in enumerate(DILATIONS):
        x = layers.residual_convolution(
            x, dilation, w["conv_weights"][layer], w["frame_weights"][layer], w["conv_bias"][layer]
        )
    return layers.dense(x, w["output_weights"], w["output_bias"])


def untrained(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Networks that correct nothing, since their last layers are zero."""
    two = _untrained(rng, "offline_cnn", WEIGHTS)
    return two | mid_from_low(two) | _untrained(rng, "kit_cnn", KIT_WEIGHTS)


def _untrained(
    rng: np.random.Generator, stage: str, shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, np.ndarray]:
    weights = {name: np.zeros(shape) for name, shape in shapes.items()}
    for name, size in (("input_weights", 0.15), ("conv_weights", 0.04), ("frame_weights", 0.04)):
        weights[name] = rng.normal(0, size, shapes[name])
    return {f"{stage}.{name}": array.astype(np.float32) for name, array in weights.items()}


def mid_from_low(weights: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The mid band's has the low band's features, so it starts as that, but corrects nothing."""
    mid = {name: weights[f"offline_cnn.{name}"][:1].copy() for name in WEIGHTS}
    mid["input_bias"][:] = mid["input_bias"][:, MOST_BINS // 2 :].mean(axis=1)
    mid["output_weights"][:] = mid["output_bias"][:] = 0
    return {f"mid_cnn.{name}": array for name, array in mid.items()}
