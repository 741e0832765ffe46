"""The chunks beside the sound of a WAV, an AIFF or a CAF."""

import io
import struct
from fractions import Fraction
from pathlib import Path

from rtsep.media import chunks, speakers
from rtsep.media.reading import Source
from rtsep.media.speakers import Form
from rtsep.media.splices import contents
from rtsep.media.tags import cues, id3, names
from rtsep.media.tags.cues import Bodies, text_of
from rtsep.media.tags.model import BrokenTags, Tags

MOST_BYTES = 64 << 20
_KINDS = {"WAV": "WAV", "RF64": "WAV", "AIFF": "AIFF", "CAF": "CAF"}
_OF_THE_SAMPLES = (
    b"fmt |data|fact|ds64|PEAK|levl|MD5 |JUNK|junk|PAD |FLLR|LGWV|minf|elm1|elmo|ovwf|"
    b"COMM|SSND|FVER|CHAN|desc|chan|kuki|pakt|peak|ovvw|free"
).split(b"|")
"""These describe one file's own samples, or are padding."""
_UNTRANSLATED = {
    b"smpl": "sampler loops",
    b"INST": "sampler loops",
    b"acid": "ACID tempo",
    b"basc": "Apple Loops tempo",
    b"iXML": "iXML",
    b"axml": "aXML",
    b"cart": "cart chunk",
    b"regn": "regions",
}
_INFO = names.names_in("info")
_AIFF_TEXTS = {"TITLE": b"NAME", "ARTIST": b"AUTH", "COPYRIGHT": b"(c) ", "COMMENT": b"ANNO"}
_CAF_KEYS = {
    "TRACKNUMBER": "track number",
    "DATE": "recorded date",
    "COMMENT": "comments",
    "BPM": "tempo",
}
_BEXT = struct.Struct("<256s32s32s10s8sQ256x")
_BEXT_TEXTS = (
    "DESCRIPTION",
    "ORIGINATOR",
    "ORIGINATOR_REFERENCE",
    "ORIGINATION_DATE",
    "ORIGINATION_TIME",
)
_CHANNEL_BITMAP = 1 << 16


def read(source: Source, tags: Tags) -> None:
    with contents(source.parts[0].path) as data:
        start = data.past_tags(0)
        dialect = chunks.dialect_at(data, start)
        if not dialect or dialect.name not in _KINDS:
            return
        found = [
            chunk
            for chunk in chunks.walk(data, dialect, start + dialect.first)
            if chunk.name not in _OF_THE_SAMPLES and chunk.start + chunk.size <= data.size
        ]
        if sum(chunk.size for chunk in found) > MOST_BYTES:
            raise BrokenTags("they are too large")
        bodies = [(chunk.name, data.read(chunk.start, chunk.size)) for chunk in found]
    kind, rate, by_name = _KINDS[dialect.name], source.rate, dict(bodies)
    tags.native[kind] = [body for body in bodies if body[0].lower() != b"id3 "]
    tags.bound |= {what: kind for name, what in _UNTRANSLATED.items() if name in by_name}
    tags.cues = {"WAV": cues.from_wav, "AIFF": cues.from_aiff, "CAF": cues.from_caf}[kind](
        bodies, rate
    )
    if embedded := by_name.get(b"id3 ") or by_name.get(b"ID3 "):
        id3.load(io.BytesIO(embedded), tags, rate)
    fields = names.fields_of("info") | {"IPRT": "TRACKNUMBER"}
    infos = [(key.decode("latin-1"), text_of(text)) for key, text in cues.listed(bodies, b"INFO")]
    tags.add(((fields.get(key, key), text) for key, text in infos if key != "ISFT"), rate)
    tags.add(((name, text_of(by_name.get(key, b""))) for name, key in _AIFF_TEXTS.items()), rate)
    words = by_name.get(b"info", b"")[4:].decode(errors="replace").split("\0")
    fields = {key: name for name, key in _CAF_KEYS.items()}
    tags.add(zip((fields.get(key, key) for key in words[::2]), words[1::2], strict=False), rate)
    if b"bext" in by_name:
        *texts, frames = _BEXT.unpack(by_name[b"bext"].ljust(_BEXT.size, b"\0")[: _BEXT.size])
        tags.add(zip(_BEXT_TEXTS, map(text_of, texts), strict=True), rate)
        tags.timecode_s = Fraction(frames, rate)


def write(path: Path, form: Form, tags: Tags) -> None:
    with contents(path) as data:
        dialect = chunks.dialect_at(data, 0)
        assert dialect
        found = {chunk.name: chunk for chunk in chunks.walk(data, dialect, dialect.first)}
    kind = _KINDS[dialect.name]
    translate = {"WAV": _wav, "AIFF": _aiff, "CAF": _caf}[kind]
    bodies = list(tags.native[kind] if kind in tags.native else translate(tags, form.rate))
    if kind != "CAF" and (kind not in tags.native or "ID3" in tags.native):
        embedded = id3.chunk(tags, form.rate, timecode=kind != "WAV")
        bodies += [(b"id3 " if kind == "WAV" else b"ID3 ", embedded)] if embedded else []
    mask = speakers.mask(form.stated)
    if mask and kind != "WAV":
        bodies.append(
            (b"CHAN" if kind == "AIFF" else b"chan", struct.pack(">3I", _CHANNEL_BITMAP, mask, 0))
        )
    elif form.channels > 2 and kind == "WAV" and found[b"fmt "].size >= 40:
        with path.open("rb+") as file:  # libsndfile guesses the mask from the count.
            file.seek(found[b"fmt "].start + 20)
            file.write(struct.pack("<I", mask))
    if bodies:
        chunks.append(path, bodies)


def _texts(tags: Tags) -> dict[str, bytes]:
    return {name: "; ".join(texts).encode() for name, texts in tags.fields.items()}


def _wav(tags: Tags, rate: int) -> Bodies:
    texts = _texts(tags)
    # Some readers give up at a long one. The ID3 chunk has it whole.
    infos = [
        (key.encode(), texts[name] + b"\0")
        for name, key in _INFO.items()
        if 0 < len(texts.get(name, b"")) < 2000
    ]
    bodies = [cues.wav_list(b"INFO", infos)] if infos else []
    if tags.timecode_s is not None:
        frames = round(tags.timecode_s * rate) % (1 << 64)
        bodies.append(
            (b"bext", _BEXT.pack(*(texts.get(name, b"") for name in _BEXT_TEXTS), frames))
        )
    return bodies + (cues.to_wav(tags.cues, rate) if tags.cues else [])


def _aiff(tags: Tags, rate: int) -> Bodies:
    texts = _texts(tags)
    bodies = [
        (key, texts[name])
        for name, key in _AIFF_TEXTS.items()
        if 0 < len(texts.get(name, b"")) < 2000
    ]
    return bodies + (cues.to_aiff(tags.cues, rate) if tags.cues else [])


def _caf(tags: Tags, rate: int) -> Bodies:
    pairs = [
        f"{_CAF_KEYS.get(name, name.lower())}\0{'; '.join(texts)}\0".encode()
        for name, texts in (tags.fields | tags.timecode(rate)).items()
    ]
    bodies = [(b"info", struct.pack(">I", len(pairs)) + b"".join(pairs))] if pairs else []
    return bodies + (cues.to_caf(tags.cues, rate) if tags.cues else [])
