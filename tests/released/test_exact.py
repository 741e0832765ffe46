"""The first two releases' levels, timing and stored knobs, exactly.

Their recordings can be held only loosely, as the separation has changed since. So here what they
stored is set beside today's separation, with each knob and time written out.
"""

from itertools import pairwise

import numpy as np
import pedalboard
import pytest

import rtsep
from rtsep.dsp.constants import MIX
from rtsep.dsp.faders import Faders
from rtsep.engine import new_core
from rtsep.metrics import sdr_db
from rtsep.store import dictionaries
from tests.released.freeze import PLUGIN_KNOBS, RATE, TAKE_RENDER
from tests.released.frozen import Release
from tests.support import read

FIRST, SECOND = Release("0.1.0"), Release("0.2.0")
STAGE_KNOBS = {"drums_db": 3, "cymbals_db": -6}


@pytest.fixture
def render(cli, tmp_path, monkeypatch, home):
    def run(release, *flags):
        release.bring_back_its_presets(home)
        monkeypatch.chdir(release.folder)
        assert cli("render", "dry.wav", "-o", tmp_path / "a.wav", *TAKE_RENDER, *flags)[0] == 0
        return read(tmp_path / "a.wav")

    return run


def performed(release, latency, moves, *, quick=False, hall=None):
    """moves: the knobs, by the second at which they are set. "wet" is the hall's.

    Where `decay` is set, that is a change of preset, which brings its dictionary anew.
    """
    dictionary = dictionaries.load(release.folder / "tonight.npz")
    core = new_core(RATE, 1, latency, dictionary, moves.pop(0))
    faders, delay = Faders(core.knobs, RATE, quick=quick), core.latency_samples
    dry = np.pad(release.dry, [(0, 0), (0, delay)])
    core.separate(dry[:, :delay])
    edges = [delay, *(round(seconds * RATE) + delay for seconds in moves), dry.shape[1]]
    out = []
    for knobs, (start, end) in zip([{}, *moves.values()], pairwise(edges), strict=True):
        if "wet" in knobs:
            hall.wet_level = knobs.pop("wet")
        if "decay" in knobs:
            core.use(dictionary)
        core.set(knobs)
        tracks = core.separate(dry[:, start:end])
        if hall:
            tracks[2] = hall(tracks[2], RATE, reset=False)
        faders.fade(tracks)
        out.append(tracks[MIX])
    return np.hstack(out)


def test_the_first_releases_take_up_to_its_change_of_preset_and_after_it(render):
    out = render(FIRST, "--latency", "studio")
    moves = {
        0: STAGE_KNOBS | {"output_db": -3},
        0.2: {"drums_db": 2.578706},
        0.3: {"wet": 0.6},
        0.4: {"kick_db": -60},
        0.5: {"harmonic_db": -9},
        0.7: {"drums_db": -60, "harmonic_db": 0, "kick_db": 0, "cymbals_db": 0, "decay": 0.65},
    }
    before = performed(FIRST, "studio", dict(moves), hall=pedalboard.Reverb(wet_level=0.2))
    after = performed(FIRST, "studio", {time: moves[time] for time in moves if time != 0.3})
    # pedalboard glides to a new wet level in steps that depend on where its blocks begin.
    assert sdr_db(before[:, :11200], out[:, :11200]) > 80
    assert sdr_db(after[:, 12800:], out[:, 12800:]) > 80


def test_the_second_releases_take(render):
    moves = {
        0: {},
        0.36: {"drums_db": 6.644628},
        0.69604: {"snare_db": -18.495762},
        1.05604: {"drums_db": -60, "snare_db": 0, "decay": 0.65},
        1.37604: {"drums_db": -7.21575},
    }
    assert sdr_db(performed(SECOND, "live", moves, quick=True), render(SECOND)) > 80


@pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda release: release.version)
def test_a_preset(release):
    by_hand = rtsep.Separator(
        latency="monitor",
        dictionary=release.folder / "tonight.npz",
        harmonic=pedalboard.Reverb(wet_level=0.2),
        **STAGE_KNOBS,
    )
    stored = rtsep.Separator(release.folder / "stage.toml")
    assert np.array_equal(stored(release.dry, RATE), by_hand(release.dry, RATE))


def test_the_knobs_in_pickles():
    first, second = FIRST.unpickled(), SECOND.unpickled()
    assert repr(first["engine"]) == "Engine(16000, channels=1, latency='live', snare_db=-4.0)"
    assert repr(first["separator"]).startswith(
        "Separator(preset='stage', latency='monitor', drums_db=3.0, h"
    )
    assert repr(second["engine"]) == "Engine(16000, channels=1, latency='studio', kick_db=-9.0)"
    assert repr(second["playing"]) == "Engine(16000, channels=1, latency='live', drums_db=-12.0)"
    assert repr(second["separator"]).startswith(
        "Separator(preset='stage', latency='offline', drums_db=3.0, cymbals_db=-6.0, recall=0.75, h"
    )
    assert (second["chain"][0].gain_db, second["chain"][1].drums_db) == (-3, 6)


def test_the_knobs_in_the_plugins_state(compiler):
    plugin, dry = rtsep.Separator().as_plugin(), SECOND.dry
    plugin.raw_state = (SECOND.folder / "plugin-state.bin").read_bytes()
    assert sdr_db(rtsep.Separator(**PLUGIN_KNOBS)(dry, RATE), plugin(dry, RATE)) > 90
