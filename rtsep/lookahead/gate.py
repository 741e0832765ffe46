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


def run(weights: dict[str, Any], which: int, cues: Any, mix: Any) -> Any:
    """From (..., frames, bins, cues) to (..., frames, bins, outputs).

    `mix(x, reach, weights)` weighs each place with its four neighbours, as `mix_in_cache` does.
    """
    w = {name.removeprefix("ahead_"): weights[name][which] for name in SHAPES}
    x = (cues @ w["cue_weights"] + w["cue_bias"][: cues.shape[-2]]).clip(min=0)
    for layer, reach in enumerate(REACHES):
        whole_frame = x.mean(-2)[..., None, :] @ w["frame_weights"][layer] + w["near_bias"][layer]
        near = mix(x, reach, w["near_weights"][layer])
        x = x + (near + whole_frame).clip(min=0)
    return x @ w["output_weights"] + w["output_bias"]


def mix_in_cache(x: np.ndarray, reach: int, weights: np.ndarray) -> np.ndarray:
    """A few frames at a time, as the neighbours of all of them would fill 50 MB."""
    frames, bins, _ = x.shape
    edged, out = np.pad(x, [(reach, reach), (reach, reach), (0, 0)]), np.empty_like(x)
    corners = ((reach, reach), (0, reach), (2 * reach, reach), (reach, 0), (reach, 2 * reach))
    views = [edged[frame : frame + frames, bin_ : bin_ + bins] for frame, bin_ in corners]
    at_once = _PLACES_AT_ONCE // bins
    for first in range(0, frames, at_once):
        joined = np.concatenate([view[first : first + at_once] for view in views], axis=-1)
        rows = out[first : first + at_once].reshape(-1, WIDTH)
        np.matmul(joined.reshape(len(rows), -1), weights, out=rows)
    return out
