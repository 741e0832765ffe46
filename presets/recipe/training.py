"""The long runs: the net, in a loop with the engine that it is part of, and then the gates."""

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
from rtsep.dsp.layout import AHEAD_SHAPES, NET_SHAPES
from rtsep.learn import ahead, excerpts, rehearsal
from rtsep.learn.descent import Descent, schedule
from rtsep.learn.synthesis import RATE, STEP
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


def net(run: Run, start: Dictionary, rate: float = 0.002) -> Dictionary:
    """Most steps begin with a new song, rehearsed with the newest weights, and the oldest goes.

    With a new song at only every sixth step, the net learned those that it had by heart.
    """
    descent, rng = run.resumed(
        Descent({name: start.weights[name] for name in NET_SHAPES}, excerpts.PACES, _DECAY)
    )

    def now() -> Dictionary:
        return Dictionary(start.banks, start.weights | descent.averages)

    def rehearse() -> rehearsal.Rehearsal:
        bank = rng.choice(start.banks) if rng.random() < 0.2 else start.banks[0]
        recall = rng.choice([1e-6, rng.random(), 1], p=[0.07, 0.04, 0.89])
        steps = rng.choice([1536, 2560, 4608], p=[0.42, 0.36, 0.22])
        song, top_hz = run.song(rng, steps), RATE
        if rng.random() < 0.07:
            top_hz = rng.choice([3800, 4000, 4000, 4200, 5500, 8000, 11000])
            song = songs.narrowed(song, 0.95 * top_hz)
        return rehearsal.rehearse(now().only(bank), *song, top_hz, recall=recall)

    recent = deque[rehearsal.Rehearsal](maxlen=150)
    while descent.steps < run.steps:
        while len(recent) < min(60, run.steps):
            recent.append(rehearse())
        if rng.random() < 0.7:
            recent.append(rehearse())
        losses = excerpts.losses(descent.weights, excerpts.draw(rng, recent, 11))
        descent.step(sum(losses.values()), rate * schedule(descent.steps, run.steps))
        run.keep(descent, now, "live")
    return now()


def gates(run: Run, start: Dictionary, rate: float = 0.003) -> Dictionary:
    descent, rng = run.resumed(
        Descent({name: start.weights[name] for name in AHEAD_SHAPES}, decay=_DECAY)
    )

    def now() -> Dictionary:
        return Dictionary(start.banks, start.weights | descent.averages)

    def study() -> ahead.Study:
        return ahead.study(start.only(start.banks[0]), *run.song(rng, rng.choice([3072, 4864]))[:2])

    recent = deque[ahead.Study](maxlen=350)
    while descent.steps < run.steps:
        while len(recent) < min(40, run.steps):
            recent.append(study())
        if rng.random() < 0.3:
            recent.append(study())
        losses = ahead.losses(rng, descent.weights, recent, 8)
        descent.step(sum(losses.values()), rate * schedule(descent.steps, run.steps))
        run.keep(descent, now, "offline")
    return now()
