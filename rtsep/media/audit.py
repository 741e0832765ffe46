"""Compares all that a video states with what its remix does, so that no loss is silent."""

import re
import threading
from collections import Counter
from pathlib import Path
from typing import Any

from rtsep.media import ffmpeg
from rtsep.media.splices import Part
from rtsep.media.tags.model import is_stale

_OF_THE_FILE = re.compile(
    r"(?i)(major_brand|minor_version|compatible_brands|handler_name|vendor_id|duration|bps|"
    r"number_of_|_statistics_|variant_bitrate|software)"
)
"""Labels that describe how one file was written, and not what is in it."""
_LIMITED_RANGE = 1
"""It is what a player assumes where none is stated."""
_UNSTATED = {
    "colour range": 0,
    "colour primaries": 2,
    "transfer curve": 2,
    "colour matrix": 2,
    "field order": 0,
}
"""FFmpeg's number for "unspecified"."""
_logging = threading.Lock()


def losses(given: Part, made: Path) -> list[str]:
    """A line that names what was not carried over, or none."""
    with (
        ffmpeg.opened(given) as old,
        ffmpeg.opened(Part(made, (range(made.stat().st_size),))) as new,
    ):
        lost = _of_pictures(old, new) + _of_tracks(old, new)
        lost += _labels(old, [new, *new.streams], "the label")
        if len(old.chapters()) > len(new.chapters()) + 1:  # An untitled first one is only filling.
            lost.append("some chapters")
    return [f"these were not carried over from the input: {'; '.join(lost)}."] if lost else []


def _of_pictures(old: Any, new: Any) -> list[str]:
    lost, is_alike = [], old.format.name == new.format.name
    old_side, new_side = _side_data(old), _side_data(new)
    for before, after in zip(ffmpeg.pictures_of(old), ffmpeg.pictures_of(new), strict=True):
        stated, kept = _facts(before, is_alike), _facts(after, is_alike)
        lost += [
            f"the picture's {name}"
            for name, fact in stated.items()
            if not _same(fact, kept.get(name))
        ]
        missing = old_side.get(before.index, {}).items() - new_side.get(after.index, {}).items()
        lost += [f"the picture's {name}" for name, _ in sorted(missing)]
        lost += _labels(before, [after, new], "the picture's label")
    return lost


def _facts(picture: Any, with_tag: bool) -> dict[str, Any]:
    """Those that it states. A codec's tag is each kind of container's own."""
    codec, rate = picture.codec_context, picture.guessed_rate
    facts = {
        "codec": codec.codec.canonical_name,
        "profile": codec.profile,
        "codec tag": with_tag and ffmpeg.tag_of(codec),
        "size": (codec.width, codec.height),
        "pixel format": codec.format and codec.format.name,
        "aspect ratio": float(ffmpeg.pixel_aspect(picture)),
        "frame rate": rate and float(ffmpeg.fraction(rate)),
        "colour range": codec.color_range != _LIMITED_RANGE and codec.color_range,
        "colour primaries": codec.color_primaries,
        "transfer curve": codec.color_trc,
        "colour matrix": codec.colorspace,
        "field order": codec.field_order > 1 and codec.field_order,  # 1 is progressive.
    }
    return {name: fact for name, fact in facts.items() if fact and fact != _UNSTATED.get(name)}


def _same(stated: Any, kept: Any) -> bool:
    """Containers round their ratios in different ways."""
    if isinstance(stated, float) and isinstance(kept, float):
        return abs(kept / stated - 1) < 0.005
    return bool(stated == kept)


def _of_tracks(old: Any, new: Any) -> list[str]:
    """Sound and subtitles that find no place are named as they are copied."""

    def data_tracks(container: Any) -> Counter[str]:
        tracks = [ffmpeg.labels_of(each) for each in container.streams.data]
        names = [
            each.get("handler_name", "unnamed").strip() for each in tracks if "timecode" not in each
        ]
        return Counter(name for name in names if name != "SubtitleHandler")  # That is of chapters.

    lost = [f'the data track "{name}"' for name in data_tracks(old) - data_tracks(new)]
    before, after = ffmpeg.sound_of(old), ffmpeg.sound_of(new)
    if ffmpeg.is_lossless(before) and not ffmpeg.is_lossless(after):
        lost.append(f"lossless sound, as it is now {after.codec_context.codec.canonical_name}")
    return lost + _labels(before, [after, new], "the sound's label")


def _labels(owner: Any, places: list[Any], called: str) -> list[str]:
    """Each format has its own names, so a label is kept if its text is in any of `places`."""
    kept = {text.casefold() for place in places for text in ffmpeg.labels_of(place).values()}
    return [
        f'{called} "{name}"'
        for name, text in ffmpeg.labels_of(owner).items()
        if text not in ("", "und")
        and not (_OF_THE_FILE.match(name) or is_stale(name))
        and not any(text.casefold() in each for each in kept)
    ]


def _side_data(container: Any) -> dict[int, dict[str, str]]:
    """By track: its rotation, HDR levels, Dolby Vision record, projection, and any that FFmpeg
    comes to know. PyAV shows these only in FFmpeg's description, which comes through its log."""
    import av.logging

    with _logging, av.logging.Capture(local=False):
        level = av.logging.get_level()
        av.logging.set_level(av.logging.INFO)
        try:
            text = container.dumps_format()
        finally:
            av.logging.set_level(level)
    found = {}
    for index, description in re.findall(r"(?s)Stream #0:(\d+)(.*?)(?=Stream #0:|\Z)", text):
        lines = [
            line.strip().partition(":")
            for line in description.partition("Side data:")[2].splitlines()
        ]
        # The buffer's sizes follow from the bitrates, which each muxer works out anew.
        found[int(index)] = {
            name: value for name, _, value in lines if name and not name.lower().startswith("cpb")
        }
    return found
