"""The hosts' interface, with a delay long enough to hear much of the song around each moment."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Protocol

import numpy as np

from rtsep.dsp.base import native
from rtsep.dsp.constants import DRUMS, MIX
from rtsep.dsp.core import ENGINE, Core, Weights, as_float32
from rtsep.dsp.knobs import KNOBS, Role, named
from rtsep.dsp.model.nmf import REFRESH_STEPS
from rtsep.dsp.synthesis.faders import ROUNDING
from rtsep.offline import studio_pass
from rtsep.offline.compiled import KERNELS
from rtsep.offline.paged_audio import PagedAudio
from rtsep.offline.scheduler import Key, Made, Scheduler
from rtsep.offline.segments import Shaping
from rtsep.offline.studio_pass import StudioPass

_RAMP_S = 0.02
"""For the correction's amount, its depth or a kit piece's gain in it, to change by 1."""


class Dictionary(Weights, Protocol):
    @property
    def weights(self) -> Mapping[str, np.ndarray]: ...


class OfflineCore(Core):
    """Its drums are the `studio` engine's plus a correction, which is worked out far ahead.

    The correction comes of a plain pass, with the mask's knobs at their defaults. Knobs must act as
    the audio comes out, so that automation keeps its time. So once one of those moves, a second,
    shaped pass runs at the output's pace, and gives the drums to which the correction is added.
    """

    def __init__(
        self,
        sample_rate: float,
        channels: int,
        dictionary: Dictionary,
        knobs: Mapping[str, float],
        threads: Executor | None = None,
        ahead: int = 0,
    ) -> None:
        """ahead: it takes its input so many segments earlier, for the `threads` to work on them.
        That changes no sample."""
        native.build_together(ENGINE, KERNELS)
        self._threads = threads
        self._ahead = ahead
        self._dictionary = self._first_dictionary = dictionary
        self._report: Callable[[float], None] = lambda _frames: None
        super().__init__(sample_rate, channels, "studio", None, knobs)
        self.reset()

    @property
    def latency_samples(self) -> int:
        steps = (1 + self._ahead) * studio_pass.SEGMENT + studio_pass.CONTEXT
        return steps * self.step + super().latency_samples

    def report_to(self, report: Callable[[float], None]) -> None:
        """As `StudioPass.report`. The output comes in bursts, so it says little of the progress."""
        self._report = self._plain.report = report

    def use(self, dictionary: Any) -> None:
        self._dictionary = dictionary
        self._corrections.drop_coming()
        if self._heard <= self.latency_samples:
            self._first_dictionary = dictionary
            self._plain = self._new_pass()
        elif self._shaped:
            self._shaped.core.use(dictionary)

    def reset(self) -> None:
        super().reset()
        self._song = PagedAudio(self.channels)
        self._heard = 0
        self._plain = self._new_pass()
        self._shaped: StudioPass | None = None
        self._corrections: Scheduler = Scheduler(self._threads)
        self._shaping: Shaping | None = None

    def remix(self, block: np.ndarray) -> np.ndarray:
        return np.asarray(self.fade(self.separate(block))[MIX])

    def stems(self, block: np.ndarray) -> np.ndarray:
        return self._tracks(block, dict.fromkeys(named(Role.PIECE), 0.0))[DRUMS:]

    def separate(self, block: np.ndarray) -> np.ndarray:
        return self._tracks(block, {})

    def shares(self, first: int, end: int) -> np.ndarray:
        return self._plain.shares(first, end)

    def _new_pass(self, tracks: int = 2) -> StudioPass:
        adapt = {"adapt": self.get("adapt")}
        core = Core(self.sample_rate, self.channels, "studio", self._first_dictionary, adapt)
        made = StudioPass(core, self._song, tracks)
        if tracks == 2:  # The shaped pass goes at the output's own pace.
            made.report = self._report
        return made

    def _tracks(self, block: np.ndarray, overrides: dict[str, float]) -> np.ndarray:
        """Take in (channels, frames), and give out as many frames of the three tracks."""
        block = as_float32(block)
        segment = studio_pass.SEGMENT * self.step
        out = np.zeros((3, *block.shape), np.float32)
        done = 0
        while done < block.shape[1]:
            start = self._heard - self.latency_samples
            count = min(block.shape[1] - done, segment - start % segment)
            self._song.write(self._heard, block[:, done : done + count])
            self._heard += count
            if 0 <= start < self._song.sounds_until + studio_pass.RINGING * self.step:
                knobs = {name: self.get(name) for name in KNOBS} | overrides
                out[..., done : done + count] = self._play(start, start + count, knobs)
            done += count
        return out

    def _play(self, start: int, end: int, knobs: dict[str, float]) -> np.ndarray:
        """The tracks of frames that lie within one segment."""
        shaping = Shaping.of(knobs)
        self._follow_knobs(start, knobs | {"depth": knobs["depth"] - shaping.depth})
        moved, by_pieces = self._added(start, end, shaping)
        tracks = np.empty((3, self.channels, end - start), np.float32)
        found = self._plain.read(start, end)  # It keeps up, as a knob may ask for it again.
        found = self._shaped.read(start, end) if self._shaped else found
        tracks[:2] = found[:2]
        mixture, drums, rest = tracks
        drums += moved
        np.subtract(mixture, drums, out=rest)
        if self._shaped:
            rest += _change_by_pieces(found)
        drums += by_pieces
        self._forget(start, end)
        return tracks

    def _follow_knobs(self, start: int, knobs: dict[str, float]) -> None:
        if start == 0:
            self._plain.core.set({"adapt": knobs["adapt"]})
        shaping = named(Role.MASK, Role.PIECE)
        has_moved = any(knobs[name] != self._plain.core.get(name) for name in shaping)
        has_new_dictionary = self._dictionary is not self._first_dictionary
        if not self._shaped and (has_moved or has_new_dictionary):
            self._shaped = self._new_pass(3)
            if start:
                self._shaped.skip_to(start)  # It warms up with the knobs as they were.
            if has_new_dictionary:
                self._shaped.core.use(self._dictionary)
        if self._shaped:
            self._shaped.core.set(knobs)

    def _forget(self, start: int, end: int) -> None:
        """Let go of the audio that no later frame will need."""
        segment_start = start - start % (studio_pass.SEGMENT * self.step)
        self._song.forget(start - (studio_pass.WARM_UP + REFRESH_STEPS) * self.step)
        self._plain.forget(segment_start - studio_pass.CONTEXT * self.step)
        if self._shaped:
            self._shaped.forget(end)

    def _added(self, start: int, end: int, wanted: Shaping) -> np.ndarray:
        """As `Scheduler.added`, with a crossfade as the knobs move."""
        before = self._shaping or wanted
        ramp_frames = _RAMP_S * self.sample_rate * np.abs(np.subtract(wanted, before)).max()
        if ramp_frames > end - start:
            share = (end - start) / ramp_frames
            wanted = Shaping(
                *(old + share * (new - old) for old, new in zip(before, wanted, strict=True))
            )
        self._shaping = wanted
        if before.amount or wanted.amount:
            number = start // (studio_pass.SEGMENT * self.step)
            keys = [Key(0, number + more) for more in range(1 + self._ahead)]
            self._corrections.want(keys, self._prepare)
            self._corrections.wait_for(keys[0])
        out = self._corrections.added(0, self.channels, start, end, wanted)
        if count := min(int(np.ceil(ramp_frames)), end - start):
            old = self._corrections.added(0, self.channels, start, start + count, before)
            out[..., :count] += (old - out[..., :count]) * np.linspace(1, 0, count + 1)[1:]
        return out

    def _prepare(self, key: Key) -> Callable[[], Made]:
        plain = self._plain
        work = plain.work_on(self._dictionary.weights, key.number)
        return lambda: (plain, work())


def _change_by_pieces(tracks: np.ndarray) -> np.ndarray:
    """What the kit-piece knobs added. Mere rounding is none, so that the stems still add up."""
    mixture, drums, rest = tracks
    change = drums + rest - mixture
    change[np.abs(change) <= ROUNDING * (np.abs(drums) + np.abs(rest))] = 0
    return np.asarray(change)
