"""The layers of `rtsep.dsp.base.layers`, and the offline CNN's. Weights are (inputs, outputs)."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from rtsep.dsp.base.layers import ABOVE, BELOW, EARLIER, HERE, LATER, TAPS


@cache
def precision() -> torch.dtype:
    """bfloat16 is twice as fast where the processor multiplies it, and far slower elsewhere."""
    described = Path("/proc/cpuinfo")
    native = described.exists() and "avx512_bf16" in described.read_text()
    return torch.bfloat16 if native else torch.float32


def dense(x: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
    return (x @ weights).add_(bias)


def scan(step: Callable[..., Tensor], state: Tensor, *inputs: Tensor) -> Tensor:
    """Every state that `state = step(state, *inputs)` passes through. Time is the second axis."""
    states = []
    for now in zip(*(array.unbind(1) for array in inputs), strict=True):
        states.append(state := step(state, *now))
    return torch.stack(states, dim=1)


def min_gru(gates: Tensor) -> Tensor:
    """From (clips, steps, 2 * size) to the hidden state at each step, which starts at zero."""
    update, candidate = gates.chunk(2, dim=-1)
    return scan(torch.lerp, torch.zeros_like(candidate[:, 0]), candidate, update.sigmoid())


def lstm(x: Tensor, hidden: Tensor, cell: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
    """x: (steps, rows, size). hidden, cell: (rows, size). weights: (2 * size, 4 * size)."""
    of_input, of_hidden = (part.T.contiguous() for part in weights.chunk(2))
    start = [state[None].to(x.dtype).contiguous() for state in (hidden, cell)]
    parameters = [of_input, of_hidden, bias, torch.zeros_like(bias)]
    training = torch.is_grad_enabled()
    # With biases, one layer, no dropout, one direction, and time first.
    return torch.lstm(x, start, parameters, True, 1, 0.0, training, False, False)[0]


def convolution(below: Tensor, x: Tensor, above: Tensor, weights: Tensor) -> Tensor:
    """Three wide, along the rows of (steps, clips, rows, channels), with a row more at each end."""
    taps: Tensor = _RowTaps.apply(below, x, above)
    return taps @ weights


def residual_convolution(
    x: Tensor, dilation: int, weights: Tensor, frame_weights: Tensor, bias: Tensor
) -> Tensor:
    """As in `rtsep.offline.cnn`. x: (..., frames, bins, channels)."""
    biases = x.mean(-2, keepdim=True) @ frame_weights + bias
    return x + dense(_CrossTaps.apply(x, dilation), weights, biases).relu_()


class _RowTaps(torch.autograd.Function):
    """Each row between the one below and the one above. By hand, the gradient is two sums."""

    @staticmethod
    def forward(_context: Any, below: Tensor, x: Tensor, above: Tensor) -> Tensor:
        channels = x.shape[-1]
        rows = torch.cat([below, x, above], dim=2).flatten(2)
        return rows.unfold(2, 3 * channels, channels).contiguous()

    @staticmethod
    def backward(_context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        lower, own, upper = gradient.chunk(3, dim=-1)
        whole = own.contiguous()
        whole[:, :, :-1] += lower[:, :, 1:]
        whole[:, :, 1:] += upper[:, :, :-1]
        return lower[:, :, :1], whole, upper[:, :, -1:]


def _cross(dilation: int) -> dict[int, tuple[Any, Any]]:
    """For each tap but the middle: the index of the cells that have one, and that of those taps."""
    head, tail, every = slice(-dilation), slice(dilation, None), slice(None)
    early, late = (..., head, every, every), (..., tail, every, every)
    low, high = (..., head, every), (..., tail, every)
    return {EARLIER: (late, early), LATER: (early, late), BELOW: (high, low), ABOVE: (low, high)}


class _CrossTaps(torch.autograd.Function):
    """Each cell beside its four neighbours. By hand, the gradient is four sums and no copy."""

    @staticmethod
    def forward(context: Any, x: Tensor, dilation: int) -> Tensor:
        context.dilation = dilation
        taps = x.new_zeros((*x.shape[:-1], TAPS, x.shape[-1]))
        taps[..., HERE, :] = x
        for tap, (cells, sources) in _cross(dilation).items():
            taps[..., tap, :][cells] = x[sources]
        return taps.flatten(-2)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        by_tap = gradient.chunk(TAPS, dim=-1)
        whole = by_tap[HERE].contiguous()
        for tap, (cells, sources) in _cross(context.dilation).items():
            whole[sources] += by_tap[tap][cells]
        return whole, None
