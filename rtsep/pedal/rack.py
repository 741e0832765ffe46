"""Effects on each stem, then the faders, then effects on the output, all kept in step."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtsep.dsp.constants import DRUMS, MIX, REST
from rtsep.dsp.faders import Faders
from rtsep.errors import InputError
from rtsep.pedal.contract import Stream
from rtsep.pedal.members import open_stream

_EASE_S = 0.01


class _Aligner:
    """Holds back the tracks that are ahead until the slowest has caught up."""

    def __init__(self) -> None:
        self._waiting: list[np.ndarray] = []

    def __call__(self, *tracks: np.ndarray) -> np.ndarray:
        if self._waiting:
            tracks = tuple(
                np.concatenate(pair, 1) for pair in zip(self._waiting, tracks, strict=True)
            )
        ready = min(track.shape[1] for track in tracks)
        self._waiting = [track[:, ready:] for track in tracks]
        return np.stack([track[:, :ready] for track in tracks])


def _watched(place: str, rate: float, stream: Stream) -> Stream:
    def run(block: np.ndarray) -> np.ndarray:
        out = stream(block)
        if not np.abs(out).max(initial=0) < 1e9:
            raise InputError(
                f"the {place} effects ran away to infinity or NaN. "
                f"A filter does that when it is set above {rate / 2:g} Hz, half the sample rate."
            )
        return out

    return run


class Rack:
    """Takes the engine's tracks before its faders, and returns them finished and aligned."""

    def __init__(
        self,
        faders: Faders,
        rate: float,
        channels: int,
        boards: dict[str, Any],
        buffer_size: int,
        opener: Callable[..., Stream] = open_stream,
    ) -> None:
        self.faders = faders
        self.dry_gain = 1.0
        self._rate = rate
        self._bypass = faders.twin()
        self._easing = np.zeros(0, np.float32)
        self._drums, self._harmonic, self._output = (
            _watched(
                place,
                rate,
                opener(boards.get(place), rate, channels, buffer_size),
            )
            for place in ("drums", "harmonic", "output")
        )
        self._stems, self._ends = _Aligner(), _Aligner()

    def freeze(self) -> None:
        self.faders = self.faders.twin(frozen=True)
        self._bypass = self._bypass.twin(frozen=True)

    def jump(self) -> None:
        self.faders = Faders(self.faders.knobs, self._rate, quick=self.faders.is_quick)
        self._bypass = self.faders.twin()

    def ease_in(self) -> int:
        """Fade in the next few frames, as a reverb would echo a sudden start. Returns how many."""
        frames = int(_EASE_S * self._rate)
        self._easing = np.sin(np.linspace(0, np.pi / 2, frames, dtype=np.float32)) ** 2
        return frames

    def __call__(self, tracks: np.ndarray) -> np.ndarray:
        if count := min(self._easing.size, tracks.shape[2]):
            tracks = tracks.copy()
            tracks[..., :count] *= self._easing[:count]
            self._easing = self._easing[count:]
        stems = self._drums(tracks[DRUMS].copy()), self._harmonic(tracks[REST].copy())
        faded = self._stems(tracks[MIX], *stems)
        self.faders.fade(faded)
        wet, dry = np.split(self._ends(self._output(faded[MIX]), *faded[DRUMS:], *tracks), 2)
        dry[MIX] *= np.float32(self.dry_gain)
        self._bypass.bypass(wet, dry)
        return wet
