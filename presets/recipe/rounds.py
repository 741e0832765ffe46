"""Every round behind the weights that ship, in order, and the program that goes through them."""

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from presets.recipe import backings, bases, dataset, records, remix, repertoire, training
from presets.recipe.corpus import Corpus
from rtsep.cli import terminal
from rtsep.learn import band_loss, fit
from rtsep.learn.examples import Examples
from rtsep.learn.model import band_gru, complex_mask, nmf, offline_cnn, subband_lstm
from rtsep.learn.synth.score import GENRES
from rtsep.store import dictionaries
from rtsep.store.dictionaries import Dictionary

BANKS = ("universal", *GENRES)
_MIXTURES, _HELD_OUT_MIXTURES, _BACKINGS = 4800, 120, 1100


class OnMixtures(NamedTuple):
    """A round of NMF and the band GRU, on a fixed set of mixtures."""

    steps: int
    rate: float
    with_nmf: bool
    draw: Callable[..., band_loss.Batch]


class OnSongs(NamedTuple):
    """A round of one network, on ever-new songs."""

    train: Callable[[training.Run, Dictionary], Dictionary]
    steps: int
    rate: float
    teacher: str | None = None
    """The round whose `offline` splits the finished songs."""
    taught_share: float = 0
    hard_share: float = 0
    """Of the songs that are not taught."""
    mean_of: tuple[int, ...] = ()
    exposed_share: float = 0
    """Of all the songs, those that are only tones, or one stem alone."""
    start: str | None = None
    """The round whose weights it starts from, if not the one before."""
    loop_share: float = 0
    teacher_speeds: tuple[float, ...] = (1,)
    """The teacher's stems are the mean of its splits at these."""


class OnPieces(NamedTuple):
    """A round of the kit's CNN."""

    steps: int
    rate: float


class Mean(NamedTuple):
    """Of earlier rounds' weights."""

    rounds: tuple[str, ...]


_LAST_LSTM = OnSongs(
    partial(training.lstm, snare_weight=0.5, cold=4),
    steps=3600,
    rate=0.0008,
    teacher="mean-1",
    hard_share=0.15,
    mean_of=(2000, 3000, 3600),
    exposed_share=0.14,
    start="mean-2",
)
_LAST_CNN = partial(
    OnSongs, rate=0.001, teacher="mean-1", taught_share=0.45, hard_share=0.2, exposed_share=0.05
)
_ON_LOOPS = partial(
    _LAST_CNN,
    teacher="mid-3",
    teacher_speeds=(0.89, 1, 1.12),
    taught_share=0.4,
    hard_share=0.3,
    loop_share=0.2,
)

ROUNDS: dict[str, OnMixtures | OnSongs | OnPieces | Mean] = {
    "nmf": OnMixtures(
        1100, 0.0025, True, partial(band_loss.draw, clips=12, steps=512, floor=0.004)
    ),
    "gru-1": OnMixtures(
        7000, 0.002, False, partial(band_loss.draw, clips=12, steps=768, narrow=0.08)
    ),
    "gru-2": OnMixtures(2700, 0.0016, False, partial(remix.draw, clips=16, steps=576)),
    "lstm-1": OnSongs(training.lstm, 5300, 0.002),
    "lstm-2": OnSongs(training.lstm, 7000, 0.002),
    "lstm-3": OnSongs(training.lstm, 6400, 0.002),
    "lstm-4": OnSongs(training.lstm, 4000, 0.002, mean_of=(0, 1500, 3500)),
    "cnn-1": OnSongs(training.offline_cnns, 3200, 0.003),
    "cnn-2": OnSongs(training.offline_cnns, 2200, 0.003),
    "cnn-3": OnSongs(training.offline_cnns, 2400, 0.003),
    "mid-1": OnSongs(training.mid_cnn, 3000, 0.003, "cnn-3", 0.45, 0.4),
    "kit-1": OnPieces(3000, 0.003),
    "lstm-5": OnSongs(
        partial(training.lstm, snare_weight=0.5),
        3000,
        0.0007,
        "mid-1",
        0.6,
        0.15,
        (1000, 2000, 3000),
    ),
    "cnn-4": OnSongs(training.offline_cnns, 3000, 0.0015, "mid-1", 0.45, 0.4),
    "mid-2": OnSongs(training.mid_cnn, 2000, 0.0015, "mid-1", 0.45, 0.4),
    # Those two alone lose 1 dB on the demo's synthesised drums. The mean keeps that and their gain.
    "mean-1": Mean(("lstm-5", "mid-2")),
    "gru-3": OnSongs(training.band_gru, 1500, 0.0005, "mid-1", 0.6, 0.15),
    "mean-2": Mean(("mean-1", "gru-3")),
    "lstm-6": _LAST_LSTM._replace(taught_share=0.7),
    "lstm-7": _LAST_LSTM._replace(taught_share=0.4),
    "mean-3": Mean(("lstm-6", "lstm-7")),
    # Those two leak less and do better on hard cases, but lose some of the kick on other songs.
    "mean-4": Mean(("mean-2", "mean-3")),
    "cnn-5": _LAST_CNN(training.offline_cnns, steps=2000, mean_of=(0, 1000, 2000)),
    "mid-3": _LAST_CNN(training.mid_cnn, steps=1000, mean_of=(0, 1000)),
    "cnn-6": _ON_LOOPS(training.offline_cnns, steps=3000, mean_of=(2000, 3000)),
    "mid-4": _ON_LOOPS(training.mid_cnn, steps=2000, mean_of=(1000, 2000)),
}


