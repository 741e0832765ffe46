"""NMF and the refiner in PyTorch, so that they can be differentiated.

It mirrors the kernels of `rtsep.dsp`, name for name, and a test holds the two to the same output.
Tensors are (clips, steps, ...).
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from rtsep.dsp import layout, nmf, profile, refiner
from rtsep.dsp.layout import BANDS, DRUM_TEMPLATES, PIECES, REFRESH_STEPS, ROWS, SHORT, TEMPLATES
from rtsep.learn import synthesis
from rtsep.learn.synthesis import LEAD, STEP

Weights = dict[str, Tensor]

_LEVEL_SCALE, _LOGIT_SCALE = float(refiner.LEVEL_SCALE), float(refiner.LOGIT_SCALE)


class Analysis(NamedTuple):
    parts: Tensor
    """The output spectra of the four kit pieces and the harmonic part."""
    local: Tensor
    """The views and NMF's mask, as the refiner reads them."""
    context: Tensor
    bank_scores: Tensor


def analyse(weights: Weights, views: Tensor, adapt: Tensor, bank: Tensor) -> Analysis:
    """`bank` picks each clip's drum templates, or is -1 to let the music pick."""
    parts, activations, profiles = _factorise(weights, views, adapt, bank)
    local = torch.cat([_level(views), _LOGIT_SCALE * _logit(parts)], dim=-1)
    loudness = _LEVEL_SCALE * torch.log(activations + float(refiner.ACTIVATION_FLOOR))
    # The refiner reads NMF's findings, but NMF is fitted to separate by itself.
    inputs = [local, loudness, profiles.repeat_interleave(REFRESH_STEPS, dim=1)]
    context = _refine(weights, torch.cat(inputs, dim=-1).detach())
    return Analysis(parts, local, context, _bank_scores(weights, profiles))


def _level(magnitudes: Tensor) -> Tensor:
    return _LEVEL_SCALE * (magnitudes.log() + float(refiner.LEVEL_OFFSET))


def _logit(parts: Tensor) -> Tensor:
    return 2 * torch.log(parts[..., :PIECES, :].sum(dim=-2) / parts[..., PIECES, :])


def _bank_scores(weights: Weights, profiles: Tensor) -> Tensor:
    return profiles @ weights["bank_weights"].T + weights["bank_bias"]


def _over_time(step: Callable[..., Tensor], state: Tensor, *inputs: Tensor) -> Tensor:
    """Every state that `state = step(state, *inputs)` passes through."""
    states = []
    for now in zip(*(array.unbind(1) for array in inputs), strict=True):
        states.append(state := step(state, *now))
    return torch.stack(states, dim=1)


def _activate(weights: Weights, templates: Tensor, views: Tensor) -> tuple[Tensor, Tensor]:
    """The activations, and the last ratio of the views to their estimate."""
    target = views[..., :ROWS] * weights["row_weights"]
    activations = target.sum(dim=-1, keepdim=True) / TEMPLATES
    estimate = activations * templates.sum(dim=1, keepdim=True)
    for iteration in range(nmf.ITERATIONS):
        ratio = target / (activations @ templates if iteration else estimate)
        activations = activations * (ratio @ templates.mT) * weights["sparsity"]
    return activations, ratio


