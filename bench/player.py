"""How soon a song at a speed of 0.7 answers, under a JACK server with no sound card."""

import os
import tempfile
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import soundfile

from bench.effects import server_of
from bench.report import table
from bench.rig import RATE, wait_for
from bench.songs import Song
from bench.speed import stereo
from rtsep.control.settings import Settings
from rtsep.live.audio import devices
from rtsep.live.host import Host
from rtsep.live.options import Options
from rtsep.live.player.practice import Practice
from rtsep.store.commands import Command

_TRIES, _KNOB_S = 12, 15
_ASKED = {
    "a nudge": (Command.LOOP_END_LATER, 1),
    "a seek": (Command.SEEK, 40),
    "a change of song": (Command.NEXT, 1),
}


def run(songs: list[Song], _options: Namespace) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        server_of("player", 128) as server,
        mock.patch.dict(os.environ, server.environment),
    ):
        song = Path(folder, "song.flac")
        soundfile.write(song, stereo(songs, 120).T / 2, songs[0].rate)
        practice = Practice.of(None, "5-25", 0.7, False, "next")
        devices.release()
        with Host(Options(Settings.of("live"), play=[song] * 20, practice=practice)) as host:
            header = ["from", "CPU, median", "worst", "clock, median", "worst"]
            table("Seconds until the new sound is in the ring buffer", header, _answers(host))
            header = ["knob moves", "splices", "gaps, ms"]
            table(f"{_KNOB_S} s of a kit knob in motion", header, [_moving(host)])
        devices.release()


def _answers(host: Host) -> Iterator[list[Any]]:
    """The CPU is that of the player's thread. The corrections' thread runs beside it."""
    player, rng = host.player, np.random.default_rng(0)
    (thread,) = (each.ident for each in threading.enumerate() if each.name == "Player.run")
    assert player and thread
    clock = time.pthread_getcpuclockid(thread)
    for name, (command, value) in _ASKED.items():
        costs = []
        for _ in range(_TRIES):
            time.sleep(rng.uniform(0.5, 3))
            wait_for(lambda: not player._splice)
            run, began = player._runs[-1], (time.clock_gettime(clock), time.monotonic())
            host.desk.command(command, value)
            while player._runs[-1] is run or player._is_out_of_date():
                time.sleep(0.002)
            costs.append(np.subtract((time.clock_gettime(clock), time.monotonic()), began))
        yield [name, *np.percentile(costs, [50, 100], axis=0).T.flat]


def _moving(host: Host) -> list[Any]:
    assert host.player
    starved, starts, moves = int(host.shared.playback.starved_frames), set(), 20 * _KNOB_S
    for move in range(moves):
        host.desk.set("kick_db", -10 + 9 * np.sin(move / 10))
        time.sleep(0.05)
        starts.add(host.player._runs[-1].start)
    return [moves, len(starts), 1000 * (host.shared.playback.starved_frames - starved) / RATE]
