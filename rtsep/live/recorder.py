"""Keeps takes on disk from threads of their own, so that the disk never stops the sound."""

import io
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtsep.control.midi_files import Event, Writer
from rtsep.errors import InputError, reason
from rtsep.live.audio.shared_memory import Tape
from rtsep.live.wav import GrowingWav
from rtsep.store.storage import flush_to_drive

BUFFER_S = 20
_EVERY_S, _SYNC_S = 0.2, 2
_SHARING_VIOLATION = 32


def timecode(seconds: float, decimals: int = 1) -> str:
    minutes, seconds = divmod(round(seconds, decimals), 60)
    return f"{minutes:.0f}:{seconds:0{3 + decimals}.{decimals}f}"


def _claim(path: Path, *, overwrite: bool) -> io.FileIO:
    """An empty file that no other rtsep is writing, or will."""
    taken = InputError(f"{path} is being recorded by another program. Choose another name.")
    try:
        if sys.platform == "win32":
            if overwrite:
                try:
                    path.unlink(missing_ok=True)
                except PermissionError as error:
                    if error.winerror == _SHARING_VIOLATION:
                        raise taken from None
                    raise
            return io.FileIO(path, "x")
        import fcntl

        file = io.FileIO(
            os.open(path, os.O_WRONLY | os.O_CREAT | (0 if overwrite else os.O_EXCL), 0o666), "w"
        )
    except FileExistsError:
        raise taken from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise taken from None
    except OSError:
        pass  # Some network drives cannot lock.
    file.truncate(0)
    return file


class Take:
    """One file that grows while the music plays."""

    def __init__(self, path: Path, say: Callable[[str], None], *, overwrite: bool = False) -> None:
        self.path, self._say = path, say
        self.failed = False
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = _claim(path, overwrite=overwrite)
            self._begin()
        except OSError as error:
            raise InputError(f"cannot write {path}: {reason(error)}.") from None

    def run(self, stop: threading.Event) -> None:
        synced, last = time.monotonic(), False
        try:
            while not last:
                last = stop.wait(_EVERY_S)
                self._catch_up()
                if last or time.monotonic() - synced > _SYNC_S:  # Against a power cut.
                    flush_to_drive(self._file.fileno())
                    synced = time.monotonic()
        except OSError as error:
            self.failed = True
            self._say(
                f"error: {self.path} has stopped: {reason(error)}. It keeps what came before."
            )
        with suppress(OSError):
            self._file.close()

    def _begin(self) -> None:
        raise NotImplementedError

    def _catch_up(self) -> None:
        raise NotImplementedError


class AudioTake(Take):
    def __init__(
        self,
        path: Path,
        tape: Tape,
        rows: slice,
        rate: int,
        end: Callable[[], int | None],
        say: Callable[[str], None],
        *,
        overwrite: bool = False,
        start: int = 0,
    ) -> None:
        """start, end: places on the tape."""
        self.start = start
        self._tape, self._rows, self._rate, self._end = tape, rows, rate, end
        super().__init__(path, say, overwrite=overwrite)

    def _begin(self) -> None:
        self.wav = GrowingWav(self._file, self._rate, self._rows.stop - self._rows.start)

    def _catch_up(self) -> None:
        """What the tape no longer has becomes silence, so that the rest stays in time."""
        end, first, lost = self._tape.written, self.start, 0
        end = min(end, self._end() or end)
        while (start := self.start + self.wav.frames) < end:
            block = self._tape.read(start, min(end, start + self._rate), self._rows)
            overwritten = min(max(self._tape.oldest() - start, 0), block.shape[1])
            block[:, :overwritten] = np.float32(0)
            first, lost = first if lost else start, lost + overwritten
            self.wav.append(block)
        if lost:
            self._say(
                f"warning: the disk fell behind, so {self.path} has a gap of "
                f"{lost / self._rate:.1f} s at {timecode((first - self.start) / self._rate)}."
            )


class MidiTake(Take):
    def _begin(self) -> None:
        self._writer, self._waiting = Writer(self._file), deque[Event]()

    def add(self, event: Event) -> None:
        if not self.failed:
            self._waiting.append(event)

    def _catch_up(self) -> None:
        if count := len(self._waiting):
            self._writer.append([self._waiting.popleft() for _ in range(count)])
