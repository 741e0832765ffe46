"""The rule on volume, by the gain that reaches the output of the real callback."""

import socket
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from rtsep.live.ports.osc import Osc
from rtsep.live.ui import keys, status
from rtsep.live.ui.phone import Phone
from rtsep.store import rigs
from tests.live import deck
from tests.live.ports.test_osc import build_msg
from tests.support import tone, write_preset

VOLUME, THRU, DRUMS, BAND = GAINS = ("output_db", "thru_db", "drums_db", "harmonic_db")
FADER, MUTE, DIM, PEDAL = (dict(zip(GAINS, range(n, n + 4), strict=True)) for n in (1, 11, 21, 31))
MAP = "".join(
    f"[[midi.map]]\nknob = '{name}'\ncc = {FADER[name]}\n"
    f"[[midi.map]]\nknob = '{name}'\nnote = {MUTE[name]}\n"
    f"[[midi.map]]\nknob = '{name}'\nnote = {DIM[name]}\nvalue = -30\n"
    f"[[midi.map]]\nknob = '{name}'\nnote = {PEDAL[name]}\nvalue = -12\nmode = 'momentary'\n"
    for name in GAINS
)
GAIN = "[[effects.{}]]\neffect = 'Gain'\ngain_db = {}\n"
PRESETS = {
    "plain": "",
    "no-drums": "[knobs]\ndrums_db = -60\n",
    "no-band": "[knobs]\nbalance = 1\n",
    "quiet": "[knobs]\noutput_db = -6\n",
    "loud": "[knobs]\noutput_db = 9\n",
    "both-up": "[knobs]\ndrums_db = 6\nharmonic_db = 6\n",
    "both-down": "[knobs]\ndrums_db = -9\nharmonic_db = -15\n",
    "cut": GAIN.format("output", -20),
    "stems-cut": GAIN.format("drums", -9) + GAIN.format("harmonic", -9),
    "boost": GAIN.format("output", 9),
}
SILENT = -96
"""Lower than this, the rounding of the bypass's gain would pass 0.02 dB."""


@pytest.fixture(autouse=True)
def files(home, monkeypatch):
    deck.in_threads(monkeypatch)
    home.mkdir()
    deck.write("a.wav", tone(220, seconds=1, channels=2))
    for name, text in PRESETS.items():
        write_preset(text + MAP, home / f"{name}.toml")


class Box:
    """A host with every view, whose stems and thru are known signals."""

    def __init__(self, preset="plain"):
        self.host = None
        self.start(preset)

    def start(self, preset=None):
        """As after a power cut, with a saved rig."""
        if self.host:
            rigs.save_levels(self.desk.levels())
            deck.opened.pop().effects.pool.close()
        preset = preset or self.desk.preset.name
        levels = {"levels": rigs.load_levels() if self.host else None}
        self.host = deck.load(Path("a.wav"), preset=preset, latency="live", thru="1", more=levels)
        self.desk, self.keys = self.host.desk, keys.Keys(self.host)
        with socket.socket() as unused:
            self.osc = Osc(self.host, unused)
        self.phone = Phone(self.host, status.Monitor(self.host), self.host.programs.offered())

    def heard(self):
        """In dB: of the drums, the band and the thru channel."""
        gains_db = 20 * np.log10(deck.gains(self.host) + 1e-9)
        return dict(zip((DRUMS, BAND, THRU), gains_db.clip(SILENT), strict=True))

    def volumes(self):
        """The band's volume is that of its louder stem, as no test boosts one alone."""
        heard = self.heard()
        return np.array([max(heard[DRUMS], heard[BAND]), heard[THRU]])

    def send(self, address, *values):
        self.osc.receive(build_msg(f"/rtsep/{address}", values).dgram, ("127.0.0.1", 9))

    def press(self, name, key):
        while self.keys.selected != name:
            self.keys.press("down")
        self.keys.press(key)

    def note(self, number, *velocities):
        for velocity in velocities or (127, 0):
            self.host.moves.feed([0x90, number, velocity])

    def switch(self, preset):
        self.send("preset", preset)
        deck.settle(self.host)
        assert self.phone.state()["preset"] == preset

    def toggle_mute(self, view, name):
        """As a hand would, by what the view shows."""
        is_lit = self.strip(name)["muted"]
        if view == "keys":
            self.press(name, "m")
        elif view == "midi":
            self.note(MUTE[name])
        elif view == "osc":
            self.send(f"{name}/mute", int(not is_lit))
        else:
            self.phone.obey("mute", name, not is_lit)

    def strip(self, name):
        return next(knob for knob in self.phone.state()["knobs"] if knob["name"] == name)


