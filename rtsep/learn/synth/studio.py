"""Random studio treatment of mono tracks: tone, rooms, amplifiers and dynamics."""

import numpy as np
from numpy.random import Generator

from rtsep.jit import njit

RATE = 44100


def rms(audio: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(audio)))) + 1e-9


def noise(rng: Generator, frames: int) -> np.ndarray:
    return rng.standard_normal(frames, dtype=np.float32)


def convolve(audio: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Filter along the last axis, keeping the length."""
    *rows, frames = audio.shape
    size = 1 << (min(2 * response.size, frames) + response.size - 1).bit_length()
    hop = size - response.size
    edges = [(0, 0)] * len(rows) + [(response.size, -frames % hop)]
    padded = np.pad(audio.astype(np.float32), edges)
    blocks = np.lib.stride_tricks.sliding_window_view(padded, size, axis=-1)[..., ::hop, :]
    # Overlap-save, as many short transforms beat one long one. "ortho" keeps NumPy in float32.
    gains = np.fft.rfft(response, size).astype(np.complex64)
    filtered = np.fft.irfft(np.fft.rfft(blocks, norm="ortho") * gains, norm="ortho")
    return filtered[..., response.size :].reshape(*rows, -1)[..., :frames].copy()


def tone(
    rng: Generator, spread_db: float, low_hz: float = 15, high_hz: float = 3e4, shelf_db: float = 0
) -> np.ndarray:
    """The response of a random equaliser. Minimum phase, so that no attack gains a pre-echo."""
    size = 4096
    hz = np.maximum(np.fft.rfftfreq(size, 1 / RATE), 4)
    octaves = np.log2(hz / 20)
    db = np.interp(octaves, np.linspace(0, 10, 13), rng.normal(0, spread_db, 13))
    db += rng.normal(0, spread_db / 5) * (octaves - 5)
    db -= 10 * np.log10((1 + (low_hz / hz) ** 4) * (1 + (hz / high_hz) ** 6))
    if shelf_db:
        db += shelf_db * np.clip((octaves - rng.uniform(6, 7.3)) / 2, 0, 1)
    cepstrum = np.fft.irfft(db * np.log(10) / 20)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))


def room(rng: Generator, wet_db: float) -> np.ndarray:
    """The response of a random room: the direct sound, a few reflections and a darkening tail."""
    decay_s = np.exp(rng.uniform(np.log(0.18), np.log(1.6)))
    t = np.arange(int(min(decay_s, 1) * RATE)) / RATE
    dark = convolve(noise(rng, t.size), tone(rng, 2, 40, rng.uniform(800, 3000)))
    tail = dark / rms(dark) + noise(rng, t.size) * np.exp(-t * rng.uniform(3, 12) / decay_s)
    tail[rng.integers(100, 1600, 8)] += rng.normal(0, 12, 8)
    tail *= np.exp(-6.9 * t / decay_s) * (t > rng.uniform(0.002, 0.02))
    tail *= 10 ** (wet_db / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return tail


def amplifier(rng: Generator, audio: np.ndarray, drive: float, high_hz: float) -> np.ndarray:
    """Overdrive, then a loudspeaker cabinet."""
    bias = rng.uniform(0, 0.4)
    driven = np.tanh(audio * np.float32(drive / rms(audio)) + bias) - np.float32(np.tanh(bias))
    return convolve(driven, tone(rng, 3, high_hz / 60, high_hz))


def compression(rng: Generator, audio: np.ndarray) -> np.ndarray:
    """The gain of a random compressor at each sample. Applied to stems, it keeps their sum."""
    step = 128
    peaks = np.abs(audio[: audio.size // step * step]).reshape(-1, step).max(axis=1)
    over_db = 20 * np.log10(np.maximum(peaks / rms(audio) / rng.uniform(0.7, 3), 1))
    attack, release = 1 - np.exp(-step / RATE / rng.uniform([0.0005, 0.04], [0.02, 0.25]))
    reduction_db, held = [], 0.0
    for wanted in (over_db * rng.uniform(0.4, 0.9)).tolist():
        held += (wanted - held) * (attack if wanted > held else release)
        reduction_db.append(held)
    gains = 10 ** (-np.array(reduction_db) / 20)
    return np.interp(np.arange(audio.size) / step, np.arange(gains.size), gains).astype(np.float32)


def varispeed(audio: np.ndarray, speed: float) -> np.ndarray:
    """Play faster or slower, as a tape would."""
    return looped(audio, 0, speed, int(np.ceil((audio.size - 1) / speed)))


def looped(audio: np.ndarray, start: float, speed: float, frames: int) -> np.ndarray:
    """The same from any `start`, and round again at the end."""
    return np.asarray(_looped(np.array(audio, np.float32), float(start), float(speed), frames))


@njit(cache=True)
def _looped(audio: np.ndarray, position: float, speed: float, frames: int) -> np.ndarray:
    out = np.empty(frames, np.float32)
    for n in range(frames):
        while position >= audio.size:
            position -= audio.size
        i = int(position)
        after = audio[i + 1 if i + 1 < audio.size else 0]
        out[n] = audio[i] + (position - i) * (after - audio[i])
        position += speed
    return out
