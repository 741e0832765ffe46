"""What KAM, the fitted dictionary, adaptation and the refiner each add to `live`."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bench.genres import held_out
from bench.report import needed, table
from bench.songs import Song
from presets.recipe import dataset
from rtsep.dsp.layout import BANDS, LIVE, REFRESH_STEPS, ROWS
from rtsep.learn import examples, fit, model
from rtsep.learn.examples import STEP, Examples
from rtsep.metrics import sdr_db

_SHORT_FIT = 300
Masker = Callable[[np.ndarray], Any]


def run(songs: list[Song], options: Namespace) -> None:
    work = needed(options.work, "--work")
    header = ["separator", "held-out mixtures", "songs"]
    knobs: dict[str, dict[str, Any]] = {
        "KAM and NMF, no adaptation": {"refine": 0, "adapt": 0},
        "KAM and NMF": {"refine": 0},
        "KAM, NMF and the refiner, no adaptation": {"adapt": 0},
        "KAM, NMF and the refiner": {},
        "KAM, NMF and the refiner, fastest adaptation": {"adapt": 1},
    }
    rows = (
        [name, held_out(work, **own), np.mean([s.sdr(**own) for s in songs])]
        for name, own in knobs.items()
    )
    table("The shipped dictionary, by its knobs: drums SDR in dB", header, rows)

    clips = dataset.load(work / "held-out").audio.astype(np.float32)
    pairs = [[(d + r).mean(axis=0), d.mean(axis=0)] for d, r in map(Song.stems, songs)]
    rows = (
        [name, *(np.mean([_score(masker, *pair) for pair in own]) for own in (clips, pairs))]
        for name, masker in _variants(dataset.load(work / "training"))
    )
    table(f"Without the refiner, in mono, with {_SHORT_FIT} steps for each fit", header, rows)


def _score(masker: Masker, mixture: np.ndarray, drums: np.ndarray) -> float:
    """Padded to a few lengths, as each new one must be compiled."""
    padded = np.pad(
        mixture, (0, -mixture.size % (24 * REFRESH_STEPS * STEP * (1 if mixture.size < 2e5 else 7)))
    )
    found = np.asarray(_resynthesise(padded[None], masker(examples.observe(padded)[None]), LIVE))[0]
    frames = min(found.size, drums.size)
    return sdr_db(drums[:frames], found[:frames])


_resynthesise = jax.jit(model.resynthesise, static_argnums=2)


@jax.jit
def _nmf_mask(weights: model.Weights, views: jax.Array) -> jax.Array:
    analysis = model.analyse(weights, views, jnp.array([0.5]), jnp.array([0]))
    return model.mask(weights, analysis, LIVE, refine=False)


def _without_kam(views: np.ndarray) -> np.ndarray:
    """Both of KAM's views become the plain magnitude of the same frame."""
    changed = views.copy()
    changed[..., : 2 * BANDS] = np.tile(views[..., :BANDS] + views[..., BANDS : 2 * BANDS], 2) / 2
    return changed


def _without_phase(views: np.ndarray) -> np.ndarray:
    changed = views.copy()
    changed[..., 2 * BANDS : 3 * BANDS] = views[..., :BANDS]
    return changed


def _variants(training: Examples) -> Iterator[tuple[str, Masker]]:
    yield "KAM alone", lambda v: 1 / (1 + (v[..., BANDS : 2 * BANDS] / v[..., :BANDS]) ** 2)
    yield (
        "KAM and NMF, dictionary by plain NMF of each stem",
        partial(_nmf_mask, _descriptive(training)),
    )
    changes: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "fitted NMF without KAM": _without_kam,
        "KAM and fitted NMF without phase prediction": _without_phase,
        "KAM and fitted NMF": np.asarray,
    }
    for name, change in changes.items():
        yield name, _fitted(training, change)


def _fitted(training: Examples, change: Callable[[np.ndarray], np.ndarray]) -> Masker:
    rng = np.random.default_rng(0)

    def batch() -> fit.Batch:
        drawn = fit.draw(rng, training, 12, 256, 1)
        return drawn._replace(clips=drawn.clips._replace(views=change(drawn.clips.views)))

    weights = fit.descend(fit.untrained(rng, 1), batch, _SHORT_FIT, 0.0025)
    return lambda views: _nmf_mask(weights, change(views))


def _descriptive(training: Examples) -> model.Weights:
    """The obvious dictionary: templates that describe drums alone, and the rest alone."""
    rng = np.random.default_rng(0)
    weights, templates = fit.untrained(rng, 1), []
    mixtures, drums = training.audio[:100].astype(np.float32).swapaxes(0, 1)
    for stems in (drums, mixtures - drums):
        frames = np.concatenate([examples.observe(stem)[::8, :ROWS] for stem in stems])
        shapes, gains = rng.uniform(0.5, 1, (32, ROWS)), rng.uniform(0.5, 1, (len(frames), 32))
        for _ in range(60):
            gains *= (frames / (gains @ shapes)) @ shapes.T / shapes.sum(axis=1)
            shapes *= gains.T @ (frames / (gains @ shapes)) / gains.sum(axis=0)[:, None]
        templates.append((shapes / shapes.sum(axis=1, keepdims=True) + 1e-9).astype(np.float32))
    both = np.concatenate(templates)
    return weights | {
        "row_weights": np.ones(ROWS, np.float32),
        "drum_templates": templates[0][None],
        "harmonic_templates": templates[1],
        "spectra": both[:, :BANDS] + both[:, BANDS : 2 * BANDS],
    }
