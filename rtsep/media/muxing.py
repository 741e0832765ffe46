"""Encodes sound with FFmpeg, and copies a video's other tracks in beside it, packet for packet."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.errors import InputError
from rtsep.media import ffmpeg
from rtsep.media.formats import Encoding
from rtsep.media.reading import Source
from rtsep.media.speakers import Form
from rtsep.media.tags import containers
from rtsep.media.tags.model import Tags, is_stale

_MP4 = ("ipod", "mp4", "mov")
_STATISTICS = ("DURATION", "BPS", "NUMBER_OF_", "_STATISTICS_")


class _Passengers:
    """The tracks that go from the input to the output untouched."""

    def __init__(self, source: Any, start_s: float, output: Any, notes: list[str]) -> None:
        self._output, self._start_s, self._copies = output, start_s, dict[int, Any]()
        self._notes = notes
        self._packets: Iterator[Any] = source.demux()
        self._reached_s = -np.inf

    def add(self, track: Any, *, needed: bool) -> None:
        try:
            copy = self._output.add_stream_from_template(track, opaque=True)
        except ValueError:
            what = (
                f"{track.codec_context.codec.canonical_name} {track.type}"
                if track.codec_context
                else track.type
            )
            if needed:
                raise InputError(
                    f"it cannot hold the input's {what}. Use .mkv, or a format for sound alone."
                ) from None
            self._notes.append(f"it has no place for track {track.index + 1} ({what}).")
            return
        copy.metadata.update(ffmpeg.labels_of(track))
        copy.disposition = (
            track.disposition & ~track.disposition.default
            if track.type == "audio"
            else track.disposition
        )
        if (
            track.type == "video"
            and track.codec_context.name == "hevc"
            and self._output.format.name in _MP4
        ):
            # Apple's players know only the first of the two names.
            copy.codec_context.codec_tag = (
                "hev1" if track.codec_context.codec_tag == "hev1" else "hvc1"
            )
        self._copies[track.index] = copy

    def copy_until(self, time_s: float) -> None:
        while self._reached_s < time_s and (packet := self._next_packet()) is not None:
            if packet.size and (copy := self._copies.get(packet.stream.index)):
                shift = round(self._start_s / packet.time_base)
                if packet.pts is not None:
                    packet.pts -= shift
                if packet.dts is not None:
                    packet.dts -= shift
                    self._reached_s = float(packet.dts * packet.time_base)
                packet.stream = copy
                self._output.mux(packet)

    def _next_packet(self) -> Any:
        with ffmpeg.decoding():
            return next(self._packets, None)


class _Mp3Edges:
    """Has an MP3's header state the encoder's whole delay and padding, so it plays at its length.

    The encoder spreads each over as many packets as it fills. FFmpeg 8's muxer reads only the first
    packet's delay and the last one's padding, and FFmpeg 9's adds up every packet's padding. Both
    are right if those two packets state all, and the others nothing.
    """

    def __init__(self, codec: Any) -> None:
        self._codec = codec
        self._started, self._padding = False, 0

    def mark(self, packets: list[Any], *, last: bool) -> None:
        for packet in packets:
            delay = 0 if self._started else -packet.pts
            self._started = True
            self._padding += self._codec.frame_size - packet.duration
            padding = self._padding if last and packet is packets[-1] else 0
            if side := packet.get_sidedata("skip_samples"):
                side.update(struct.pack("<II", delay, padding) + bytes(side)[8:])
                packet.set_sidedata(side)


@contextmanager
def encoder(
    path: Path,
    encoding: Encoding,
    form: Form,
    kbps: int,
    *,
    duration_s: Fraction,
    source: Source | None,
    tags: Tags,
    notes: list[str],
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yields the way to append (channels, frames), as float32 or as int32 at full scale."""
    import av

    kind = encoding.format.container
    layout = "+".join(form.speakers)
    with ExitStack() as stack:
        video = None
        if source and encoding.format.has_picture and "Video" in tags.native:
            if len(source.parts) > 1:
                raise InputError(
                    "the input is several videos joined, whose pictures cannot be copied as one."
                )
            video = stack.enter_context(ffmpeg.opened(source.parts[0]))
        stack.enter_context(_in_our_words())  # From here, an error is the output's.
        output = av.open(
            "file:" + os.fspath(path), "w", kind, container_options=_options(kind, form)
        )
        stack.callback(_abandon, output)
        passengers = None
        if source and video:
            passengers = _Passengers(video, source.start_s, output, notes)
            for picture in ffmpeg.pictures_of(video):
                passengers.add(picture, needed=True)
        track: Any = output.add_stream(
            encoding.codec.name, form.rate, layout=layout, bit_rate=1000 * kbps
        )
        track.disposition = track.disposition.default
        codec = track.codec_context
        if encoding.bits:
            planar = "p" if encoding.codec.name == "alac" else ""
            codec.format = ("s16" if encoding.bits == "16" else "s32") + planar
        else:
            codec.format = "flt" if encoding.codec.name == "libopus" else "fltp"
        if passengers and video:
            sound = ffmpeg.sound_of(video)
            track.metadata.update(
                {
                    key: text
                    for key, text in ffmpeg.labels_of(sound).items()
                    if not is_stale(key) and not key.upper().startswith(_STATISTICS)
                }
            )
            for other in video.streams:
                # FFmpeg makes the tracks of timecode and chapters anew, and art goes with the tags.
                if other is not sound and other.type in ("audio", "subtitle", "attachment"):
                    passengers.add(other, needed=False)
        if kind not in ("mp3", "opus"):
            containers.label(output, tags, form.rate, duration_s)
        written = 0
        edges = _Mp3Edges(codec) if kind == "mp3" else None

        def encode(frame: Any) -> None:
            """None ends the sound."""
            packets = track.encode(frame)
            if edges:
                edges.mark(packets, last=frame is None)
            output.mux(packets)

        def write(samples: np.ndarray) -> None:
            nonlocal written
            if passengers:
                passengers.copy_until(written / form.rate)
            frame = av.AudioFrame.from_ndarray(
                np.ascontiguousarray(samples), "s32p" if encoding.bits else "fltp", layout
            )
            frame.sample_rate, frame.time_base, frame.pts = (
                form.rate,
                Fraction(1, form.rate),
                written,
            )
            written += frame.samples
            encode(frame)

        yield write
        encode(None)
        if passengers:
            passengers.copy_until(np.inf)
        output.close()


def _options(kind: str, form: Form) -> dict[str, str]:
    if kind == "mp3":
        return {"id3v2_version": "0"}
    if kind in _MP4:  # The index goes first, for players that stream. Lengths count in frames.
        return {"movflags": "+faststart", "movie_timescale": str(form.rate)}
    return {}


def _abandon(output: Any) -> None:
    """After a failure, closing tries to finish the file, and may fail in the same way."""
    import av

    with suppress(av.FFmpegError):
        output.close()


@contextmanager
def _in_our_words() -> Iterator[None]:
    import av

    try:
        yield
    except av.FFmpegError as error:
        raise OSError(error.errno, str(error.strerror)) from None
