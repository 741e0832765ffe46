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
from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.constants import LIVE
from rtsep.dsp.model.nmf import REFRESH_STEPS, ROWS
from rtsep.learn import band_loss, examples, fit
from rtsep.learn.examples import Examples
from rtsep.learn.model import band_gru, nmf, synthesis
from rtsep.learn.model.synthesis import STEP
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries

_SHORT_FIT = 300
Masker = Callable[[np.ndarray], Any]


def run(songs: list[Song], options: Namespace) -> None:
    usual = dictionaries.load("universal")
    silenced = {n: 0 * array for n, array in usual.weights.items() if ".head_output_" in n}
    settings: dict[str, dict[str, Any]] = {
        "KAM and NMF": {"refine": 0},
        "with the band GRU": {"dictionary": usual.with_weights(silenced)},
        "with the sub-band LSTM too": {"recall": 0},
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
    table(f"Without the networks, in mono, with {_SHORT_FIT} steps for each fit", header, rows)


def _score(masker: Masker, mixture: np.ndarray, drums: np.ndarray) -> float:
    padded = np.pad(mixture, (0, -mixture.size % (REFRESH_STEPS * STEP)))
    masks = torch.as_tensor(masker(examples.band_spectra(padded)[None]))
    found = synthesis.filtered_from_start(torch.from_numpy(padded[None]), masks, LIVE)[0].numpy()
    frames = min(found.size, drums.size)
    return sdr_db(drums[:frames], found[:frames])


def _nmf_mask(arrays: fit.Arrays, spectra: np.ndarray) -> torch.Tensor:
    weights = {name: torch.from_numpy(array) for name, array in arrays.items()}
    factors = nmf.factorise(weights, torch.tensor(spectra), torch.tensor([0.5]), torch.tensor([0]))
    return nmf.wiener_logits(factors.parts).sigmoid()


def _without_kam(spectra: np.ndarray) -> np.ndarray:
    """Both of KAM's spectra become the plain magnitude of the same frame."""
    changed = spectra.copy()
    changed[..., : 2 * BANDS] = (
        np.tile(spectra[..., :BANDS] + spectra[..., BANDS : 2 * BANDS], 2) / 2
    )
    return changed


def _without_phase(spectra: np.ndarray) -> np.ndarray:
    changed = spectra.copy()
    changed[..., 2 * BANDS : 3 * BANDS] = spectra[..., :BANDS]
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

    def batch() -> band_loss.Batch:
        drawn = band_loss.draw(rng, training, 12, 256, 1)
        return drawn._replace(clips=drawn.clips._replace(spectra=change(drawn.clips.spectra)))

    weights = fit.descend(
        nmf.untrained(rng, 1) | band_gru.untrained(rng), batch, _SHORT_FIT, 0.0025
    )
    return lambda spectra: _nmf_mask(weights, change(spectra))


def _descriptive(training: Examples) -> fit.Arrays:
    """The obvious dictionary: templates that describe drums alone, and the rest alone."""
    rng = np.random.default_rng(0)
    weights, templates = nmf.untrained(rng, 1), []
    mixtures, drums = training.audio[:100].astype(np.float32).swapaxes(0, 1)
    for stems in (drums, mixtures - drums):
        frames = np.concatenate([examples.band_spectra(stem)[::8, :ROWS] for stem in stems])
        shapes, gains = rng.uniform(0.5, 1, (32, ROWS)), rng.uniform(0.5, 1, (len(frames), 32))
        for _ in range(60):
            gains *= (frames / (gains @ shapes)) @ shapes.T / shapes.sum(axis=1)
            shapes *= gains.T @ (frames / (gains @ shapes)) / gains.sum(axis=0)[:, None]
        templates.append((shapes / shapes.sum(axis=1, keepdims=True) + 1e-9).astype(np.float32))
    both = np.concatenate(templates)
    return weights | {
        "nmf.row_weights": np.ones(ROWS, np.float32),
        "nmf.drum_templates": templates[0][None],
        "nmf.harmonic_templates": templates[1],
        "wiener.spectra": both[:, :BANDS] + both[:, BANDS : 2 * BANDS],
    }
