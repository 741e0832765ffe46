"""Reads the times of drum hits: CSV, Audacity or Sonic Visualiser labels, or a MIDI file."""

import csv
import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from rtsep.control import midi_files
from rtsep.control.mapper import decode
from rtsep.errors import InputError
from rtsep.store import storage

Onsets = dict[str, np.ndarray]
"""Seconds, for each drum's label."""

_LIMIT_MB, _GM_DRUMS = 32, 10
_TIME = re.compile(
    r"\+?(?:(?:(\d{1,3}):)?(\d{1,4}):)?((?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,2})?) ?(ms|s|sec)?",
    re.I,
)
_TIME_HEADING = re.compile(r"time|sec|onset|start|\bms\b|^[ts]$|sample|frame", re.I)
_LABEL_HEADING = re.compile(r"instrument|label|drum|name|class|piece|note|pitch|type", re.I)


def read(path: Path) -> Onsets:
    data = storage.read_bytes(path, _LIMIT_MB)
    if data.startswith(b"MThd") or data[8:12] == b"RMID":
        hits = _midi(path)
    else:
        text = unicodedata.normalize("NFKC", storage.decode(data)[0]).replace("\0", "")
        try:
            hits = _layer(text) if text.lstrip().startswith("<") else _table(text)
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


def _seconds(cell: str, unit_s: float = 1) -> float | None:
    if not (parts := _TIME.fullmatch(cell[:40])):
        return None
    hours, minutes, seconds = (
        float((part or "0").replace(",", ".")) for part in parts.groups()[:3]
    )
    unit_s = {"ms": 0.001, "": unit_s}.get((parts[4] or "").lower(), 1)
    return 3600 * hours + 60 * minutes + seconds * unit_s


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """Numbered rows of cells. Audacity's lines of frequencies start with a backslash."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if re.search(r"\w", line)]
    lines = [(n, line) for n, line in lines if not re.match(r"\s*(#|%|//|\\|\"?sep=)", line)]
    data = [line for _, line in lines if re.search(r"\d", line)] or [""]

    def mostly(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in data) > len(data)

    mark = next((mark for mark in "\t;|," if mostly(re.escape(mark))), " ")
    # Onsets do not all fall on whole seconds, so "0,52" is a decimal, unless a header says not.
    decimal = mark == "," and mostly(r"^\s*\d+,\d+(\s|,|$)") and not mostly(r"\d\.\d")
    if decimal and (
        lines[0][1] in data[:1] or lines[0][1].count(",") < max(line.count(",") for line in data)
    ):
        lines = [(n, re.sub(r"^(\s*\d+),(\d+)", r"\1.\2", line)) for n, line in lines]
        data = [line for _, line in lines]
        mark = "," if mostly(r"^\s*[\d.]+\s*,") else " "
        if mark == " ":
            lines = [(n, re.sub(r"(\d),(\d)", r"\1.\2", line)) for n, line in lines]
    cells = (next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for _, line in lines)
    return [
        (n, [cell.strip(" \t\xa0\u200b'\"") for cell in row])
        for (n, _), row in zip(lines, cells, strict=True)
    ]


def _table(text: str) -> list[tuple[float, str]]:
    rows = _rows(text)
    first = next(
        (
            index
            for index, (_, row) in enumerate(rows)
            if any(_seconds(cell.lstrip("-")) is not None for cell in row[:4])
        ),
        len(rows),
    )
    if first == len(rows):
        return []
    # Titles may come before the header. After it, a row without a time is a mistake, not a title.
    wide = [
        n for n in range(first) if sum(map(bool, rows[n][1])) >= max(len(rows[first][1]) - 1, 2)
    ]
    headed = [n for n in wide if any(map(_TIME_HEADING.search, rows[n][1]))]
    top = (headed or wide or [first - 1])[0]
    header, example, rows = rows[top][1] if top >= 0 else [], rows[first][1], rows[top + 1 :]
    time = next((index for index, cell in enumerate(header) if _TIME_HEADING.search(cell)), None)
    if time is None or time >= len(example) or len(header) < 2:
        time = next(n for n, cell in enumerate(example) if _seconds(cell.lstrip("-")) is not None)
    heading = header[time].lower() if time < len(header) else ""
    if re.search(r"^(samples?|frames?)$", heading):
        raise InputError(f'its times are in "{heading}". Export them in seconds.')
    unit_s = 0.001 if re.search(r"(\b|_)ms\b|milli", heading) else 1
    named = [
        index for index, cell in enumerate(header) if _LABEL_HEADING.search(cell) and index != time
    ]
    hits = []
    for number, row in rows:
        if row == header:
            continue
        cell = row[time] if time < len(row) else ""
        if (seconds := _seconds(cell, unit_s)) is None:
            raise InputError(
                f'line {number}: "{cell[:40]}" is not a time in seconds, such as 1.25.'
            )
        others = [cell for index, cell in enumerate(row) if cell and index != time]
        # Without a heading, a label is the last word, or else a whole number such as a MIDI note.
        labels = [cell for cell in others if _seconds(cell) is None] or [
            cell for cell in others if cell.isdigit()
        ]
        hits.append((seconds, "".join(row[named[0] : named[0] + 1] if named else labels[-1:])))
    return hits