def _factorise(weights: Weights, views: Tensor, adapt: Tensor, bank: Tensor) -> list[Tensor]:
    clips, banks, adapt = len(views), len(weights["drum_templates"]), adapt[:, None, None]
    decay = torch.exp(-1000 * layout.STEP_S / weights["decay_ms"])
    is_drum = torch.arange(TEMPLATES) < DRUM_TEMPLATES
    owner = (torch.arange(TEMPLATES) * PIECES // DRUM_TEMPLATES).clamp(max=PIECES)
    spectra = (one_hot(owner)[:, :, None] * weights["spectra"][:, None]).flatten(1)
    prior = weights["harmonic_prior"][:, None] * weights["harmonic_templates"]

    def constrain(held: Tensor, new: Tensor, least: Tensor) -> Tensor:
        return torch.maximum(torch.addcmul(new, decay, held), least)

    learned, held = torch.zeros(clips, *prior.shape), torch.zeros(clips, TEMPLATES)
    sums = means = torch.zeros(clips, layout.PROFILE)
    count, blend, spans = 0.0, one_hot(0 * bank, banks).float(), []
    for span in views.split(REFRESH_STEPS, dim=1):
        chosen = torch.where(bank[:, None] < 0, blend, one_hot(bank.clamp(0), banks))
        drums = torch.einsum("cb,brf->crf", chosen, weights["drum_templates"])
        templates = torch.cat([drums, prior + learned], dim=1)
        templates = templates / templates.sum(dim=-1, keepdim=True)
        activations, ratio = _activate(weights, templates, span)
        helds = _over_time(constrain, held, (1 - decay) * activations, is_drum * activations)
        held, parts = helds[:, -1], (helds @ spectra).unflatten(-1, (-1, BANDS)) + 1e-9
        spans.append((parts, activations, means[:, None]))

        with torch.no_grad():
            mask, short = _logit(parts).sigmoid(), span[..., SHORT * BANDS : (SHORT + 1) * BANDS]
            share = ((1 - mask) * short**2).sum(dim=-1) / (short**2).sum(dim=-1)
            trusted = activations[..., DRUM_TEMPLATES:] * share[..., None] ** 2 / REFRESH_STEPS
            news = templates[:, DRUM_TEMPLATES:] * (trusted.mT @ ratio)
            keep = torch.exp(-nmf.FORGET_SLOWEST - nmf.FORGET_RANGE * adapt)
            learned = keep * learned + adapt * news
            split = torch.cat([mask * short, (1 - mask) * short], dim=-1)
            sums = float(profile.KEEP) * sums + split.sum(dim=1)
            count = float(profile.KEEP) * count + REFRESH_STEPS
            means = _level(sums / count + 1e-4)
            blend = blend.lerp(_bank_scores(weights, means).softmax(-1), float(profile.BLEND_RATE))
    return [torch.cat(arrays, dim=1) for arrays in zip(*spans, strict=True)]


def _refine(weights: Weights, inputs: Tensor) -> Tensor:
    x = torch.relu(inputs @ weights["input_weights"] + weights["input_bias"])
    for layer in range(len(weights["gate_weights"])):
        gates = x @ weights["gate_weights"][layer] + weights["gate_bias"][layer]
        opening, candidate = gates.chunk(2, dim=-1)
        hidden = _over_time(torch.lerp, torch.zeros_like(x[:, 0]), candidate, opening.sigmoid())
        x = x + torch.relu(hidden @ weights["mix_weights"][layer] + weights["mix_bias"][layer])
    return x


def logits(weights: Weights, analysis: Analysis, latency: int, *, refine: bool = True) -> Tensor:
    """Of the drum mask, at every step, or for `studio` at every second."""
    taps = range(*layout.FIRST_TAP[latency : latency + 2])
    stride = max(1, synthesis.tables(latency).hop // STEP)

    def aged(array: Tensor, tap: int) -> Tensor:
        age = int(layout.TAP_AGES[tap])
        return pad(array, (0, 0, age, -age))[:, stride - 1 :: stride]

    found = aged(analysis.local[..., -BANDS:], taps[0]) / _LOGIT_SCALE
    if refine:
        found = found.detach() + weights["tap_bias"][latency]
        for tap in taps:
            local = aged(analysis.local.detach(), tap).unflatten(-1, (-1, BANDS))
            found = found + aged(analysis.context, tap) @ weights["tap_weights"][tap]
            found = found + (local * weights["tap_local"][tap]).sum(dim=-2)
    return found


def log_shares(weights: Weights, parts: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
    """How each band's drums divide among the kit pieces: by NMF alone, and refined."""
    plain = 2 * parts[..., :PIECES, :].log()
    correction = (context @ weights["piece_weights"] + weights["piece_bias"]).reshape(plain.shape)
    return plain.log_softmax(dim=-2), (plain.detach() + correction).log_softmax(dim=-2)


def resynthesise(audio: Tensor, masks: Tensor, latency: int) -> Tensor:
    """The masked audio, aligned with the input and shorter by about the delay."""
    found, start = synthesis.masked(pad(audio, (LEAD, 0)), masks, latency)
    return pad(found, (start - LEAD, 0))
