"""Gathers kits, instruments, stems and MIDI songs, split into training and held-out material.

Training material is permissively licensed throughout. The held-out side shares no kit, SoundFont,
MIDI song, singer or stem with it. It includes GPL kits, which are only ever measured on.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import mido
import numpy as np
import soundfile
import soxr

from presets.recipe import soundfonts
from rtsep.learn.synth import voices
from rtsep.learn.synth.sampler import Instrument, Kit, drum_named, trimmed
from rtsep.learn.synth.score import Hit, Note, Part, Score
from rtsep.learn.synth.studio import RATE

_SHARE = Path("/usr/share")
_PROGRAMS = {
    "bass": [32, 33, 34, 35, 36, 37],
    "synth_bass": [38, 39],
    "guitar": [24, 25, 26, 27, 28],
    "driven": [27, 28, 29, 30],
    "keys": [0, 1, 2, 3, 4, 5, 7, 11, 16, 17, 18],
    "synth_keys": [62, 80, 81, 84, 87, 90],
    "pad": [19, 21, 48, 49, 50, 52, 89, 91],
    "lead": [22, 26, 29, 40, 42, 56, 57, 61, 65, 66, 71, 73],
    "folk": [12, 15, 45, 46, 75, 104, 105, 107, 108, 110],
}
_HELD_OUT_STEMS = (
    r"lithium-(bg)?vox|librispeech-5703|rubidium|guitar-fs|sorohanro|Feelings|-(67|90)bpm"
)
_HELD_OUT_ACOUSTIC = (
    "BJA_Pacific",
    "ColomboAcousticDrumkit",
    "ForzeeStereo",
    "Millo_MultiLayered2",
    "Millo_MultiLayered3",
)


class Groove(NamedTuple):
    """A drummer's performance, which starts on a bar line."""

    genre: str
    sixteenth_s: float
    hits: list[Hit]


class Loop(NamedTuple):
    """Whole bars of recorded drums, as (2, frames). `sixteenth_s` is 0 where it is not known."""

    genre: str
    sixteenth_s: float
    audio: np.ndarray


@dataclass
class Material:
    """Kits are filed as acoustic or electronic, instruments by role, and stems by kind."""

    kits: dict[str, list[Kit]] = field(default_factory=lambda: defaultdict(list))
    instruments: dict[str, list[Instrument]] = field(default_factory=lambda: defaultdict(list))
    stems: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    songs: list[Score] = field(default_factory=list)
    grooves: list[Groove] = field(default_factory=list)
    loops: list[Loop] = field(default_factory=list)
    responses: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    """Of rooms and of cabinets."""
    drumless: list[np.ndarray] = field(default_factory=list)
    """Finished records with no drums, as (2, frames)."""

    def copy(self) -> "Material":
        """With lists of its own to add to. The audio is shared."""

        def own(shelves: Any) -> Any:
            if isinstance(shelves, list):
                return list(shelves)
            return defaultdict(list, {name: list(shelf) for name, shelf in shelves.items()})

        return Material(**{name: own(shelves) for name, shelves in vars(self).items()})


def gather(corpus: Path, *, held_out: bool) -> Material:
    material = Material()
    (_add_held_out_sounds if held_out else _add_training_sounds)(material, corpus)
    guitars = sorted(_SHARE.glob("games/fretsonfire/data/songs/sectoid/*/guitar.ogg"))
    stems = {kind: sorted((corpus / kind).iterdir()) for kind in ("drums", "pitched", "voice")}
    for kind, paths in (stems | {"driven": guitars}).items():
        for path in paths:
            if bool(re.search(_HELD_OUT_STEMS, str(path))) == held_out:
                material.stems[kind].append(read(path))
    for index, path in enumerate(sorted(corpus.glob("midi/*.mid"))):
        if (index % 6 == 0) == held_out and (song := _read_song(path)).hits:
            material.songs.append(song)
    return material


