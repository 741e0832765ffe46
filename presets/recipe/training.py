"""The long runs on ever-new songs: one for each of the networks."""

import pickle
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import rtsep
from presets.recipe import mixtures, scores, songs
from presets.recipe.material import Material
from presets.recipe.songs import Song
from rtsep.engine import new_core
from rtsep.learn import (
    band_loss,
    crops,
    examples,
    fit,
    lstm_loss,
    offline_loss,
    piece_loss,
    rollout,
)
from rtsep.learn.descent import Descent, schedule
from rtsep.learn.model import offline_cnn
from rtsep.learn.model.synthesis import RATE, STEP
from rtsep.store import dictionaries, storage
from rtsep.store.dictionaries import Dictionary

_DECAY = 0.12
_CHECKPOINT_STEPS, _CHECK_STEPS = 100, 1000


@dataclass(frozen=True)
class Run:
    draw: Callable[[Generator, int], Song]
    """A new song of so many frames."""
    held_out: Mapping[str, Sequence[Song]]
    folder: Path
    steps: int
    rate: float
    mean_of: Sequence[int] = ()
    """The steps whose weights are averaged for the result, where 0 is the start. Or the last."""

    def song(self, rng: Generator, steps: int) -> Song:
        return self.draw(rng, int(steps) * STEP)

    def resumed(self, start: Descent) -> tuple[Descent, Generator]:
        self.folder.mkdir(parents=True, exist_ok=True)
        checkpoint = self.folder / "checkpoint.pickle"
        descent = pickle.loads(checkpoint.read_bytes()) if checkpoint.exists() else start
        return descent, np.random.default_rng([descent.steps, *self.folder.name.encode()])

    def keep(self, descent: Descent, dictionary: Callable[[], Dictionary], latency: str) -> None:
        step = descent.steps
        is_checked = step in (self.steps, *self.mean_of) or step % _CHECK_STEPS == 0
        if is_checked:
            dictionaries.write(self.folder / f"{step}.npz", dictionary())
        if is_checked or step % _CHECKPOINT_STEPS == 0:
            with storage.whole(self.folder / "checkpoint.pickle") as draft:
                draft.write_bytes(pickle.dumps(descent))
        if is_checked:
            report(f"{self.folder.name}, step {step}", dictionary(), latency, self.held_out)

    def result(self, start: Dictionary, trained: Sequence[str]) -> Dictionary:
        """The score wanders by 0.15 dB between checkpoints, and their mean does better."""
        kept = [
            dictionaries.read(self.folder / f"{step}.npz") if step else start
            for step in self.mean_of or [self.steps]
        ]
        means = {name: np.mean([one.weights[name] for one in kept], axis=0) for name in trained}
        return start.with_weights(means)


def report(
    title: str, dictionary: Dictionary, latency: str, held_out: Mapping[str, Sequence[Song]]
) -> None:
    separator = rtsep.Separator(latency=latency, dictionary=dictionary.only(dictionary.banks[0]))
    print(f"{title}: {latency}, in dB: all, {', '.join(scores.RANGES)}, worst tenth")
    for kind, own in held_out.items():
        found = [scores.by_range(d, separator.split(d + r, RATE).drums, RATE) for d, r, _ in own]
        print(f"  {kind:<10}", *(f"{db:6.2f}" for db in scores.summary(found)), flush=True)


def band_gru(run: Run, start: Dictionary) -> Dictionary:
    """NMF stays as it is. The LSTM reads the GRU's masks, so it must be trained after this."""
    rng, banks = np.random.default_rng([*run.folder.name.encode()]), len(start.banks)
    recent = deque[examples.Examples](maxlen=600)

    def batch() -> band_loss.Batch:
        for _ in range(1 if recent else min(100, run.steps)):
            drums, rest, pieces = run.song(rng, 1536)
            recent.append(examples.example(drums[0], rest[0], pieces, int(rng.integers(banks))))
        chosen = examples.stack([recent[n] for n in rng.integers(len(recent), size=24)])
        return band_loss.draw(rng, chosen, 12, 640, banks, narrow=0.08)

    weights = fit.descend(start.weights, batch, run.steps, run.rate, with_nmf=False)
    return start.with_weights({name: weights[name] for name in start.of("band_gru")})


