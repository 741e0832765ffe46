"""Decodes everything else, video included, with the FFmpeg inside PyAV."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice
from typing import Any

import numpy as np

from rtsep.errors import InputError
from rtsep.media import speakers
from rtsep.media.speakers import Form, Speakers
from rtsep.media.splices import Damaged, Part, holes_note, uninterrupted
from rtsep.store import storage

MOST_HEADER_BYTES = 256 << 20
_LONGEST_GAP_S = 3600
_LATE_S = 0.04
"""Sound that falls this far behind its timestamps has a gap. Less is the clocks' jitter."""
_HOLE_S = 0.015
"""The same in a file that is known to be damaged, where one lost packet must count."""
_DEMUXERS = (
    "aac ac3 aiff amr ape asf au avi caf dsf dts dtshd dv eac3 flac flv iff loas matroska mlp mov "
    "mp3 mpc mpc8 mpeg mpegts mxf nistsphere nut ogg oma rm shn sox tak truehd tta voc w64 wav "
    "wtv wv xwma"
)
"""None of these is a list of other files."""
_OPTIONS = {
    "format_whitelist": ",".join(_DEMUXERS.split()),
    "protocol_whitelist": "none",
    "max_streams": "256",
}
_STATE_LENGTH = ("ape", "avi", "dsf", "flac", "flv", "matroska", "mov", "tak", "tta", "wv")
_PLAYLIST = rb"(?i)\W{0,8}(extm3u|ffconcat|playlist\]|asx|smil|xml.{0,300}<(mpd|playlist)|https?:)"


@dataclass
class Survey:
    """What one pass through a part found."""

    runs: list[tuple[Form, int]] = field(default_factory=list)
    """Each form in turn, with its frames."""
    notes: list[str] = field(default_factory=list)
    start_s: float = 0.0
    """The time of the first frame, on the file's own clock."""


@contextmanager
def opened(part: Part) -> Iterator[Any]:
    """FFmpeg gets the bytes and no name, and may open nothing itself."""
    import av

    # PyAV 18 refuses a label that is not UTF-8 unless it is told this, and 19 has no such option.
    lenient: dict[str, Any] = {"metadata_errors": "surrogateescape"}
    if int(av.__version__.partition(".")[0]) > 18:
        lenient = {}
    with part.open() as file:
        try:
            container = av.open(
                file,
                "r",
                container_options=dict(_OPTIONS),
                options={"max_pixels": str(1 << 26)},
                **lenient,
            )
        except av.FFmpegError:
            file.seek(0)
            raise _refusal(file.read(512)) from None
        with container, decoding():
            yield container


@contextmanager
def decoding() -> Iterator[None]:
    """Around calls that read a file, where what FFmpeg complains of is the file's damage."""
    import av

    try:
        yield
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise Damaged(str(error.strerror).lower()) from None


def fraction(ratio: Any) -> Fraction:
    """From PyAV 19 a time base or a rate is an `AVRational`, which lacks much of arithmetic."""
    return Fraction(ratio.numerator, ratio.denominator)


def pixel_aspect(picture: Any) -> Fraction:
    """The container's word for it, or else the codec's, or else square."""
    return fraction(picture.sample_aspect_ratio or Fraction(1)) or Fraction(1)


def tag_of(codec: Any) -> str:
    """Its four letters, such as "ap4h", or nothing if they are not letters."""
    with suppress(UnicodeDecodeError):
        return str(codec.codec_tag) if codec.codec_tag.isprintable() else ""
    return ""


def is_lossless(sound: Any) -> bool:
    codec = sound.codec_context.codec
    return bool(codec.lossless and not codec.lossy)


def readable(text: str) -> str:
    """A label that is not UTF-8 comes with its bytes escaped, which cannot be written."""
    data = text.encode(errors="surrogateescape")
    return text if text == data.decode(errors="replace") else storage.decode(data)[0]


def labels_of(owner: Any) -> dict[str, str]:
    """Those of a container or of a track."""
    return {readable(key): readable(text) for key, text in owner.metadata.items()}


