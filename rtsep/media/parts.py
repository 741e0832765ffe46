"""Cuts a file into the recordings that it holds, and checks that each is all there.

Decoders believe headers. They stop in silence at the end of the first of two joined files, at a
size that a recorder never came back to fill in, and wherever a file was cut.
"""

import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from rtsep.errors import InputError
from rtsep.media import chunks, ffmpeg, mpeg
from rtsep.media.splices import Contents, Damaged, Part, contents

MOST_PARTS = 10_000
# Programs that write to a pipe cannot know the size, and put about 2 or 4 GB in its place.
_UNKNOWN_SIZES = (
    range(0x7F000000, 0x80001000),
    range(0xFFFFF000, 1 << 32),
    range(1 << 62, 1 << 65),
)
_SLACK = 256
"""Bytes after the last chunk that are taken for a writer's slip, and not for sound."""
_MPEG_IN_WAV = (0x50, 0x55)
_TAIL, _MOST_TAG_BYTES = 1 << 17, 64 << 20
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_FLAC, _MATROSKA = rb"fLaC[\0\x80]\0\0\x22", rb"\x1a\x45\xdf\xa3.{1,8}\x42[\x82\x86]"
_ASF_PROPERTIES = rb"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11"

Cutter = Callable[[Contents, int], tuple[list[Part], int]]
"""Takes the start of one file among those joined. Returns its parts, and where it ends."""


def find(path: Path) -> list[Part]:
    with contents(path) as data:
        if data.is_all_zeros():
            raise InputError("it holds only zeros, as an unfinished download does.")
        found = list(islice(_parts(data), MOST_PARTS + 1))
    if len(found) > MOST_PARTS:
        raise InputError(f"it is joined from more than {MOST_PARTS} pieces, which is the limit.")
    return found


def salvaged(path: Path) -> list[Part]:
    """Of a file that `find` or a decoder has called damaged."""
    with contents(path) as data:
        at = data.past_padding(0)
        if _cutter(data, data.past_tags(0)) in (_mpeg, None) and mpeg.begins_soon(data, at):
            found = mpeg.parts(data, at, data.size, _ANY_FILE, salvage=True)[0]
        else:
            found = [Part(path, (range(data.past_tags(0), data.size),))]
    return [replace(part, exact=False, is_salvaged=True) for part in found]


def _itunes_gapless(tags: bytes) -> tuple[int, int] | None:
    """The encoder's delay and the true length, from the tag iTunSMPB in any of its encodings."""
    form = rb"iTunSMPB.{0,24}?[0-9a-f]{8} ([0-9a-f]{8}) [0-9a-f]{8} ([0-9a-f]{16})"
    found = re.search(form, tags.replace(b"\0", b""), re.I | re.S)
    return (int(found[1], 16), int(found[2], 16)) if found else None


def _parts(data: Contents) -> Iterator[Part]:
    at, any_yet = 0, False
    while at < data.size:
        at = data.past_tags(at)
        if not (cut := _cutter(data, at)):
            cut = _cutter(data, past := data.past_padding(at))
            at = past if cut else at
        rest = Part(data.path, (range(at, data.size),))
        kind = None if cut else ffmpeg.demuxer(rest)
        if cut or kind in ("mp3", "aac") or (not kind and mpeg.begins_soon(data, at)):
            found, at = (cut or _mpeg)(data, at)
        else:  # What follows a recording, and is no format at all, is some program's trailer.
            found, at = [rest] if kind else [], data.size
        yield from found if found or any_yet else [rest]
        any_yet = True


def _cutter(data: Contents, at: int) -> Cutter | None:
    head = data.read(at, 16)
    for signature, cut in _CUTTERS.items():
        if re.match(signature, head, re.S):
            return cut
    return _mpeg if mpeg.begins(data, at, data.size) else None


def _next_file(data: Contents, tail: int, end: int) -> int:
    """Where a format ends that does not say so: at the next file, or the tags before that."""
    end = data.find(_ANY_FILE, tail, end)
    while (tail := data.find(rb"ID3[\x02-\x04]\0|APETAGEX|TAG", tail, end)) < end:
        if data.past_padding(tail) >= end:
            return tail
        tail += 3
    return end


def _mpeg(data: Contents, at: int) -> tuple[list[Part], int]:
    found, end = mpeg.parts(data, at, data.size, _ANY_FILE)
    has_no_header = len(found) == 1 and not found[0].exact and not found[0].lead
    if has_no_header and at < _MOST_TAG_BYTES and (gapless := _itunes_gapless(data.read(0, at))):
        # iTunes leaves an MP3 decoder's own delay out of the figure. Other taggers put it in.
        delay, length = gapless
        lead = delay + mpeg.DECODER_DELAY * (delay < 1000)
        found = [replace(found[0], lead=lead, length=length)]
    return found, end


