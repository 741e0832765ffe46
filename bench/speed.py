"""CPU time of `Engine.process` on stereo 128-frame blocks, with the call from Python included."""

import gc
import time
from argparse import Namespace
from typing import Any

import librosa
import numpy as np

import rtsep
from bench.report import cpu_seconds, table
from bench.songs import Song
from rtsep.dsp.layout import LATENCIES

_BLOCK, _ROUNDS = 128, 5
_SETTINGS: dict[str, dict[str, Any]] = {name: {"latency": name} for name in LATENCIES}
_SETTINGS["live, a kit knob in use"] = {"kick_db": 3}


def stereo(songs: list[Song], seconds: int) -> np.ndarray:
    """Stereo music of any length, from the first stereo song if there is one."""
    for song in songs:
        drums, rest = song.stems()
        if len(drums) == 2:
            break
    mixture = np.broadcast_to((drums + rest)[:2], (2, drums.shape[1]))
    return mixture.take(np.arange(seconds * song.rate), axis=1, mode="wrap")


def run(songs: list[Song], _options: Namespace) -> None:
    rate, audio = songs[0].rate, stereo(songs, 20)
    blocks = [block.copy() for block in np.split(audio, range(_BLOCK, audio.shape[1], _BLOCK), 1)]
    librosa.effects.hpss(audio[:, :rate])
    peer, costs = [], {name: list[np.ndarray]() for name in _SETTINGS}
    for _ in range(_ROUNDS):  # Taking turns spreads the machine's moods over both sides.
        peer.append(cpu_seconds(librosa.effects.hpss, audio)[0])
        for name, settings in _SETTINGS.items():
            costs[name].append(_block_costs(rtsep.Engine(rate, 2, drums_db=6, **settings), blocks))
    rows = [
        [
            name,
            f"{np.median(np.divide(peer, np.sum(rounds, axis=1))):.1f}",
            f"{np.mean(rounds) * 1e6:.1f}",
            *(f"{share:.1%}" for share in np.percentile(rounds, [50, 99.9]) * rate / _BLOCK),
        ]
        for name, rounds in costs.items()
    ]
    rows.append(["librosa hpss", "1", f"{np.mean(peer) / len(blocks) * 1e6:.0f}", "", ""])
    header = ["engine", "times librosa's speed", "µs a block", "median block", "99.9th percentile"]
    table("CPU time on one core, and as a share of the block's duration", header, rows)


def _block_costs(engine: rtsep.Engine, blocks: list[np.ndarray]) -> np.ndarray:
    engine.process(blocks[0])
    clock = []
    gc.disable()
    for block in blocks:
        clock.append(time.thread_time())
        engine.process(block)
    clock.append(time.thread_time())
    gc.enable()
    return np.diff(clock)
