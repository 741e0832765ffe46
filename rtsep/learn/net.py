"""The net in PyTorch. It mirrors `rtsep.dsp.net`, and a test holds the two to the same sound.

Tensors are (time, clips, tokens, ...), one for each tower.
"""

from functools import cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from rtsep.dsp import lowband
from rtsep.dsp.cues import REFINED
from rtsep.dsp.layout import (
    BINS,
    CORE,
    GATE,
    GROUP,
    MASK,
    MIDDLE,
    MIXTURE_CUES,
    NET_SHAPES,
    NOW,
    OUTPUTS,
    PIECES,
    SHARED,
    TICK_AGES,
    TOKENS,
    TRUNK,
    TRUNK_LAYERS,
)
from rtsep.dsp.recall import LEANING
from rtsep.learn import synthesis

Weights = dict[str, Tensor]
Towers = list[Tensor]

_TOWERS = (slice(BINS), slice(BINS, TOKENS))
_AGES = TICK_AGES.tolist()


@cache
def precision() -> torch.dtype:
    """bfloat16 is twice as fast where the processor multiplies it, and far slower elsewhere."""
    described = Path("/proc/cpuinfo")
    native = described.exists() and "avx512_bf16" in described.read_text()
    return torch.bfloat16 if native else torch.float32


def _lstm(x: Tensor, state: Tensor, matrix: Tensor, bias: Tensor) -> Tensor:
    """`state` is (output and cell, rows, size)."""
    inward, onward = (part.T.contiguous() for part in matrix.chunk(2))
    weights, start = [inward, onward, bias, torch.zeros_like(bias)], state.to(x.dtype).chunk(2)
    return torch.lstm(x, start, weights, True, 1, 0.0, torch.is_grad_enabled(), False, False)[0]


def trunk(w: Weights, cues: Towers, cells: dict[str, Tensor], dropout: float) -> Towers:
    """The trunk's output at each tick of `cues`, after those at the four ticks before."""
    xs = [
        (own @ w["cue_weights"][t] + w["cue_bias"][_TOWERS[t]]).relu_()
        for t, own in enumerate(cues)
    ]
    for layer in range(TRUNK_LAYERS):
        nothing = torch.zeros_like(xs[0][:, :, :1])
        edges = (nothing, xs[1][:, :, :1]), (xs[0][:, :, -1:], nothing)
        for t, (x, (below, above)) in enumerate(zip(xs, edges, strict=True)):
            near = _Neighbours.apply(below, x, above) @ w["near_weights"][layer, t]
            x = x + near.add_(w["near_bias"][layer, _TOWERS[t]]).relu_()
            state = cells["tokens"][:, layer, :, _TOWERS[t]].transpose(0, 1).flatten(1, 2)
            matrix, bias = w["cell_weights"][layer, t], w["cell_bias"][layer, t]
            xs[t] = x + _lstm(x.flatten(1, 2), state, matrix, bias).view_as(x)
        if layer == 0:
            heard = torch.cat([x[..., :SHARED] for x in xs], dim=2).flatten(2) @ w["gather_weights"]
            core = _lstm(heard, cells["core"].transpose(0, 1), w["core_weights"], w["core_bias"])
            core = core * torch.dropout(torch.ones_like(core[0]), dropout, True)
            told = (core @ w["scatter_weights"]).unflatten(2, (TOKENS, SHARED))
            edges_of_x = (SHARED, TRUNK - 2 * SHARED)
            xs = [x + pad(told[:, :, _TOWERS[t]], edges_of_x) for t, x in enumerate(xs)]
    before = cells["ticks"].transpose(0, 1).to(xs[0].dtype)
    return [torch.cat([before[:, :, _TOWERS[t]], x]) for t, x in enumerate(xs)]


class _Neighbours(torch.autograd.Function):
    """Each token between the one below and the one above. By hand, the gradient is two sums."""

    @staticmethod
    def forward(_ctx, below: Tensor, x: Tensor, above: Tensor) -> Tensor:  # type: ignore[no-untyped-def]
        rows = torch.cat([below, x, above], dim=2).flatten(2)
        return rows.unfold(2, 3 * TRUNK, TRUNK).contiguous()

    @staticmethod
    def backward(_ctx, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor]:  # type: ignore[no-untyped-def]
        lower, own, upper = gradient.chunk(3, dim=-1)
        whole = own.contiguous()
        whole[:, :, :-1] += lower[:, :, 1:]
        whole[:, :, 1:] += upper[:, :, :-1]
        return lower[:, :, :1], whole, upper[:, :, -1:]