def _check_there(data: Contents, start: int, stated: int) -> None:
    if start + stated > data.size + 8:
        raise Damaged(f"{data.size - start} of its {stated} bytes are there")


def _chunked(data: Contents, at: int) -> tuple[list[Part], int]:
    dialect = chunks.dialect_at(data, at)
    assert dialect
    found = list(chunks.walk(data, dialect, at + dialect.first))
    sound = next((chunk for chunk in found if chunk.name == dialect.sound), None)
    if not sound:
        return [Part(data.path, (range(at, data.size),))], data.size
    streamed = sound.start + sound.size > data.size and any(
        sound.size in span for span in _UNKNOWN_SIZES
    )
    if not streamed:
        _check_there(data, sound.start, sound.size)
    end = max(
        each.following for each in found if each.start + each.size <= data.size or each is sound
    )
    # A size is believed if other chunks follow, or if what follows could not be sound.
    unfinished = end == sound.following and _could_be_sound(data, end, after_none=sound.size <= 8)
    part, size = Part(data.path, (range(at, min(end, data.size)),)), sound.size
    if streamed or unfinished:
        end, size, field = data.size, data.size - sound.start, sound.size_field
        most = (1 << 8 * len(field)) - 1
        if size > most and dialect.name != "WAV":
            raise InputError(f"it has grown past the 4 GB that {dialect.name} can hold.")
        mended = min(size + dialect.counted, most).to_bytes(len(field), dialect.order)
        pieces = (range(at, field.start), mended, range(field.stop, end))
        part = Part(data.path, pieces, exact=size < most)
        if unfinished:
            part = replace(part, note="its header was never finished. All that follows was read.")
    codecs = (data.number(each.start, 2, dialect.order) for each in found if each.name == b"fmt ")
    if next(codecs, None) in _MPEG_IN_WAV:
        frames, _ = mpeg.parts(data, sound.start, min(sound.start + size, data.size), _ANY_FILE)
        return [replace(each, note=part.note or each.note) for each in frames] or [part], end
    return [part], end


def _could_be_sound(data: Contents, at: int, *, after_none: bool) -> bool:
    """Whether what lies outside every chunk is more than tags, padding or another file."""
    at = data.past_tags(at)
    if _cutter(data, at):
        return False
    if after_none:
        return at < data.size
    misplaced = re.search(rb"(?i)LIST|id3|cue |smpl|bext|junk|ixml", data.read(at - 4, 16))
    tagged = misplaced or re.search(b"APETAGEX|LYRICS200", data.read(max(data.size - 160, at), 160))
    return (
        not tagged and data.size - (at := data.past_padding(at)) > _SLACK and not _cutter(data, at)
    )


def _ogg(data: Contents, start: int) -> tuple[list[Part], int]:
    """One link of a chain: its streams all begin together, and it is over when all have ended."""
    at, pages, streams = start, dict[bytes, int](), 0
    while pages or not streams:
        head = data.read(at, 27 + 255)
        if len(head) < 27 or not head.startswith(b"OggS"):
            raise Damaged(
                "its last page is missing" if at >= data.size else f"no page at byte {at}"
            )
        flags, serial, number = head[5], head[14:18], int.from_bytes(head[18:22], "little")
        if flags & 2 and pages and max(pages.values()):
            break  # A broadcast may begin a link without ending the last.
        # A recording of a broadcast has its headers, and then joins at whatever page is on air.
        joining = serial in pages and pages[serial] < 0
        streams += bool(flags & 2)
        if not flags & 2 and not joining and number != pages.get(serial, -2) + 1:
            raise Damaged(f"a page is missing before byte {at}")
        pages[serial] = -1 if not flags & 2 and not any(head[6:14]) else number
        if flags & 4:
            del pages[serial]
        size = 27 + head[26] + sum(head[27 : 27 + head[26]])
        _check_there(data, at, size)
        if not _is_intact(data.read(at, size)):
            raise Damaged(f"the page at byte {at} fails its checksum")
        at += size
    return [Part(data.path, (range(start, at),), exact=streams == 1)], at


def _is_intact(page: bytes) -> bool:
    """Ogg's checksum is zlib's, with every byte's bits in reverse and nothing inverted."""
    plain = (page[:22] + bytes(4) + page[26:]).translate(_REVERSED)
    checksum = zlib.crc32(plain, 0xFFFFFFFF) ^ 0xFFFFFFFF
    return checksum.to_bytes(4, "big").translate(_REVERSED) == page[22:26]