views = st.sampled_from(["keys", "midi", "osc", "phone"])
gains = st.sampled_from(GAINS)
presets = st.sampled_from([*PRESETS])


class Stage(RuleBasedStateMachine):
    """Every rule but `raise_a_fader` and `undo` must leave both volumes no higher."""

    def __init__(self):
        super().__init__()
        self.box = Box()
        self.last = self.highest = self.box.volumes()

    @invariant()
    def nothing_but_the_player_has_raised_the_volume(self):
        now = self.box.volumes()
        assert (now <= self.last + 0.02).all(), (self.last, now)
        self.last = now

    @invariant()
    def every_view_shows_what_is_heard(self):
        box = self.box
        heard, by_osc, on_screen = box.heard(), box.osc.state(), status.values(box.host)
        shown_db = {}
        for name in GAINS:
            strip = box.strip(name)
            assert strip["muted"] == by_osc[f"/rtsep/{name}/mute"] == (on_screen[name] == "silent")
            shown_db[name] = -np.inf if strip["muted"] else by_osc[f"/rtsep/{name}"]
            if not strip["muted"]:
                assert (
                    strip["text"] == on_screen[name] and f"{shown_db[name]:+.1f}" in strip["text"]
                )
        assert heard[THRU] == pytest.approx(max(shown_db[THRU], SILENT), abs=0.02)
        if not (box.desk.preset.effects or by_osc["/rtsep/bypass"] or by_osc["/rtsep/balance"]):
            for stem in (DRUMS, BAND):
                wanted_db = max(shown_db[VOLUME] + shown_db[stem], SILENT)
                assert heard[stem] == pytest.approx(wanted_db, abs=0.05)

    @rule(view=views, name=gains, by_db=st.integers(1, 70))
    def lower_a_fader(self, view, name, by_db):
        box = self.box
        if view == "keys":
            box.press(name, "left")
        elif view == "midi":  # From wherever it stood, which may be far above the knob.
            box.host.midi.mapper.let_go()
            for value in range(62, 60 - min(by_db, 60), -2):
                box.host.moves.feed([0xB0, FADER[name], value])
        elif view == "osc":
            box.send(name, max(box.osc.state()[f"/rtsep/{name}"] - by_db, -60))
        else:
            box.phone.obey("drag", name, -by_db / 70)
            box.phone.obey("release", name, 0)

    @rule(name=gains, db=st.integers(-50, 0))
    def raise_a_fader(self, name, db):
        self.box.send(name, db)
        self.last = self.box.volumes()
        self.highest = np.zeros(2)  # Under a mute or a dim, what comes back has been raised.
        if not any(c.is_muted or c.holds for c in map(self.box.desk.control, GAINS)):
            self.highest = self.last

    # A plugin that an earlier test loaded may have turned subnormal numbers off.
    @rule(name=gains, share=st.floats(-0.3, 0.3, allow_subnormal=False))
    def scroll_over_a_fader(self, name, share):
        self.box.phone.obey("drag", name, share)
        self.box.phone.obey("cancel", name, 0)

    @rule(view=views, name=gains)
    def mute(self, view, name):
        if not self.box.strip(name)["muted"]:
            self.box.toggle_mute(view, name)

    @rule(name=gains, is_pedal=st.booleans())
    def dim(self, name, is_pedal):
        if is_pedal:
            self.box.note(PEDAL[name], 127)
        elif -30 not in self.box.desk.control(name).holds:
            self.box.note(DIM[name])

    @rule(view=views, name=gains)
    def undo(self, view, name):
        box = self.box
        if box.strip(name)["muted"]:
            box.toggle_mute(view, name)
        elif -30 in box.desk.control(name).holds:
            box.note(DIM[name])
        else:
            box.note(PEDAL[name], 0)
        self.last = box.volumes()
        assert (self.last <= self.highest + 0.02).all(), (self.highest, self.last)

    @rule(name=gains, on_phone=st.booleans())
    def reset(self, name, on_phone):
        if self.box.desk.preset.name != "both-up":
            self.box.phone.obey("reset", name, 0) if on_phone else self.box.press(name, "0")

    @rule(view=st.sampled_from(["keys", "osc", "phone"]))
    def toggle_bypass(self, view):
        box, wanted = self.box, not self.box.phone.state()["bypass"]
        if view == "keys":
            box.keys.press("b")
        elif view == "osc":
            box.send("bypass", int(wanted))
        else:
            box.phone.obey("bypass", "", wanted)
        assert box.phone.state()["bypass"] == wanted

    @rule(preset=presets)
    def switch_preset(self, preset):
        self.box.switch(preset)

    @rule(preset=st.none() | presets)
    def restart(self, preset):
        self.box.start(preset)
        if not preset:
            assert self.box.volumes() == pytest.approx(self.last, abs=0.02)


