"""python -m presets.recipe CORPUS WORK: fits each stage in turn, and writes the dictionaries."""

import argparse
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from presets.recipe import backings, bases, dataset, material, more, remix, songs, training
from rtsep.cli import terminal
from rtsep.learn import band_loss, fit
from rtsep.learn.model import band_gru, complex_mask, nmf, offline_cnn, subband_lstm
from rtsep.learn.synth.score import GENRES
from rtsep.store import dictionaries
from rtsep.store.dictionaries import Dictionary

BANKS = ("universal", *GENRES)
_SEEDS = {"training": range(4800), "held-out": range(10**6, 10**6 + 120)}
# Steps, learning rate, whether NMF is fitted too, and how batches are drawn.
_STAGES: tuple[tuple[int, float, bool, Callable[..., band_loss.Batch]], ...] = (
    (1100, 0.0025, True, partial(band_loss.draw, clips=12, steps=512, floor=0.004)),
    (7000, 0.002, False, partial(band_loss.draw, clips=12, steps=768, narrow=0.08)),
    (2700, 0.0016, False, partial(remix.draw, clips=16, steps=576)),
)
_BACKINGS, _HELD_OUT_SONGS = 1100, 40


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds train and more")
    parser.add_argument("work", type=Path, help="a folder for 15 GB of music and checkpoints")
    parser.add_argument("-o", "--output", type=Path, default=Path("presets"), help="a folder")
    parser.add_argument("--start", help="a dictionary whose LSTM and CNNs to go on training")
    parser.add_argument("--lstm-steps", type=int, default=22700)
    parser.add_argument("--cnn-steps", type=int, default=7800)
    arguments = parser.parse_args()
    corpus, work = arguments.corpus, arguments.work

    sounds = {
        name: material.gather(corpus / "train", held_out=name != "training") for name in _SEEDS
    }
    if arguments.start:
        fitted = dictionaries.load(arguments.start)
    else:
        fitted = _nmf_and_gru(sounds, work, arguments.output)
    for name, own in sounds.items():
        more.add(own, corpus / "more", held_out=name != "training")
    run = partial(
        training.Run,
        sounds["training"],
        backings.bank(work / "backings", sounds["training"], range(_BACKINGS)),
        [songs.held_out(sounds["held-out"], number) for number in range(_HELD_OUT_SONGS)],
    )
    fitted = training.lstm(run(work / "lstm.pickle", arguments.lstm_steps), fitted)
    fitted = training.offline_cnns(run(work / "cnn.pickle", arguments.cnn_steps), fitted)
    dictionaries.write(arguments.output / "dictionaries.npz", fitted)


def _nmf_and_gru(sounds: dict[str, material.Material], work: Path, output: Path) -> Dictionary:
    """With an LSTM and CNNs that do nothing yet."""
    for name, seeds in _SEEDS.items():
        if not (work / name / "complete").exists():
            jobs = os.cpu_count() or 1
            dataset.render(work / name, sounds[name], seeds, solos=name == "training", jobs=jobs)
    examples = dataset.load(work / "training")
    bases.rebuild(output / "bases", examples, sounds["training"])
    rng = np.random.default_rng(0)
    weights = nmf.untrained(rng, len(BANKS)) | band_gru.untrained(rng)
    weights |= subband_lstm.untrained(rng) | complex_mask.untrained() | offline_cnn.untrained(rng)
    for stage, (steps, rate, with_nmf, draw) in enumerate(_STAGES, 1):
        finished = work / f"stage-{stage}.npz"
        if not finished.exists():
            batches = partial(draw, np.random.default_rng(stage), examples, banks=len(BANKS))
            with terminal.progress(f"stage {stage}") as report:
                weights = fit.descend(
                    weights, batches, steps, rate, with_nmf=with_nmf, report=report
                )
            dictionaries.write(finished, Dictionary(BANKS, weights))
        weights = dictionaries.read(finished).weights
    return Dictionary(BANKS, weights)


if __name__ == "__main__":
    main()
