"""A host on the real callback, which a test turns by hand in place of a sound card."""

from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

from rtsep.control.settings import Settings
from rtsep.dsp.base import native
from rtsep.live.audio import devices
from rtsep.live.audio.bridge import CALLBACK
from rtsep.live.host import Host, Show
from rtsep.live.player.practice import Practice


def load(*paths, start=None, loop=None, speed=1, paused=False, after_song="next", show=(), **knobs):
    practice = Practice.of(start, loop, speed, paused, after_song)
    card = devices.Device(0, "card", "", 0, 2, 48000)
    with mock.patch.object(devices, "choose", lambda *_: card):
        host = Host(Show(Settings.of("live", **knobs), play=paths, practice=practice, **dict(show)))
    host._assemble()
    host._memory.attach()
    return host


def play(host, seconds):
    """Each 10 ms, the player's thread gets one turn and then the callback does."""
    out = np.zeros((round(100 * seconds), 480, 2), np.float32)
    for block in out:
        host.player.serve(0)
        callback = native.library(CALLBACK).callback
        callback(0, block.ctypes.data, 480, 0, 0, host.bridge.ctypes.data)
    return out.reshape(-1, 2).T


def write(name, audio, rate=48000):
    soundfile.write(name, audio.T, rate, "FLOAT")
    return Path(name)
