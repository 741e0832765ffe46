"""Builds inputs with another FFmpeg than the one under test, and looks into outputs."""

import json
import subprocess
from pathlib import Path

import numpy as np
import soundfile

from rtsep.media.reading import open_audio

PICTURE = ("-f", "lavfi", "-i", "testsrc=d=2:s=64x64:r=25")


def convert(*arguments):
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def probe(path, *flags):
    command = ["ffprobe", "-v", "error", "-of", "json", "-show_format", "-show_streams"]
    return json.loads(subprocess.check_output([*command, "-show_chapters", *flags, path]))


def tones(path, *hz, rate=44100, seconds=1, **options):
    """A sine on each channel."""
    time = np.arange(int(rate * seconds))[:, None] / rate
    soundfile.write(path, 0.2 * np.sin(2 * np.pi * time * hz), rate, **options)
    return Path(path)


def noise(path, rate=44100, seconds=2, channels=2, **options):
    samples = np.random.default_rng(0).normal(0, 0.1, (int(rate * seconds), channels))
    soundfile.write(path, samples, rate, **options)
    return Path(path)


def pitches(audio, rate):
    """Each channel's strongest frequency, to the nearest 10 Hz, or 0 for silence."""
    spectra = np.abs(np.fft.rfft(audio))
    hz = 10 * np.rint(spectra.argmax(axis=1) * rate / audio.shape[1] / 10)
    return np.where(spectra.max(axis=1) > audio.shape[1] / 100, hz, 0).astype(int).tolist()


def lag(early, late):
    """How many frames later the same sound comes in `late`."""
    size = early.size + late.size
    likeness = np.fft.irfft(np.fft.rfft(late, size) * np.fft.rfft(early, size).conj(), size)
    return (int(likeness.argmax()) + early.size) % size - early.size


def joined(name, *pieces):
    Path(name).write_bytes(
        b"".join(p if isinstance(p, bytes) else Path(p).read_bytes() for p in pieces)
    )
    return Path(name)


def heard(path):
    return open_audio(Path(path)).read()
