"""The one interface through which every host drives the state. It takes its input on trust."""

import ctypes
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from rtsep.dsp.analysis.bands import BANDS
from rtsep.dsp.analysis.spectra import SPECTRA
from rtsep.dsp.base import huge_pages, native, records
from rtsep.dsp.constants import KEPT_SHARES, LATENCIES
from rtsep.dsp.knobs import KNOBS
from rtsep.dsp.state import STATE

ENGINE = "rtsep.dsp.entries"
"""The module of the compiled engine, as `native` wants it named."""

REMIX, STEMS, SEPARATE, FADE = range(4)
"""The jobs of `rtsep_run`, each the method of that name below."""
TRACKS_IN, TRACKS_OUT = np.array([[1, 1, 1, 3], [1, 2, 3, 3]])

FLOAT = np.dtype(np.float32)
_first_byte: Any = ctypes.c_char.from_buffer
_address_of = ctypes.addressof


class Weights(Protocol):
    def copy_to(self, record: np.ndarray) -> None: ...


class Core:
    """A running separator. Blocks are `(channels, frames)`, and come from one thread at a time.

    Any other thread may set knobs, change the dictionary or ask for a reset meanwhile.
    """

    def __init__(
        self,
        sample_rate: float,
        channels: int,
        latency: str,
        dictionary: Weights | None,
        knobs: Mapping[str, float],
    ) -> None:
        """Without a dictionary it cannot separate until it is given one to `use`."""
        self.sample_rate, self.channels, self.latency = sample_rate, channels, latency
        self._engine = native.library(ENGINE)
        self._live_in(
            records.allocate(STATE, huge_pages.zeros(STATE.itemsize + records.CACHE_LINE))
        )
        self.set({name: knob.default for name, knob in KNOBS.items()} | dict(knobs))
        if dictionary:
            self.use(dictionary)
        self._configure()

    @property
    def latency_samples(self) -> int:
        """How far the output lags the input."""
        return int(self.state["setup"]["delay"])

    @property
    def step(self) -> int:
        """The frames in 2.9 ms, from one analysis to the next."""
        return int(self.state["setup"]["step"])

    def get(self, name: str) -> float:
        """Through text, a float32 reads back as the decimal that was set."""
        return float(str(self.knobs[name][()]))

    def set(self, knobs: Mapping[str, float]) -> None:
        """Each ramps to its new value."""
        for name, value in knobs.items():
            self.knobs[name] = value

    def use(self, dictionary: Weights) -> None:
        """Write the slot that is not playing, and ask the kernels to cross over to it."""
        self.state["wanted_slot"] = self.state["slot"]
        slot = 1 - int(self.state["slot"])
        dictionary.copy_to(self.state["weights"][slot])
        self.state["wanted_slot"] = slot

    def reset(self) -> None:
        """Forget all audio so far. The knobs stay, and apply at once to the next block."""
        self.state["wants_reset"] = 1

    def remix(self, block: np.ndarray) -> np.ndarray:
        """`separate` and then `fade`, keeping only the mix."""
        return self._run(REMIX, block, (self.channels, block.shape[-1]))

    def stems(self, block: np.ndarray) -> np.ndarray:
        """The drums and the rest, stacked, before any gain."""
        return self._run(STEMS, block, (2, self.channels, block.shape[-1]))

    def separate(self, block: np.ndarray) -> np.ndarray:
        """Three tracks: the delayed input, the drums after the kit-piece knobs, and the rest."""
        return self._run(SEPARATE, block, (3, self.channels, block.shape[-1]))

    def fade(self, tracks: np.ndarray) -> np.ndarray:
        """From those three to the remix, and both stems after their faders."""
        return self._run(FADE, tracks, (3, self.channels, tracks.shape[-1]))

    def keep_shares(self) -> None:
        """Before the first block, for `shares`."""
        self.state["keeps_shares"] = 1

    def shares(self, first: int, end: int) -> np.ndarray:
        """(frames, 4 kit pieces, 48): the pieces' powers, of which only the ratios in a band count.

        Frame n is centred on step 4n. It is there once the output is a frame past that, and stays
        for `KEPT_SHARES` frames.
        """
        return np.asarray(self.state["kept_shares"][np.arange(first, end) % KEPT_SHARES])

    def move_to(self, state: np.ndarray) -> None:
        """Carry on in other memory, such as some that is shared with another process."""
        state[()] = self.state
        self._live_in(state)

    def analyse(self, audio: np.ndarray) -> np.ndarray:
        """For training, on a new core: the band spectra of each whole step, as (steps, 6, 48)."""
        steps = audio.shape[1] // self.step
        audio = as_float32(audio[:, : steps * self.step].copy())
        out = np.empty((steps, SPECTRA, BANDS), np.float32)
        self._engine.rtsep_analyse(self.address, audio.ctypes.data, out.ctypes.data, steps)
        return out

    def stream(self) -> dict[str, np.ndarray]:
        """Views of all that the stages hold, by path. Before the first block there is nothing."""
        return {} if self.state["wants_reset"] else dict(records.leaves(self.state["stages"]))

    def resume(self, stream: Mapping[str, np.ndarray]) -> None:
        """Carry on, on a new core, from what `stream` gave. A path that is left out is zeros."""
        if stream:
            self.state["wants_reset"] = 0
            self.state["slot"] = self.state["wanted_slot"]
            own = self.stream()
            for path, array in stream.items():
                own[path][()] = np.reshape(array, own[path].shape)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy gets memory of its own: the kernels must never follow the original's address."""
        return Core, (self.sample_rate, self.channels, self.latency, None, {}), self.state

    def __setstate__(self, state: np.ndarray) -> None:
        self.state[()] = state

    def _live_in(self, state: np.ndarray) -> None:
        self.state = state
        self.knobs = state["knobs"]
        self.address = state.ctypes.data

    def _configure(self) -> None:
        latency = LATENCIES.index(self.latency)
        self._engine.rtsep_configure(self.address, float(self.sample_rate), self.channels, latency)

    def _run(self, job: int, audio: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        audio = as_float32(audio)
        if audio.size != TRACKS_IN[job] * self.channels * shape[-1]:
            raise ValueError(f"{audio.shape} is not the shape of {self.channels} channels.")
        return self.run(job, audio, shape)

    def run(self, job: int, audio: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """For a caller that has checked the audio's type and shape. shape: the output's."""
        out = np.empty(shape, FLOAT)
        if frames := shape[-1]:
            source, target = _address_of(_first_byte(audio)), _address_of(_first_byte(out))
            self._engine.rtsep_run(self.address, job, source, target, frames)
        return out


def address_of(audio: np.ndarray) -> int:
    """Several times quicker than `audio.ctypes.data`, which shows on short blocks."""
    return _address_of(_first_byte(audio))


def as_float32(audio: np.ndarray) -> np.ndarray:
    """Audio as the kernels take it: contiguous, aligned, native float32."""
    if type(audio) is np.ndarray and audio.dtype is FLOAT and audio.flags.carray:
        return audio
    if not isinstance(audio, np.ndarray) or audio.dtype.char not in "fd":
        kind = audio.dtype if isinstance(audio, np.ndarray) else type(audio).__name__
        raise TypeError(f"audio must be a NumPy array of float32 or float64, not {kind}.")
    with np.errstate(over="ignore"):  # What overflows is screened out, like any infinity.
        return np.array(audio, np.float32, order="C")
