"""Decodes what libsndfile reads exactly: PCM, FLAC, one Ogg link, and an MP3 with a true header."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import soundfile

from rtsep.hush import hushed
from rtsep.media import ffmpeg, speakers
from rtsep.media.speakers import Form
from rtsep.media.splices import Damaged, Part


class _Forward(soundfile.SoundFile):
    """soundfile seeks around each read, which would restart a lossy decoder."""

    def seekable(self) -> bool:
        return False


@contextmanager
def opened(part: Part) -> Iterator[soundfile.SoundFile]:
    """Through a Python file, as libsndfile on Windows never closes a descriptor."""
    with part.open() as file:
        with hushed():  # Its MP3 decoder prints.
            sound = _Forward(file)
        with sound:
            yield sound


def survey(part: Part) -> tuple[Form, int] | None:
    """The form and the frames, or None if libsndfile cannot read the part or tell its length."""
    try:
        with opened(part) as sound:
            _check_whole(sound)
            form = Form(sound.samplerate, sound.channels)
            if 2 < form.channels <= len(speakers.VORBIS):
                is_ogg = sound.format == "OGG"
                names = speakers.VORBIS[form.channels - 1] if is_ogg else ffmpeg.speakers_of(part)
                form = form._replace(stated=names)
            return (form, sound.frames) if 0 < sound.frames < 1 << 62 else None
    except soundfile.LibsndfileError:
        return None


def decode(part: Part, frames: int, block: int, first: int = 0) -> Iterator[np.ndarray]:
    """Never past `frames`, where there may be a stray tag."""
    try:
        with opened(part) as sound:
            done = sound.seek(first) if first else 0
            while done < frames:
                with hushed() if sound.format == "MP3" else nullcontext():
                    samples = _read(sound, min(block, frames - done))
                if not samples.size:
                    raise Damaged(f"{done} of its {frames} frames are there")
                done += samples.shape[1]
                yield samples
    except soundfile.LibsndfileError as error:
        raise Damaged(error.error_string.removeprefix("Error : ").strip(".")) from None


def _read(sound: soundfile.SoundFile, frames: int) -> np.ndarray:
    """Up to so many, as float32 (channels, frames)."""
    if sound.subtype != "PCM_16":
        return np.asarray(sound.read(frames, "float32", always_2d=True).T)
    # To convert these itself, libsndfile would call Python for every 8 kB.
    samples = sound.read(frames, "int16", always_2d=True).T.astype(np.float32, order="C")
    return np.asarray(samples * np.float32(2**-15))


def _check_whole(sound: soundfile.SoundFile) -> None:
    """libsndfile reads a truncated AU file as a shorter one, and says so only in its log."""
    if sizes := re.search(r"Data Size *: (\d+) \(should be (\d+)\)", sound.extra_info):
        stated, found = map(int, sizes.groups())
        if found + 8 < stated < 0x7F000000:
            raise Damaged(f"{found} of its {stated} bytes are there")
