"""Shows a decoder chosen spans of a file as if they were a file of their own."""

import io
import os
import re
import signal
import threading
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, BinaryIO

from rtsep.errors import InputError

_SEARCH, _SAMPLE = 1 << 20, 1 << 16


class Damaged(InputError):
    """Some of a file's sound is missing, or cannot be decoded."""

    def __init__(self, evidence: str, name: Path | None = None) -> None:
        self.evidence = evidence
        super().__init__(
            f"{f'{name}: ' if name else ''}the file is cut short or damaged: {evidence}."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


@dataclass(frozen=True)
class Part:
    """One whole recording inside a file. Most files are a single part."""

    path: Path
    pieces: tuple[range | bytes, ...]
    """Spans of the file, and bytes that stand in for a wrong header."""
    exact: bool = True
    """Whether libsndfile may be trusted to read all of it."""
    lead: int = 0
    """Frames of codec delay that its decoder will not know to drop."""
    note: str = ""
    length: int | None = None
    """The frames after the lead, if a tag says so. The rest is the encoder's padding."""
    is_salvaged: bool = False
    """What cannot be decoded of it becomes silence, and is no error."""

    @contextmanager
    def open(self) -> Iterator["Splice"]:
        with self.path.open("rb") as file:
            splice = Splice(file, self.pieces)
            try:
                yield splice
            finally:
                if splice.failure:
                    raise splice.failure


class Splice(io.RawIOBase):
    """It has no name, so a decoder can neither go by the extension nor find the files beside it."""

    failure: OSError | None = None
    """Kept for later, as an exception cannot pass through a C library."""

    def __init__(self, file: BinaryIO, pieces: tuple[range | bytes, ...]) -> None:
        self._file, self._pieces, self._at = file, pieces, 0
        self._starts = [0, *accumulate(map(len, pieces))]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self._starts[-1])[whence], 0)
        return self._at

    def read(self, size: int = -1) -> bytes:
        """Never sets aside more than is there, whatever a header made the caller ask for."""
        left = max(self._starts[-1] - self._at, 0)
        return super().read(left if size < 0 else min(size, left)) or b""

    def readinto(self, buffer: Any) -> int:
        out, done = memoryview(buffer).cast("B"), 0
        while done < len(out) and self._at < self._starts[-1]:
            index = bisect_right(self._starts, self._at) - 1
            piece = self._pieces[index][self._at - self._starts[index] :][: len(out) - done]
            if not (data := piece if isinstance(piece, bytes) else self._fetch(piece)):
                break
            out[done : done + len(data)] = data
            done, self._at = done + len(data), self._at + len(data)
        return done

    def _fetch(self, span: range) -> bytes:
        try:
            self._file.seek(span.start)
            return self._file.read(len(span))
        except OSError as error:
            self.failure = error
            return b""


class Contents:
    """A file's bytes, fetched only as they are asked for."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self._file, self.size = path, file, os.fstat(file.fileno()).st_size

    def read(self, at: int, count: int) -> bytes:
        if at >= self.size:
            return b""
        self._file.seek(at)
        return self._file.read(min(count, self.size - at))

    def number(self, at: int, count: int, order: Any = "big") -> int:
        return int.from_bytes(self.read(at, count), order)

    def find(self, pattern: bytes, start: int, end: int | None = None) -> int:
        """Where a short regular expression next matches, or else `end`, or the file's."""
        count, end = 1 << 10, self.size if end is None else end
        while start < end:
            # No pattern here is all zeros, and comparing is a hundred times as fast as searching.
            block = self.read(start, count + 16)
            if block != bytes(len(block)) and (found := re.search(pattern, block, re.S)):
                return min(start + found.start(), end)
            start, count = start + count, min(4 * count, _SEARCH)
        return end

    def is_all_zeros(self) -> bool:
        """By its start, its end and 254 places between, so that the answer comes at once."""
        places = [max(self.size - _SAMPLE, 0) * n // 255 for n in range(256)]
        return not any(self.read(at, _SAMPLE).strip(b"\0") for at in places)

    def past_padding(self, at: int) -> int:
        """Past any zeros and tags here."""
        while (past := self.past_tags(self.find(rb"[^\0]", at))) > at:
            at = past
        return at

    def past_tags(self, at: int) -> int:
        """Past the ID3 and APE tags here, which taggers put on files of every kind."""
        while True:
            head = self.read(at, 32)
            if re.match(rb"ID3[\x02-\x04].{2}[\0-\x7f]{4}", head, re.S):
                footer = 10 if head[5] & 0x10 else 0
                at += 10 + footer + sum(byte << 7 * n for n, byte in enumerate(head[9:5:-1]))
            elif head.startswith(b"APETAGEX") and len(head) == 32:
                is_header = head[23] & 0x20
                at += 32 + (int.from_bytes(head[12:16], "little") if is_header else 0)
            elif head.startswith(b"TAG+") and self.read(at + 227, 3) == b"TAG":
                at += 227
            elif head.startswith(b"TAG"):
                at += 128
            else:
                return min(at, self.size)


@contextmanager
def contents(path: Path) -> Iterator[Contents]:
    with path.open("rb") as file:
        yield Contents(path, file)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, which would be lost if it fell while a C library is calling Python."""
    arrived: list[tuple[int, Any]] = []
    handlers = {
        int(number): handler
        for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM))
        if threading.current_thread() is threading.main_thread()
        and callable(handler := signal.getsignal(number))
    }
    for number in handlers:
        signal.signal(number, lambda *call: arrived.append(call))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number, frame in arrived:
            handlers[number](number, frame)


def holes_note(holes: list[tuple[float, float]]) -> str:
    """From each hole's start and length in seconds to a line for the user, or to nothing."""
    spans = [f"{start_s:.2f} to {start_s + length_s:.2f} s" for start_s, length_s in holes]
    more = f", and {len(spans) - 20} more" if len(spans) > 20 else ""
    return (
        f"silence stands in for what is lost from {', '.join(spans[:20])}{more}." if spans else ""
    )
