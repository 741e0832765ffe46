"""Encodes sound with FFmpeg, and copies a video's other tracks in beside it, packet for packet."""

import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from rtsep.errors import InputError
from rtsep.media import ffmpeg, formats, matroska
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
        if track.type == "video":
            self._describe(copy.codec_context, track)
        self._copies[track.index] = copy

    def _describe(self, codec: Any, picture: Any) -> None:
        """A copy of a track lacks what its container said of it."""
        tag = ffmpeg.tag_of(picture.codec_context)
        codec.sample_aspect_ratio = ffmpeg.pixel_aspect(picture)
        if rate := picture.guessed_rate or picture.average_rate:  # A timecode counts in this.
            codec.framerate = ffmpeg.fraction(rate)
        if self._output.format.name not in _MP4:
            if codec.name == "prores" and tag:
                codec.codec_tag = tag
            return
        is_mov = self._output.format.name == "mov"
        if codec.name == "hevc" and tag not in ("hev1", "dvh1"):
            codec.codec_tag = "hvc1"  # Apple's players know only this of its two names.
        elif codec.name == "hevc" or (
            tag and is_mov and (codec.name == "prores" or _is_quicktime(picture.container))
        ):
            codec.codec_tag = tag  # In ProRes, only this tells the kinds apart.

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


def has_picture(encoding: Encoding, tags: Tags) -> bool:
    return encoding.format.has_picture and "Video" in tags.native


def like_the_input(encoding: Encoding, source: Source | None, tags: Tags) -> Encoding:
    """Unless a flag chooses, a video's PCM stays PCM in MOV, and its ALAC stays ALAC."""
    is_usual = encoding.codec.name == "aac" and encoding.asked_kbps is None
    if not (source and is_usual and has_picture(encoding, tags)):
        return encoding
    with ffmpeg.opened(source.parts[0]) as video:
        codec = ffmpeg.sound_of(video).codec_context
        name, is_16_bit = codec.codec.canonical_name, codec.format.name.startswith("s16")
    if name == "alac":
        return formats.encoding(encoding.extension, 16 if is_16_bit else 24)
    pcm = re.fullmatch(r"pcm_([sf])(16|24|32)[lb]e", name)
    if pcm and encoding.extension == "mov":
        bits = "float" if pcm[1] == "f" else pcm[2]
        return encoding._replace(codec=formats.Codec(name, (bits,)), bits=bits)
    return encoding


def _is_quicktime(container: Any) -> bool:
    return bool(container.metadata.get("major_brand", "").startswith("qt"))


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
        if source and has_picture(encoding, tags):
            if len(source.parts) > 1:
                raise InputError(
                    "the input is several videos joined, whose pictures cannot be copied as one."
                )
            video = stack.enter_context(ffmpeg.opened(source.parts[0]))
        stack.enter_context(_in_our_words())  # From here, an error is the output's.
        pictures = ffmpeg.pictures_of(video) if video else []
        needs_sizes = kind in ("matroska", "webm") and any(map(_states_aspect, pictures))
        sizes = [*map(_display_size, pictures)] if needs_sizes else []
        options = _options(kind, form) | ({"write_crc32": "0"} if needs_sizes else {})
        output = av.open("file:" + os.fspath(path), "w", kind, container_options=options)
        stack.callback(_abandon, output)
        passengers = None
        if source and video:
            passengers = _Passengers(video, source.start_s, output, notes)
            for picture in pictures:
                passengers.add(picture, needed=True)
        track: Any = output.add_stream(
            encoding.codec.name, form.rate, layout=layout, bit_rate=1000 * kbps
        )
        track.disposition = track.disposition.default
        codec = track.codec_context
        is_integer = encoding.bits not in (None, "float")
        if is_integer:
            planar = "p" if encoding.codec.name == "alac" else ""
            codec.format = ("s16" if encoding.bits == "16" else "s32") + planar
        else:
            codec.format = "flt" if encoding.codec.name == "libopus" or encoding.bits else "fltp"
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
                np.ascontiguousarray(samples), "s32p" if is_integer else "fltp", layout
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
        if needs_sizes:
            matroska.set_display_sizes(path, sizes)


def _display_size(picture: Any) -> tuple[int, int]:
    """In whole pixels, at the exact ratio, and about as high as the picture is."""
    width, height = picture.codec_context.width, picture.codec_context.height
    ratio = (width * ffmpeg.pixel_aspect(picture) / height).limit_denominator(1000)
    scale = -(-height // ratio.denominator)
    return scale * ratio.numerator, scale * ratio.denominator


def _states_aspect(picture: Any) -> bool:
    """Whether the container must: the pixels are not square, or the codec says that they aren't."""
    of_codec = picture.codec_context.sample_aspect_ratio
    return ffmpeg.pixel_aspect(picture) != 1 or bool(of_codec and ffmpeg.fraction(of_codec) != 1)


def _options(kind: str, form: Form) -> dict[str, str]:
    if kind == "mp3":
        return {"id3v2_version": "0"}
    if kind in _MP4:  # The index goes first, for players that stream. Lengths count in frames.
        # Dolby Vision's record and a 360° projection are written only as "unofficial".
        return {"movflags": "+faststart", "movie_timescale": str(form.rate), "strict": "unofficial"}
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
