"""Reads the sound of any file block by block. The contents decide the format, never the name."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtsep.engine import check_format
from rtsep.errors import InputError, reason
from rtsep.media import ffmpeg, libsndfile, parts, resampling, speakers
from rtsep.media.speakers import Form
from rtsep.media.splices import Damaged, Part, uninterrupted

BLOCK = 1 << 15
_MOST_PADDING = 4096


class _Recording(NamedTuple):
    part: Part
    survey: ffmpeg.Survey
    by_libsndfile: bool


@dataclass(frozen=True)
class Source:
    path: Path
    """What messages call it."""
    form: Form
    frames: int
    notes: tuple[str, ...]
    """What its user should know about how it was read."""
    _recordings: tuple[_Recording, ...]

    @property
    def rate(self) -> int:
        return self.form.rate

    @property
    def channels(self) -> int:
        return self.form.channels

    @property
    def parts(self) -> list[Part]:
        return [recording.part for recording in self._recordings]

    @property
    def start_s(self) -> float:
        """The time of the first frame, on the clock of the file's picture."""
        return self._recordings[0].survey.start_s

    @property
    def seeks(self) -> bool:
        """Whether `blocks` can start anywhere without decoding all that comes before."""
        return len(self._recordings) == 1 and self._recordings[0].by_libsndfile

    def blocks(self, first: int = 0) -> Iterator[np.ndarray]:
        """The audio from frame `first`, as float32 (channels, frames). It raises rather than end
        early."""
        count = min(first, self.frames - 1) if self.seeks else 0
        blocks = _gathered(self._conformed(count))
        with _named(self.path):
            while True:
                with uninterrupted():
                    block = next(blocks, None)
                if block is None:
                    break
                count += block.shape[1]
                if count > first:
                    yield block[:, max(block.shape[1] - (count - first), 0) :]
            if count < self.frames:
                raise Damaged(f"{count} of its {self.frames} frames are there")

    def read(self) -> np.ndarray:
        return np.concatenate(list(self.blocks()), axis=1)

    def _conformed(self, first: int) -> Iterator[np.ndarray]:
        """Each run of one form, brought to the whole file's."""
        for form, run in groupby(self._decoded(first), itemgetter(0)):
            resample = resampling.Resampler(form.rate, self.rate, form.channels)
            for _, block in run:
                yield speakers.routed(resample(block), form.speakers, self.form.speakers)
            yield speakers.routed(resample.rest(), form.speakers, self.form.speakers)

    def _decoded(self, first: int) -> Iterator[tuple[Form, np.ndarray]]:
        for part, survey, by_libsndfile in self._recordings:
            if by_libsndfile:
                form, frames = survey.runs[0]
                for block in libsndfile.decode(part, frames, BLOCK, first):
                    yield form, block
            else:
                yield from ffmpeg.decode(part, BLOCK)


def open_audio(path: Path, *, called: Path | None = None, salvage: bool = False) -> Source:
    """What FFmpeg reads is decoded once here, as only that shows its true length.

    With `salvage`, the file is taken to be damaged, and what cannot be decoded becomes silence.
    """
    name = called or path
    with _named(name):
        _check_local_file(path)
        with uninterrupted():
            found = (parts.salvaged if salvage else parts.find)(path)
        recordings = tuple(map(_surveyed, found))
        runs = [run for recording in recordings for run in recording.survey.runs]
        if not runs:
            raise InputError("the file holds no audio.")
        forms = list(dict.fromkeys(form for form, _ in runs))
        for form in forms:
            check_format(form.rate, form.channels)
    widest, rate = max(forms, key=lambda form: form.channels), max(form.rate for form in forms)
    frames = sum(
        resampling.length(sum(frames for _, frames in run), form.rate, rate)
        for form, run in groupby(runs, itemgetter(0))
    )
    notes = [note for each in recordings for note in (each.part.note, *each.survey.notes) if note]
    if len({(form.rate, form.channels) for form in forms}) > 1:
        notes.append(
            "its rate or channels change on the way. "
            f"All of it was brought to {rate} Hz and the channels of its widest part."
        )
    whole = Form(rate, widest.channels, speakers.ordered(widest.stated))
    told = tuple(f"{name}: {note}" for note in dict.fromkeys(notes))
    return Source(name, whole, frames, told, recordings)


def _check_local_file(path: Path) -> None:
    if not os.path.lexists(path) and re.match(r"[a-z][a-z0-9+]+:[/\\]", str(path), re.I):
        raise InputError("this is a URL, and rtsep opens only local files. Download it first.")
    if path.is_dir():
        os.listdir(path)
        raise InputError("this is a folder, with no audio file to use.")
    if path.exists() and not path.is_file():
        raise InputError("this is a pipe or a device, not an audio file.")
    if not path.stat().st_size:
        raise InputError("the file is empty.")


def _surveyed(part: Part) -> _Recording:
    with uninterrupted():
        if part.exact and (run := libsndfile.survey(part)):
            return _Recording(part, ffmpeg.Survey([run]), by_libsndfile=True)
    survey = ffmpeg.survey(replace(part, length=part.length and part.length + 2 * _MOST_PADDING))
    if part.length is not None:
        # A tag that does not fit is another encoding's, and was copied with the other tags.
        if len(survey.runs) != 1 or not 0 <= survey.runs[0][1] - part.length <= _MOST_PADDING:
            return _surveyed(replace(part, length=None, lead=0))
        survey.runs = [(survey.runs[0][0], part.length)]
    return _Recording(part, survey, by_libsndfile=False)


def _gathered(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """A codec's short frames are joined, as each block has a cost of its own further on."""
    waiting, frames = [], 0
    for block in blocks:
        waiting.append(block)
        if (frames := frames + block.shape[1]) >= BLOCK // 2:
            yield np.ascontiguousarray(np.concatenate(waiting, axis=1))
            waiting, frames = [], 0
    if frames:
        yield np.ascontiguousarray(np.concatenate(waiting, axis=1))


@contextmanager
def _named(path: Path) -> Iterator[None]:
    try:
        yield
    except Damaged as error:
        raise Damaged(error.evidence, path) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}.") from None
