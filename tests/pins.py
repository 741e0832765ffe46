"""Pins the engine's sound: what each stage and each latency makes of one short piece.

When a change of the sound is meant, or the weights are new, renew the pins and commit them with it:

    python -m tests.pins
"""

import numpy as np

import rtsep
from rtsep.dsp.analysis.low_spectra import BINS
from rtsep.dsp.analysis.lowband import PER_STEP
from rtsep.dsp.base.records import View
from rtsep.dsp.constants import RECENT_STEPS
from rtsep.dsp.model import features
from rtsep.dsp.model.features.high import SUBBANDS
from rtsep.dsp.model.features.rows import OF_MIXTURE
from rtsep.dsp.model.similarity.search import QUERY_SPAN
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
PINNED_STEPS = range(203, MIXTURE.shape[1] // STEP, 164)
"""Stages are read after so many steps."""
BUSY_STEPS = 4
"""Any four steps run all of the LSTM's trunk, and the look-ahead branch."""
_TOLERANCE = 1e-3
"""Of a row's own size. Rounding is a thousand times less."""
_ROW_NAMES = {
    "features of the mixture, low": features.low.ROWS.names,
    "features of the mixture, high": features.high.ROWS.names,
    "features of the neighbours, low": features.low.ROWS.names[OF_MIXTURE:],
    "features of the neighbours, high": features.high.ROWS.names[OF_MIXTURE:],
}


def stage_outputs(core):
    """Each stage's newest output, in the order of the signal path. A row is compared by itself."""
    s = View(core.state).stages
    branches, similar = s.branches, s.similarity
    low = branches.features.low.values[..., :BINS].swapaxes(0, 1)
    high = branches.features.high.values[..., :SUBBANDS].swapaxes(0, 1)
    slot = (s.steps - 1) % RECENT_STEPS
    found = {
        "lowband": s.lowband.samples[:2],
        "stereo": s.stereo.widths[slot][None],
        "spectra": s.spectra.bands,
        "genre": s.genre.blend[None],
        "nmf": s.nmf.activations.reshape(2, -1),
        "constraints": s.constraints.activations.reshape(2, -1),
        "wiener": np.vstack([s.wiener.pieces[slot], s.wiener.harmonic]),
        "band_gru": s.band_gru.logits,
        "features of the mixture, low": low[:OF_MIXTURE],
        "features of the mixture, high": high[:OF_MIXTURE],
        "subband_lstm, trunk": s.subband_lstm.contexts,
        "similarity, query": similar.search.query[None, :QUERY_SPAN],
        "similarity, search": similar.neighbours.samples[:2],
        "features of the neighbours, low": low[OF_MIXTURE:],
        "features of the neighbours, high": high[OF_MIXTURE:],
        "subband_lstm, heads": branches.heads.outputs,
        "similarity, history": similar.history.drums[:2, s.steps * PER_STEP :][:, : 2 * PER_STEP],
        "band_mask": s.band_mask.mask[None],
        "kit_pieces": np.stack([s.kit_pieces.drum_mask, s.kit_pieces.change_mask]),
        "low_correction": np.stack(
            [x.low_correction.audio[:2, : 2 * STEP] for x in (s.drums, s.change)]
        ),
        "filtering": np.stack([x.filtering.ready[:2, :STEP] for x in (s.drums, s.change)]),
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
            changed = (
                [_ROW_NAMES[stage][row] for row in changed] if stage in _ROW_NAMES else changed
            )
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
