"""Finds the recordings in a run of MP3 or AAC frames, which has no container to say.

A Xing header counts the frames of one recording, and decoders stop at that count. So an MP3 that
was joined from several, or whose header is wrong, has to be cut up by walking its frames.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

from rtsep.media.splices import Contents, Damaged, Part, holes_note

# In kb/s, by whether it is MPEG-1, and the layer.
BITRATES = {
    (True, 1): tuple(range(32, 449, 32)),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
BITRATES[False, 3] = BITRATES[False, 2]
DECODER_DELAY = 529
_LAME_DELAY = 576 + DECODER_DELAY
_AAC = 4
"""In the place of a layer."""
_LONGEST_FRAME = 2900
_NEXT = rb"\xff[\xe2-\xff]|ID3[\x02-\x04]|APETAGEX|"


class _Header(NamedTuple):
    size: int
    form: tuple[int, int, int]
    """The layer, the rate, and the channels."""
    side_info: int
    """Its length in bytes. A Xing header comes after it."""
    borrowing: int
    """The bits, of the frame's first eight bytes, that say if it leans on the frames before."""


@dataclass
class _Recording:
    form: tuple[int, int, int]
    stated: int | None = None
    xing: tuple[range, ...] = ()
    found: int = 0
    spans: list[range | bytes] = field(default_factory=list)
    end: int = 0
    """Of its last frame."""
    holes: list[tuple[int, int]] = field(default_factory=list)
    """For each place where frames are lost: the frames before it, and about how many."""

    def add(self, at: int, size: int) -> None:
        if self.spans and self.end == at and isinstance(last := self.spans[-1], range):
            self.spans[-1] = range(last.start, at + size)
        else:
            self.spans.append(range(at, at + size))
        self.found, self.end = self.found + 1, at + size

    def fill(self, lost_bytes: int, head: bytes, size: int) -> None:
        """Put empty frames, with the header of a good one, in the place of those that are lost."""
        count = max(round(lost_bytes * self.found / sum(map(len, self.spans))), 1)
        is_aac = self.form[0] == _AAC
        header = head[:7] if is_aac else bytes([head[0], head[1] | 1, *head[2:4]])  # No checksum.
        self.holes.append((self.found, count))
        self.spans.append(header.ljust(size, b"\0") * count)
        self.found += count


def parts(
    data: Contents, start: int, end: int, others: bytes, *, salvage: bool = False
) -> tuple[list[Part], int]:
    """The recordings, and where they end: at `end`, or where the pattern `others` begins.

    There are none if the frames do not state their sizes, as at a free bitrate.
    """
    recordings: list[_Recording] = []
    note, first_hole = "", None
    for at, header, junk in _frames(data, start, end, others):
        last, head = recordings[-1] if recordings else None, data.read(at, 54)
        is_counted = last and last.found == last.stated
        if not header or at + header.size > end:
            is_cut = header and (
                header.form[0] == _AAC or (last and last.stated and not is_counted)
            )
            if is_cut and not salvage:
                raise Damaged("its last frame is incomplete")
            if not is_counted and (header or len(junk.strip(b"\0")) > _LONGEST_FRAME):
                note = "it ends in an incomplete frame, or in bytes that are not sound."
            end = end if header else at
            break
        leaning = int.from_bytes(head[:8]) & header.borrowing
        xing = head[4 + header.side_info :] if header.borrowing else b""
        if xing[:4] in (b"Xing", b"Info"):
            stated = int.from_bytes(xing[8:12]) if xing[7:8] and xing[7] & 1 else 0
            recordings.append(
                _Recording(header.form, stated or None, (range(at, at + header.size),))
            )
        elif head[36:40] == b"VBRI":
            recordings.append(_Recording(header.form, int.from_bytes(head[50:54]) or None))
        else:
            if not last and leaning and len(junk) > _LONGEST_FRAME:
                note = (
                    f"its sound begins in mid-stream, after {at - start} bytes that are not sound."
                )
            if (
                last
                and last.spans
                and junk
                and not is_counted
                and (leaning or _is_hole(data, last, junk))
            ):
                if salvage:
                    last.fill(at - last.end, head, header.size)
                elif not last.stated:
                    raise Damaged(f"what comes before byte {at} is not sound")
                first_hole = first_hole or at
            if not last or last.form != header.form or (is_counted and not leaning):
                recordings.append(last := _Recording(header.form))
            last.add(at, header.size)
    for recording in recordings if not salvage else ():
        # Some encoders count the header's own frame, but beside a hole that is a frame lost.
        if recording.stated and recording.found < recording.stated - (first_hole is None):
            raise Damaged(f"{recording.found} of its {recording.stated} MPEG frames are there")
    return [
        replace(_part(data, each), note=_holes(each) or note) for each in recordings if each.found
    ], end


