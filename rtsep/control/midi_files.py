"""Reads Standard MIDI Files as timed events, and keeps a performance as one.

Moves that were not MIDI, such as keys and the knobs' starting values, are text events:
`rtsep drums_db=-6` or `rtsep preset=stage.toml`. So is what held for the whole take:
`rtsep-take latency=live`.
"""

import io
import struct
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from rtsep.errors import InputError, parsing
from rtsep.store import storage

PRESET, PRESET_TEXT, RULES = "preset", "preset_text", "stage"
"""The settings that are neither a knob nor a command. A preset's text comes before its name."""
_LIMIT_MB = 32
_PREFIX, _ABOUT = "rtsep ", "rtsep-take "


class Event(NamedTuple):
    time_s: float
    message: bytes = b""
    setting: tuple[str, str] | None = None
    is_about_take: bool = False


def read(path: Path) -> list[Event]:
    """Every channel message and rtsep setting in order, in seconds by the file's tempo map."""
    return [event for event in _all_events(path) if not event.is_about_take]


def about(path: Path) -> dict[str, str]:
    return dict(e.setting for e in _all_events(path) if e.setting and e.is_about_take)


def _all_events(path: Path) -> list[Event]:
    import mido  # It is slow to load, and most commands read no MIDI file.

    data = storage.read_bytes(path, _LIMIT_MB)
    if data.startswith(b"RIFF"):  # Windows wraps MIDI files as .rmi.
        data = data[max(data.find(b"MThd"), 0) :]
    if not data.startswith(b"MThd"):
        raise InputError(f"{path}: not a MIDI file.")
    known = io.BytesIO(_known_chunks(data))
    with parsing(lambda error: _damaged(path, str(error) or "it ends too early")):
        song = mido.MidiFile(file=known, clip=True)
        messages = mido.merge_tracks(song.tracks, skip_checks=True)
    if song.type == 2:
        raise InputError(f"{path}: its tracks are separate songs (type 2). Save it as type 0 or 1.")
    if not (song.ticks_per_beat & 0xFF if song.ticks_per_beat < 0 else song.ticks_per_beat):
        raise _damaged(path, "its ticks have no length")
    return _timed(messages, song.ticks_per_beat)


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: a damaged MIDI file ({cause}).")


def _known_chunks(data: bytes) -> bytes:
    """The standard says to skip chunks of other kinds, and mido does not."""
    kept, at = [], 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(">4sI", data, at)
        if kind in (b"MThd", b"MTrk"):
            kept.append(data[at : at + 8 + size])
        at += 8 + size
    return b"".join(kept)


def _timed(messages: list[Any], division: int) -> list[Event]:
    """`division` is the header's: ticks in a beat or, if it is negative, SMPTE frames and ticks."""
    smpte = division < 0
    frames_per_s = {29: 30000 / 1001}.get(-(division >> 8), -(division >> 8))
    tick_s = 1 / (frames_per_s * (division & 0xFF)) if smpte else 0.5 / division
    events, now = [], 0.0
    for message in messages:
        now += message.time * tick_s
        if message.type == "set_tempo" and not smpte:
            tick_s = message.tempo / 1e6 / division
        elif message.type == "text" and message.text.startswith((_PREFIX, _ABOUT)):
            name, equals, value = message.text.partition(" ")[2].partition("=")
            if equals:
                setting = unquote(name), unquote(value, errors="surrogateescape")
                events.append(Event(now, b"", setting, message.text.startswith(_ABOUT)))
        elif not message.is_meta and hasattr(message, "channel"):
            events.append(Event(now, bytes(message.bytes())))
    return events


class Writer:
    """Appends to a type 0 file, which is whole again after each call."""

    _TICKS_PER_S = 9600
    _TRACK_START = 22
    _END = b"\x00\xff\x2f\x00"

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._tick = 0
        self._size = 0
        # At the default 120 beats a minute, a beat is half a second.
        file.write(struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, self._TICKS_PER_S // 2, b"MTrk", 0))
        self.append([])

    def append(self, events: list[Event]) -> None:
        import mido

        data, tick = b"", self._tick
        for event in events:
            wait = min(max(round(event.time_s * self._TICKS_PER_S) - tick, 0), (1 << 28) - 1)
            tick += wait
            data += bytes(mido.midifiles.meta.encode_variable_int(wait)) + _encoded(event)
        try:
            self._put(self._size, data + self._END)
        except OSError:
            self._put(self._size, self._END)
            raise
        self._tick, self._size = tick, self._size + len(data)
        self._put(-4, struct.pack(">I", self._size + len(self._END)))

    def _put(self, offset: int, data: bytes) -> None:
        storage.write_at(self._file, self._TRACK_START + offset, data)


def _encoded(event: Event) -> bytes:
    import mido

    if not event.setting:
        return event.message
    text = "=".join(quote(part, errors="surrogateescape") for part in event.setting)
    prefix = _ABOUT if event.is_about_take else _PREFIX
    return bytes(mido.MetaMessage("text", text=prefix + text).bytes())
