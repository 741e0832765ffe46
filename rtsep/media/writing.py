"""Writes audio files block by block. A file appears whole or not at all, and is never rescaled."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rtsep.errors import InputError, unknown
from rtsep.media.tags import Tags
from rtsep.store import storage

BITS = {"16": "PCM_16", "24": "PCM_24", "32": "PCM_32", "float": "FLOAT"}
FORMATS = {
    "wav": ("WAV", "FLOAT"),
    "aiff": ("AIFF", "FLOAT"),
    "aif": ("AIFF", "FLOAT"),
    "caf": ("CAF", "FLOAT"),
    "flac": ("FLAC", "PCM_24"),
    "ogg": ("OGG", "VORBIS"),
    "opus": ("OGG", "OPUS"),
    "mp3": ("MP3", "MPEG_LAYER_III"),
}
_RATES = {
    "OPUS": (8000, 12000, 16000, 24000, 48000),
    "MPEG_LAYER_III": (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000),
}
_RIFF_BYTES = (1 << 32) - (1 << 26)


def encoding(extension: str, bits: str | None) -> tuple[str, str]:
    """libsndfile's format and subtype for a file extension."""
    extension = extension.lower().removeprefix(".")
    if extension not in FORMATS:
        raise InputError(unknown("output format", extension, FORMATS))
    container, usual = FORMATS[extension]
    if bits is not None and bits not in BITS:
        raise InputError(unknown("sample size", bits, BITS))
    if bits and not soundfile.check_format(container, BITS[bits]):
        fitting = [name for name in BITS if soundfile.check_format(container, BITS[name])]
        advice = f"Use --bits {' or '.join(fitting)}." if fitting else "Leave out --bits."
        raise InputError(
            f"{extension} cannot hold {bits}{'-bit' * bits.isdigit()} samples. {advice}"
        )
    return container, BITS[bits] if bits else usual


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


class Sink:
    def __init__(self, sound: soundfile.SoundFile, file: _Watched) -> None:
        self._sound, self._file = sound, file
        self._clipped, self._peak = 0, 0.0

    def write(self, block: np.ndarray) -> None:
        """Append (channels, frames)."""
        samples, subtype = block.T, self._sound.subtype
        if subtype != "FLOAT" and block.size:
            self._peak = max(self._peak, float(np.abs(block).max()))
            self._clipped += int(np.count_nonzero(np.abs(block) > 1))
        if subtype.startswith("PCM"):  # libsndfile would round down, and the stems would not sum.
            full = 2.0 ** (int(subtype[4:]) - 1)
            steps = np.clip(np.rint(samples.astype(float) * full), -full, full - 1)
            samples = (steps * (2**31 / full)).astype(np.int32)
        self._sound.write(samples)
        self._file.check()

    def warning(self) -> str | None:
        if not self._clipped:
            return None
        verb = "were clipped" if self._sound.subtype.startswith("PCM") else "will clip when played"
        return (
            f"{self._clipped} samples {verb}: the peak is {20 * np.log10(self._peak):+.1f} dBFS. "
            "A float WAV keeps them."
        )


@contextmanager
def create(
    path: Path,
    rate: int,
    channels: int,
    frames: int,
    bits: str | None = None,
    tags: Tags | None = None,
) -> Iterator[Sink]:
    container, subtype = encoding(path.suffix, bits)
    if rate not in _RATES.get(subtype, (rate,)) or (container == "MP3" and channels > 2):
        raise InputError(
            f"{path}: this format cannot hold {channels} channels at {rate} Hz. Use WAV."
        )
    if frames * channels * 4 > _RIFF_BYTES:
        if container == "AIFF":
            raise InputError(f"{path}: AIFF ends at 4 GB, which this could pass. Use WAV or CAF.")
        container = "RF64" if container == "WAV" else container
    with storage.whole(path) as draft:
        with _Watched(draft, "w+") as file:
            try:
                with soundfile.SoundFile(
                    file, "w", rate, channels, subtype, format=container
                ) as sound:
                    if tags:
                        tags.label(sound)
                    yield Sink(sound, file)
            except soundfile.LibsndfileError as error:
                file.check()
                raise InputError(f"cannot write {path}: {error.error_string}") from None
            file.check()
        if tags:
            tags.complete(draft)
