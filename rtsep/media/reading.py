"""Reads any audio file block by block. The format comes from the contents, never from the name."""

import io
import os
import re
import shutil
import struct
import subprocess
import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rtsep.engine import check_format
from rtsep.errors import InputError, reason
from rtsep.hush import hushed

BLOCK = 1 << 15
# Programs that write to a pipe cannot know the size, and put about 2 or 4 GB in its place.
_UNKNOWN_SIZES = (
    range(0x7F000000, 0x80001000),
    range(0xFFFFF000, 1 << 32),
    range(1 << 62, 1 << 65),
)
_CUT_SHORT = "the file is cut short or damaged"

_Decoding = Generator[Any, None, None]
"""First the rate, the channels and the frames if known, then blocks of (frames, channels)."""


@dataclass(frozen=True)
class Source:
    path: Path
    rate: int
    channels: int
    frames: int
    _decode: Callable[[Path], _Decoding]

    def blocks(self) -> Iterator[np.ndarray]:
        """All of the audio, as float32 (channels, frames). It raises rather than end early."""
        count = 0
        with _named(self.path), closing(self._decode(self.path)) as decoding:
            for block in decoding:
                if isinstance(block, np.ndarray):
                    count += len(block)
                    yield np.ascontiguousarray(block.T, np.float32)
            if count < self.frames:
                raise InputError(f"{_CUT_SHORT}: {count} of its {self.frames} frames are there.")

    def read(self) -> np.ndarray:
        return np.concatenate(list(self.blocks()), axis=1)


def open_audio(path: Path) -> Source:
    """A file that does not state its length is decoded once here, to count it."""
    with _named(path):
        if path.is_dir():
            os.listdir(path)
            raise InputError("this is a folder, with no audio file to use.")
        if path.exists() and not path.is_file():
            raise InputError("this is a pipe or a device, not an audio file.")
        if not path.stat().st_size:
            raise InputError("the file is empty.")
        decode = _decoder(path)
        with closing(decode(path)) as decoding:
            rate, channels, frames = next(decoding)
            check_format(rate, channels)
            frames = sum(map(len, decoding)) if frames is None else frames
        if not frames:
            raise InputError("the file holds no audio.")
    return Source(path, rate, channels, frames, decode)


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}.") from None


class _Forward(soundfile.SoundFile):
    """soundfile seeks around each read, which fails in a stream of unknown length."""

    def seekable(self) -> bool:
        return False


class _Overstated(io.FileIO):
    """Claims to be far longer than it is.

    libsndfile guesses the length of an MP3 that does not state it from its first frames, and stops
    at its guess. This keeps the guess beyond the true end.
    """

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            return super().seek(64 * os.fstat(self.fileno()).st_size + offset)
        return super().seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        if self.tell() <= os.fstat(self.fileno()).st_size:
            return super().readinto(buffer)
        buffer[:] = bytes(len(buffer))  # The decoder looks for a tag at the claimed end.
        return len(buffer)


@contextmanager
def sound_file(path: Path, *, endless: bool = False) -> Iterator[soundfile.SoundFile]:
    with path.open("rb", buffering=0) as file, _Overstated(file.fileno(), closefd=False) as longer:
        with hushed():  # libsndfile closes the descriptor that it is given, even when it fails.
            sound = _Forward(longer if endless else os.dup(file.fileno()))
        with sound:
            yield sound


def _decoder(path: Path) -> Callable[[Path], _Decoding]:
    try:
        with sound_file(path) as sound:
            if sound.format == "MP3" and not _states_length(path):
                return partial(_libsndfile, endless=True)
            return _ffmpeg if sound.format == "CAF" and _streamed_caf(path) else _libsndfile
    except soundfile.LibsndfileError as error:
        if "malformed" in error.error_string and not _streamed_caf(path):
            raise InputError(f"{_CUT_SHORT}.") from None
        return _ffmpeg


def _streamed_caf(path: Path) -> bool:
    with path.open("rb") as file:
        return b"data" + b"\xff" * 8 in file.read(8192)


def _states_length(mp3: Path) -> bool:
    with mp3.open("rb") as file:
        head = file.read(10)
        tag = sum(byte << 7 * n for n, byte in enumerate(head[:5:-1])) + 10
        file.seek(tag if head.startswith(b"ID3") else 0)
        return re.search(b"Xing|Info", file.read(64)) is not None


def _libsndfile(path: Path, *, endless: bool = False) -> _Decoding:
    try:
        with sound_file(path, endless=endless) as sound:
            _check_whole(sound)
            yield (
                sound.samplerate,
                sound.channels,
                None if endless or sound.frames >> 62 else sound.frames,
            )
            while True:
                with hushed() if sound.format == "MP3" else nullcontext():
                    block = sound.read(BLOCK, "float32", always_2d=True)
                if not len(block):
                    return
                yield block
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{_CUT_SHORT} ({error.error_string.removeprefix('Error : ').strip('.')})."
        ) from None


def _check_whole(sound: soundfile.SoundFile) -> None:
    """libsndfile reads a truncated file as a shorter one, and says so only in its log."""
    log = sound.extra_info
    sizes = re.findall(
        r"^ *(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", log, re.M
    )
    for stated, found in sizes:
        if int(stated) > int(found) + 8 and not any(int(stated) in span for span in _UNKNOWN_SIZES):
            raise InputError(f"{_CUT_SHORT}: {found} of its {stated} bytes of audio are there.")
    if "Last page lacks an end-of-stream bit" in log or "Junk after the last page" in log:
        raise InputError(f"{_CUT_SHORT}: its last page is missing.")


def _ffmpeg(path: Path) -> _Decoding:
    if not shutil.which("ffmpeg"):
        raise InputError(
            "not WAV, AIFF, CAF, FLAC, OGG, Opus or MP3. "
            "If it is other audio, such as M4A or AAC, install ffmpeg and rtsep will use it."
        )
    command = ["ffmpeg", "-nostdin", "-v", "error", "-protocol_whitelist", "file"]
    command += [] if _streamed_caf(path) else ["-xerror"]  # Its end looks like damage to ffmpeg.
    command += ["-i", f"file:{path}", "-map", "0:a:0", "-map_metadata", "-1"]
    command += ["-c:a", "pcm_f32be", "-f", "au", "-"]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        assert process.stdout
        header = process.stdout.read(24)
        if len(header) == 24:
            _, start, _, _, rate, channels = struct.unpack(">6I", header)
            process.stdout.read(start - 24)
            yield rate, channels, None
            while data := process.stdout.read(4 * channels * BLOCK):
                yield np.frombuffer(data, ">f4", len(data) // (4 * channels) * channels).reshape(
                    -1, channels
                )
        process.wait()
        log.seek(0)
        complaint = log.read(4096).decode(errors="replace")
    if len(header) < 24 and "moov atom" not in complaint:
        raise InputError("not an audio file that libsndfile or ffmpeg can read.")
    if process.returncode or "partial file" in complaint:
        raise InputError(f"{_CUT_SHORT}.")
