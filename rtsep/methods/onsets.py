"""Reads the times of drum hits: CSV, Audacity or Sonic Visualiser labels, or a MIDI file."""

import csv
import unicodedata
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from rtsep.control import midi_files
from rtsep.control.mapper import decode
from rtsep.errors import InputError
from rtsep.methods import onset_tables
from rtsep.store import storage

Onsets = dict[str, np.ndarray]
"""Seconds, for each drum's label."""

_LIMIT_MB, _GM_DRUMS = 32, 10


def read(path: Path) -> Onsets:
    data = storage.read_bytes(path, _LIMIT_MB)
    if data.startswith(b"MThd") or data[8:12] == b"RMID":
        hits = _midi(path)
    else:
        text = unicodedata.normalize("NFKC", storage.decode(data)[0]).replace("\0", "")
        try:
            hits = _layer(text) if text.lstrip().startswith("<") else onset_tables.hits(text)
        except (InputError, csv.Error) as error:
            raise InputError(f"{path}: {error}") from None
    if not hits:
        raise InputError(f"{path}: there are no onsets in it. Each line is seconds, then a label.")
    times = defaultdict(list)
    for seconds, label in hits:
        times[" ".join(label.casefold().split()).rstrip(".")].append(seconds)
    return {label: np.unique(times[label]) for label in sorted(times)}


def _midi(path: Path) -> list[tuple[float, str]]:
    """The notes of General MIDI's drum channel or, if it has none, of all channels."""
    moves = [
        (event.time_s, move) for event in midi_files.read(path) if (move := decode(event.message))
    ]
    notes = [
        (at, channel, str(key))
        for at, (kind, channel, key, velocity) in moves
        if kind == "note" and velocity
    ]
    drums = [note for note in notes if note[1] == _GM_DRUMS]
    return [(at, key) for at, _, key in drums or notes]


def _layer(text: str) -> list[tuple[float, str]]:
    """Sonic Visualiser's own XML, which counts in sample frames."""
    try:
        if "<!ENTITY" in text:
            raise ValueError
        root = ElementTree.fromstring(text.strip())
        rate = float(next(root.iter("model")).attrib["sampleRate"])
        hits = [
            (int(point.attrib["frame"]) / rate, point.get("label", ""))
            for point in root.iter("point")
        ]
        if not all(0 <= seconds < 1e9 for seconds, _ in hits):
            raise ValueError
    except (ElementTree.ParseError, StopIteration, KeyError, ValueError, ArithmeticError):
        raise InputError("XML, but not a layer from Sonic Visualiser.") from None
    return hits
