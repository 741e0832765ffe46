"""A small net over time and frequency, which looks both ways. It runs on NumPy and on PyTorch."""

from typing import Any

import numpy as np

from rtsep.dsp.layout import AHEAD_SHAPES as SHAPES
from rtsep.dsp.layout import AHEAD_WIDTH as WIDTH

REACHES = (1, 2, 4, 8, 1)
"""How far each layer looks to each side, in frames and in bins."""
MARGIN = sum(REACHES)
LOW, HIGH = range(2)
_PLACES_AT_ONCE = 1024


def run(weights: dict[str, Any], which: int, cues: Any, layer: Any) -> Any:
    """From (..., frames, bins, cues) to (..., frames, bins, outputs), by layers like `in_cache`."""
    w = {name.removeprefix("ahead_"): weights[name][which] for name in SHAPES}
    x = cues @ w["cue_weights"]
    x += w["cue_bias"][: cues.shape[-2]]
    x *= x > 0
    for n, reach in enumerate(REACHES):
        x = layer(x, reach, w["near_weights"][n], w["frame_weights"][n], w["near_bias"][n])
    return x @ w["output_weights"] + w["output_bias"]


def in_cache(
    x: np.ndarray, reach: int, near: np.ndarray, whole: np.ndarray, bias: np.ndarray
) -> np.ndarray:
    """Add to each place what it makes of itself, its four neighbours and its `whole` frame's mean.

    It takes a few frames at a time, as the neighbours of all of them would fill 50 MB.
    """
    frames, bins, _ = x.shape
    biases = np.full((1, bins), 1 / bins, x.dtype) @ x @ whole + bias
    # As one item, a place's values are copied at a stroke.
    places, at_once = x.view(f"V{x[0, 0].nbytes}")[..., 0], _PLACES_AT_ONCE // bins
    joined, out = np.zeros((at_once, bins, 5), places.dtype), np.empty_like(x)
    for first in range(0, frames, at_once):
        here = slice(first, first + at_once)
        own, rows = places[here], out[here]
        five, earlier = joined[: len(own)], places[max(first - reach, 0) :]
        missing, later = max(reach - first, 0), places[first + reach :][: len(own)]
        five[..., 0] = own
        five[missing:, :, 1] = earlier[: max(len(own) - missing, 0)]
        five[: len(later), :, 2], five[len(later) :, :, 2] = later, b""
        five[:, reach:, 3], five[:, :-reach, 4] = own[:, :-reach], own[:, reach:]
        np.matmul(five.view(x.dtype).reshape(-1, 5 * WIDTH), near, out=rows.reshape(-1, WIDTH))
        rows += biases[here]
        np.maximum(rows, 0, out=rows)
        rows += x[here]
    return out
