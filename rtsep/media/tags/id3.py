"""ID3, as MP3, WAV and AIFF hold it."""

import base64
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from fractions import Fraction
from pathlib import Path
from typing import Any

from mutagen import id3
from mutagen.mp3 import MP3

from rtsep.media.reading import Source
from rtsep.media.speakers import Form
from rtsep.media.tags import names
from rtsep.media.tags.model import Cue, Tags, by_mutagen, is_stale, numbered, unnumbered

_NAMES, _FIELDS = names.names_in("id3"), names.fields_of("id3")
_STALE_FRAMES = ("TSSE", "TLEN", "RVA2", "RVAD", "MLLT", "ASPI", "SEEK", "GEOB:Serato Offsets_")
_BYTES = "application/octet-stream"
_UTF8 = id3.Encoding.UTF8


def read(source: Source, tags: Tags) -> None:
    with source.parts[0].path.open("rb") as file:
        load(file, tags, source.rate)


def load(file: Any, tags: Tags, rate: int) -> None:
    with by_mutagen():
        try:
            frames = id3.ID3(file)
        except id3.ID3NoHeaderError:
            return
    for key, frame in list(frames.items()):
        if key.startswith(_STALE_FRAMES) or is_stale(getattr(frame, "desc", "")):
            del frames[key]
    if frames.version >= (2,):  # An ID3v1 tag is only ever the last resort.
        tags.native.setdefault("ID3", frames)
    tags.add((pair for frame in frames.values() for pair in _fields(frame)), rate)
    for picture in frames.getall("APIC"):
        tags.add_art(picture.data, int(picture.type), picture.mime, picture.desc)
    tags.cues = tags.cues or [
        Cue(Fraction(each.start_time, 1000), str(each.sub_frames.get("TIT2", "")))
        for each in frames.getall("CHAP")
    ]
    for frame in (*frames.getall("GEOB"), *frames.getall("PRIV")):
        name = frame.desc if frame.FrameID == "GEOB" else frame.owner
        # Serato's older markers say again what its newer ones do.
        if frame.HashKey not in _FIELDS and not re.match("WM/|Serato Markers_|Peak|Average", name):
            tags.bound[f'"{name}" data'] = "ID3"


def _fields(frame: Any) -> Iterator[tuple[str, str]]:
    name = _FIELDS.get(frame.HashKey) or _FIELDS.get(frame.FrameID)
    if frame.FrameID == "TXXX" or (frame.FrameID == "COMM" and frame.desc):
        name = _FIELDS.get(
            frame.HashKey, "COMMENT" if frame.desc.startswith("ID3v1") else frame.desc
        )
    if frame.FrameID == "POPM":
        yield "RATING", str(round(frame.rating / 2.55))
    elif frame.FrameID in ("TIPL", "TMCL"):
        yield from frame.people
    elif name and frame.FrameID == "GEOB":
        whole = f"{frame.mime}\0\0{frame.desc}\0".encode() + frame.data
        yield name, "\n".join(re.findall(".{1,72}", base64.b64encode(whole).decode().rstrip("=")))
    elif name and frame.FrameID == "UFID":
        yield name, frame.data.decode(errors="replace")
    elif name:
        texts = frame.genres if frame.FrameID == "TCON" else getattr(frame, "text", str(frame))
        for text in [texts] if isinstance(texts, str) else texts:
            yield from unnumbered(name, str(text))


def write(path: Path, form: Form, tags: Tags) -> None:
    with path.open("rb+") as file:
        sound: Any = MP3(file).info if tags.cues else None
        frames = _frames(tags, form.rate, Fraction(sound.length) if sound else None)
        file.seek(0)
        _save(frames, file)


def chunk(tags: Tags, rate: int, *, timecode: bool) -> bytes:
    """For a WAV or an AIFF, which have cue points of their own."""
    file = io.BytesIO()
    _save(_frames(tags, rate, None, timecode=timecode), file)
    return file.getvalue()


def _save(frames: id3.ID3, file: Any) -> None:
    older = frames.version < (2, 4)  # Some players still read only version 2.3.
    if older:
        frames.update_to_v23()
    if frames:
        frames.save(file, v2_version=3 if older else 4, v23_sep=None)


def _frames(tags: Tags, rate: int, duration_s: Fraction | None, *, timecode: bool = True) -> Any:
    frames = deepcopy(tags.native.get("ID3") or id3.ID3())
    present = {name.upper() for frame in frames.values() for name, _ in _fields(frame)}
    fields = {name: texts for name, texts in numbered(tags.fields).items() if name not in present}
    for name, texts in (fields | (tags.timecode(rate) if timecode else {})).items():
        frames.add(_frame(name, texts))
    for picture in [] if frames.getall("APIC") else tags.art:
        frame: Any = id3.APIC(_UTF8, picture.mime, picture.type, picture.desc, picture.data)
        while frame.HashKey in frames:
            frame.desc += " "
        frames.add(frame)
    if duration_s is not None and not frames.getall("CHAP"):
        ids, chapters = [], tags.chapters(duration_s)
        longest = max(len(cue.label.encode()) for cue in chapters)
        for index, cue in enumerate(chapters):
            # mutagen saves frames in order of size, and FFmpeg lists chapters in the order saved.
            ids.append(f"ch{index:04}" + "-" * (longest - len(cue.label.encode())))
            start, end = round(1000 * cue.start_s), round(1000 * (cue.start_s + cue.length_s))
            frames.add(id3.CHAP(ids[-1], start, end, sub_frames=[id3.TIT2(_UTF8, cue.label)]))
        frames.add(id3.CTOC("toc", id3.CTOCFlags.TOP_LEVEL | id3.CTOCFlags.ORDERED, ids[:255]))
    return frames


def _frame(name: str, texts: list[str]) -> Any:
    kind, _, detail = _NAMES.get(name, f"TXXX:{name}").partition(":")
    if kind == "GEOB":
        with suppress(ValueError, IndexError):
            text = "".join(texts[0].split()).rstrip("=")
            whole = base64.b64decode(text + ("A==" if len(text) % 4 == 1 else "=="))
            return id3.GEOB(id3.Encoding.LATIN1, _BYTES, "", detail, whole.split(b"\0", 3)[3])
    elif kind == "UFID":
        return id3.UFID(detail, texts[0].encode())
    elif kind == "WOAR":
        if texts[0].isascii():
            return id3.WOAR(texts[0])
    elif kind in ("COMM", "USLT"):
        return id3.Frames[kind](_UTF8, "eng", "", texts if kind == "COMM" else "\n".join(texts))
    elif kind != "TXXX":
        frame: Any = id3.Frames[kind](_UTF8, texts)
        is_date = isinstance(frame, id3.TimeStampTextFrame)
        if not is_date or all(re.fullmatch(r"\d{4}([-T :]\d\d){0,5}", text) for text in texts):
            return frame  # ID3 would mangle any other date, such as "Spring 1999".
    return id3.TXXX(_UTF8, detail if kind == "TXXX" else name, texts)