def lstm(run: Run, start: Dictionary, snare_weight: float = 0.2, cold: int = 0) -> Dictionary:
    """Most steps begin with a new song, played with the newest weights, and the oldest goes.

    With a new song at only every sixth step, the LSTM learned those that it had by heart.
    `snare_weight` is as in `lstm_loss.losses`, and `cold` as in `crops.draw`.
    """
    descent, rng = run.resumed(
        Descent(start.of(*lstm_loss.STAGES), lstm_loss.RATE_MULTIPLIERS, _DECAY)
    )

    def now() -> Dictionary:
        return start.with_weights(descent.averages)

    def new_rollout() -> rollout.Rollout:
        bank = rng.choice(start.banks) if rng.random() < 0.2 else start.banks[0]
        recall = rng.choice([1e-6, rng.random(), 1], p=[0.07, 0.04, 0.89])
        steps = rng.choice([1536, 2560, 4608], p=[0.42, 0.36, 0.22])
        song, top_hz = run.song(rng, steps), RATE
        if rng.random() < 0.07:
            top_hz = rng.choice([3800, 4000, 4000, 4200, 5500, 8000, 11000])
            song = songs.narrowed(song, 0.95 * top_hz)
        return rollout.play(now().only(bank), *song, top_hz, recall=recall)

    recent = deque[rollout.Rollout](maxlen=100)
    while descent.steps < run.steps:
        while len(recent) < min(60, run.steps):
            recent.append(new_rollout())
        if rng.random() < 0.6:
            recent.append(new_rollout())
        batch = crops.draw(rng, recent, 11, cold=cold)
        losses = lstm_loss.losses(descent.weights, batch, snare_weight)
        descent.step(sum(losses.values()), run.rate * schedule(descent.steps, run.steps))
        run.keep(descent, now, "live")
    return run.result(start, [*descent.weights])


def offline_cnns(run: Run, start: Dictionary) -> Dictionary:
    """Those of the low band and the high bands."""
    return _offline(run, start, "offline_cnn", offline_loss.example, offline_loss.losses)


def mid_cnn(run: Run, start: Dictionary) -> Dictionary:
    if not start.weights["mid_cnn.output_weights"].any():
        start = start.with_weights(offline_cnn.mid_from_low(start.weights))
    return _offline(run, start, "mid_cnn", offline_loss.mid_example, offline_loss.mid_losses)


def kit_cnn(start: Dictionary, material: Material, steps: int, rate: float) -> Dictionary:
    """On ever-new mixtures, as only those have true pieces that add up to their drums."""
    rng, descent = np.random.default_rng(1), Descent(start.of("kit_cnn"), decay=_DECAY)
    recent = deque[piece_loss.Example](maxlen=600)
    while descent.steps < steps:
        if len(recent) < min(60, steps) or rng.random() < 0.3:
            clip = mixtures.draw(rng, material, 6 * RATE, solos=False)
            if clip.pieces_known:
                latency = rng.choice(["monitor", "live", "studio", "offline"])
                core = new_core(RATE, 1, latency, start.only(start.banks[0]), {})
                band = clip.rest * np.float32(rng.choice([1, 0.3, 0], p=[0.75, 0.17, 0.08]))
                recent.append(piece_loss.example(core, clip.pieces, band))
        if len(recent) >= min(60, steps):
            loss = piece_loss.loss(rng, descent.weights, recent, 8)
            descent.step(loss, rate * schedule(descent.steps, steps))
    return start.with_weights(descent.averages)


def _offline(
    run: Run,
    start: Dictionary,
    stage: str,
    example: Callable[..., Any],
    losses: Callable[..., dict[str, Any]],
) -> Dictionary:
    descent, rng = run.resumed(Descent(start.of(stage), decay=_DECAY))

    def now() -> Dictionary:
        return start.with_weights(descent.averages)

    def new_example() -> Any:
        return example(start.only(start.banks[0]), *run.song(rng, rng.choice([3072, 4864]))[:2])

    recent = deque[Any](maxlen=350)
    while descent.steps < run.steps:
        while len(recent) < min(40, run.steps):
            recent.append(new_example())
        if rng.random() < 0.3:
            recent.append(new_example())
        loss = sum(losses(rng, descent.weights, recent, 8).values())
        descent.step(loss, run.rate * schedule(descent.steps, run.steps))
        run.keep(descent, now, "offline")
    return run.result(start, [*descent.weights])
