"""iTunes' tags, as M4A, MP4 and MOV hold them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mutagen.mp4 import MP4, MP4Cover, MP4FreeForm

from rtsep.media.reading import Source
from rtsep.media.speakers import Form
from rtsep.media.tags import names
from rtsep.media.tags.model import TIMECODE, Tags, by_mutagen, is_stale, numbered, unnumbered

_NAMES, _FIELDS = names.names_in("mp4"), names.fields_of("mp4")


def read(source: Source, tags: Tags) -> None:
    with source.parts[0].open() as file:
        if file.read(8)[4:] != b"ftyp":
            return
        file.seek(0)
        with by_mutagen():
            atoms: Any = MP4(file).tags or {}
    kept = {
        key: values
        for key, values in atoms.items()
        # mutagen takes the numbers of QuickTime's keys for names. FFmpeg reads those.
        if key != "©too" and key.isprintable() and not is_stale(key.rpartition(":")[2])
    }
    tags.native["MP4"] = kept
    for key in sorted(kept, key=lambda key: key == "tmpo"):  # A custom BPM may have a fraction.
        tags.add(_fields(key, kept[key]), source.rate)
    for cover in kept.get("covr", ()):
        tags.add_art(bytes(cover))


def _fields(key: str, values: Any) -> Iterator[tuple[str, str]]:
    name = _FIELDS.get(key) or (key.rpartition(":")[2] if key.startswith("----") else "")
    for value in values if isinstance(values, list) else [int(values)]:
        if isinstance(value, tuple):
            value = f"{value[0]}/{value[1] or ''}"
        text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        yield from unnumbered(name, text)


def write(path: Path, form: Form, tags: Tags) -> None:
    if "QuickTime" in tags.native:  # A camera's own keys went in with the header, in their place.
        return
    atoms = dict(tags.native.get("MP4", ()))
    present = {name.upper() for key, values in atoms.items() for name, _ in _fields(key, values)}
    for name, texts in (numbered(tags.fields) | tags.timecode(form.rate)).items():
        if name not in present or name == TIMECODE:
            atoms |= _atoms(name, texts)
    if tags.art:
        kinds = {"image/png": MP4Cover.FORMAT_PNG}
        atoms["covr"] = [
            MP4Cover(each.data, kinds.get(each.mime, MP4Cover.FORMAT_JPEG)) for each in tags.art
        ]
    if atoms:
        with path.open("rb+") as file:
            tagged = MP4(file)
            tagged.update(atoms)
            file.seek(0)
            tagged.save(file)


def _atoms(name: str, texts: list[str]) -> dict[str, Any]:
    """What does not fit an atom's whole numbers is kept as text too."""
    key = _NAMES.get(name, names.ITUNES + name)
    custom = {
        key if key[0] == "-" else names.ITUNES + name: [
            MP4FreeForm(text.encode()) for text in texts
        ]
    }
    if key in ("trkn", "disk"):
        counts = re.fullmatch(r"(\d{1,4})(?:/(\d{1,4}))?", texts[0])
        return {key: [(int(counts[1]), int(counts[2] or 0))]} if counts else custom
    if key == "tmpo":
        tempo = re.fullmatch(r"\d{1,4}(\.\d+)?", texts[0])
        whole = {key: [round(float(tempo[0]))]} if tempo else {}
        return whole if texts[0].isdecimal() and whole else whole | custom
    if key == "cpil":
        return {key: texts[0] != "0"}
    return custom if key[0] == "-" else {key: texts}
