"""Vorbis comments, as FLAC, Ogg and Opus hold them, and FLAC's other blocks."""

import base64
import re
from fractions import Fraction
from pathlib import Path

import mutagen
from mutagen.flac import FLAC, Picture
from mutagen.oggflac import OggFLAC
from mutagen.oggopus import OggOpus
from mutagen.oggspeex import OggSpeex
from mutagen.oggvorbis import OggVorbis

from rtsep.media import speakers
from rtsep.media.reading import Source
from rtsep.media.speakers import Form
from rtsep.media.tags.model import TIMECODE, Cue, Tags, by_mutagen, is_stale

_KINDS = [FLAC, OggVorbis, OggOpus, OggFLAC, OggSpeex]
_PICTURE = "METADATA_BLOCK_PICTURE"
_APPLICATION, _CUESHEET = 2, 5


def read(source: Source, tags: Tags) -> None:
    with source.parts[0].open() as file, by_mutagen():
        tagged = mutagen.File(file, _KINDS)
    if tagged is None:
        return
    pairs = [(name, text) for name, text in tagged.tags or () if not is_stale(name)]
    comments = [pair for pair in pairs if pair[0].upper() not in (_PICTURE, TIMECODE)]
    tags.native["Vorbis"] = comments
    tags.add(
        (pair for pair in pairs if not re.match(rf"(?i)CHAPTER\d|{_PICTURE}", pair[0])), source.rate
    )
    named = {name.upper(): text for name, text in pairs}
    for name, text in named.items():
        if re.fullmatch(r"CHAPTER\d+", name) and (at := re.match(r"(\d+):(\d+):(\d+\.?\d*)", text)):
            start_s = 3600 * int(at[1]) + 60 * int(at[2]) + Fraction(at[3])
            tags.cues.append(Cue(start_s, named.get(f"{name}NAME", "")))
    if isinstance(tagged, FLAC):
        tags.art += tagged.pictures
        blocks = [each for each in tagged.metadata_blocks if each.code in (_APPLICATION, _CUESHEET)]
        # Such a block may be a whole WAV header, which `flac` would put back over other samples.
        tags.native["FLAC"] = [
            each for each in blocks if not re.match(b"riff|aiff|w64 ", each.write())
        ]
        if tagged.cuesheet and not tags.cues:
            tags.cues = [
                Cue(Fraction(track.start_offset, source.rate), f"Track {track.track_number}")
                for track in tagged.cuesheet.tracks[:-1]
            ]
    with by_mutagen():
        tags.art += [
            Picture(base64.b64decode(text)) for name, text in pairs if name.upper() == _PICTURE
        ]


def write(path: Path, form: Form, tags: Tags) -> None:
    comments = list(tags.native.get("Vorbis", ()))
    present = {name.upper() for name, _ in comments}
    fields = tags.fields | tags.timecode(form.rate)
    comments += [(name, text) for name in fields if name not in present for text in fields[name]]
    if not any(re.match(r"CHAPTER\d", name) for name in present):
        for number, cue in enumerate(sorted(tags.cues)[:999], 1):
            minutes, ms = divmod(round(1000 * cue.start_s), 60_000)
            time = f"{minutes // 60:02}:{minutes % 60:02}:{ms / 1000:06.3f}"
            comments += [(f"CHAPTER{number:03}", time), (f"CHAPTER{number:03}NAME", cue.label)]
    with path.open("rb+") as file:
        tagged = mutagen.File(file, _KINDS)
        if isinstance(tagged, FLAC):
            tagged.metadata_blocks += [*tags.native.get("FLAC", ()), *tags.art]
            if form.stated:
                mask = f"0x{speakers.mask(form.stated):04X}"
                comments.append(("WAVEFORMATEXTENSIBLE_CHANNEL_MASK", mask))
        else:
            comments += [(_PICTURE, base64.b64encode(each.write()).decode()) for each in tags.art]
        if tagged.tags is None:
            tagged.add_tags()
        tagged.tags[:] = comments
        file.seek(0)
        tagged.save(file)
