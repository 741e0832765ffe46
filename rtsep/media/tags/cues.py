"""Cue points as WAV, AIFF and CAF lay them out in chunks."""

import math
import struct
from collections.abc import Iterator
from fractions import Fraction

from rtsep.media import chunks
from rtsep.media.tags.model import BrokenTags, Cue
from rtsep.store import storage

Bodies = list[tuple[bytes, bytes]]
"""Chunks, each as its name and its contents."""

_WAV_CUE, _CAF_MARKER, _CAF_STRING = map(struct.Struct, ("<II4sIII", ">IdI8xI", ">Iq"))


def text_of(data: bytes) -> str:
    return storage.decode(data.partition(b"\0")[0])[0]


def listed(bodies: Bodies, kind: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The members of a WAV's LIST chunks of one kind."""
    for name, body in bodies:
        at = 4 if name == b"LIST" and body.startswith(kind) else len(body)
        while at + 8 <= len(body):
            size = int.from_bytes(body[at + 4 : at + 8], "little")
            yield body[at : at + 4], body[at + 8 : at + 8 + size]
            at += 8 + size + (size % 2 and body[at + 8 + size : at + 9 + size] == b"\0")


def wav_list(kind: bytes, members: Bodies) -> tuple[bytes, bytes]:
    return b"LIST", kind + b"".join(chunks.packed(chunks.named("WAV"), *each) for each in members)


def _rows(layout: struct.Struct, body: bytes, count: int) -> Iterator[tuple]:
    return layout.iter_unpack(body[: min(count, len(body) // layout.size) * layout.size])


def from_wav(bodies: Bodies, rate: int) -> list[Cue]:
    body, notes = dict(bodies).get(b"cue ", b""), list(listed(bodies, b"adtl"))
    labels = {data[:4]: text_of(data[4:]) for name, data in notes if name == b"labl"}
    lengths = {
        data[:4]: int.from_bytes(data[4:8], "little") for name, data in notes if name == b"ltxt"
    }
    points = _rows(_WAV_CUE, body[4:], int.from_bytes(body[:4], "little"))
    frames = {
        number.to_bytes(4, "little"): offset or position for number, position, *_, offset in points
    }
    return [
        Cue(Fraction(frame, rate), labels.get(key, ""), Fraction(lengths.get(key, 0), rate))
        for key, frame in frames.items()
    ]


def to_wav(cues: list[Cue], rate: int) -> Bodies:
    points, notes = [struct.pack("<I", len(cues))], []
    for number, cue in enumerate(cues, 1):
        frame, key = round(cue.start_s * rate) % (1 << 32), struct.pack("<I", number)
        points.append(_WAV_CUE.pack(number, frame, b"data", 0, 0, frame))
        notes.append((b"labl", key + cue.label.encode() + b"\0"))
        if cue.length_s:
            notes.append(
                (b"ltxt", key + struct.pack("<I4s8x", round(cue.length_s * rate), b"rgn "))
            )
    return [(b"cue ", b"".join(points)), wav_list(b"adtl", notes)]


def from_aiff(bodies: Bodies, rate: int) -> list[Cue]:
    body, at, cues = dict(bodies).get(b"MARK", b""), 2, []
    for _ in range(int.from_bytes(body[:2])):
        if at + 7 > len(body):
            raise BrokenTags("its markers are cut short")
        _, frame, size = struct.unpack_from(">HIB", body, at)
        cues.append(Cue(Fraction(frame, rate), text_of(body[at + 7 : at + 7 + size])))
        at += 7 + size + (size + 1) % 2
    return cues


def to_aiff(cues: list[Cue], rate: int) -> Bodies:
    cues, markers = cues[: 1 << 14], []
    for number, cue in enumerate(cues, 1):
        label = cue.label.encode()[:255].decode(errors="ignore").encode()
        head = struct.pack(">HIB", number, round(cue.start_s * rate) % (1 << 32), len(label))
        markers.append(head + label + bytes((len(label) + 1) % 2))
    return [(b"MARK", struct.pack(">H", len(cues)) + b"".join(markers))]


def from_caf(bodies: Bodies, rate: int) -> list[Cue]:
    body, strings = dict(bodies).get(b"mark", b""), dict(bodies).get(b"strg", b"")
    count = int.from_bytes(strings[:4])
    texts = strings[4 + count * _CAF_STRING.size :]
    labels = {key: text_of(texts[at:]) for key, at in _rows(_CAF_STRING, strings[4:], count)}
    markers = list(_rows(_CAF_MARKER, body[8:], int.from_bytes(body[4:8])))
    if not all(math.isfinite(frame) for _, frame, _, _ in markers):
        raise BrokenTags("a marker has no place")
    return [Cue(Fraction(frame) / rate, labels.get(key, "")) for _, frame, key, _ in markers]


def to_caf(cues: list[Cue], rate: int) -> Bodies:
    markers, places, texts = struct.pack(">II", 0, len(cues)), struct.pack(">I", len(cues)), b""
    for number, cue in enumerate(cues, 1):
        markers += _CAF_MARKER.pack(0, round(cue.start_s * rate), number, 0)
        places += _CAF_STRING.pack(number, len(texts))
        texts += cue.label.encode() + b"\0"
    return [(b"mark", markers), (b"strg", places + texts)]
