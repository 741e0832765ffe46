"""Walks and extends the chunks that WAV, RF64, Wave64, AIFF and CAF are made of."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from rtsep.media.splices import Contents, contents

_MOST_CHUNKS = 10_000


class Dialect(NamedTuple):
    name: str
    signature: bytes
    first: int
    """Where the first chunk lies."""
    order: Literal["little", "big"]
    name_bytes: int = 4
    size_bytes: int = 4
    counted: int = 0
    """Bytes of a chunk's own header that its size includes."""
    grain: int = 2
    sound: bytes = b"data"


_DIALECTS = (
    Dialect("WAV", rb"RIFF....WAVE", 12, "little"),
    Dialect("RF64", rb"(?:RF|BW)64....WAVE", 12, "little"),
    Dialect("RIFX", rb"RIFX....WAVE", 12, "big"),
    Dialect("W64", rb"riff\x2e\x91\xcf\x11", 40, "little", 16, 8, counted=24, grain=8),
    Dialect("AIFF", rb"FORM....AIF[FC]", 12, "big", sound=b"SSND"),
    Dialect("CAF", rb"caff\0\x01\0\0", 8, "big", size_bytes=8, grain=1),
)
SIGNATURES = b"|".join(dialect.signature for dialect in _DIALECTS)


class Chunk(NamedTuple):
    name: bytes
    start: int
    size: int
    size_field: range
    following: int
    """Where the next chunk lies."""


def dialect_at(data: Contents, at: int) -> Dialect | None:
    head = data.read(at, 12)
    return next((each for each in _DIALECTS if re.match(each.signature, head, re.S)), None)


def walk(data: Contents, dialect: Dialect, at: int) -> Iterator[Chunk]:
    """The chunks from `at`, as far as they have names. The last may claim more than is there."""
    long_size = None
    for _ in range(_MOST_CHUNKS):
        name, start = data.read(at, 4), at + dialect.name_bytes + dialect.size_bytes
        if not re.fullmatch(rb"[\w(][ -~]{3}", name) or start > data.size or dialect_at(data, at):
            return
        field = range(start - dialect.size_bytes, start)
        if name == b"ds64":
            long_size = range(start + 8, start + 16)
        elif name == dialect.sound and long_size:
            field = long_size
        size = max(data.number(field.start, len(field), dialect.order) - dialect.counted, 0)
        at = start + size + -size % dialect.grain
        if size % 2 and dialect.grain == 2 and data.read(at - 1, 4).isalpha():
            at -= 1  # Some programs leave out the padding.
        yield Chunk(name, start, size, field, at)


def packed(dialect: Dialect, name: bytes, body: bytes) -> bytes:
    size = len(body).to_bytes(dialect.size_bytes, dialect.order)
    return name + size + body + bytes(-len(body) % dialect.grain)


def named(name: str) -> Dialect:
    return next(dialect for dialect in _DIALECTS if dialect.name == name)


def append(path: Path, bodies: Iterable[tuple[bytes, bytes]]) -> None:
    """Add chunks to the end of a file that rtsep has just written."""
    with contents(path) as data:
        dialect = dialect_at(data, 0)
        assert dialect
        end = [*walk(data, dialect, dialect.first)][-1].following
    with path.open("rb+") as file:
        file.truncate(end)
        file.seek(end)
        file.writelines(packed(dialect, name, body) for name, body in bodies)
        total = file.tell() - 8
        if dialect.name != "CAF":
            at, count = (20, 8) if dialect.name == "RF64" else (4, 4)
            file.seek(at)
            file.write(total.to_bytes(count, dialect.order))
