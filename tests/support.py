"""Signals and measures that the tests share."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from rtsep.learn.synth import pieces

ROOT = Path(__file__).parent.parent
ZAM = Path("/usr/lib/vst3")
_demo = cache(pieces.demo)


def require(present, what):
    """Skip for want of something, except where all should be installed."""
    if not present:
        if os.environ.get("RTSEP_NO_SKIPS"):
            pytest.fail(f"needs {what}")
        pytest.skip(f"needs {what}", allow_module_level=True)


def music(rate=44100, channels=2, seconds=2.0):
    """Drums and a band, each (channels, frames). No two channels are the same."""
    stems = [soxr.resample(stem[:, : int(44100 * seconds)].T, 44100, rate).T for stem in _demo()]
    gains = np.linspace(1, 0.5, channels, dtype=np.float32)[:, None]
    return [stem[np.arange(channels) % 2] * gains for stem in stems]


def mixture(*arguments, **options):
    return np.sum(music(*arguments, **options), axis=0)


def tone(hz, rate=48000, seconds=1.0, channels=1):
    wave = 0.25 * np.sin(2 * np.pi * hz * np.arange(int(rate * seconds)) / rate)
    return np.tile(wave.astype(np.float32), (channels, 1))


def splatter(audio, rate=48000):
    """The peak of what is above 4 kHz, where a low tone has nothing and a click has plenty."""
    n = np.arange(-127, 128)
    high_pass = (n == 0) - np.sinc(n * 8000 / rate) * 8000 / rate * np.kaiser(n.size, 12)
    return np.abs(np.convolve(np.atleast_2d(audio)[0], high_pass, "valid")).max()


def silenced(dictionary, *stages):
    """With zeros for these stages' weights, so that they change nothing."""
    return dictionary.with_weights({name: 0 * a for name, a in dictionary.of(*stages).items()})


def delayed(audio, frames):
    return np.pad(audio, [(0, 0), (frames, 0)])[:, : audio.shape[1]]


def read(path):
    return soundfile.read(path, dtype="float32", always_2d=True)[0].T


def write_preset(text, name="test.toml"):
    Path(name).write_text("version = 1\n" + text, encoding="utf-8")
    return Path(name).absolute()


def one_error(outcome, *words):
    """A command failed with one line, which has all these words."""
    status, output = outcome
    assert status != 0
    assert output.startswith("error: ") and output.count("\n") == 1, output
    assert all(word in output for word in words), output
