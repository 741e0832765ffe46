"""Finds the times and labels in a table of hits, however a program or a person laid it out."""

import csv
import re
from itertools import pairwise

from rtsep.errors import InputError

Rows = list[tuple[int, list[str]]]
"""Each line's number and cells."""

_TIME = re.compile(
    r"\+?(?:(?:(\d{1,3}):)?(\d{1,4}):)?((?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,2})?) ?(ms|s|sec)?",
    re.I,
)
_BARS_AND_BEATS = re.compile(
    r'(?:^|[,;\t])[ "]*(\d+\| ?\d{1,2}\| ?\d{3}|\d+\.\d{1,2}\.\d{1,3}(?:\.\d+)?)[ "]*(?=[,;\t ]|$)',
    re.M,
)
"""As Pro Tools and as most other DAWs write them."""
_TIME_HEADING = re.compile(r"time|sec|onset|start|\bms\b|^[ts]$|sample|frame", re.I)
_NOT_TIME = re.compile(
    r"(\b|_)(id|no|nr|end)\b|index|number|count|strength|dur|length|section|rate", re.I
)
_SPREADSHEET_ERROR = re.compile(r'\s*"?(#[^\s,;]+[!?]|#N/?[AVD]|#{3,}(?=[,;\t]))"?([,;\t]|$)')
_LABEL_HEADING = re.compile(r"instrument|label|drum|name|class|piece|note|pitch|type", re.I)


def hits(text: str) -> list[tuple[float, str]]:
    if bars := _BARS_AND_BEATS.search(text):
        raise InputError(f'"{bars[1]}" is in bars and beats. Export the times in seconds.')
    header, rows = _header_and_body(_rows(text))
    if not rows:
        return []
    time = _named_column(header)
    if time is None and (listed := _lists(rows)):
        return listed
    if time is None or time >= max(len(row) for _, row in rows):
        time = _likely_column(rows)
    heading = header[time].lower() if time < len(header) else ""
    if re.search(
        r"^(onset[ _])?(samples?|frames?|ticks?)$|\((samples|frames|beats|ticks)\)", heading
    ):
        raise InputError(f'its times are in "{heading}". Export them in seconds.')
    unit_s = 0.001 if re.search(r"(\b|_)ms(ec)?\b|milli", heading) else 1
    named = [
        index for index, cell in enumerate(header) if _LABEL_HEADING.search(cell) and index != time
    ]
    counter = [index for index in range(len(rows[0][1])) if _counts_rows(rows, index)][:1]
    found = []
    for number, row in rows:
        cell = row[time] if time < len(row) else ""
        if (seconds := _seconds(cell, unit_s)) is None:
            raise InputError(
                f'line {number}: "{cell[:40]}" is not a time in seconds, such as 1.25.'
            )
        others = [cell for index, cell in enumerate(row) if cell and index not in (time, *counter)]
        # Without a heading, a label is the last word, or else a whole number such as a MIDI note.
        labels = [cell for cell in others if _seconds(cell) is None] or [
            cell for cell in others if cell.isdigit()
        ]
        found.append((seconds, "".join(row[named[0] : named[0] + 1] if named else labels[-1:])))
    return found


def _seconds(cell: str, unit_s: float = 1) -> float | None:
    if not (parts := _TIME.fullmatch(cell[:40])):
        return None
    hours, minutes, seconds = (
        float((part or "0").replace(",", ".")) for part in parts.groups()[:3]
    )
    unit_s = {"ms": 0.001, "": unit_s}.get((parts[4] or "").lower(), 1)
    return 3600 * hours + 60 * minutes + seconds * unit_s


def _is_comment(line: str) -> bool:
    """Audacity's lines of frequencies start with a backslash."""
    return bool(re.match(r"\s*(#|%|//|\\|\"?sep=)", line)) and not _SPREADSHEET_ERROR.match(line)


def _rows(text: str) -> Rows:
    text = re.sub(r"\A\s*\[([\d\s.,e+-]*)\]\s*\Z", r"\1", text)  # As Python prints a list.
    every = [(n, line) for n, line in enumerate(text.split("\n"), 1) if re.search(r"\w|###", line)]
    lines = [(n, line) for n, line in every if not _is_comment(line)]
    # A header may begin with "#": as its first column's name, or to hide it from NumPy.
    for n, line in [(n, line) for n, line in every if lines and n < lines[0][0]][-1:]:
        header = re.sub(r"^\s*[#%] *(?=\w)", "", line)
        between = next((mark for mark in "\t;|," if mark in lines[0][1]), None)
        counts = [len(each.split(between)) for each in (header, lines[0][1])]
        if (
            counts[0] == counts[1]
            and _TIME_HEADING.search(header)
            and re.search(r"\d", lines[0][1])
        ):
            lines.insert(0, (n, header))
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


