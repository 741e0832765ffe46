"""The recordings of a run: files that last all of it, and numbered takes in a folder."""

import os
import queue
import re
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, cast

from rtsep.control.desk import Desk
from rtsep.errors import InputError, reason
from rtsep.live.audio.routing import Routing
from rtsep.live.audio.shared_memory import Memory
from rtsep.live.moves import Moves
from rtsep.live.notices import Notices
from rtsep.live.recorder import AudioTake, MidiTake, Take, timecode
from rtsep.live.threads import Threads
from rtsep.store import storage
from rtsep.store.commands import Command

_DOUBLE_TAP_S = 0.5
_NUMBERED = re.compile(r"take-([0-9]{1,9})(?:-thru)?\.wav", re.I)


class Recordings(NamedTuple):
    """Where each is to go, if anywhere."""

    output: Path | None
    input: Path | None
    midi: Path | None
    overwrite: bool
    thru: bool = False
    """Whether each recording of the output has the dry thru inputs beside it."""

    @property
    def folder(self) -> Path | None:
        """The output's place, if that is a folder for numbered takes."""
        path = self.output
        return path if path and (os.path.isdir(path) or not path.suffix) else None

    def check(self, songs: Iterable[Path]) -> None:
        """Without making or changing anything."""
        used = {*map(storage.identity, songs)}
        if self.thru and not self.output:
            raise InputError("--record-thru keeps a track beside each take. Add --record.")
        output = None if self.folder else self.output
        wanted = [
            (output, ".wav"),
            (_thru_beside(output) if output and self.thru else None, ".wav"),
            (self.input, ".wav"),
            (self.midi, ".mid"),
        ]
        files = [(path, suffix) for path, suffix in wanted if path]
        if len({storage.identity(path) for path, _ in files}) < len(files):
            raise InputError("each recording needs a file of its own.")
        for path, suffix in files:
            if path.suffix.lower() not in (suffix, ".midi" if suffix == ".mid" else suffix):
                raise InputError(f"{path}: this is a {suffix} file. Name it {path.stem}{suffix}.")
            storage.check_output(path, used, overwrite=self.overwrite)
            storage.check_writable(path)
        if self.folder:
            storage.check_writable(self.folder / "take-001.wav")


class Takes:
    """In a folder, each `record` command starts a take or ends it, at the frame of the command."""

    def __init__(
        self,
        wanted: Recordings,
        memory: Memory,
        routing: Routing,
        end: Callable[[], int | None],
        threads: Threads,
        notices: Notices,
    ) -> None:
        """end: the clock at which the music ends, once that is known."""
        self.folder = wanted.folder
        self.all: list[Take] = []
        self._wanted = wanted
        self._memory = memory
        self._rate = routing.rate
        self._input_rows = slice(0, len(routing.inputs))
        self._output_rows = slice(len(routing.inputs), len(routing.inputs) + len(routing.outputs))
        self._thru_rows = slice(self._output_rows.stop, self._output_rows.stop + len(routing.thru))
        self._end = end
        self._threads = threads
        self._notices = notices
        self._whole: list[Take] = []
        self._numbered: list[AudioTake] = []
        """The output's, and any of the thru inputs."""
        self._numbered_end: int | None = None
        self._presses: queue.SimpleQueue[int] = queue.SimpleQueue()

    @property
    def running(self) -> list[Take]:
        return [take for take in (*self._whole, *self._numbered) if not take.failed]

    @property
    def has_stopped(self) -> bool:
        """Whether one has failed that should now be running."""
        return any(take.failed for take in (*self._whole, *self._numbered))

    def timecode(self) -> str | None:
        """How long the newest of the running takes is."""
        starts = [take.start if isinstance(take, AudioTake) else 0 for take in self.running]
        return timecode((self._memory.shared.clock - max(starts)) / self._rate) if starts else None

    def gap_now(self) -> str:
        return f" The recording has a gap at {at}." if (at := self.timecode()) else ""

    def answer_to(self, desk: Desk) -> None:
        if self.folder:
            desk.commands += (Command.RECORD,)
            desk.command_watchers.append(self._watch)

    def open(self, stack: ExitStack, moves: Moves, about: dict[str, str]) -> None:
        """Make the files, and start a thread for each, which ends as `stack` closes."""
        wanted = self._wanted
        output = None if self.folder else wanted.output
        for path, rows in (*self._tracks_of(output), (wanted.input, self._input_rows)):
            if path:
                self._whole.append(self._audio_take(path, rows, self._end, 0, wanted.overwrite))
        if wanted.midi:
            self._whole.append(MidiTake(wanted.midi, self._notices, overwrite=wanted.overwrite))
            moves.record_to(cast(MidiTake, self._whole[-1]), about)
        self.all += self._whole
        for take in self._whole:
            self._threads.spawn(stack, take.run)
        if self.folder:
            self._threads.spawn(stack, self._keep_numbered)
            self._notices.info("not recording yet: the key t, a pedal or the phone starts a take")

    def _tracks_of(self, output: Path | None) -> list[tuple[Path, slice]]:
        if not output:
            return []
        thru = [(_thru_beside(output), self._thru_rows)] if self._wanted.thru else []
        return [(output, self._output_rows), *thru]

    def _audio_take(
        self, path: Path, rows: slice, end: Callable[[], int | None], start: int, overwrite: bool
    ) -> AudioTake:
        ring, rate = self._memory.ring("take"), self._rate
        return AudioTake(
            path, ring, rows, rate, end, self._notices, overwrite=overwrite, start=start
        )

    def _watch(self, command: Command, _value: float) -> None:
        if command == Command.RECORD:
            self._presses.put(self._memory.ring("take").written)

    def _keep_numbered(self, stop: threading.Event) -> None:
        last = -self._rate
        with ExitStack() as writing:
            while not stop.is_set() or not self._presses.empty():
                with suppress(queue.Empty):
                    position = self._presses.get(timeout=0.05)
                    if position - last < _DOUBLE_TAP_S * self._rate:
                        self._notices.warn("record was pressed twice at once, and counts once.")
                    else:
                        last = position
                        self._toggle(position, writing)

    def _toggle(self, position: int, writing: ExitStack) -> None:
        ended, self._numbered = self._numbered, []
        self._numbered_end = position
        writing.close()
        if ended and not ended[0].failed:
            length = timecode(ended[0].wav.frames / self._rate)
            return self._notices.info(f"{ended[0].path.name} has ended, at {length}")
        self._numbered_end = None
        try:
            for path, rows in self._tracks_of(_next_path(cast(Path, self.folder))):
                take = self._audio_take(path, rows, lambda: self._numbered_end, position, False)
                self.all.append(take)
                self._threads.spawn(writing, take.run)
                self._numbered = [*self._numbered, take]
                self._notices.info(f"recording {take.path}")
        except InputError as error:
            self._notices.error(str(error))
        return None


def _thru_beside(output: Path) -> Path:
    return output.with_name(f"{output.stem}-thru{output.suffix}")


def _next_path(folder: Path) -> Path:
    """After the highest number, so that none is used twice if an earlier take is deleted."""
    try:
        names = os.listdir(folder) if folder.exists() else []
    except OSError as error:
        raise InputError(f"cannot record in {folder}: {reason(error)}.") from None
    numbers = [int(found[1]) for name in names if (found := _NUMBERED.fullmatch(name))]
    return folder / f"take-{max(numbers, default=0) + 1:03}.wav"