@pytest.mark.parametrize("examples", [6, pytest.param(40, marks=pytest.mark.slow)])
def test_the_volume_rises_only_when_the_player_raises_it(examples):
    run_state_machine_as_test(
        Stage, settings=settings(max_examples=examples, stateful_step_count=30)
    )


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("name", GAINS)
def test_unmuting_a_fader_that_was_pulled_to_the_bottom_brings_it_where_it_was(name, restarts):
    box = Box()
    box.send(name, -34)
    before = box.heard()
    box.send(name, -60)
    if restarts:
        box.start()
    assert box.strip(name)["muted"]
    box.toggle_mute("phone", name)
    assert box.heard() == pytest.approx(before, abs=0.01) and min(before.values()) < -33.9


def test_a_dim_is_shown_lasts_through_a_restart_and_never_unmutes():
    box = Box()
    box.send(VOLUME, -5)
    box.note(DIM[VOLUME])
    box.start()
    assert box.heard()[BAND] == pytest.approx(-30, abs=0.01)
    assert box.strip(VOLUME)["text"] == "dim -30.0 dB"
    box.note(DIM[VOLUME])
    assert box.heard()[BAND] == pytest.approx(-5, abs=0.01)
    box.toggle_mute("phone", VOLUME)
    for _ in range(2):
        box.note(DIM[VOLUME])
        assert box.heard()[BAND] == SILENT


@pytest.mark.parametrize(
    ("preset", "drums_db", "band_db"),
    [("plain", -18, -18), ("no-drums", SILENT, -18), ("in-ear", -24, -28), ("both-down", -18, -24)],
)
def test_a_cut_that_both_stems_share_carries_over_and_through_bypass(preset, drums_db, band_db):
    box = Box()
    for stem in (DRUMS, BAND):
        box.send(stem, -18)
    for _ in range(3):  # It neither creeps up nor winds down.
        box.switch(preset)
        assert box.heard() == pytest.approx({DRUMS: drums_db, BAND: band_db, THRU: 0}, abs=0.01)
    box.send("bypass", 1)
    level_db = max(drums_db, band_db)
    assert box.heard() == pytest.approx({DRUMS: level_db, BAND: level_db, THRU: 0}, abs=0.01)


def test_the_bypass_keeps_a_volume_that_is_lower_than_any_one_fader_goes():
    box = Box()
    for name in (VOLUME, DRUMS, BAND):
        box.send(name, -35)
    box.send("bypass", 1)
    assert box.heard() == pytest.approx({DRUMS: -70, BAND: -70, THRU: 0}, abs=0.01)


def test_after_a_restart_the_preset_and_its_levels_agree():
    box = Box("no-drums")
    box.switch("plain")
    box.send(DRUMS, 5)
    box.start("no-drums")
    assert box.heard() == pytest.approx({DRUMS: SILENT, BAND: 0, THRU: 0}, abs=0.01)
