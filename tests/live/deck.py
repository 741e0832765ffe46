"""A host on the real callback, which a test turns by hand in place of a sound card."""

import multiprocessing
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

from bench.rig import wait_for
from rtsep.control.settings import Settings
from rtsep.dsp.base import native
from rtsep.live import priority
from rtsep.live.audio import devices
from rtsep.live.audio.routing import Patch
from rtsep.live.audio.shared import CALLBACK
from rtsep.live.effects import pool, worker
from rtsep.live.host import Host
from rtsep.live.options import Options
from rtsep.live.player.practice import Practice
from rtsep.live.processes import Child

opened = []
"""The hosts whose workers are still to be ended."""


def load(
    *paths,
    start=None,
    loop=None,
    speed=1,
    paused=False,
    after_song="next",
    thru=None,
    more=(),
    **knobs,
):
    practice = Practice.of(start, loop, speed, paused, after_song)
    options = Options(
        Settings.of("live", **knobs),
        Patch(thru_channels=thru),
        paths,
        practice,
        **{"effects_delay_ms": 0} | dict(more),
    )
    card = devices.Device(0, "card", "", 2, 2, 48000)
    with mock.patch.object(devices, "choose", lambda *_: card):
        host = Host(options)
    host._assemble()
    host._memory.attach()
    host.shared.workers.wait_share = 1000  # There is no hurry, so that no test is a race.
    opened.append(host)
    return host


def turn(host, out, inputs=None):
    """One callback. Both are (frames, 2)."""
    incoming = 0 if inputs is None else inputs.ctypes.data
    address = host.shared.array.ctypes.data
    native.library(CALLBACK).callback(incoming, out.ctypes.data, len(out), 0, 0, address)


def play(host, seconds):
    """Each 10 ms, the player's thread gets one turn and then the callback does."""
    out = np.zeros((round(100 * seconds), 480, 2), np.float32)
    for block in out:
        host.player.serve(0)
        turn(host, block)
    return out.reshape(-1, 2).T


def settle(host):
    """Until the preset that was asked for is playing."""
    wait_for(lambda: host.programs.poll(0) or not host.programs.loading)


def gains(host):
    """Those of the drums, the band and the thru input, once they have settled.

    In place of a song, the drums are a constant on the left and the band one on the right, and they
    pass the engine by. The input changes its sign at each frame.
    """
    frames, level = 24000, 1 / 64
    rows = np.array([0, 0, 1, 1, 1, 0, 0, 1], np.float32)[:, None] * np.full(frames + 999, level)
    host._memory.ring("played").overwrite(int(host.shared.playback.position), rows)
    signs = np.resize(np.array([1, -1], np.float32), frames)
    out = np.zeros((frames, 2), np.float32)
    turn(host, out, np.stack([level * signs] * 2, axis=1))
    return np.abs([*out[-2:].mean(axis=0), (out[-2, 0] - out[-1, 0]) / 2]) / level


def write(name, audio, rate=48000):
    soundfile.write(name, audio.T, rate, "FLOAT")
    return Path(name)


class _Threaded(Child):
    """A worker in a thread, for tests that start hundreds. It runs the same code."""

    def __init__(self, _main, memory, number, form, _parent):
        self.pipe, theirs = multiprocessing.Pipe()
        self._wake = memory.wakes[number]
        self._thread = threading.Thread(target=worker.serve, args=(theirs, memory, number, form))
        self._thread.daemon = True
        self._thread.start()

    def send_code(self):
        self.send({})

    def end(self, patience_s=0):
        self.pipe.close()
        self._wake.release()


def in_threads(monkeypatch):
    monkeypatch.setattr(pool, "Child", _Threaded)
    monkeypatch.setattr(priority, "set_real_time", lambda _: False)
