"""The long runs: the sub-band LSTM, in a loop with the engine, and then the offline CNNs."""

import pickle
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

import rtsep
from presets.recipe import songs
from presets.recipe.backings import Backing
from presets.recipe.material import Material
from presets.recipe.songs import Song
from rtsep.learn import crops, lstm_loss, offline_loss, rollout
from rtsep.learn.descent import Descent, schedule
from rtsep.learn.model.synthesis import RATE, STEP
from rtsep.metrics import sdr_db
from rtsep.store import storage
from rtsep.store.dictionaries import Dictionary

_DECAY = 0.12
_CHECKPOINT_STEPS, _CHECK_STEPS = 100, 1000


@dataclass(frozen=True)
class Run:
    material: Material
    backings: Sequence[Backing]
    held_out: Sequence[Song]
    checkpoint: Path
    steps: int

    def song(self, rng: Generator, steps: int) -> Song:
        return songs.draw(rng, self.material, self.backings, int(steps) * STEP, odd=True)

    def resumed(self, start: Descent) -> tuple[Descent, Generator]:
        descent = pickle.loads(self.checkpoint.read_bytes()) if self.checkpoint.exists() else start
        return descent, np.random.default_rng(descent.steps)

    def keep(self, descent: Descent, dictionary: Callable[[], Dictionary], latency: str) -> None:
        last = descent.steps == self.steps
        if last or descent.steps % _CHECKPOINT_STEPS == 0:
            with storage.whole(self.checkpoint) as draft:
                draft.write_bytes(pickle.dumps(descent))
        if last or descent.steps % _CHECK_STEPS == 0:
            separator = rtsep.Separator(latency=latency, dictionary=dictionary().only("universal"))
            scores = [sdr_db(d, separator.split(d + r, RATE).drums) for d, r, _ in self.held_out]
            print(f"step {descent.steps}: {latency} {np.mean(scores):.2f} dB held out", flush=True)


def lstm(run: Run, start: Dictionary, rate: float = 0.002) -> Dictionary:
    """Most steps begin with a new song, played with the newest weights, and the oldest goes.

    With a new song at only every sixth step, the LSTM learned those that it had by heart.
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

    recent = deque[rollout.Rollout](maxlen=150)
    while descent.steps < run.steps:
        while len(recent) < min(60, run.steps):
            recent.append(new_rollout())
        if rng.random() < 0.7:
            recent.append(new_rollout())
        losses = lstm_loss.losses(descent.weights, crops.draw(rng, recent, 11))
        descent.step(sum(losses.values()), rate * schedule(descent.steps, run.steps))
        run.keep(descent, now, "live")
    return now()


def offline_cnns(run: Run, start: Dictionary, rate: float = 0.003) -> Dictionary:
    descent, rng = run.resumed(Descent(start.of("offline_cnn"), decay=_DECAY))

    def now() -> Dictionary:
        return start.with_weights(descent.averages)

    def new_example() -> offline_loss.Example:
        return offline_loss.example(
            start.only(start.banks[0]), *run.song(rng, rng.choice([3072, 4864]))[:2]
        )

    recent = deque[offline_loss.Example](maxlen=350)
    while descent.steps < run.steps:
        while len(recent) < min(40, run.steps):
            recent.append(new_example())
        if rng.random() < 0.3:
            recent.append(new_example())
        losses = offline_loss.losses(rng, descent.weights, recent, 8)
        descent.step(sum(losses.values()), rate * schedule(descent.steps, run.steps))
        run.keep(descent, now, "offline")
    return now()
