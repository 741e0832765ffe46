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
from rtsep.dsp.constants import LATENCIES

_BLOCK, _ROUNDS, _SECONDS = 128, 5, 20
_PACED = "live, asleep between blocks"
_SETTINGS: dict[str, dict[str, Any]] = {name: {"latency": name} for name in LATENCIES}
_SETTINGS["live, a kit knob in use"] = {"kick_db": 3}
_SETTINGS["live, recall=0"] = {"recall": 0}


def stereo(songs: list[Song], seconds: int) -> np.ndarray:
    """Stereo music of any length, from the first stereo song if there is one."""
    for song in songs:
        drums, rest = song.stems()
        if len(drums) == 2:
            break
    mixture = np.broadcast_to((drums + rest)[:2], (2, drums.shape[1]))
    return mixture.take(np.arange(seconds * song.rate), axis=1, mode="wrap")


def run(songs: list[Song], _options: Namespace) -> None:
    rate, audio = songs[0].rate, stereo(songs, _SECONDS)
    blocks = [block.copy() for block in np.split(audio, range(_BLOCK, audio.shape[1], _BLOCK), 1)]
    # A first call may compile.
    librosa.effects.hpss(audio[:, :rate])
    rtsep.Separator(latency="offline", drums_db=6)(audio, rate)
    peer, costs = [], {name: list[np.ndarray]() for name in _SETTINGS}
    offline = []
    for _ in range(_ROUNDS):  # Taking turns spreads the machine's noise over both sides.
        peer.append(cpu_seconds(librosa.effects.hpss, audio)[0])
        for name, settings in _SETTINGS.items():
            costs[name].append(_block_costs(rtsep.Engine(rate, 2, drums_db=6, **settings), blocks))
        paced = _paced_costs(rtsep.Engine(rate, 2, drums_db=6), blocks, _BLOCK / rate)
        costs.setdefault(_PACED, []).append(paced)
        offline.append(cpu_seconds(rtsep.Separator(latency="offline", drums_db=6), audio, rate)[0])
    rows = [
        [
            name,
            f"{_SECONDS / np.mean(np.sum(rounds, axis=1)):.0f}",
            f"{np.median(np.divide(peer, np.sum(rounds, axis=1))):.1f}",
            f"{np.mean(rounds) * 1e6:.1f}",
            *(f"{share:.1%}" for share in np.percentile(rounds, [50, 99.9]) * rate / _BLOCK),
        ]
        for name, rounds in costs.items()
    ]
    for name, seconds in ("offline", offline), ("librosa hpss", peer):
        real_time = f"{_SECONDS / np.mean(seconds):.0f}"
        times_librosa = f"{np.median(np.divide(peer, seconds)):.1f}"
        block_us = f"{np.mean(seconds) / len(blocks) * 1e6:.0f}"
        rows.append([name, real_time, times_librosa, block_us, "", ""])
    header = ["engine", "times real time", "times librosa's speed", "µs a block"]
    header += ["median block", "99.9th percentile"]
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


def _paced_costs(engine: rtsep.Engine, blocks: list[np.ndarray], block_s: float) -> np.ndarray:
    """As under a sound card, where the caches go cold between blocks."""
    costs = []
    for block in blocks:
        time.sleep(block_s)
        costs.append(cpu_seconds(engine.process, block)[0])
    return np.array(costs)