def _holes(recording: _Recording) -> str:
    """Those of AAC are found as it is decoded."""
    layer, rate, _ = recording.form
    if layer == _AAC:
        return ""
    frame_s = (384 if layer == 1 else 1152 if layer == 2 or rate > 24000 else 576) / rate
    return holes_note([(before * frame_s, count * frame_s) for before, count in recording.holes])


def _is_hole(data: Contents, recording: _Recording, junk: bytes) -> bool:
    """Zeros between frames are padding, unless they begin inside the frame before."""
    return bool(junk.strip(b"\0")) or not any(data.read(recording.end - 2, 2))


def _part(data: Contents, recording: _Recording) -> Part:
    if recording.xing and recording.found == recording.stated:
        return Part(data.path, (*recording.xing, *recording.spans))
    lead = _LAME_DELAY if recording.xing else 0
    return Part(data.path, tuple(recording.spans), exact=False, lead=lead)


def _frames(
    data: Contents, at: int, end: int, others: bytes
) -> Iterator[tuple[int, _Header | None, bytes]]:
    """Each frame's place and header, and some of any junk before it. Then their end, likewise."""
    junk, form = b"", None
    while at < end:
        header = _header(data.read(at, 6))
        if header and ((not junk and header.form == form) or begins(data, at, end)):
            yield at, header, junk
            at, junk, form = at + header.size, b"", header.form
        elif re.match(others, data.read(at, 16), re.S):
            break
        elif (past := data.past_tags(at)) > at:
            at, junk = past, b""  # What came before a tag is a tag too, of a rarer kind.
        else:
            following = data.find(_NEXT + others, at + 1)
            at, junk = following, junk[:4096] + data.read(at, min(following - at, 4096))
    yield min(at, end), None, junk


def begins_soon(data: Contents, at: int) -> bool:
    places = re.finditer(rb"\xff(?=[\xe2-\xfb])", data.read(at, 1 << 16))
    return any(begins(data, at + place.start(), data.size) for place in places)


def begins(data: Contents, at: int, end: int) -> bool:
    """Any bytes can look like one header. They do not look like four in a row."""
    first = _header(data.read(at, 6))
    for _ in range(4):
        header = _header(data.read(at, 6))
        if not first or not header or header.form != first.form:
            return False
        if (at := data.past_tags(at + header.size)) == end:
            break
    return True


@cache
def _mpeg_header(bits: int) -> _Header | None:
    version, layer, checked = bits >> 19 & 3, 4 - (bits >> 17 & 3), not bits >> 16 & 1
    bitrate, rate, padding = bits >> 12 & 15, bits >> 10 & 3, bits >> 9 & 1
    if version == 1 or layer == 4 or bitrate in (0, 15) or rate == 3:
        return None
    first, mono = version == 3, bits >> 6 & 3 == 3
    hz = (44100, 48000, 32000)[rate] >> (2, 0, 1, 0)[version]
    frames, slot = (384, 4) if layer == 1 else (1152 if first or layer == 2 else 576, 1)
    slots = frames * 125 * BITRATES[first, layer][bitrate - 1] // (hz * slot) + padding
    reservoir = (0xFF80 if first else 0xFF00) << (0 if checked else 16)
    side_info = (17 if mono else 32) if first else (9 if mono else 17)
    return _Header(slots * slot, (layer, hz, 2 - mono), side_info, reservoir if layer == 3 else 0)


def _header(head: bytes) -> _Header | None:
    if len(head) < 6 or head[0] != 0xFF or head[1] < 0xE0:
        return None
    bits = int.from_bytes(head)
    if head[1] & 0xF6 == 0xF0:
        size = bits >> 5 & 0x1FFF
        return _Header(size, (_AAC, bits >> 26 & 15, bits >> 22 & 7), 0, 0) if size > 7 else None
    return _mpeg_header(bits >> 16 & 0x1FFEC0)
