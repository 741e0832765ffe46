"""Streams of audio, and the ways to join them that keep them in time."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rtsep.errors import InputError

BUFFER_SIZE = 8192
"""The most frames that an effect gets at once."""
FADE_S = 0.01
"""For a knob to arrive, an effect to be switched, and one rack to give way to another."""

Stream = Callable[[np.ndarray], np.ndarray]
"""Takes the next (..., frames), and returns what is ready: aligned, and so short by its latency.

It never changes its input. When its latency falls, it returns more frames than it was given.
"""


def unchanged(block: np.ndarray) -> np.ndarray:
    return block


class Backlog:
    """Frames that wait their turn."""

    def __init__(self) -> None:
        self.frames = 0
        self._blocks: deque[np.ndarray] = deque()

    def add(self, block: np.ndarray) -> None:
        """It keeps the array itself, which must not be changed afterwards."""
        if block.shape[-1] or not self._blocks:
            self._blocks.append(block)
            self.frames += block.shape[-1]

    def take(self, frames: int) -> np.ndarray:
        """The oldest, in a new array."""
        parts, missing = [], frames
        while missing > self._blocks[0].shape[-1]:
            parts.append(self._blocks.popleft())
            missing -= parts[-1].shape[-1]
        parts.append(self._blocks[0][..., :missing])
        self._blocks[0] = self._blocks[0][..., missing:]
        self.frames -= frames
        return np.concatenate(parts, axis=-1)


class Aligner:
    """Holds back the tracks that are ahead until the slowest has caught up."""

    def __init__(self) -> None:
        self._backlogs: list[Backlog] = []

    def __call__(self, *tracks: np.ndarray) -> Sequence[np.ndarray]:
        if not self._backlogs:
            frames = tracks[0].shape[-1]
            for track in tracks:
                if track.shape[-1] != frames:
                    break
            else:
                return tracks
            self._backlogs = [Backlog() for _ in tracks]
        for backlog, track in zip(self._backlogs, tracks, strict=True):
            backlog.add(track)
        ready = min(backlog.frames for backlog in self._backlogs)
        aligned = [backlog.take(ready) for backlog in self._backlogs]
        if not any(backlog.frames for backlog in self._backlogs):
            self._backlogs = []
        return aligned


class Ramp:
    """A gain that moves in straight lines, by 1 in `FADE_S`. It counts in frames, to be exact."""

    def __init__(self, rate: float, level: int) -> None:
        self._length = fade_frames(rate)
        self._at = level * self._length

    def frames_to(self, level: int) -> int:
        return abs(level * self._length - self._at)

    def jump(self, level: int) -> None:
        self._at = level * self._length

    def toward(self, level: int, frames: int) -> np.ndarray:
        """The gains of the next frames."""
        reach = np.arange(1, frames + 1)
        curve = np.clip(level * self._length, self._at - reach, self._at + reach)
        self._at = int(curve[-1]) if frames else self._at
        return (curve / self._length).astype(np.float32)


def fade_frames(rate: float) -> int:
    return round(FADE_S * rate)


def series(streams: Sequence[Stream]) -> Stream:
    def run(block: np.ndarray) -> np.ndarray:
        for stream in streams:
            block = stream(block)
        return block

    return streams[0] if len(streams) == 1 else run


def parallel(streams: Sequence[Stream]) -> Stream:
    """The sum of the streams. pedalboard's own Mix does not align its branches in a stream."""
    aligner = Aligner()

    def run(block: np.ndarray) -> np.ndarray:
        first, *others = aligner(*[stream(block) for stream in streams])
        return sum(others, first)

    return run if streams else np.zeros_like


def skipping(frames: int, stream: Stream) -> Stream:
    """`stream` without its first `frames` of output."""

    def run(block: np.ndarray) -> np.ndarray:
        nonlocal frames
        out = stream(block)
        skip = min(frames, out.shape[-1])
        frames -= skip
        return out[..., skip:]

    return run


def at_once(frames: int, work: Stream) -> Stream:
    """For an effect that needs a whole piece of so many frames. After that comes silence."""
    backlog: Backlog | None = Backlog()

    def run(block: np.ndarray) -> np.ndarray:
        nonlocal backlog
        if backlog is None:
            return np.zeros_like(block)
        backlog.add(block)
        if backlog.frames < frames:
            return block[..., :0]
        piece, after, backlog = backlog.take(frames), backlog.take(backlog.frames), None
        return np.concatenate([work(piece), np.zeros_like(after)], axis=-1)

    return run


def whole(stream: Stream, piece: np.ndarray) -> np.ndarray:
    """All that comes of a piece, (channels, frames), at its own length."""
    channels, frames = piece.shape
    head = stream(piece)[..., :frames]
    return np.concatenate([head, *flush(stream, channels, frames - head.shape[-1])], axis=-1)


def flush(stream: Stream, channels: int, missing: int) -> Iterator[np.ndarray]:
    """Feed silence until the `missing` frames that a stream still holds have come out."""
    for tried in range(1000):
        if missing <= 0:
            return
        frames = min(max(missing, 1024 << tried // 2), 1 << 15)
        tail = stream(np.zeros((channels, frames), np.float32))[..., :missing]
        missing -= tail.shape[-1]
        yield tail
    raise InputError("an effect takes audio in and gives none back.")