def _refusal(head: bytes) -> InputError:
    if re.match(_PLAYLIST, head, re.S):
        return InputError("this is a playlist, not audio. Name the files themselves.")
    if re.match(rb"....ftyp|RIFF|FORM|OggS|fLaC|caff|\x1aE\xdf\xa3", head, re.S):
        return Damaged("its header cannot be read")
    return InputError("not audio or video that rtsep can read.")


def demuxer(part: Part) -> str | None:
    with suppress(InputError), opened(part) as container:
        return str(container.format.name)
    return None


def has_sound(part: Part) -> bool | None:
    """None if it cannot be opened at all."""
    with suppress(InputError, OSError), opened(part) as container:
        return bool(container.streams.audio)
    return None


def speakers_of(part: Part) -> Speakers:
    with suppress(InputError), opened(part) as container:
        return _speakers(sound_of(container).codec_context.layout)
    return ()


def last_timestamp(part: Part) -> int | None:
    with suppress(InputError), opened(part) as container:
        packets = container.demux(sound_of(container))
        return max(
            (each.pts + each.duration for each in packets if each.pts is not None), default=0
        )
    return None


def sound_of(container: Any) -> Any:
    """The track that a player would choose."""
    tracks = container.streams.audio
    if not tracks:
        raise InputError("the file holds no audio.")
    track = next(
        (each for each in tracks if each.disposition & each.disposition.default), tracks[0]
    )
    if not track.codec_context:
        raise InputError("its sound is copy-protected, or in a codec that rtsep cannot read.")
    return track


def pictures_of(container: Any) -> list[Any]:
    """The moving ones. FFmpeg shows cover art as video too."""
    videos = container.streams.video
    return [each for each in videos if not each.disposition & each.disposition.attached_pic]


def survey(part: Part) -> Survey:
    found = Survey()
    timeline = _timeline(part, found)
    while True:
        with uninterrupted():
            spans = [(form, frames) for form, frames, _ in islice(timeline, 256)]
        if not spans:
            return found
        for form, frames in spans:
            same = found.runs and found.runs[-1][0] == form
            found.runs.append((form, frames + (found.runs.pop()[1] if same else 0)))


def decode(part: Part, block: int) -> Iterator[tuple[Form, np.ndarray]]:
    for form, frames, frame in _timeline(part, Survey()):
        if frame is None:
            for start in range(0, frames, block):
                yield form, np.zeros((form.channels, min(block, frames - start)), np.float32)
        else:
            yield form, _samples(frame[0], form.channels)[:, frame[1] :][:, :frames]


def _speakers(layout: Any) -> Speakers:
    return speakers.stated(each.name for each in layout.channels) if layout.nb_channels > 2 else ()


def _samples(frame: Any, channels: int) -> np.ndarray:
    if frame.format.name == "s64":  # PyAV has no array for these.
        samples = np.frombuffer(frame.planes[0], np.int64, frame.samples * channels)
    else:
        samples = frame.to_ndarray()
    if not frame.format.is_planar:
        samples = samples.reshape(-1, channels).T
    if samples.dtype.kind == "f":
        return np.asarray(samples, np.float32)
    full = np.float32(2.0 ** (8 * samples.itemsize - 1))
    return np.asarray(samples.astype(np.float32) / full - (samples.dtype.kind == "u"))


