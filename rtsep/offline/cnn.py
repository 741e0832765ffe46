"""The third network: dilated convolutions over time and frequency, which look both ways.

    features -> dense, ReLU -> 5 x (convolution, ReLU, residual) -> dense

There are four of one kind: for the low band, the high bands, the mid band and the kit's pieces.
`rtsep.learn.model.offline_cnn` is the same in PyTorch.
"""

from collections.abc import Mapping

import numpy as np

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base.layers import TAPS
from rtsep.offline import compiled, features, stft
from rtsep.offline.kernels import neighbours

LOW, HIGH, MID, KIT = ("offline_cnn", 0), ("offline_cnn", 1), ("mid_cnn", 0), ("kit_cnn", 0)
"""Each one's stage in a dictionary, and its place along the first axis of that stage's arrays."""
FEATURES, WIDTH, OUTPUTS = features.COUNT, 32, 8
MOST_BINS = neighbours.BINS
DILATIONS = (1, 2, 4, 8, 1)
"""How far each layer looks to each side, in frames and in bins."""
REACH = sum(DILATIONS)

WEIGHTS = {
    "input_weights": (2, FEATURES, WIDTH),
    "input_bias": (2, MOST_BINS, WIDTH),
    "conv_weights": (2, len(DILATIONS), TAPS * WIDTH, WIDTH),
    "frame_weights": (2, len(DILATIONS), WIDTH, WIDTH),  # For the mean of a frame's bins.
    "conv_bias": (2, len(DILATIONS), WIDTH),
    "output_weights": (2, WIDTH, OUTPUTS),
    "output_bias": (2, OUTPUTS),
}
MID_WEIGHTS = {name: (1, *shape[1:]) for name, shape in WEIGHTS.items()}
KIT_WEIGHTS = MID_WEIGHTS | {"input_weights": (1, 24, WIDTH), "input_bias": (1, BANDS, WIDTH)}
_MARGIN = max(DILATIONS)
_AT_ONCE = 32


def run(
    weights: Mapping[str, np.ndarray], which: tuple[str, int], features: np.ndarray
) -> np.ndarray:
    """From (frames, bins, features) to (frames, bins, 8). weights: a dictionary's."""
    stage, index = which
    w = {name: weights[f"{stage}.{name}"][index] for name in WEIGHTS}
    frames, bins, _ = features.shape
    x, spare = padded(frames, bins), padded(frames, bins)
    for batch in stft.batches(frames, _AT_ONCE):
        inputs = features[batch] @ w["input_weights"] + w["input_bias"][:bins]
        np.maximum(inputs, 0, out=x[batch, :bins])
    for layer, dilation in enumerate(DILATIONS):
        own = w["conv_weights"][layer], w["frame_weights"][layer], w["conv_bias"][layer]
        compiled.residual_convolution(x, bins, dilation, own, spare)
        x, spare = spare, x
    return np.asarray(x[:, :bins] @ w["output_weights"] + w["output_bias"])


def padded(frames: int, bins: int) -> np.ndarray:
    """(frames, bins and a margin, 32) of zeros, with more on either side for the taps to reach."""
    return np.zeros((frames + 2 * _MARGIN, bins + _MARGIN, WIDTH), np.float32)[_MARGIN:-_MARGIN]
