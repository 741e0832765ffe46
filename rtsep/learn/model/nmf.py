"""The twin of `nmf`, `constraints`, `wiener` and `genre` in `rtsep.dsp.model`.

A dictionary that merely describes drums well also describes guitars and voices, and takes them. So
the templates are trained through the unrolled updates, for what they separate.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.spectra import SHORT
from rtsep.dsp.constants import PIECES, STEP_S
from rtsep.dsp.model import genre, nmf, scaling, wiener
from rtsep.dsp.model.nmf import DRUM_TEMPLATES, HARMONIC_TEMPLATES, REFRESH_STEPS, ROWS, TEMPLATES
from rtsep.learn.model import Weights, layers, of

STAGES = ("nmf", "constraints", "wiener", "genre")


class Factors(NamedTuple):
    parts: Tensor
    """(clips, steps, 5, 48): the magnitudes of the four kit pieces and of the harmonic part."""
    activations: Tensor
    """(clips, steps, 64), before the constraints."""
    genre_levels: Tensor
    """(clips, refreshes, 96)."""


def level(magnitudes: Tensor) -> Tensor:
    return float(scaling.LEVEL_SCALE) * (magnitudes.log() + float(scaling.LEVEL_OFFSET))


def wiener_logits(parts: Tensor) -> Tensor:
    return 2 * torch.log(parts[..., :PIECES, :].sum(dim=-2) / parts[..., PIECES, :])


def genre_scores(weights: Weights, levels: Tensor) -> Tensor:
    """(..., banks)."""
    w = of(weights, "genre")
    return torch.as_tensor(levels @ w.score_weights.T + w.score_bias)


def factorise(weights: Weights, spectra: Tensor, adapt: Tensor, bank: Tensor) -> Factors:
    """spectra: (clips, steps, 6 * 48). adapt: (clips,), that knob. bank: (clips,), each clip's drum
    templates, or -1 to let the music choose.

    The templates stand still between refreshes, so the steps of one such span are done at once.
    """
    w = of(weights, "nmf")
    clips, banks = len(spectra), len(w.drum_templates)
    prior = w.harmonic_prior[:, None] * w.harmonic_templates
    adapt = adapt[:, None, None]
    keep = torch.exp(-nmf.FORGET_SLOWEST - nmf.FORGET_RANGE * adapt)

    adapted = torch.zeros(clips, *prior.shape)
    held = torch.zeros(clips, TEMPLATES)
    genre_sums = genre_levels = torch.zeros(clips, genre.MEANS)
    genre_count = 0.0
    blend = one_hot(0 * bank, banks).float()
    spans = []
    for span in spectra.split(REFRESH_STEPS, dim=1):
        shares = torch.where(bank[:, None] < 0, blend, one_hot(bank.clamp(0), banks))
        drum_templates = torch.einsum("cb,btr->ctr", shares, w.drum_templates)
        templates = torch.cat([drum_templates, prior + adapted], dim=1)
        templates = templates / templates.sum(dim=-1, keepdim=True)

        activations, ratio = _step(weights, templates, span)
        constrained = _constraints(weights, held, activations)
        held = constrained[:, -1]
        parts = _wiener(weights, constrained)
        spans.append(Factors(parts, activations, genre_levels[:, None]))

        with torch.no_grad():  # What the engine adapts to is taken as given.
            mask = wiener_logits(parts).sigmoid()
            short = span[..., SHORT * BANDS : (SHORT + 1) * BANDS]
            harmonic_share = ((1 - mask) * short**2).sum(dim=-1) / (short**2).sum(dim=-1)
            trust = harmonic_share[..., None] ** 2 / REFRESH_STEPS
            evidence = (activations[..., DRUM_TEMPLATES:] * trust).mT @ ratio
            adapted = keep * adapted + adapt * (templates[:, DRUM_TEMPLATES:] * evidence)

            stems = torch.cat([mask * short, (1 - mask) * short], dim=-1)
            genre_sums = float(genre.KEEP) * genre_sums + stems.sum(dim=1)
            genre_count = float(genre.KEEP) * genre_count + REFRESH_STEPS
            genre_levels = level(genre_sums / genre_count + float(genre.LEAST_MEAN))
            likeliest = genre_scores(weights, genre_levels).softmax(-1)
            blend = blend.lerp(likeliest, float(genre.BLEND_RATE))
    return Factors(*(torch.cat(arrays, dim=1) for arrays in zip(*spans, strict=True)))


def _step(weights: Weights, templates: Tensor, spectra: Tensor) -> tuple[Tensor, Tensor]:
    """H, (clips, steps, 64), and the last V / WH. templates: (clips, 64, 192)."""
    w = of(weights, "nmf")
    target = spectra[..., :ROWS] * w.row_weights
    activations = target.sum(dim=-1, keepdim=True) / TEMPLATES
    flat_estimate = activations * templates.sum(dim=1, keepdim=True)
    for iteration in range(nmf.ITERATIONS):
        ratio = target / (activations @ templates if iteration else flat_estimate)
        activations = activations * (ratio @ templates.mT) * w.sparsity
    return activations, ratio


def _constraints(weights: Weights, held: Tensor, activations: Tensor) -> Tensor:
    """One pole from `held` on, which for a drum never falls under the activation itself."""
    decays = torch.exp(-1000 * STEP_S / weights["constraints.decay_ms"])
    is_drum = torch.arange(TEMPLATES) < DRUM_TEMPLATES

    def step(held: Tensor, new: Tensor, least: Tensor) -> Tensor:
        return torch.maximum(torch.addcmul(new, decays, held), least)

    return layers.scan(step, held, (1 - decays) * activations, is_drum * activations)


def _wiener(weights: Weights, activations: Tensor) -> Tensor:
    part_of_template = (torch.arange(TEMPLATES) * PIECES // DRUM_TEMPLATES).clamp(max=PIECES)
    to_parts = one_hot(part_of_template)[:, :, None] * weights["wiener.spectra"][:, None]
    parts = (activations @ to_parts.flatten(1)).unflatten(-1, (PIECES + 1, BANDS))
    return torch.as_tensor(parts + float(wiener.LEAST_MAGNITUDE))


def untrained(rng: np.random.Generator, banks: int) -> dict[str, np.ndarray]:
    """Templates that are broad bumps: each piece's within its own bands, and notes' everywhere."""
    piece_bands = np.repeat([[0, 9], [6, 34], [30, 48], [3, 24]], DRUM_TEMPLATES // PIECES, 0)
    centres = np.append(rng.uniform(*piece_bands.T), np.linspace(0, 44, HARMONIC_TEMPLATES))
    is_drum = np.arange(TEMPLATES)[:, None] < DRUM_TEMPLATES
    distances = (np.arange(BANDS) - centres[:, None]) / np.where(is_drum, 6, 3)
    bumps = np.exp(-(distances**2) / 2) + 0.02
    # In the percussive, harmonic, deviation and attack spectra.
    strengths = np.where(is_drum, [1, 0.3, 1, 1], [0.3, 1, 0.3, 0.7])
    templates = (strengths[:, :, None] * bumps[:, None]).reshape(TEMPLATES, ROWS)
    templates *= np.exp(rng.normal(0, 0.3, templates.shape))
    weights = {
        "nmf.row_weights": np.tile(np.linspace(1, 3, BANDS), ROWS // BANDS),
        "nmf.drum_templates": np.tile(templates[:DRUM_TEMPLATES], (banks, 1, 1)),
        "nmf.harmonic_templates": templates[DRUM_TEMPLATES:],
        "nmf.harmonic_prior": np.full(HARMONIC_TEMPLATES, 10),
        "nmf.sparsity": np.ones(TEMPLATES),
        "constraints.decay_ms": np.exp(rng.uniform(np.log(5), np.log(60), TEMPLATES)),
        "wiener.spectra": bumps / bumps.sum(axis=1, keepdims=True),
        "genre.score_weights": np.zeros((banks, genre.MEANS)),
        "genre.score_bias": np.zeros(banks),
    }
    return {name: array.astype(np.float32) for name, array in weights.items()}