def _is_time(cell: str) -> bool:
    """Or a negative one, which is a mistake and not a heading."""
    return _seconds(cell.lstrip("-")) is not None


def _header_and_body(rows: Rows) -> tuple[list[str], Rows]:
    """Titles may come before the header. After it, a row without a time is a mistake."""
    first = next((n for n, (_, row) in enumerate(rows) if any(map(_is_time, row[:4]))), None)
    if first is None:
        return [], []
    top_row = [_seconds(cell) for cell in rows[first][1] if cell]
    if (
        not rows[first][1][0]
        and top_row == [*range(len(top_row))]
        and _counts_rows(rows[first + 1 :], 0)
    ):
        return [], rows[first + 1 :]  # pandas numbers the columns that have no names.
    labels = {cell for _, row in rows[first:] for cell in row if cell and not _is_time(cell)}

    def is_broken(row: list[str]) -> bool:
        marked = any(
            _SPREADSHEET_ERROR.match(cell) or re.match(r"\d+[.,]\S+$|nan$", cell, re.I)
            for cell in row
        )
        repeated = any(row == later for _, later in rows[first:])
        return marked or (len(row) > 1 and not repeated and bool(labels & {*row}))

    while first and is_broken(rows[first - 1][1]):
        first -= 1
    wide = [
        n for n in range(first) if sum(map(bool, rows[n][1])) >= max(len(rows[first][1]) - 1, 2)
    ]
    headed = [n for n in wide if any(map(_TIME_HEADING.search, rows[n][1]))]
    top = (headed or wide or [first - 1])[0]
    header = rows[top][1] if top >= 0 else []
    return header, [(number, row) for number, row in rows[top + 1 :] if row != header]


def _named_column(header: list[str]) -> int | None:
    """Seconds are taken before frames."""
    named = [
        index
        for index, cell in enumerate(header)
        if len(header) > 1 and _TIME_HEADING.search(cell) and not _NOT_TIME.search(cell)
    ]
    return min(named, key=lambda n: bool(re.search("(?i)sample|frame", header[n])), default=None)


def _column(rows: Rows, index: int) -> list[str]:
    return [row[index] if index < len(row) else "" for _, row in rows]


def _counts_rows(rows: Rows, index: int) -> bool:
    cells = _column(rows, index)
    return len(cells) > 1 and any(
        cells == [str(n + start) for n in range(len(cells))] for start in (0, 1)
    )


def _likely_column(rows: Rows) -> int:
    """The first that holds times, unless it is of whole numbers and a later one is a better fit."""
    example = next(row for _, row in rows if any(map(_is_time, row)))
    first, *later = (index for index, cell in enumerate(example) if _is_time(cell))
    if all(cell.isdigit() for cell in _column(rows, first)):
        for index in later:
            times = [
                seconds for cell in _column(rows, index) if (seconds := _seconds(cell)) is not None
            ]
            has_fractions = not all(cell.isdigit() for cell in _column(rows, index))
            if has_fractions and (times == sorted(times) or _counts_rows(rows, first)):
                return index
    return first


def _lists(rows: Rows) -> list[tuple[float, str]]:
    """Times that run along the lines, each of which may begin with its label."""
    lines: list[tuple[str, list[float]]] = []
    for _, row in rows:
        cells = [cell for cell in row if cell]
        label = cells.pop(0).rstrip(":") if cells and not _is_time(cells[0]) else ""
        times = [seconds for cell in cells if (seconds := _seconds(cell)) is not None]
        if not times or len(times) < len(cells) or (lines and bool(label) != bool(lines[0][0])):
            return []
        lines.append((label, times))
    if (
        len(lines) == 1
        and len(set(lines[0][1])) == 2 == len(lines[0][1])
        and not rows[0][1][-1].isdigit()
    ):
        raise InputError(
            f"line {rows[0][0]}: is that two hits, or one and its end? Give each hit a line."
        )
    runs = (
        [times for _, times in lines]
        if lines[0][0]
        else [[each for _, times in lines for each in times]]
    )
    is_rising = all(early < late for times in runs for early, late in pairwise(times))
    is_table = len({label for label, _ in lines}) < len(lines) and lines[0][0]
    widest = max(len(times) for _, times in lines)
    is_ragged = lines[0][0] and len({len(times) for _, times in lines}) > 1
    if (
        (widest > 2 or is_ragged)
        and not is_table
        and (is_rising or (len(lines) == 1 and widest > 3))
    ):
        return [(seconds, label) for label, times in lines for seconds in times]
    return []