def _timeline(part: Part, found: Survey) -> Iterator[tuple[Form, int, tuple[Any, int] | None]]:
    """Spans of sound, each with its decoded frame and where in that it starts.

    Beside a picture, silence fills the time that has no sound, and comes with no frame.
    """
    with opened(part) as container:
        track, pictures = sound_of(container), pictures_of(container)
        if len(tracks := container.streams.audio) > 1:
            found.notes.append(
                f"it has {len(tracks)} sound tracks. Only number {tracks.index(track) + 1}, "
                "the default, was separated."
            )
        starts = [
            each.start_time * each.time_base for each in pictures if each.start_time is not None
        ]
        clock_s, lead, holes = float(min(starts)) if starts else None, part.lead, []
        least_late_s, done_s, left = _HOLE_S if part.is_salvaged else _LATE_S, 0.0, part.length
        for index, (frame, frames) in enumerate(_frames(container, track, part)):
            if clock_s is None and part.is_salvaged:
                clock_s = frame.time
            form = Form(frame.sample_rate, frame.layout.nb_channels, _speakers(frame.layout))
            if clock_s is not None and frame.time is not None:
                if not index:
                    found.start_s = min(clock_s, frame.time)
                late_s = frame.time - clock_s
                if late_s > _LONGEST_GAP_S:
                    raise Damaged(f"its sound skips {late_s:.0f} s")
                if late_s > (least_late_s if index else 0) and (gap := round(late_s * form.rate)):
                    lost_packets = round(gap / frame.samples) * frame.samples
                    if part.is_salvaged and abs(gap - lost_packets) < 0.002 * form.rate:
                        gap = lost_packets  # Matroska's clock has only milliseconds.
                    yield form, gap, None
                    holes += [(done_s, late_s)] if index else []
                    done_s += late_s
                if not index or abs(late_s) > least_late_s:
                    clock_s = frame.time
            if clock_s is not None:  # After damage, a frame may come with no time of its own.
                clock_s += frames / form.rate
            skipped = min(lead, frames)
            lead -= skipped
            frames = frames - skipped if left is None else min(frames - skipped, left)
            left, done_s = left and left - frames, done_s + frames / form.rate
            if frames:
                yield form, frames, (frame, skipped)
        if part.is_salvaged:
            found.notes.append(holes_note(holes))
        elif silent_s := sum(length_s for _, length_s in holes):
            found.notes.append(f"its sound has gaps, {silent_s:.2f} s in all, which stay silent.")


def _frames(container: Any, track: Any, part: Part) -> Iterator[tuple[Any, int]]:
    """Each decoded frame, and how much of it is sound and not the encoder's padding."""
    kind = container.format.name.partition(",")[0]
    track.codec_context.options = (
        {"err_detect": "crccheck+explode"} if kind in ("flac", "wv") else {}
    )
    end_s = None
    if (
        kind == "mov"
        and part.length is None
        and track.duration
        and track.codec_context.name == "aac"
    ):
        end_s = ((track.start_time or 0) + track.duration) * track.time_base
    held = None
    whole = (frame for packet in _packets(container, track, kind) for frame in packet.decode())
    for frame in _what_decodes(container, track) if part.is_salvaged else whole:
        if held:
            yield held, held.samples
        held = frame
    if held:
        left = (
            round((end_s - held.time) * held.sample_rate) if end_s and held.time is not None else 0
        )
        yield held, left if 0 < left < held.samples else held.samples


def _what_decodes(container: Any, track: Any) -> Iterator[Any]:
    """The track's frames, past any packet that fails, up to where the demuxer gives up."""
    import av

    with suppress(av.InvalidDataError, av.EOFError):
        for packet in container.demux(track):
            with suppress(av.FFmpegError):
                yield from packet.decode()


def _packets(container: Any, track: Any, kind: str) -> Iterator[Any]:
    """The track's packets. It raises where a demuxer would step over damage, or end early."""
    reached_s, reached_byte = 0.0, None
    for packet in container.demux():
        if packet.size and packet.pts is not None:
            at_s = float(packet.pts * packet.time_base)
            skipped = packet.pos - reached_byte if packet.pos and reached_byte else 0
            if kind == "matroska" and skipped > 256 and at_s > reached_s + 0.005:
                raise Damaged(f"{skipped} bytes at {reached_s:.1f} s cannot be read")
            reached_s = max(reached_s, at_s + float((packet.duration or 0) * packet.time_base))
            # Packets that are laced into one block all give that block's place.
            reached_byte = max(reached_byte or 0, packet.pos or 0) + packet.size
        if packet.stream is track:
            if packet.is_corrupt and not track.codec_context.name.startswith("pcm"):
                raise Damaged(f"a packet at {reached_s:.1f} s is incomplete")
            yield packet
    stated_s = (container.duration or 0) / 1e6
    slack_s = 0.5 if kind in ("avi", "flv", "matroska", "mov") else 0.001
    if kind in _STATE_LENGTH and reached_s < stated_s - slack_s:
        raise Damaged(f"{reached_s:.2f} of its {stated_s:.2f} s are there")
