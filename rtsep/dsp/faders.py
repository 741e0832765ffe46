"""The faders and the limiter without an engine, for tracks that have been through effects."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from rtsep.dsp.base import native, records
from rtsep.dsp.core import ENGINE, address_of
from rtsep.dsp.synthesis import faders, limiter


class Faders:
    """They follow `knobs`, a record of `KNOB_VALUES` such as a `Core`'s, wherever that is written.

    Audio is contiguous float32, and is changed in place.
    """

    is_timed = False

    def __init__(self, knobs: np.ndarray, rate: float, *, quick: bool = False) -> None:
        """quick: as on stage."""
        self._rate = rate
        self._is_quick = quick
        self._frames_per_s = float(rate * faders.QUICK if quick else rate)
        self._engine = native.library(ENGINE)
        self._state = records.allocate(faders.STATE)
        self._address = self._state.ctypes.data
        self.follow(knobs, at_once=True)

    def twin(self) -> "Faders":
        return type(self)(self.knobs, self._rate, quick=self._is_quick)

    @staticmethod
    def copy_of(knobs: np.ndarray) -> np.ndarray:
        own = records.allocate(faders.KNOB_VALUES)
        own[()] = knobs
        return own

    def follow(self, knobs: np.ndarray, *, at_once: bool = False) -> None:
        """at_once: they apply to the next block from its first frame."""
        self.knobs = knobs
        self._knobs_at = knobs.ctypes.data
        if at_once:
            self._has_begun = False

    def note(self, frames: int) -> None:
        """So many frames are on their way here. Only `TimedFaders` need to know."""

    def fade(self, tracks: np.ndarray) -> None:
        """From (input, drums and rest, channels, frames) to the remix and the stems as faded."""
        _, channels, frames = tracks.shape
        if frames:
            if not self._has_begun:
                self._jump()
            audio, rate = address_of(tracks), self._frames_per_s
            self._engine.rtsep_fade(self._address, self._knobs_at, rate, audio, channels, frames)

    def bypass(self, wet: np.ndarray, dry: np.ndarray) -> None:
        """Cross `wet` over to `dry`, as far as the bypass is on. Both are (..., frames)."""
        if frames := wet.shape[-1]:
            if not self._has_begun:
                self._jump()
            own, rate, rows = self._address, self._frames_per_s, wet.size // frames
            self._engine.rtsep_bypass(
                own, self._knobs_at, rate, address_of(wet), address_of(dry), rows, frames
            )

    def _jump(self) -> None:
        self._engine.rtsep_jump(self._address, self._knobs_at)
        self._has_begun = True


class TimedFaders(Faders):
    """Each frame meets the knobs as they were when it set out, however long effects have held it.

    That is right for automation. On stage a fader acts on what is being heard.
    """

    is_timed = True

    def __init__(self, knobs: np.ndarray, rate: float, *, quick: bool = False) -> None:
        self._then = self.copy_of(knobs)
        self._coming: deque[tuple[int, np.ndarray]] = deque()
        super().__init__(knobs, rate, quick=quick)

    def follow(self, knobs: np.ndarray, *, at_once: bool = False) -> None:
        super().follow(self._then, at_once=at_once)
        self.knobs = knobs

    def note(self, frames: int) -> None:
        self._coming.append((frames, self.knobs.copy()))

    def fade(self, tracks: np.ndarray) -> None:
        for span in self._spans(tracks.shape[-1]):
            part = np.ascontiguousarray(tracks[..., span])
            super().fade(part)
            tracks[..., span] = part

    def bypass(self, wet: np.ndarray, dry: np.ndarray) -> None:
        for span in self._spans(wet.shape[-1]):
            part = np.ascontiguousarray(wet[..., span])
            super().bypass(part, np.ascontiguousarray(dry[..., span]))
            wet[..., span] = part

    def _spans(self, frames: int) -> Iterator[slice]:
        """Runs of frames, for each of which the knobs have been put as they were."""
        done = 0
        while done < frames:
            count, knobs = self._coming.popleft()
            if count > frames - done:
                self._coming.appendleft((count - (frames - done), knobs))
                count = frames - done
            self._then[()] = knobs
            yield slice(done, done + count)
            done += count


class Limiter:
    """The stage's, for a file."""

    def __init__(self, ceiling_db: float, rate: float) -> None:
        self._rate = float(rate)
        self._state = records.allocate(limiter.STATE)
        self._state["ceiling"] = 10 ** (ceiling_db / 20)

    def __call__(self, audio: np.ndarray) -> np.ndarray:
        """audio: (channels, frames)."""
        out = np.array(audio, np.float32, order="C")
        if out.size:
            limit = native.library(ENGINE).rtsep_limit
            limit(self._state.ctypes.data, self._rate, address_of(out), *out.shape)
        return out
