"""python -m presets.recipe CORPUS WORK: renders the training mixtures, then fits and writes."""

import argparse
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from presets.recipe import bases, dataset, material, remix
from rtsep.cli import terminal
from rtsep.learn import fit
from rtsep.learn.synth.score import GENRES
from rtsep.store import dictionaries
from rtsep.store.dictionaries import Dictionary

BANKS = ("universal", *GENRES)
_SEEDS = {"training": range(4800), "held-out": range(10**6, 10**6 + 120)}
# Steps, learning rate, whether NMF is fitted too, and how batches are drawn.
_STAGES: tuple[tuple[int, float, bool, Callable[..., fit.Batch]], ...] = (
    (1100, 0.0025, True, partial(fit.draw, clips=12, steps=512, floor=0.004)),
    (7000, 0.002, False, partial(fit.draw, clips=12, steps=768, narrow=0.08)),
    (2700, 0.0016, False, partial(remix.draw, clips=16, steps=576)),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the training corpus")
    parser.add_argument("work", type=Path, help="a folder for 10 GB of mixtures and checkpoints")
    parser.add_argument("-o", "--output", type=Path, default=Path("presets"), help="a folder")
    arguments = parser.parse_args()

    sounds = {
        name: material.gather(arguments.corpus, held_out=name == "held-out") for name in _SEEDS
    }
    for name, seeds in _SEEDS.items():
        if not (arguments.work / name / "complete").exists():
            jobs = os.cpu_count() or 1
            dataset.render(
                arguments.work / name, sounds[name], seeds, solos=name == "training", jobs=jobs
            )

    examples = dataset.load(arguments.work / "training")
    bases.rebuild(arguments.output / "bases", examples, sounds["training"])
    weights = fit.untrained(np.random.default_rng(0), len(BANKS))
    for stage, (steps, rate, nmf, draw) in enumerate(_STAGES, 1):
        finished = arguments.work / f"stage-{stage}.npz"
        if not finished.exists():
            batches = partial(draw, np.random.default_rng(stage), examples, banks=len(BANKS))
            with terminal.progress(f"stage {stage}") as report:
                weights = fit.descend(weights, batches, steps, rate, nmf=nmf, report=report)
            dictionaries.write(finished, Dictionary(BANKS, weights))
        weights = dictionaries.read(finished).weights
    dictionaries.write(arguments.output / "dictionaries.npz", Dictionary(BANKS, weights))


if __name__ == "__main__":
    main()
