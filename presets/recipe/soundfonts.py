"""Samples the notes and drums of a SoundFont, one at a time, with FluidSynth."""

import subprocess
import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile

from rtsep.learn.synth.sampler import Instrument, Kit, trimmed
from rtsep.learn.synth.studio import RATE

DRUM_KEYS = {
    "kick": (35, 36),
    "snare": (38, 40, 37, 39),
    "hat": (42, 44),
    "open_hat": (46,),
    "ride": (51, 59, 53),
    "crash": (49, 57, 55, 52),
    "tom": (41, 43, 45, 47, 48, 50),
    "percussion": (54, 56, 60, 61, 62, 63, 64, 65, 66, 69, 70, 75, 76, 82),
}
"""General MIDI's keys for each drum."""

_SLOT_S = 2.5


def instruments(font: Path, programs: list[int]) -> dict[int, Instrument]:
    """Sample each General MIDI program across its range."""
    keys = [
        (program, key, 100 if key % 2 else 80)
        for program in programs
        for key in (range(28, 58, 5) if 32 <= program < 40 else range(40, 90, 7))
    ]
    found: dict[int, Instrument] = {}
    for (program, key, _), wave in _sample(font, 0, keys).items():
        found.setdefault(program, []).append((key, wave))
    return found


def kits(font: Path, program: int, channel: int = 9) -> list[Kit]:
    """Sample a drum program as two kits, one for each of its kicks and snares."""
    keys = [
        (program, key, velocity)
        for drum, drum_keys in DRUM_KEYS.items()
        for key in drum_keys
        for velocity in ((50, 90, 120) if drum in ("snare", "kick") else (105,))
    ]
    waves = _sample(font, channel, keys)
    found = []
    for variant in (0, 1):
        kit = {}
        for drum, drum_keys in DRUM_KEYS.items():
            chosen = drum_keys if drum in ("tom", "percussion") else drum_keys[variant:][:1]
            kit[drum] = [wave for (_, key, _), wave in waves.items() if key in chosen]
        found.append({drum: takes for drum, takes in kit.items() if takes})
    sticks = [wave for (_, key, _), wave in waves.items() if key == 37]
    return [*found, {"snare": sticks}] if sticks and program == 0 else found


def _sample(
    font: Path, channel: int, keys: list[tuple[int, int, int]]
) -> dict[tuple[int, int, int], np.ndarray]:
    """Play each (program, key, velocity) alone. Those that the font leaves silent are left out."""
    song = mido.MidiFile(ticks_per_beat=500)  # At the default tempo a tick is then 1 ms.
    track = song.add_track()
    for program, key, velocity in keys:
        track += [
            mido.Message("program_change", channel=channel, program=program),
            mido.Message("note_on", channel=channel, note=key, velocity=velocity, time=50),
            mido.Message("control_change", channel=channel, control=120, time=2400),
            mido.Message("note_off", channel=channel, note=key, time=50),
        ]
    with tempfile.TemporaryDirectory() as folder:
        midi, wav = Path(folder, "notes.mid"), Path(folder, "notes.wav")
        song.save(midi)
        options = ["-niq", "-R0", "-C0", "-Ofloat", f"-r{RATE}", f"-F{wav}"]
        subprocess.run(["fluidsynth", *options, font, midi], check=True, capture_output=True)
        audio = soundfile.read(wav, dtype="float32")[0].mean(axis=1)
    waves = {}
    for slot, sampled in enumerate(keys):
        wave = audio[int((slot * _SLOT_S + 0.03) * RATE) :][: int(2.4 * RATE)]
        if np.abs(wave).max() > 1e-3:
            waves[sampled] = trimmed(wave)
    return waves
