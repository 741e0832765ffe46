"""Adds the second corpus to the material: played grooves, loops, real rooms, takes and hits."""

import csv
import re
from pathlib import Path

import mido
import numpy as np
import soundfile

from presets.recipe import soundfonts
from presets.recipe.material import Groove, Loop, Material, kits_of, read
from rtsep.learn.synth.score import Hit
from rtsep.learn.synth.studio import RATE, varispeed

_HELD_OUT = (
    r"stemgmd-(roots|east-bay)|waivops.*[05]\.ogg|guitarset-04|tone3000-(john|fear)|vocadito-14"
    r"|conner-(college|villa|royal)|cab-akrt-vintage-us"
)
_GENRE_OF_STYLE = {
    "jazz": "jazz|jaz-|neworleans|blues|brush",
    "electronic": "edm|hh-|rtro",
    "world": "latin|afro|reggae|highlife|middleeastern|wrld|berklee|smstools",
    "rock": "rock|rok|punk|heavy",
}
_DRUM_OF_KEY = {key: drum for drum, keys in soundfonts.DRUM_KEYS.items() for key in keys}
_DRUM_OF_KEY |= {22: "hat", 26: "open_hat", 58: "tom"}  # The Roland kit's own keys.
_SHORTEST_GROOVE_S = 22


def add(material: Material, corpus: Path, *, held_out: bool) -> None:
    def ours(pattern: str) -> list[Path]:
        paths = sorted(corpus.glob(pattern))
        return [path for path in paths if bool(re.search(_HELD_OUT, path.name)) == held_out]

    for path in ours("pitched/*") + ours("voice/*") + ours("bass/*"):
        stem = read(path)
        material.stems[path.parent.name].append(stem)
        if re.match("tone3000|guitarset", path.name) and path.parent.name == "pitched":
            material.stems["guitar"].append(stem)
            # Played bass is scarce, and a guitar an octave down has a player's touch too.
            if re.search("tone3000|solo", path.name):
                material.stems["low_guitar"].append(varispeed(stem, 0.5))
    for path in ours("rooms/*"):
        response = read(path)
        response = response[max(int(np.abs(response).argmax()) - 8, 0) :]
        kind, seconds = ("cabinet", 0.05) if "cab-" in path.name else ("room", 1.2)
        material.responses[kind].append(response[: int(seconds * RATE)])
    material.loops += [loop(path) for path in ours("drums/*")]
    material.loops += [Loop("electronic", 0, np.stack([s, s])) for s in material.stems["drums"]]
    material.grooves += _grooves(corpus / "grooves", held_out)
    for folder in sorted((corpus / "hits").iterdir()) if not held_out else ():
        named = [(_drum_name(path), path) for path in folder.glob("*/*")]
        found = kits_of(named, layered=True)
        material.kits["acoustic"] += found * (4 if folder.name == "virtuosity" else 1)


def _drum_name(path: Path) -> str:
    """A snare's size tells drums apart, where other numbers only count the takes of one."""
    size = re.match(r"\d+", path.stem)
    spelt = "".join(chr(ord("a") + int(digit)) for digit in size[0]) if size else ""
    return f"{path.parent.name}/{spelt} {path.stem}"


def _genre(style: str) -> str:
    return next((name for name, form in _GENRE_OF_STYLE.items() if re.search(form, style)), "pop")


def loop(path: Path) -> Loop:
    audio = soundfile.read(path, dtype="float32", always_2d=True)[0].T[[0, -1]]
    if not (bpm := re.search(r"(\d+)bpm", path.name)):
        return Loop(_genre(path.name), 0, audio)
    sixteenth_s = 15 / int(bpm[1])
    frames = round(round(audio.shape[1] / RATE / sixteenth_s / 8) * 8 * sixteenth_s * RATE)
    return Loop(_genre(path.name), sixteenth_s, np.pad(audio, [(0, 0), (0, RATE)])[:, :frames])


def _grooves(folder: Path, held_out: bool) -> list[Groove]:
    """Split as the dataset's authors split them."""
    with (folder / "info.csv").open(encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (row["split"] == "test") == held_out
            and row["time_signature"] == "4-4"
            and float(row["duration"]) > _SHORTEST_GROOVE_S
        ]
    grooves = []
    for row in rows:
        hits, now = [], 0.0
        for message in mido.MidiFile(folder / row["midi_filename"].replace("/", "-")):
            now += message.time
            if message.type == "note_on" and message.velocity and message.note in _DRUM_OF_KEY:
                hits.append(Hit(now, _DRUM_OF_KEY[message.note], message.velocity / 127))
        grooves.append(Groove(_genre(row["style"]), 15 / float(row["bpm"]), hits))
    return grooves
