"""Writes audio files block by block. A file appears whole or not at all, and is never rescaled."""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rtsep.errors import InputError
from rtsep.media import audit, formats, muxing, pipes, resampling, speakers, tags
from rtsep.media.formats import Encoding
from rtsep.media.reading import Source
from rtsep.media.speakers import Form
from rtsep.media.splices import uninterrupted
from rtsep.media.tags.model import Tags
from rtsep.store import storage

Append = Callable[[np.ndarray], None]

_RIFF_BYTES = (1 << 32) - (1 << 27)
_VORBIS_KBPS = (64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 500)
"""What each tenth of Vorbis's quality aims at, for stereo at 44.1 kHz."""


class Sink:
    def __init__(
        self, append: Append, given: Form, held: Form, bits: str | None, sign: int
    ) -> None:
        self._append, self._given, self._held, self._bits, self._sign = (
            append,
            given,
            held,
            bits,
            sign,
        )
        self._resample = resampling.Resampler(given.rate, held.rate, given.channels)
        self._clipped, self.peak = 0, 0.0
        self.clipping = ""
        """A word on that, if any sample passed full scale."""
        self.notes: list[str] = []
        """What its user should know. It is complete once the file is."""

    @property
    def clips(self) -> bool:
        """Whether its samples are integers, which end at full scale."""
        return self._bits not in (None, "float")

    @cached_property
    def _noise(self) -> "np.random.Generator":
        return np.random.default_rng(0)

    def write(self, block: np.ndarray) -> None:
        """Append (channels, frames)."""
        self._encode(self._resample(block.astype(np.float32, copy=False)))

    def finish(self) -> None:
        self._encode(self._resample.rest())
        if self._clipped:
            verb = "were clipped" if self._bits else "will clip when played"
            peak_db = 20 * np.log10(self.peak)
            self.clipping = f"{self._clipped} samples {verb}: the peak is {peak_db:+.1f} dBFS."

    def _encode(self, block: np.ndarray) -> None:
        if not block.size:
            return
        block = speakers.routed(block, self._given.speakers, self._held.speakers)
        if self._bits != "float":
            self.peak = max(self.peak, float(np.abs(block).max()))
            self._clipped += int(np.count_nonzero(np.abs(block) > 1))
            if self._bits:
                block = self._quantised(block, int(self._bits))
        with uninterrupted():
            self._append(block)

    def _quantised(self, block: np.ndarray, bits: int) -> np.ndarray:
        """As int32 at full scale. libsndfile would round down, and the stems would not sum."""
        full = 2.0 ** (bits - 1)
        steps = block.astype(float) * full
        if bits == 16:  # Triangular dither, except on what loses nothing, such as silence.
            noise = self._noise.triangular(-1, 0, 1, steps.shape[::-1]).T
            steps += self._sign * noise * (steps != np.rint(steps)).any(axis=1, keepdims=True)
        return (np.clip(np.rint(steps), -full, full - 1) * (2**31 / full)).astype(np.int32)


@contextmanager
def create(
    path: Path,
    rate: int,
    channels: int,
    frames: int,
    *,
    encoding: Encoding | None = None,
    source: Source | None = None,
    labels: Tags | None = None,
    dither_sign: int = 1,
) -> Iterator[Sink]:
    """A file or a pipe, for about `frames` frames.

    Args:
        encoding: Left out, it is the usual one for the path's extension.
        source: The input, which gives the channels' meaning and any picture.
        labels: The input's tags.
        dither_sign: Two stems with opposite signs get opposite dither, so they still add up.
    """
    encoding, labels = encoding or formats.encoding(path.suffix), labels or Tags()
    encoding = muxing.like_the_input(encoding, source, labels)
    given = source.form if source else Form(rate, channels)
    with _refusals_name(path):
        held, kbps, notes = encoding.fit(given)
    with pipes.sent(path) if pipes.is_pipe(path) else storage.whole(path) as draft:
        if encoding.format.container.isupper():
            encoder = _libsndfile(draft, encoding, held, kbps, frames)
        else:
            duration_s = Fraction(frames, rate)
            encoder = muxing.encoder(
                draft,
                encoding,
                held,
                kbps,
                duration_s=duration_s,
                source=source,
                tags=labels,
                notes=notes,
            )
        with ExitStack() as stack:
            with _refusals_name(path), uninterrupted():
                append = stack.enter_context(encoder)
            sink = Sink(append, given, held, encoding.bits, dither_sign)
            yield sink
            sink.finish()
            with uninterrupted():
                stack.close()
        tags.write(draft, encoding, held, labels)
        if source and muxing.has_picture(encoding, labels):
            with uninterrupted():
                notes += audit.losses(source.parts[0], draft)
    sink.notes = [
        f"{path}: {note}" for note in notes + sink.notes + tags.left_behind(encoding, labels)
    ]


@contextmanager
def _refusals_name(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"cannot write {path}: {error}") from None


class _Watched(io.FileIO):
    """Keeps a failed write for later, as libsndfile's encoders do not all report one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        left = memoryview(data).cast("B")
        try:
            while left.nbytes and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        return len(data)

    def check(self) -> None:
        if self.failure:
            raise self.failure


@contextmanager
def _libsndfile(
    path: Path, encoding: Encoding, form: Form, kbps: int, frames: int
) -> Iterator[Append]:
    container, bits = encoding.format.container, encoding.bits
    subtype = "VORBIS" if not bits else "FLOAT" if bits == "float" else f"PCM_{bits}"
    if container == "WAV" and form.stated:
        container = "WAVEX"
    if frames * form.channels * 4 > _RIFF_BYTES:
        if container == "AIFF":
            raise InputError("AIFF ends at 4 GB, which this could pass. Use WAV or CAF.")
        container = "RF64" if container.startswith("WAV") else container
    level = None
    if kbps:
        level = float(np.interp(2 * kbps / form.channels, _VORBIS_KBPS, np.linspace(1, 0, 11)))
    with _Watched(path, "w+") as file:
        try:
            with soundfile.SoundFile(
                file,
                "w",
                form.rate,
                form.channels,
                subtype,
                format=container,
                compression_level=level,
            ) as sound:

                def append(block: np.ndarray) -> None:
                    sound.write(block.T)
                    file.check()

                yield append
        except soundfile.LibsndfileError as error:
            file.check()
            raise OSError(error.error_string.strip(".")) from None
        file.check()
