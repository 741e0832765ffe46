"""The third network: dilated convolutions over time and frequency, which look both ways.

    features -> dense, ReLU -> 5 x (convolution, ReLU, residual) -> dense

There are four of one kind: for the low band, the high bands, the mid band and the kit's pieces.
`rtsep.learn.model.offline_cnn` is the same in PyTorch.
"""

from collections.abc import Mapping

import numpy as np

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.base.layers import TAPS
from rtsep.offline import compiled, features
from rtsep.offline.kernels import entries, neighbours

LOW, HIGH, MID, KIT = ("offline_cnn", 0), ("offline_cnn", 1), ("mid_cnn", 0), ("kit_cnn", 0)
"""Each one's stage in a dictionary, and its place along the first axis of that stage's arrays."""
FEATURES, WIDTH, OUTPUTS = features.COUNT, entries.WIDTH, 8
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


def run(
    weights: Mapping[str, np.ndarray], which: tuple[str, int], features: np.ndarray
) -> np.ndarray:
    """From (frames, bins, features) to (frames, bins, 8). weights: a dictionary's."""
    stage, index = which
    w = {name: weights[f"{stage}.{name}"][index] for name in WEIGHTS}
    frames, bins, _ = features.shape
    image = Image(frames, bins)
    compiled.input_layer(features, w["input_weights"], w["input_bias"], image.cells)
    for layer, dilation in enumerate(DILATIONS):
        own = w["conv_weights"][layer], w["frame_weights"][layer], w["conv_bias"][layer]
        image.convolve(dilation, own)
    # As with the features, each output is in one piece.
    outputs = w["output_weights"].T @ image.cells.reshape(-1, WIDTH).T
    outputs += w["output_bias"][:, None]
    return np.moveaxis(outputs.reshape(OUTPUTS, frames, -1)[..., :bins], 0, -1)


class Image:
    """A layer's input, with zeros all round for the taps to reach.

    The output is written over it, some frames earlier than any that is still to be read.
    """

    def __init__(self, frames: int, bins: int) -> None:
        self._frames = frames
        self._bins = bins
        self._first = _MARGIN + len(DILATIONS) * (_MARGIN + 1)
        self._all = compiled.zeros(self._first + frames + _MARGIN, bins + _MARGIN, WIDTH)

    @property
    def cells(self) -> np.ndarray:
        """(frames, bins and a margin, 32)."""
        return self._all[self._first :][: self._frames]

    def convolve(self, dilation: int, weights: tuple[np.ndarray, ...]) -> None:
        """`x + relu(taps @ weights + frame's mean @ frame_weights + bias)`."""
        x = self.cells
        self._first -= _MARGIN + 1
        compiled.residual_convolution(x, self._bins, dilation, weights, self.cells)
        self._all[self._first + self._frames :] = 0
