"""Carries tags, art, cue points and timecode from one file to another.

Between files that label themselves in the same way, the labels are copied as they are. Otherwise
they go through `Tags`, and each module here translates one kind to and from that.
"""

from pathlib import Path

import mutagen

from rtsep.errors import InputError, own_fault
from rtsep.media.formats import Encoding
from rtsep.media.reading import Source
from rtsep.media.speakers import Form
from rtsep.media.splices import uninterrupted
from rtsep.media.tags import chunked, containers, id3, mp4, vorbis
from rtsep.media.tags.model import Tags

_WRITERS = {
    "WAV": chunked.write,
    "AIFF": chunked.write,
    "CAF": chunked.write,
    "FLAC": vorbis.write,
    "OGG": vorbis.write,
    "opus": vorbis.write,
    "mp3": id3.write,
    "ipod": mp4.write,
    "mp4": mp4.write,
    "mov": mp4.write,
}
_KINDS = {
    "WAV": ("WAV", "ID3"),
    "AIFF": ("AIFF", "ID3"),
    "CAF": ("CAF",),
    "mp3": ("ID3",),
    "FLAC": ("FLAC",),
}


def read(source: Source) -> Tags:
    """Where two kinds of tag give one field, the first that is read here wins."""
    tags = Tags()
    for reader in (chunked.read, vorbis.read, mp4.read, id3.read, containers.read):
        try:
            with uninterrupted():
                reader(source, tags)
        except InputError:
            tags.broken = True
        except Exception as error:  # It must not cost anyone their audio, nor go unsaid.
            tags.faults.append(own_fault(error))
    return tags


def write(path: Path, encoding: Encoding, form: Form, tags: Tags) -> None:
    """Into a file whose sound is complete. Matroska's went in with its header."""
    if writer := _WRITERS.get(encoding.format.container):
        try:
            writer(path, form, tags)
        except mutagen.MutagenError as error:
            causes = [cause for cause in error.args if isinstance(cause, OSError)]
            raise next(iter(causes), OSError(f"its tags could not be saved ({error})")) from None


def left_behind(encoding: Encoding, tags: Tags) -> list[str]:
    """A word on what this format has no place for."""
    kinds = _KINDS.get(encoding.format.container, ())
    lost = [what for what, kind in tags.bound.items() if kind not in kinds]
    if tags.art and encoding.extension in ("caf", "webm"):
        lost.append("cover art")
    notes = [f"{encoding.extension} has no place for its {', '.join(lost)}."] if lost else []
    if tags.broken:
        notes.append("some of the input's tags are damaged, and were left out.")
    return notes + [f"some tags were left out, as {fault}" for fault in tags.faults]