def run(corpus: Corpus, work: Path, output: Path, scale: float = 1) -> None:
    """Each round leaves `work/NAME.npz`, and one that has done so is not run again.

    With a `scale` under 1, there is that much less of everything, for a trial.
    """

    def scaled(count: int) -> int:
        return int(np.ceil(count * scale))

    def result(name: str) -> Dictionary:
        return dictionaries.read(work / f"{name}.npz")

    @cache
    def mixtures() -> Examples:
        for name, sounds, seeds in (
            ("training", corpus.first, range(scaled(_MIXTURES))),
            ("held-out", corpus.first_held_out, range(10**6, 10**6 + scaled(_HELD_OUT_MIXTURES))),
        ):
            if not (work / name / "complete").exists():
                jobs = os.cpu_count() or 1
                dataset.render(work / name, sounds, seeds, solos=name == "training", jobs=jobs)
        examples = dataset.load(work / "training")
        bases.rebuild(output / "bases", examples, corpus.first)
        return examples

    def on_mixtures(name: str, fitting: OnMixtures, start: Dictionary) -> Dictionary:
        rng = np.random.default_rng([*name.encode()])
        batches = partial(fitting.draw, rng, mixtures(), banks=len(BANKS))
        with terminal.progress(name) as report:
            weights = fit.descend(
                start.weights,
                batches,
                scaled(fitting.steps),
                fitting.rate,
                with_nmf=fitting.with_nmf,
                report=report,
            )
        return Dictionary(BANKS, weights)

    held_out = cache(partial(repertoire.held_out, corpus.held_out, scale))

    def on_songs(name: str, fitting: OnSongs, start: Dictionary) -> Dictionary:
        bank = backings.bank(work / "backings", corpus.whole, range(scaled(_BACKINGS)))
        taught = None
        if fitting.teacher:
            teacher = result(fitting.teacher)
            folder = work / f"split-by-{fitting.teacher}"
            taught = records.taught(folder, teacher, corpus.finished, fitting.teacher_speeds)
        music = repertoire.Repertoire(
            corpus.whole,
            bank,
            corpus.multitracks,
            taught,
            fitting.taught_share,
            fitting.hard_share,
            fitting.exposed_share,
            fitting.loop_share,
        )
        steps, mean_of = scaled(fitting.steps), [*map(scaled, fitting.mean_of)]
        own = training.Run(music.draw, held_out(), work / name, steps, fitting.rate, mean_of)
        return fitting.train(own, result(fitting.start) if fitting.start else start)

    work.mkdir(parents=True, exist_ok=True)
    done = [name for name in ROUNDS if (work / f"{name}.npz").exists()]
    fitted = result(done[-1]) if done else _untrained()
    for name, fitting in [*ROUNDS.items()][[*ROUNDS].index(done[-1]) + 1 if done else 0 :]:
        if isinstance(fitting, OnMixtures):
            fitted = on_mixtures(name, fitting, fitted)
        elif isinstance(fitting, OnPieces):
            fitted = training.kit_cnn(fitted, corpus.first, scaled(fitting.steps), fitting.rate)
        elif isinstance(fitting, Mean):
            fitted = _mean([result(one) for one in fitting.rounds])
        else:
            fitted = on_songs(name, fitting, fitted)
        dictionaries.write(work / f"{name}.npz", fitted)
    dictionaries.write(output / "dictionaries.npz", fitted)


def stand_in(dictionary: Dictionary, work: Path, last: str) -> None:
    """Let a dictionary be the result of `last`, and of each earlier round that has none in `work`.

    A later round may name any of those as its teacher or its start.
    """
    work.mkdir(parents=True, exist_ok=True)
    for name in [*ROUNDS][: [*ROUNDS].index(last) + 1]:
        if name == last or not (work / f"{name}.npz").exists():
            dictionaries.write(work / f"{name}.npz", dictionary)


def _mean(results: list[Dictionary]) -> Dictionary:
    means = {
        name: np.mean([result.weights[name] for result in results], axis=0)
        for name in results[0].weights
    }
    return Dictionary(BANKS, means)


def _untrained() -> Dictionary:
    """With an LSTM and CNNs that do nothing yet."""
    rng = np.random.default_rng(0)
    weights = nmf.untrained(rng, len(BANKS)) | band_gru.untrained(rng)
    weights |= subband_lstm.untrained(rng) | complex_mask.untrained() | offline_cnn.untrained(rng)
    return Dictionary(BANKS, weights)
