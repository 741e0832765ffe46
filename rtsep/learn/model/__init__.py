"""The learned stages in PyTorch, so that they can be differentiated.

Each has the layers of its namesake in `rtsep.dsp` or `rtsep.offline`, under the same names, and a
test holds the two to the same sound. Where a kernel takes one step, its twin takes all of a clip's.
"""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from torch import Tensor

Weights = Mapping[str, Tensor]
"""A dictionary's, by names such as "nmf.sparsity"."""


def of(weights: Weights, stage: str) -> Any:
    """One stage's weights as attributes, which is how its kernels see them."""
    named = (name.partition(".") for name in weights)
    return SimpleNamespace(
        **{field: weights[f"{stage}.{field}"] for owner, _, field in named if owner == stage}
    )
