"""The recordings of a run: files that last all of it, and numbered takes in a folder."""

import os
import queue
import re
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from rtsep.errors import InputError, reason
from rtsep.live.audio.shared_memory import Tape
from rtsep.live.recorder import AudioTake, Take, timecode
from rtsep.store import storage

Spawn = Callable[[ExitStack, Callable[[threading.Event], None]], None]
_NUMBERED = re.compile(r"take-([0-9]{1,9})\.wav", re.I)


class Recordings(NamedTuple):
    """Where each is to go, if anywhere."""

    output: Path | None
    input: Path | None
    midi: Path | None

    @property
    def folder(self) -> Path | None:
        """The output's place, if that is a folder for numbered takes."""
        path = self.output
        return path if path and (os.path.isdir(path) or not path.suffix) else None

    def check(self, songs: Iterable[Path], *, overwrite: bool) -> None:
        """Without making or changing anything."""
        used = {*map(storage.identity, songs)}
        wanted = [
            (None if self.folder else self.output, ".wav"),
            (self.input, ".wav"),
            (self.midi, ".mid"),
        ]
        files = [(path, suffix) for path, suffix in wanted if path]
        if len({storage.identity(path) for path, _ in files}) < len(files):
            raise InputError("each recording needs a file of its own.")
        for path, suffix in files:
            if path.suffix.lower() not in (suffix, ".midi" if suffix == ".mid" else suffix):
                raise InputError(f"{path}: this is a {suffix} file. Name it {path.stem}{suffix}.")
            storage.check_output(path, used, overwrite=overwrite)
            storage.check_writable(path)
        if self.folder:
            storage.check_writable(self.folder / "take-001.wav")


class NumberedTakes:
    """Each `record` command starts a take or ends it, at the frame where it was given."""

    def __init__(
        self,
        folder: Path,
        tape: Tape,
        rows: slice,
        rate: int,
        takes: list[Take],
        say: Callable[[str], None],
    ) -> None:
        """takes: the run's list, which each new one joins."""
        self._folder, self._tape, self._rows, self._rate = folder, tape, rows, rate
        self._takes, self._say = takes, say
        self._asked: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._end: int | None = None
        self.running: AudioTake | None = None

    def watch(self, name: str, _value: float) -> None:
        if name == "record":
            self._asked.put(self._tape.written)

    def run(self, stop: threading.Event, spawn: Spawn) -> None:
        with ExitStack() as writing:
            while not stop.is_set() or not self._asked.empty():
                with suppress(queue.Empty):
                    self._toggle(self._asked.get(timeout=0.05), writing, spawn)

    def _toggle(self, position: int, writing: ExitStack, spawn: Spawn) -> None:
        take, self.running, self._end = self.running, None, position
        writing.close()
        if take and not take.failed:
            return self._say(
                f"{take.path.name} has ended, at {timecode(take.wav.frames / self._rate)}"
            )
        self._end = None
        try:
            take = AudioTake(
                self._next_path(),
                self._tape,
                self._rows,
                self._rate,
                lambda: self._end,
                self._say,
                start=position,
            )
        except InputError as error:
            return self._say(f"error: {error}")
        self._takes.append(take)
        spawn(writing, take.run)
        self.running = take
        self._say(f"recording {take.path}")

    def _next_path(self) -> Path:
        """After the highest number, so that none is used twice if an earlier take is deleted."""
        try:
            names = os.listdir(self._folder) if self._folder.exists() else []
        except OSError as error:
            raise InputError(f"cannot record in {self._folder}: {reason(error)}.") from None
        numbers = [int(found[1]) for name in names if (found := _NUMBERED.fullmatch(name))]
        return self._folder / f"take-{max(numbers, default=0) + 1:03}.wav"
