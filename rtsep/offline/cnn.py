"""The third network: dilated convolutions over time and frequency, which look both ways.

    features -> dense, ReLU -> 5 x (convolution, ReLU, residual) -> dense

There are four of one kind: for the low band, the high bands, the mid band and the kit's pieces.
`rtsep.learn.model.offline_cnn` is the same in PyTorch.
"""

from collections.abc import Mapping

import numpy as np

from rtsep.dsp.analysis.bands import BANDS
from rtsep.offline import features, stft

LOW, HIGH, MID, KIT = ("offline_cnn", 0), ("offline_cnn", 1), ("mid_cnn", 0), ("kit_cnn", 0)
"""Each one's stage in a dictionary, and its place along the first axis of that stage's arrays."""
FEATURES, WIDTH, OUTPUTS = features.COUNT, 32, 8
MOST_BINS = 112
DILATIONS = (1, 2, 4, 8, 1)
"""How far each layer looks to each side, in frames and in bins."""
REACH = sum(DILATIONS)
TAPS = 5
HERE, EARLIER, LATER, BELOW, ABOVE = range(TAPS)
"""A convolution's taps lie in a cross."""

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
_CELLS_AT_ONCE = 1024
"""Their taps take 640 KB. Those of a whole segment would take 50 MB."""


def run(
    weights: Mapping[str, np.ndarray], which: tuple[str, int], features: np.ndarray
) -> np.ndarray:
    """From (frames, bins, features) to (frames, bins, 8). weights: a dictionary's."""
    stage, index = which
    w = {name: weights[f"{stage}.{name}"][index] for name in WEIGHTS}
    x = features @ w["input_weights"]
    x += w["input_bias"][: features.shape[-2]]
    x *= x > 0
    for layer, dilation in enumerate(DILATIONS):
        x = residual_convolution(
            x, dilation, w["conv_weights"][layer], w["frame_weights"][layer], w["conv_bias"][layer]
        )
    return np.asarray(x @ w["output_weights"] + w["output_bias"])


def residual_convolution(
    x: np.ndarray, dilation: int, weights: np.ndarray, frame_weights: np.ndarray, bias: np.ndarray
) -> np.ndarray:
    """`x + relu(taps @ weights + frame's mean @ frame_weights + bias)`. x: (frames, bins, 32)."""
    frames, bins, _ = x.shape
    biases = np.full((1, bins), 1 / bins, x.dtype) @ x @ frame_weights + bias
    # Seen as one opaque item, a cell's 32 values are copied at a stroke. An empty item is zeros.
    cells = x.view(f"V{x[0, 0].nbytes}")[..., 0]
    at_once = _CELLS_AT_ONCE // bins
    all_taps = np.zeros((at_once, bins, TAPS), cells.dtype)
    out = np.empty_like(x)
    for batch in stft.batches(frames, at_once):
        here = cells[batch]
        taps = all_taps[: len(here)]
        before_start = max(dilation - batch.start, 0)
        earlier = cells[max(batch.start - dilation, 0) :][: max(len(here) - before_start, 0)]
        later = cells[batch.start + dilation :][: len(here)]
        taps[..., HERE] = here
        taps[before_start:, :, EARLIER] = earlier
        taps[: len(later), :, LATER] = later
        taps[len(later) :, :, LATER] = b""
        taps[:, dilation:, BELOW] = here[:, :-dilation]
        taps[:, :-dilation, ABOVE] = here[:, dilation:]

        rows = out[batch]
        np.matmul(
            taps.view(x.dtype).reshape(-1, TAPS * WIDTH), weights, out=rows.reshape(-1, WIDTH)
        )
        rows += biases[batch]
        np.maximum(rows, 0, out=rows)
        rows += x[batch]
    return out
