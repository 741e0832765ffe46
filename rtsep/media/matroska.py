"""Writes a picture's display size into a finished Matroska file, which PyAV has no way to set."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_SEGMENT, _TRACKS, _TRACK_ENTRY, _VIDEO = b"\x18\x53\x80\x67", b"\x16\x54\xae\x6b", b"\xae", b"\xe0"
_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_NO_LACING = b"\x9c"
_HEAD_BYTES = 1 << 20


class _Element(NamedTuple):
    name: bytes
    start: int
    body: int
    end: int


def set_display_sizes(path: Path, sizes: list[tuple[int, int]]) -> None:
    """Each picture's width and height, in pixels. The file must have no checksums.

    Nothing moves. FFmpeg gives a track's length eight bytes, and a shorter form makes the room,
    with the flag that promises no lacing, which no reader needs.
    """
    with path.open("rb+") as file:
        head, left = file.read(_HEAD_BYTES), list(sizes)
        for entry in _track_entries(head):
            children = [e for e in _elements(head, entry.body, entry.end) if e.name != _NO_LACING]
            if not left or all(child.name != _VIDEO for child in children):
                continue
            width, height = (min(pixels, 0xFFFF).to_bytes(2) for pixels in left.pop(0))
            size = _encoded(_DISPLAY_WIDTH, width) + _encoded(_DISPLAY_HEIGHT, height)
            body = b"".join(
                _encoded(_VIDEO, _without_display(head, child) + size)
                if child.name == _VIDEO
                else head[child.start : child.end]
                for child in children
            )
            # What room is left over goes into the length's own field, which may be any size.
            length_bytes = entry.end - entry.start - len(_TRACK_ENTRY) - len(body)
            if 1 <= length_bytes <= 8 and len(body) < (1 << 7 * length_bytes) - 1:
                file.seek(entry.start)
                file.write(_encoded(_TRACK_ENTRY, body, length_bytes))


def _track_entries(head: bytes) -> Iterator[_Element]:
    found = [_Element(b"", 0, 0, len(head))]
    for name in (_SEGMENT, _TRACKS, _TRACK_ENTRY):
        found = [
            e for outer in found for e in _elements(head, outer.body, outer.end) if e.name == name
        ]
    return (entry for entry in found if entry.end <= len(head))


def _without_display(head: bytes, video: _Element) -> bytes:
    kept = (
        e
        for e in _elements(head, video.body, video.end)
        if e.name not in (_DISPLAY_WIDTH, _DISPLAY_HEIGHT, _DISPLAY_UNIT)
    )
    return b"".join(head[each.start : each.end] for each in kept)


def _elements(data: bytes, at: int, end: int) -> Iterator[_Element]:
    """A name and a length each say their own size, by their leading zeros."""
    while at < min(end, len(data) - 12):
        length_at = at + 9 - data[at].bit_length()
        body = length_at + 9 - data[length_at].bit_length()
        length = int.from_bytes(data[length_at:body]) & (1 << 7 * (body - length_at)) - 1
        yield _Element(data[at:length_at], at, body, body + length)
        at = body + length


def _encoded(name: bytes, body: bytes, length_bytes: int = 0) -> bytes:
    length_bytes = length_bytes or (1 if len(body) < 127 else 2)
    return name + (len(body) | 1 << 7 * length_bytes).to_bytes(length_bytes) + body
