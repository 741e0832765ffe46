"""The other containers' labels: Matroska's, WMA's and APE's, chapters, and a video's own."""

import re
from contextlib import suppress
from fractions import Fraction
from typing import Any

from mutagen import apev2

from rtsep.media import ffmpeg
from rtsep.media.reading import Source
from rtsep.media.tags import names
from rtsep.media.tags.model import Cue, Tags, by_mutagen, numbered, unnumbered

_NAMES = names.names_in("ffmpeg")
_FIELDS = names.fields_of("ffmpeg") | {
    "year": "DATE",
    "album artist": "ALBUMARTIST",
    "wm/year": "DATE",
}
_TECHNICAL = re.compile(
    r"(major_brand|minor_version|compatible_brands|isvbr|wmfsdk.*|timecode)$", re.I
)
_APPLES = re.compile(r"^com\.apple\.quicktime\.")
_READ_ELSEWHERE = {"WAV", "AIFF", "CAF", "Vorbis"}


def read(source: Source, tags: Tags) -> None:
    for key, value in _ape_items(source):
        if value.kind == apev2.TEXT:
            name = _FIELDS.get(key.lower(), key)
            tags.add((pair for text in value for pair in unnumbered(name, text)), source.rate)
        elif key.lower().startswith("cover art"):
            tags.add_art(bytes(value).partition(b"\0")[2])
    if _READ_ELSEWHERE & tags.native.keys() or not ffmpeg.has_sound(source.parts[0]):
        return
    with ffmpeg.opened(source.parts[0]) as container:
        if container.format.name in ("mp3", "aac"):
            return
        labels = {
            key: text
            for key, text in ffmpeg.labels_of(container).items()
            if not _TECHNICAL.match(key)
        }
        pictures = ffmpeg.pictures_of(container)
        if pictures:
            tags.native["Video"] = labels
            if "MP4" in tags.native and any(key.startswith("com.") for key in labels):
                tags.native["QuickTime"] = labels
            tags.timecode_s = _timecode_s(container, pictures[0]) or tags.timecode_s
        if not tags.native.get("MP4"):
            for key, text in labels.items():
                name = _APPLES.sub("", key.lower())
                tags.add(unnumbered(_FIELDS.get(name, key), text), source.rate)
        chapters = container.chapters()
        if chapters and not chapters[0]["start"] and not chapters[0]["metadata"].get("title"):
            del chapters[0]  # It only fills the time before the first cue.
        tags.cues = tags.cues or [
            Cue(
                max(
                    each["start"] * ffmpeg.fraction(each["time_base"]) - Fraction(source.start_s),
                    Fraction(0),
                ),
                ffmpeg.readable(each["metadata"].get("title", "")),
            )
            for each in chapters
        ]
        covers = [each for each in container.streams.video if each not in pictures]
        # They come before all other packets.
        for _, packet in zip(covers, container.demux(covers), strict=False):
            tags.add_art(bytes(packet))


def _ape_items(source: Source) -> list[tuple[str, Any]]:
    with source.parts[0].path.open("rb") as file, by_mutagen(), suppress(apev2.APENoHeaderError):
        return list(apev2.APEv2(file).items())
    return []


def _timecode_s(container: Any, picture: Any) -> Fraction | None:
    """From SMPTE's count of frames, which leaves numbers out where it has a semicolon."""
    labels = {key.lower(): text for key, text in (container.metadata | picture.metadata).items()}
    code = re.fullmatch(r"(\d\d):(\d\d):(\d\d)([:;.])(\d+)", labels.get("timecode", ""))
    if not code or not (picture.base_rate or picture.average_rate):
        return None
    rate = ffmpeg.fraction(picture.base_rate or picture.average_rate)
    minutes, nominal = 60 * int(code[1]) + int(code[2]), round(rate)
    dropped = 0 if code[4] == ":" else nominal // 15 * (minutes - minutes // 10)
    return Fraction(((60 * minutes + int(code[3])) * nominal + int(code[5]) - dropped) / rate)


def label(container: Any, tags: Tags, rate: int, duration_s: Fraction) -> None:
    """Before a Matroska or an MP4 file's header is written."""
    kind = container.format.name
    if kind in ("matroska", "webm"):
        for name, texts in (numbered(tags.fields) | tags.timecode(rate)).items():
            container.metadata[_NAMES.get(name, name)] = "; ".join(texts)
        for index, picture in enumerate(tags.art if kind == "matroska" else ()):
            name = f"cover{index or ''}.{picture.mime.rpartition('/')[2]}"
            container.add_attachment(name, picture.mime, picture.data)
    elif "QuickTime" in tags.native:
        container.metadata.update(tags.native["QuickTime"])
        container.container_options["movflags"] += "+use_metadata_tags"
    else:
        video = tags.native.get("Video", {})
        container.metadata.update(
            {key: video[key] for key in ("creation_time", "location") if key in video}
        )
    chapters = tags.chapters(duration_s)
    if chapters and chapters[0].start_s and kind not in ("matroska", "webm"):
        chapters.insert(0, Cue(Fraction(0), "", chapters[0].start_s))  # MP4's must start at zero.
    container.set_chapters(
        [
            {
                "id": number,
                "start": round(cue.start_s * rate),
                "end": round((cue.start_s + cue.length_s) * rate),
                "time_base": Fraction(1, rate),
                "metadata": {"title": cue.label},
            }
            for number, cue in enumerate(chapters, 1)
        ]
    )