def heads(w: Weights, ticks: Towers, cues: Towers, which: int) -> Towers:
    """Both of a sight's heads. `ticks` start four before the first look."""
    outputs = []
    for t, (x, own) in enumerate(zip(ticks, cues, strict=True)):
        taps = range(1) if which == NOW else range(1, len(_AGES))
        tapped = torch.cat([x[4 - _AGES[tap] : len(x) - _AGES[tap]] for tap in taps], -1)
        context = tapped @ w["trunk_weights"][taps.start : taps.stop, t].flatten(0, 1)
        head = _start(w, context, own @ w["head_weights"][which, t], which, t).relu_()
        inner = (head @ w["inner_weights"][which, t]).add_(w["inner_bias"][which, _TOWERS[t]])
        out = inner.relu_() @ w["output_weights"][which, t]
        outputs.append(out.add_(w["output_bias"][which, _TOWERS[t]]))
    return outputs


def _start(w: Weights, context: Tensor, heard: Tensor, which: int, tower: int) -> Tensor:
    width = heard.shape[-1]
    phases = w["phase_bias"][which, which :: 1 + which, tower, None, None, :width]
    context = context + w["head_bias"][which, _TOWERS[tower], :width]
    return (heard.unflatten(0, (len(context), -1)) + context[:, None]).add_(phases).flatten(0, 1)


def guide(w: Weights, ticks: Tensor, cues: Tensor) -> Tensor:
    width = 2 * OUTPUTS
    context = ticks[4:] @ w["trunk_weights"][0, 0, :, :width]
    heard = cues[..., :MIXTURE_CUES] @ w["head_weights"][NOW, 0, :MIXTURE_CUES, :width]
    out = _start(w, context, heard, NOW, 0).relu_() @ w["guide_weights"][:, :OUTPUTS]
    return out + w["guide_bias"][:, :OUTPUTS]


def advice(low: Tensor, high: Tensor) -> Tensor:
    """What one head adds to the logits of the mask and the kit pieces, as (..., 5, bands)."""
    from_bins = low[..., MASK:].mT @ synthesis.tables(1).bins_to_bands
    from_groups = high[..., : GROUP * (1 + PIECES)].flatten(-2).unflatten(-1, (-1, 1 + PIECES)).mT
    return torch.cat([from_bins, from_groups], dim=-1)


def segments(
    table: Tensor, outputs: Tensor, cues: Tensor, spectra: Tensor, *, whole: bool
) -> Tensor:
    """The low band's sound at each look, as (clips, looks, samples). See `dsp.lowband.weigh`."""
    count = spectra.shape[-2]
    gates = torch.sigmoid(outputs[..., GATE] + float(LEANING) * cues[..., REFINED])
    weights = torch.view_as_complex(outputs[..., : 2 * count].clamp(-4, 4).unflatten(-1, (-1, 2)))
    if whole:
        weights = weights + (torch.arange(count) == MIDDLE)
    weighted = torch.view_as_real(weights * torch.view_as_complex(spectra)).flatten(-2)
    rows = table.unflatten(0, (3, 2, BINS))[[0, 1, 2, 0, 1][:count]].permute(2, 0, 1, 3)
    return ((weighted * gates[..., None]).flatten(2) @ rows.flatten(0, 2)).transpose(0, 1)


def untrained(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A net that leaves the refiner's mask as it is, and memorises what that mask lets through."""
    weights = {name: np.zeros(shape) for name, shape in NET_SHAPES.items()}
    for name, shape in NET_SHAPES.items():
        if name.endswith("_weights") and name not in ("output_weights", "guide_weights"):
            size = 0.4 if name in ("near_weights", "trunk_weights", "scatter_weights") else 1
            weights[name] = rng.normal(0, size / np.sqrt(shape[-2]), shape)
    weights["cell_bias"][..., TRUNK : 2 * TRUNK] = np.linspace(-1, 3, TRUNK)
    weights["core_bias"][CORE : 2 * CORE] = np.linspace(-1, 3, CORE)
    # Each head's sight, and where in the span its segment starts.
    for head, (sight, start) in enumerate(((0, 233.5), (0, 225.5), (1, 105.5), (1, 104), (0, 224))):
        samples = start + np.arange(NET_SHAPES["synthesis"][-1] // (2 - sight))
        for which, table in enumerate(np.split(weights["synthesis"][head], 3)):
            window = lowband.window(sight, which)
            height = np.interp(samples, np.arange(window.size), window).clip(0.5)
            gain = window.sum() / (16 * 8) / height
            table[:, : samples.size] = lowband.phasors(sight, samples).T * gain
    return {name: array.astype(np.float32) for name, array in weights.items()}
