"""Pins the engine's sound: what each stage and each latency makes of one short piece.

When a change of the sound is meant, or the weights are new, renew the pins and commit them with it:

    python -m tests.pins
"""

import numpy as np

import rtsep
from rtsep.engine import new_core
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from tests.support import ROOT, read

FILE = ROOT / "tests/data/pins.npz"
RATE, STEP = 44100, 128
LATENCIES = ("monitor", "live", "studio", "offline")
DRUMS, BAND = np.split(read(ROOT / "tests/data/piece.flac"), 2)
"""The start of the demo. It is kept as a file, as another NumPy may round its synthesis."""
MIXTURE = DRUMS + BAND

KNOBS = {"kick_db": -6, "snare_db": -30, "decay": 0.7, "sharpness": 1.2}
"""Off their defaults, so that every stage has work to do."""
PINNED_STEPS = range(202, MIXTURE.shape[1] // STEP, 164)
"""Stages are read after so many steps. Each is 2 past a multiple of 4, so that the last two steps
have run both the LSTM's trunk and the look-ahead branch."""
_TOLERANCE = 1e-3
"""Of a row's own size. Rounding is a thousand times less."""


def stage_outputs(core):
    """Each stage's newest output, in the order of the signal path. A row is judged by itself."""
    m = core.state["memory"]
    fine, slot = m["fine"], (m["steps"] - 1) % 16
    sights, recall = fine["sights"], fine["recall"]
    found = {
        "lowband": fine["low"][:2],
        "stereo": m["past_width"][slot][None],
        "spectra": m["views"].reshape(6, 48),
        "genre": m["blend"][None],
        "nmf": m["activations"].reshape(2, -1),
        "constraints": m["held"].reshape(2, -1),
        "wiener": m["parts"],
        "band_gru": m["refined"],
        "features of the mixture, low": sights["cues"][:, :32, :24].swapaxes(0, 1),
        "features of the mixture, high": sights["cues"][:, :32, 32:44].swapaxes(0, 1),
        "subband_lstm, trunk": sights["context"],
        "similarity, query": recall["guide"][None, :192],
        "similarity, search": recall["mean"][:2],
        "features of the neighbours, low": sights["cues"][:, 32:, :24].swapaxes(0, 1),
        "features of the neighbours, high": sights["cues"][:, 32:, 32:44].swapaxes(0, 1),
        "subband_lstm, heads": sights["outputs"],
        "similarity, history": recall["drums"][:2, m["steps"] * 8 :][:, :16],
        "band_mask": m["mask"][None],
        "kit_pieces": m["masks"],
        "low_correction": m["corrections"][:, :2, : 2 * STEP],
        "filtering": m["ready"][:, :2, :STEP],
    }
    return {stage: rows.reshape(len(rows), -1).copy() for stage, rows in found.items()}


def core_at(steps):
    """A `live` engine that has heard so many steps of the piece."""
    core = new_core(RATE, 2, "live", dictionaries.load("auto"), KNOBS)
    core.separate(MIXTURE[:, : steps * STEP])
    return core


def measure_stages():
    """For each stage, (pinned steps, rows, values)."""
    core, done, readings = core_at(0), 0, []
    for steps in PINNED_STEPS:
        core.separate(MIXTURE[:, done * STEP : steps * STEP])
        readings.append(stage_outputs(core))
        done = steps
    return {stage: np.array([reading[stage] for reading in readings]) for stage in readings[0]}


def measure_latency(latency):
    """Every 16th sample of the drums with the default dictionary, and the SDR of them all."""
    drums = rtsep.Separator(latency=latency).split(MIXTURE, RATE).drums
    return drums[:, ::16], sdr_db(DRUMS, drums)


def first_change(found, steps=slice(None)):
    """Names the earliest stage whose output is not as pinned, or is None. Later ones follow it."""
    pinned = np.load(FILE)
    for stage, rows in found.items():
        wanted = pinned[stage][steps]
        error, size = (np.sqrt(np.square(x).sum(axis=(0, 2))) for x in (rows - wanted, wanted))
        if changed := np.flatnonzero(~(error <= _TOLERANCE * size + 1e-9)).tolist():
            return (
                f"the stage `{stage}` has changed, in rows {changed}. "
                "If that is meant, run: python -m tests.pins"
            )
    return None


def renew():
    pins = measure_stages()
    for latency in LATENCIES:
        pins[latency], pins[f"{latency} SDR"] = measure_latency(latency)
        print(f"{latency}: {pins[f'{latency} SDR']:.2f} dB")
    np.savez_compressed(FILE, **pins)


if __name__ == "__main__":
    renew()