def _add_training_sounds(material: Material, corpus: Path) -> None:
    kits, rng = material.kits, np.random.default_rng(0)
    for folder in sorted((corpus / "hits").iterdir()):
        named = [(f"{path.parent.name}/{path.stem}", path) for path in folder.glob("*/*")]
        if folder.name in ("muldjord", "gogodze"):
            kits["acoustic"] += kits_of(named, layered=True) * 3
        else:
            acoustic = folder.name in ("karoryfer", "freesound")
            kits["acoustic" if acoustic else "electronic"] += kits_of(named, layered=False)
    for kind, names in (
        ("acoustic", "drum_|tabla_"),
        ("electronic", "bd_|sn_|elec_.*(snare|kick)"),
    ):
        paths = [path for path in _SHARE.glob("sonic-pi/samples/*") if re.match(names, path.name)]
        kits[kind] += kits_of([(path.stem, path) for path in paths], layered=False)
    kits["electronic"] += _hydrogen_kits("Audiophob")
    for font in ("sf2/FluidR3_GM.sf2", "sf3/MuseScore_General_Full.sf3"):
        _add_soundfont(material, _SHARE / "sounds" / font)
        for program in (0, 8, 16, 24, 25, 32, 40):
            kind = "electronic" if program in (24, 25) else "acoustic"
            kits[kind] += soundfonts.kits(_SHARE / "sounds" / font, program)
    kits["synthetic"] = [voices.kit(rng) for _ in range(150)]
    for role in ("bass", "guitar", "keys", "pad", "lead"):
        material.instruments[f"made_{role}"] = [voices.instrument(rng, role) for _ in range(30)]
    # These libraries name their notes as written for the instrument, not as they sound.
    for name, shift, roles in (
        ("bass", -12, ["bass"] * 6),
        ("guitar", 0, ["guitar"] * 4 + ["driven"] * 8),
        ("sax", 12, ["lead"] * 3),
    ):
        paths = sorted((corpus / "notes" / name).iterdir())
        notes = [(_pitch(path.stem) + shift, trimmed(read(path))) for path in paths]
        for role in roles:
            material.instruments[role].append(notes)


def _add_held_out_sounds(material: Material, corpus: Path) -> None:
    _add_soundfont(material, _SHARE / "sounds/sf2/TimGM6mb.sf2")
    for name in _HELD_OUT_ACOUSTIC:
        material.kits["acoustic"] += _hydrogen_kits(name)
    for font in ("Black_Pearl_4_LV2.sf2", "Red_Zeppelin_4_LV2.sf2"):
        material.kits["acoustic"] += soundfonts.kits(_SHARE / "sounds/sf2" / font, 0, channel=0)[:1]
    for name in ("ElectricEmpireKit", "HardElectro1"):
        material.kits["electronic"] += _hydrogen_kits(name)


def _add_soundfont(material: Material, font: Path) -> None:
    sampled = soundfonts.instruments(font, sorted(set().union(*_PROGRAMS.values())))
    for role, programs in _PROGRAMS.items():
        material.instruments[role] += [sampled[program] for program in programs]


def _hydrogen_kits(name: str) -> list[Kit]:
    folder = _SHARE / "hydrogen/data/drumkits" / name
    kits: list[Kit] = []
    for instrument in ElementTree.parse(folder / "drumkit.xml").iterfind(".//{*}instrument"):
        drum = drum_named(instrument.findtext("{*}name") or "")
        paths = [folder / file.text for file in instrument.iterfind(".//{*}filename") if file.text]
        paths = [path for path in paths if path.is_file()]
        if drum and paths:
            kits.append({drum: [trimmed(read(path)[: 3 * RATE]) for path in paths]})
    return kits


def kits_of(named: list[tuple[str, Path]], *, layered: bool) -> list[Kit]:
    """One-drum kits. With `layered`, files that differ only in their numbers are one drum."""
    takes: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for name, path in sorted(named, key=lambda item: re.sub(r"\d+", _padded, item[0])):
        if drum := drum_named(name):
            group = re.sub(r"\d+", "", name) if layered else name
            takes[drum, group].append(trimmed(read(path)))
    return [{drum: waves} for (drum, _), waves in takes.items()]


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(4)


def _pitch(name: str) -> int:
    note = name.split("-")[1]
    return "c.d.ef.g.a.b".index(note[0]) - (note[1] == "b") + 12 * (int(note[-1]) + 1)


def read(path: Path) -> np.ndarray:
    audio, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return np.asarray(soxr.resample(audio.mean(axis=1), rate, RATE))


def _read_song(path: Path) -> Score:
    drum_of = {key: drum for drum, keys in soundfonts.DRUM_KEYS.items() for key in keys}
    hits, programs, now = [], [0] * 16, 0.0
    notes: dict[tuple[int, int], list[Note]] = defaultdict(list)
    held: dict[tuple[int, int], tuple[float, float]] = {}
    for message in mido.MidiFile(path, clip=True):
        now += message.time
        if message.type == "program_change":
            programs[message.channel] = message.program
        elif message.type in ("note_on", "note_off"):
            channel, key = message.channel, message.note
            if (channel, key) in held:
                start, velocity = held.pop((channel, key))
                notes[channel, programs[channel]].append(Note(start, now - start, key, velocity))
            if message.type == "note_on" and message.velocity:
                if channel != 9:
                    held[channel, key] = now, message.velocity / 127
                elif key in drum_of:
                    hits.append(Hit(now, drum_of[key], message.velocity / 127))
    roles = ["keys"] * 24 + ["guitar"] * 5 + ["driven"] * 3 + ["bass"] * 8 + ["pad"] * 16
    roles += ["lead"] * 32 + ["pad"] * 24
    parts = [Part(roles[program], own) for (_, program), own in notes.items() if program < 112]
    return Score(hits, parts)
