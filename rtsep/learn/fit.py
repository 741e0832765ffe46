"""Fits NMF and the refiner by gradient descent on the separation error, at all three latencies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from rtsep.dsp import layout
from rtsep.dsp.bands import EDGES_HZ
from rtsep.dsp.layout import BANDS, LIVE, MONITOR, PIECES, POSITIVE_WEIGHTS, STUDIO, VIEWS
from rtsep.dsp.views import FLOOR
from rtsep.learn import model
from rtsep.learn.descent import Descent, schedule
from rtsep.learn.examples import STEP, Examples

Arrays = dict[str, np.ndarray]

_SHAPES = layout.NMF_SHAPES | layout.REFINER_SHAPES


class Batch(NamedTuple):
    clips: Examples
    tilt: np.ndarray
    """A random gain for each band of the views."""
    adapt: np.ndarray
    bank: np.ndarray
    floor: float
    """An error this far under the mixture is as good as none. Without it, the clips that are
    easy to get very clean, such as solos, would outweigh all the others."""


def draw(
    rng: np.random.Generator,
    examples: Examples,
    clips: int,
    steps: int,
    banks: int,
    **options: float,
) -> Batch:
    """Random crops, varied by `vary` with these options."""
    crops = []
    for index in rng.integers(len(examples.bank), size=clips):
        pair = int(rng.integers((examples.views.shape[1] - steps) // 2 + 1))
        crops.append(
            (
                examples.views[index, 2 * pair :][:steps],
                examples.audio[index, :, 2 * pair * STEP :][:, : steps * STEP],
                examples.pieces[index, pair:][: steps // 2],
                examples.bank[index],
            )
        )
    return vary(rng, Examples(*map(np.stack, zip(*crops, strict=True))), banks, **options)


def vary(
    rng: np.random.Generator,
    stacked: Examples,
    banks: int,
    *,
    narrow: float = 0.0,
    floor: float = 0.016,
) -> Batch:
    """Give clips random settings of `adapt` and of the bank, so that all of those work.

    A `narrow` share of them is seen as at a low sample rate, with nothing in the top bands.
    """
    clips, stacked = len(stacked.bank), stacked._replace(bank=stacked.bank * (banks > 1))
    knots = rng.normal(0, 0.2, (clips, 8))
    tilt = np.exp([np.interp(np.linspace(0, 7, BANDS), range(8), row) for row in knots])
    for row in tilt if narrow else ():
        if rng.random() < narrow:
            row[EDGES_HZ[:BANDS] >= rng.choice([4000, 5512, 8000, 11025])] = 0
    adapt = rng.choice([0, 0.5, 1], clips, p=[0.12, 0.8, 0.08])
    bank = np.choose(rng.choice(3, clips, p=[0.5, 0.3, 0.2]), [0, stacked.bank, -1])
    return Batch(
        stacked, np.tile(tilt, VIEWS).astype(np.float32), adapt.astype(np.float32), bank, floor
    )


def descend(
    weights: Arrays,
    next_batch: Callable[[], Batch],
    steps: int,
    rate: float,
    *,
    nmf: bool = True,
    report: Callable[[float], None] = lambda _: None,
) -> Arrays:
    """Take `steps` steps, and `report` the share that is done. The other stages' arrays stay.

    Without `nmf` only the refiner moves, and a step takes little over half the time.
    """
    # Templates move in logarithms, where a step goes much less far.
    descent = Descent(_freed(weights), dict.fromkeys(POSITIVE_WEIGHTS, 12.0))
    for step in range(steps):
        descent.step(_loss(descent.weights, next_batch(), nmf), rate * schedule(step, steps))
        report((step + 1) / steps)
    return weights | {
        name: array.detach().numpy() for name, array in _bound(descent.weights).items()
    }


def _freed(weights: Arrays) -> Arrays:
    """Positive arrays as logarithms, and later drum banks as differences from the first."""
    free = {n: np.log(weights[n]) if n in POSITIVE_WEIGHTS else weights[n] for n in _SHAPES}
    free["drum_templates"][1:] = (free["drum_templates"][1:] - free["drum_templates"][0]) / 0.3
    return free


def _bound(free: model.Weights) -> model.Weights:
    weights, banks = dict(free), free["drum_templates"]
    weights["drum_templates"] = torch.cat([banks[:1], banks[:1] + 0.3 * banks[1:]])
    for name in POSITIVE_WEIGHTS:
        logs = weights[name].clamp(-14, 7)
        weights[name] = logs.softmax(dim=-1) if name.endswith("_templates") else logs.exp()
    # The engine must be back to normal within a second of any sound.
    weights["decay_ms"] = weights["decay_ms"].clamp(max=300)
    return weights


def _error_db(audio: Tensor, masks: Tensor, latency: int, floor: float) -> Tensor:
    """The drum stem's error, and a little of its slope's, so that cymbals count beside the kick."""
    estimate = model.resynthesise(audio[:, 0], masks, latency)
    mixture, drums = audio[..., : estimate.shape[1]].unbind(1)

    def decibels(error: Tensor, mixture: Tensor) -> Tensor:
        return 10 * torch.log10(error.square().sum(1) / (mixture.square().sum(1) + 1e-6) + floor)

    error = estimate - drums
    return decibels(error, mixture) + 0.25 * decibels(error.diff(), mixture.diff())


def _loss(free: model.Weights, batch: Batch, nmf: bool) -> Tensor:
    weights, clips = _bound(free), batch.clips
    if not nmf:
        weights |= {name: weights[name].detach() for name in POSITIVE_WEIGHTS}
    views, audio, pieces = (torch.tensor(array).float() for array in clips[:3])
    views = views * torch.from_numpy(batch.tilt)[:, None]
    views = torch.where(views > 0, views, float(FLOOR))
    analysis = model.analyse(weights, views, torch.tensor(batch.adapt), torch.tensor(batch.bank))

    # Resynthesis is dear, so each clip tries one latency, and half of them try NMF alone too.
    count = len(audio)
    studio, monitor = max(1, count // 3), max(1, count // 4)
    trials = [
        (STUDIO, True, slice(studio)),
        (MONITOR, True, slice(studio, studio + monitor)),
        (LIVE, True, slice(studio + monitor, None)),
    ]
    if nmf:
        trials.append((LIVE, False, slice(count // 2, None)))
    loss = torch.zeros(())
    for latency, refine, chosen in trials:
        own = model.Analysis(*(array[chosen] for array in analysis))
        masks = model.logits(weights, own, latency, refine=refine).sigmoid()
        loss += _error_db(audio[chosen], masks, latency, batch.floor).sum() / count

    # Cross-entropy over the kit pieces, each weighed by where its own energy lies.
    power = pieces[:, :, :PIECES] ** 2
    energy = power.sum(dim=(1, 3), keepdim=True)
    spread = power / (energy + 0.003 * energy.sum(dim=2, keepdim=True) + 1e-3)
    for shares in model.log_shares(weights, analysis.parts[:, ::2], analysis.context[:, ::2]):
        loss -= 0.12 * (spread * shares).sum() / count

    # `auto` leans on the first, universal bank even when it is sure of the genre.
    each = torch.eye(analysis.bank_scores.shape[-1])
    wanted = 0.6 * each[torch.tensor(clips.bank)] + 0.4 * each[0]
    scores = analysis.bank_scores[:, 1:].log_softmax(dim=-1)
    return loss - (wanted[:, None] * scores).sum(dim=-1).mean()


def untrained(rng: np.random.Generator, banks: int) -> Arrays:
    """A start for a new dictionary: broad bumps for templates, and a refiner that does nothing."""
    shapes = {
        name: (banks, *shape[1:]) if name in layout.BANKED_WEIGHTS else shape
        for name, shape in _SHAPES.items()
    }
    weights = {
        name: np.full(shape, float(name in POSITIVE_WEIGHTS)) for name, shape in shapes.items()
    }
    piece_bands = np.repeat(
        [[0, 9], [6, 34], [30, 48], [3, 24]], layout.DRUM_TEMPLATES // PIECES, 0
    )
    centres = np.append(rng.uniform(*piece_bands.T), np.linspace(0, 44, layout.HARMONIC_TEMPLATES))
    is_drum = np.arange(layout.TEMPLATES)[:, None] < layout.DRUM_TEMPLATES
    distance = (np.arange(BANDS) - centres[:, None]) / np.where(is_drum, 6, 3)
    bumps = np.exp(-(distance**2) / 2) + 0.02
    views = np.where(is_drum, [1, 0.3, 1, 1], [0.3, 1, 0.3, 0.7])
    templates = (views[:, :, None] * bumps[:, None]).reshape(layout.TEMPLATES, -1)
    templates *= np.exp(rng.normal(0, 0.3, templates.shape))
    weights["drum_templates"][:], weights["harmonic_templates"] = np.split(templates, 2)
    weights["spectra"] = bumps / bumps.sum(axis=1, keepdims=True)
    weights["row_weights"] *= np.tile(np.linspace(1, 3, BANDS), 4)
    weights["harmonic_prior"] *= 10
    weights["decay_ms"] = np.exp(rng.uniform(np.log(5), np.log(60), layout.TEMPLATES))
    for name in ("input_weights", "gate_weights", "mix_weights"):
        weights[name] = rng.normal(0, 0.7 / np.sqrt(shapes[name][-2]), shapes[name])
    weights["gate_bias"][:, : layout.WIDTH] = np.linspace(-6, 2, layout.WIDTH)
    return {name: array.astype(np.float32) for name, array in weights.items()}
