"""The cost of each block, and how even it is, in short turns with another checkout's.

A turn is 64 steps, in which all of the engine's periodic work comes round. A block's cost is the
median over the turns of those at its place, so that the machine's own hiccups do not count.
"""

import json
import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bench.report import table
from bench.songs import Song
from bench.speed import stereo

_PEER = Path(__file__).with_name("callback_peer.py")
_TURN_FRAMES, _TURNS = 64 * 128, 30
_CASES = ((128, False), (128, True), (64, True), (32, True))
"""The frames in a block, and whether the thread sleeps for a block's time before each."""


def run(songs: list[Song], options: Namespace) -> None:
    checkouts = [Path(__file__).parents[1], *([options.release] if options.release else [])]
    rate, rows = songs[0].rate, []
    with ExitStack() as stack:
        audio = Path(stack.enter_context(tempfile.TemporaryDirectory()), "audio.npy")
        np.save(audio, stereo(songs, 30))
        peers = [stack.enter_context(_peer(checkout, audio, rate)) for checkout in checkouts]
        for latency in ("live", "monitor"):
            for block, is_asleep in _CASES:
                order: list[object] = [latency, block, _TURN_FRAMES // block, is_asleep]
                # (turns, checkouts, blocks)
                costs = np.array([[_ask(peer, order) for peer in peers] for _ in range(_TURNS)])
                means, usual = costs.mean(axis=2), np.median(costs, axis=0)
                heaviest = usual.max(axis=1)
                row = [latency, block, "asleep" if is_asleep else "tight loop"]
                row += [f"{np.median(means[:, 0]) * 1e6:.0f}", f"{heaviest[0] * rate / block:.0%}"]
                row += [*(heaviest / usual.mean(axis=1))]
                if options.release:
                    row += [np.median(means[:, 0] / means[:, 1]), heaviest[0] / heaviest[1]]
                rows.append(row)
    header = ["latency", "frames", "pace", "mean µs", "heaviest, of its period", "over the mean"]
    if options.release:
        header += ["the other's", "mean, against the other", "heaviest, against the other"]
    table("CPU time of stereo blocks through Engine.process", header, rows)


def _peer(checkout: Path, audio: Path, rate: int) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", _PEER, audio, str(rate)],
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _ask(peer: subprocess.Popen[str], order: list[object]) -> list[float]:
    assert peer.stdin and peer.stdout
    print(json.dumps(order), file=peer.stdin, flush=True)
    return list(json.loads(peer.stdout.readline()))
