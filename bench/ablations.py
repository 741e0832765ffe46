"""What each stage adds to `live`."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bench.report import table
from bench.songs import Song
from presets.recipe import dataset
from rtsep.dsp.layout import BANDS, LIVE, REFRESH_STEPS, ROWS
from rtsep.learn import examples, fit, model
from rtsep.learn.examples import STEP, Examples
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from rtsep.store.dictionaries import Dictionary

_SHORT_FIT = 300
Masker = Callable[[np.ndarray], Any]


def run(songs: list[Song], options: Namespace) -> None:
    usual = dictionaries.load("universal")
    silenced = {name: 0 * usual.weights[name] for name in ("output_weights", "output_bias")}
    settings: dict[str, dict[str, Any]] = {
        "KAM and NMF": {"refine": 0},
        "with the refiner": {"dictionary": Dictionary(usual.banks, usual.weights | silenced)},
        "with the net too": {"recall": 0},
        "with recall too, as shipped": {},
        "the same with no adaptation": {"adapt": 0},
    }
    rows = ([name, np.mean([s.sdr(**own) for s in songs])] for name, own in settings.items())
    table("The shipped dictionary: drums SDR in dB", ["separator", "songs"], rows)
    if options.work:
        _front_end(songs, options.work)


def _front_end(songs: list[Song], work: Path) -> None:
    header = ["separator", "held-out mixtures", "songs"]
    clips = dataset.load(work / "held-out").audio.astype(np.float32)
    pairs = [[(d + r).mean(axis=0), d.mean(axis=0)] for d, r in map(Song.stems, songs)]
    rows = (
        [name, *(np.mean([_score(masker, *pair) for pair in own]) for own in (clips, pairs))]
        for name, masker in _variants(dataset.load(work / "training"))
    )
    table(f"Without the refiner, in mono, with {_SHORT_FIT} steps for each fit", header, rows)


def _score(masker: Masker, mixture: np.ndarray, drums: np.ndarray) -> float:
    padded = np.pad(mixture, (0, -mixture.size % (REFRESH_STEPS * STEP)))
    masks = torch.as_tensor(masker(examples.observe(padded)[None]))
    found = model.resynthesise(torch.from_numpy(padded[None]), masks, LIVE)[0].numpy()
    frames = min(found.size, drums.size)
    return sdr_db(drums[:frames], found[:frames])


def _nmf_mask(arrays: fit.Arrays, views: np.ndarray) -> torch.Tensor:
    weights = {name: torch.from_numpy(array) for name, array in arrays.items()}
    analysis = model.analyse(weights, torch.tensor(views), torch.tensor([0.5]), torch.tensor([0]))
    return model.logits(weights, analysis, LIVE, refine=False).sigmoid()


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


def _descriptive(training: Examples) -> fit.Arrays:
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
