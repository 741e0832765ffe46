"""pedalboard's calling contract, for processors that are written in Python."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from rtsep.control import automation as automations
from rtsep.control.midi_files import Event
from rtsep.dsp.core import as_float32
from rtsep.effects import streams
from rtsep.effects.library import is_a
from rtsep.effects.streams import BUFFER_SIZE, Stream, flush
from rtsep.engine import check_format
from rtsep.errors import InputError
from rtsep.pedal import turns
from rtsep.store.storage import PathLike


class _ShapeError(InputError, RuntimeError):
    """pedalboard raises RuntimeError for these."""


class Processor(ABC):
    _stream: Stream | None = None
    _format: tuple[float, int] | None = None
    _frames_first = _is_flat = False
    _automation = ""
    _held = 0
    """The frames that the stream has been given, and has not given back."""
    _streamer: int | None = None
    """The thread that fed the stream last."""
    _displaced: int | None = None
    """A thread whose stream was ended by another's whole piece."""

    @property
    def is_effect(self) -> bool:
        return True

    @property
    def is_instrument(self) -> bool:
        return False

    def process(
        self,
        input_array: np.ndarray,
        sample_rate: float,
        buffer_size: int = BUFFER_SIZE,
        reset: bool = True,
        *,
        automation: automations.Points | PathLike | None = None,
    ) -> np.ndarray:
        """Run audio through, as a pedalboard plugin does.

        Args:
            input_array: float32 or float64, as (frames,), (channels, frames) or (frames, channels).
                The smaller dimension is the channels, and is remembered until `reset()`.
            sample_rate: In Hz. A new rate or channel count starts a new stream.
            buffer_size: The most frames that an effect gets at once. rtsep's own output does not
                depend on it.
            reset: True takes the audio as a whole piece, and returns it at full length. False
                takes it as the next chunk: the output is aligned, and so short by the latency
                until `flush()`.
            automation: `{"drums_db": [(seconds, value), ...]}`, with straight lines between the
                points, or a MIDI file's path. Times count from the start of the piece or the
                stream. In a Chain it moves every Separator.

        Returns:
            float32 audio in the layout of the input.
        """
        if not isinstance(buffer_size, Integral) or buffer_size < 1:
            raise InputError(f"buffer_size must be a whole number from 1 up, not {buffer_size!r}.")
        with turns.taken(self._stateful(), patient=reset):
            audio, restore, frames_first = self._channels_first(input_array)
            check_format(sample_rate, len(audio))
            self._note_thread(whole=reset)
            is_new = reset or not self._stream or self._format != (sample_rate, len(audio))
            if is_new or (automation is not None and repr(automation) != self._automation):
                self._follow(automation)
            if reset:
                self._stream = None
                out = self._whole(audio, sample_rate, buffer_size)
            else:
                if is_new or not self._stream:
                    self._stream, self._held = self._open(sample_rate, len(audio), buffer_size), 0
                out = self._stream(audio)
                self._held += audio.shape[1] - out.shape[1]
            self._is_flat = input_array.ndim == 1
            self._format, self._frames_first = (sample_rate, len(audio)), frames_first
        return restore(out)

    __call__ = process

    def flush(self) -> np.ndarray:
        """End a `reset=False` stream, and return the frames that it still holds.

        They are in the layout of the last chunk, and make the output as long as the input. With no
        stream there are none. The next chunk starts a new one.
        """
        with turns.taken(self._stateful(), patient=False):
            self._note_thread(whole=False)
            stream, self._stream = self._stream, None
            _, channels = self._format or (0, 1)
            parts = flush(stream, channels, self._held) if stream else ()
            out = np.concatenate([np.zeros((channels, 0), np.float32), *parts], axis=1)
        return (
            out[0] if self._is_flat else np.ascontiguousarray(out.T if self._frames_first else out)
        )

    def reset(self) -> None:
        """Forget the stream so far, and its channel layout."""
        with turns.taken([self], patient=True):
            self._stream = self._format = self._displaced = None

    def _stateful(self) -> Iterator[Any]:
        return stateful(self)

    def _follow(self, automation: Any) -> None:
        if not self._automate(automations.events(automation)) and automation is not None:
            raise InputError("automation moves the knobs of a Separator, and this Chain has none.")
        self._automation = repr(automation)

    @abstractmethod
    def _automate(self, events: tuple[Event, ...]) -> bool:
        """For the stream in progress and the next. Returns whether there are any knobs to move."""

    def _note_thread(self, *, whole: bool) -> None:
        """A stream may pass from thread to thread. It may not start again unasked."""
        me = threading.get_ident()
        if self._displaced == me:
            self._displaced = None
            if not whole:
                raise turns.in_use(self)
        if not whole:
            self._streamer = me
        elif self._stream and self._streamer != me:
            self._displaced = self._streamer

    @abstractmethod
    def _open(self, rate: float, channels: int, buffer_size: int) -> Stream:
        """Start a new stream."""

    @abstractmethod
    def _members(self) -> list[Any]:
        """The effects inside this one."""

    def _whole(self, audio: np.ndarray, rate: float, buffer_size: int) -> np.ndarray:
        return streams.whole(self._open(rate, len(audio), buffer_size), audio)

    def _channels_first(self, given: np.ndarray) -> tuple[np.ndarray, Stream, bool]:
        """The audio as (channels, frames), the way back, and whether its frames came first."""
        audio = as_float32(given)
        if audio.ndim == 1:
            return audio[None], lambda out: out[0], False
        if audio.ndim != 2:
            raise _ShapeError(f"audio must have 1 or 2 dimensions, not shape {audio.shape}.")
        rows, columns = audio.shape
        _, known = self._format or (None, None)
        frames_first = self._frames_first
        if rows != columns:
            by_size = columns != 0 and (columns < rows or rows == 0)
            frames_first = columns == known if known in audio.shape else by_size
        elif rows not in (known, 1):
            raise _ShapeError(
                f"cannot tell the channels from the frames in shape {audio.shape}. "
                "Start with a chunk that is not square."
            )
        if frames_first:
            return np.ascontiguousarray(audio.T), lambda out: np.ascontiguousarray(out.T), True
        return audio, lambda out: out, False


def walk(effect: Any) -> Iterator[Any]:
    """An effect and all that it holds, however deep. A Chain that holds itself comes twice."""
    waiting, seen = [effect], set()
    while waiting:
        if (each := waiting.pop()) is not None:
            yield each
            is_holder = isinstance(each, Processor) or is_a(each, "PluginContainer")
            if is_holder and id(each) not in seen:
                seen.add(id(each))
                waiting += each._members() if isinstance(each, Processor) else each


def stateful(effect: Any) -> Iterator[Any]:
    return (each for each in walk(effect) if isinstance(each, Processor) or is_a(each, "Plugin"))


def automate(processor: Processor, events: tuple[Event, ...]) -> bool:
    return processor._automate(events)


def new_stream(processor: Processor, rate: float, channels: int, buffer_size: int) -> Stream:
    processor.reset()
    return processor._open(rate, channels, buffer_size)


def whole_piece(
    processor: Processor, audio: np.ndarray, rate: float, buffer_size: int
) -> np.ndarray:
    processor.reset()
    return processor._whole(audio, rate, buffer_size)