def _flac(data: Contents, start: int) -> tuple[list[Part], int]:
    at, last = start + 4, False
    while not last and at < data.size:
        last, at = data.number(at, 1) >= 0x80, at + 4 + data.number(at + 1, 3)
    if re.match(rb"\xff[\xf8\xf9]..[^\0]", data.read(at, 5), re.S):
        # Its first frame is not number 0, so it was cut from a longer file, whose length it states.
        unstated = (data.number(start + 21, 1) & 0xF0).to_bytes() + bytes(20)
        end = _next_file(data, at, data.find(_FLAC, at))
        pieces = (range(start, start + 21), unstated, range(start + 42, end))
        return [Part(data.path, pieces, exact=False)], end
    info = (b"fLaC\x80", range(start + 5, start + 42))
    stated, bound = data.number(start + 21, 5) & (1 << 36) - 1, data.find(_FLAC, at)
    # Its last frames know their own place, which shows whether the stated length is true. They
    # are nearly always at the file's end, and searching all of it is slow.
    for tail in dict.fromkeys([max(at, bound - _TAIL), at]):
        end = _next_file(data, tail, bound)
        last_frames = Part(data.path, (*info, range(max(at, end - _TAIL), end)))
        if exact := stated > 0 and ffmpeg.last_timestamp(last_frames) == stated:
            break
    return [Part(data.path, (range(start, end),), exact=exact)], end


def _mp4(data: Contents, start: int) -> tuple[list[Part], int]:
    at, index = start, range(0)
    while re.fullmatch(rb"[a-z]\w{2}[\w ]", name := data.read(at + 4, 4)):
        if (name == b"ftyp" and at > start) or data.past_tags(at) > at:
            break
        size = data.number(at, 4) or data.size - at
        size = max(data.number(at + 8, 8) if size == 1 else size, 8)
        _check_there(data, at, size)
        if name == b"moov":
            _check_index(data, at, size)
            index = range(at, at + size)
        at += size
    end, moov = min(at, data.size), data.read(index.start, len(index))
    if b"iTunSMPB" not in moov or not (gapless := _itunes_gapless(moov)):
        return [Part(data.path, (range(start, end),), exact=False)], at
    # Each FFmpeg obeys another part of this tag, so it is shown under a name that all ignore.
    tag_at, (delay, length) = index.start + moov.index(b"iTunSMPB"), gapless
    pieces = (range(start, tag_at), b"iTunNORM", range(tag_at + 8, end))
    lead = 0 if b"elst" in moov else delay  # An edit list drops the delay by itself.
    return [Part(data.path, pieces, exact=False, lead=lead, length=length)], at


def _check_index(data: Contents, at: int, size: int) -> None:
    """FFmpeg sets memory aside for each packet that an MP4 claims, and a claim costs four bytes."""
    if size > ffmpeg.MOST_HEADER_BYTES:
        raise InputError(f"its index is over the limit of {ffmpeg.MOST_HEADER_BYTES >> 20} MB.")
    for table in re.finditer(rb"stsz\0{4}....(....)", data.read(at, size), re.S):
        if (claimed := int.from_bytes(table[1])) > data.size:
            raise Damaged(f"it claims {claimed} packets in {data.size} bytes")


def _matroska(data: Contents, start: int) -> tuple[list[Part], int]:
    at = start
    for _element in ("header", "segment"):
        count = 9 - data.number(at + 4, 1).bit_length()
        unknown = (1 << 7 * count) - 1
        at, size = at + 4 + count, data.number(at + 4, count) & unknown
        if size == unknown:  # It was streamed, or never finished.
            size = data.find(_MATROSKA, at) - at
        _check_there(data, at, size)
        at += size
    return [Part(data.path, (range(start, min(at, data.size)),), exact=False)], at


def _asf(data: Contents, start: int) -> tuple[list[Part], int]:
    properties = data.find(_ASF_PROPERTIES, start)
    streamed = data.number(properties + 88, 1) & 1
    size = 8 if streamed else max(data.number(properties + 40, 8, "little"), 8)
    _check_there(data, start, size)
    end = _next_file(data, start + size, data.size)
    return [Part(data.path, (range(start, end),), exact=False)], end


def _wavpack(data: Contents, start: int) -> tuple[list[Part], int]:
    at, begun = start, False
    while data.read(at, 4) == b"wvpk":
        is_first = not data.number(at + 16, 4) and data.number(at + 20, 4)
        is_first = is_first and data.number(at + 24, 4, "little") & 0x800
        if is_first and begun:
            break
        size = 8 + data.number(at + 4, 4, "little")
        _check_there(data, at, size)
        at, begun = at + size, begun or bool(is_first)
    return [Part(data.path, (range(start, min(at, data.size)),), exact=False)], at


# Each signature is too long to turn up by chance in another file's sound.
_CUTTERS: dict[bytes, Cutter] = {
    chunks.SIGNATURES: _chunked,
    rb"OggS\0\x02\0{8}": _ogg,
    _FLAC: _flac,
    rb"\0\0\0.ftyp": _mp4,
    _MATROSKA: _matroska,
    rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11": _asf,
    rb"wvpk...\0.\x04": _wavpack,
}
_ANY_FILE = b"|".join(_CUTTERS)
