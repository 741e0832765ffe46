"""Keeps takes on disk from threads of their own, so that the disk never stops the sound."""

import io
import os
import shutil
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
from rtsep.live.audio.shared_memory import Ring
from rtsep.live.notices import Notices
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
            os.open(path, os.O_RDWR | os.O_CREAT | (0 if overwrite else os.O_EXCL), 0o666), "r+"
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

    def __init__(self, path: Path, notices: Notices, *, overwrite: bool = False) -> None:
        self.path = path
        self._notices = notices
        self.failed = False
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = _claim(path, overwrite=overwrite)
            try:
                self._begin()
            except OSError:
                self._discard()
                raise
        except OSError as error:
            raise InputError(f"cannot write {path}: {reason(error)}.") from None

    def run(self, stop: threading.Event) -> None:
        synced, last = time.monotonic(), False
        try:
            while not last:
                last = stop.wait(_EVERY_S)
                self._rescue_if_gone()
                self._catch_up()
                if last or time.monotonic() - synced > _SYNC_S:  # Against a power cut.
                    flush_to_drive(self._file.fileno())
                    synced = time.monotonic()
        except OSError as error:
            self.failed = True
            kept = "It keeps what came before."
            if self._is_gone():
                kept = "It was deleted, and is lost."
            elif self._is_empty():
                kept = "Nothing was recorded."
                self._discard()
            self._notices.error(f"{self.path} has stopped: {reason(error)}. {kept}")
        with suppress(OSError):
            self._file.close()

    def _is_gone(self) -> bool:
        """Windows lets nobody delete or move a file that is open."""
        if sys.platform == "win32":
            return False
        try:
            return not os.path.samestat(os.stat(self.path), os.fstat(self._file.fileno()))
        except (FileNotFoundError, NotADirectoryError):
            return True

    def _rescue_if_gone(self) -> None:
        """A deleted file can still be read while it is open, so the take goes on in a copy."""
        if not self._is_gone():
            return
        path = self.path
        while os.path.lexists(path):
            path = path.with_stem(f"{path.stem}-rescued")
        path.parent.mkdir(parents=True, exist_ok=True)
        with _claim(path, overwrite=False) as copy, open(os.dup(copy.fileno()), "wb") as buffered:
            self._file.seek(0)
            shutil.copyfileobj(self._file, buffered)
            os.dup2(copy.fileno(), self._file.fileno(), inheritable=False)
        self._notices.warn(f"{self.path} was deleted or moved. All of it is rescued, as {path}.")
        self.path = path

    def _discard(self) -> None:
        with suppress(OSError):
            self._file.close()
            self.path.unlink()

    def _is_empty(self) -> bool:
        return False

    def _begin(self) -> None:
        raise NotImplementedError

    def _catch_up(self) -> None:
        raise NotImplementedError


class AudioTake(Take):
    def __init__(
        self,
        path: Path,
        ring: Ring,
        rows: slice,
        rate: int,
        end: Callable[[], int | None],
        notices: Notices,
        *,
        overwrite: bool = False,
        start: int = 0,
    ) -> None:
        """start, end: places in the ring buffer."""
        self.start = start
        self._ring = ring
        self._rows = rows
        self._rate = rate
        self._end = end
        super().__init__(path, notices, overwrite=overwrite)

    def _begin(self) -> None:
        self.wav = GrowingWav(self._file, self._rate, self._rows.stop - self._rows.start)

    def _is_empty(self) -> bool:
        return not self.wav.frames

    def _catch_up(self) -> None:
        """What the ring no longer has becomes silence, so that the rest stays in time."""
        end = self._ring.written
        first = self.start
        lost = 0
        end = min(end, self._end() or end)
        while (start := self.start + self.wav.frames) < end:
            block = self._ring.read(start, min(end, start + self._rate), self._rows)
            overwritten = min(max(self._ring.oldest() - start, 0), block.shape[1])
            block[:, :overwritten] = np.float32(0)
            first, lost = first if lost else start, lost + overwritten
            self.wav.append(block)
        if lost:
            self._notices.warn(
                f"the disk fell behind, so {self.path} has a gap of "
                f"{lost / self._rate:.1f} s at {timecode((first - self.start) / self._rate)}."
            )


class MidiTake(Take):
    def _begin(self) -> None:
        self._writer = Writer(self._file)
        self._waiting = deque[Event]()

    def add(self, event: Event) -> None:
        if not self.failed:
            self._waiting.append(event)

    def _catch_up(self) -> None:
        if count := len(self._waiting):
            self._writer.append([self._waiting.popleft() for _ in range(count)])
