"""A small net over time and frequency, which looks both ways. It runs on NumPy and on PyTorch."""

from typing import Any

from rtsep.dsp.layout import AHEAD_SHAPES as SHAPES
from rtsep.dsp.layout import AHEAD_WIDTH as WIDTH

REACHES = (1, 2, 4, 8, 1)
"""How far each layer looks to each side, in frames and in bins."""
MARGIN = sum(REACHES)
LOW, HIGH = range(2)


def run(weights: dict[str, Any], which: int, cues: Any, join: Any) -> Any:
    """From (..., frames, bins, cues) to (..., frames, bins, outputs).

    `join(x, reach)` puts beside each place its four neighbours, as `neighbours` does.
    """
    w = {name.removeprefix("ahead_"): weights[name][which] for name in SHAPES}
    x = (cues @ w["cue_weights"] + w["cue_bias"][: cues.shape[-2]]).clip(min=0)
    for layer, reach in enumerate(REACHES):
        whole_frame = x.mean(-2)[..., None, :] @ w["frame_weights"][layer] + w["near_bias"][layer]
        near = join(x, reach) @ w["near_weights"][layer]
        x = x + (near + whole_frame).clip(min=0)
    return x @ w["output_weights"] + w["output_bias"]


def sides(reach: int) -> list[tuple[Any, Any]]:
    """For each place itself and its four neighbours: the places that have one, and those ones."""
    lower, upper, every = slice(-reach), slice(reach, None), slice(None)
    pairs = [(every, every), (upper, every), (lower, every), (every, upper), (every, lower)]
    index = [(..., frames, bins, every) for frames, bins in pairs]
    return [(index[at], index[to]) for at, to in enumerate((0, 2, 1, 4, 3))]


def neighbours(x: Any, reach: int, zeros: Any) -> Any:
    joined = zeros((*x.shape[:-1], 5 * WIDTH), dtype=x.dtype)
    for side, (here, there) in enumerate(sides(reach)):
        joined[..., side * WIDTH : (side + 1) * WIDTH][here] = x[there]
    return joined
