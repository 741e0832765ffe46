"""A stem's tags: the song's, with a title of its own and without what identifies the song."""

import re
from copy import deepcopy
from dataclasses import replace
from typing import Any

from rtsep.media.tags import cues
from rtsep.media.tags.cues import Bodies
from rtsep.media.tags.model import Tags

_OF_THE_SONG = re.compile(
    r"""(?ix) (.*[:.])? (
        title | tit2 | ©nam | inam | name | displayname | titlesort | tsot | sonm | sort.?name
        | (t?src|isrc|iswc|upc|ean|barcode|asin|umid|originator_reference) | mcdi | ufid.*
        | cnid | plid | xid.? | cdd?b.* | discid | cuesheet
        | musicbrainz.?(?!.*artist).*id | (spotify|beatport|discogs|deezer|itunes).*id
    ) $"""
)
"""A title or an identifier, by its name in any kind of tag. By these a library would take the stem
for the song."""
_CUE_SHEET = 5
_BEXT_REFERENCE, _BEXT_UMID = slice(288, 320), slice(348, 412)


def of_stem(tags: Tags, song: str, stem: str) -> Tags:
    """song: what to call it if it has no title."""
    title = f"{tags.fields.get('TITLE', [song])[0]} ({stem})"
    native = {kind: _native(kind, labels, title) for kind, labels in tags.native.items()}
    bound = {what: kind for what, kind in tags.bound.items() if what != "aXML"}
    return replace(tags, fields=_kept(tags.fields) | {"TITLE": [title]}, native=native, bound=bound)


def _kept(labels: Any) -> dict[str, Any]:
    return {name: value for name, value in labels.items() if not _OF_THE_SONG.match(name)}


def _native(kind: str, labels: Any, title: str) -> Any:
    """Most kinds get their title from the fields, once their own has gone."""
    if kind == "Vorbis":
        return [pair for pair in labels if not _OF_THE_SONG.match(pair[0])]
    if kind == "FLAC":  # A cue sheet holds ISRCs. Its cues go on as chapters.
        return [block for block in labels if block.code != _CUE_SHEET]
    if kind == "ID3":
        frames = deepcopy(labels)
        for name in frames.keys() - _kept(frames).keys():
            del frames[name]
        return frames
    if kind in ("WAV", "AIFF", "CAF"):
        return _chunks(kind, labels, title)
    return _kept(labels) | ({"title": title} if kind == "QuickTime" else {})


def _chunks(kind: str, bodies: Bodies, title: str) -> Bodies:
    kept: Bodies = []
    for name, body in bodies:
        if name == b"bext":
            blanked = bytearray(body)
            for span in (_BEXT_REFERENCE, _BEXT_UMID):
                blanked[span] = bytes(len(blanked[span]))
            kept.append((name, bytes(blanked)))
        elif name not in (b"axml", b"NAME", b"info") and (name, body[:4]) != (b"LIST", b"INFO"):
            kept.append((name, body))
    if kind == "AIFF":
        return [*kept, (b"NAME", title.encode())]
    if kind == "WAV":
        infos = [pair for pair in cues.listed(bodies, b"INFO") if pair[0] not in (b"INAM", b"ISRC")]
        return [*kept, cues.wav_list(b"INFO", [(b"INAM", title.encode() + b"\0"), *infos])]
    words = dict(bodies).get(b"info", b"")[4:].decode(errors="replace").split("\0")
    pairs = _kept(dict(zip(words[::2], words[1::2], strict=False))) | {"title": title}
    text = "".join(f"{name}\0{value}\0" for name, value in pairs.items())
    return [*kept, (b"info", len(pairs).to_bytes(4) + text.encode())]
