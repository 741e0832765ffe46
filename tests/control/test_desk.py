"""The desk on stage. tests/live/test_volume.py holds its rule on volume."""

import io

import numpy as np
import pytest

from rtsep import Engine
from rtsep.control import midi_files, midi_learn
from rtsep.control.feedback import Feedback
from rtsep.control.midi_files import Event
from rtsep.control.recognition import Listener, recognise
from rtsep.control.settings import Settings
from rtsep.store import presets
from tests.control.desks import load, stage
from tests.control.test_mapper import after, cc
from tests.support import mixture, read, tone, write_preset


def switch(desk, name):
    desk.switch(load(Settings.of("live"), name))


def learn(desk, knob, messages):
    listener = Listener(knob)
    listener.hear(messages, 0)
    return midi_learn.teach(desk.midi, listener, listener.hear([], 9))[0]


def test_a_controller_that_says_where_its_faders_are_raises_no_cut():
    desk = stage(output_db=-20, drums_db=-18, harmonic_db=-18)
    learn(desk, "output_db", cc(7, 125, 126, 127))
    desk.mapper.let_go()
    after(desk, *cc(7, 127), *cc(20, 64, 63), *cc(21, 100))
    assert [desk.get(name) for name in ("output_db", "drums_db", "harmonic_db")] == [-20, -18, -18]
    assert after(desk, *cc(20, 20, 64))[-1] == 0


def test_bypass_undoes_the_separation_and_keeps_the_volume_but_not_in_an_engine():
    desk, music = stage("in-ear", output_db=-20, bypass=True), mixture(48000, 1, 0.2)
    delay = desk.core.latency_samples
    assert np.allclose(desk.core.remix(music)[:, delay:], music[:, :-delay] / 10, atol=1e-7)
    desk.set("drums_db", 9)
    assert np.allclose(desk.core.remix(music)[:, delay:], music[:, :-delay] / 10, atol=1e-7)
    desk.set("bypass", 0)
    assert (desk.core.get("drums_db"), desk.core.get("cymbals_db")) == (9, -15)
    assert Engine(48000, 1, output_db=-20, bypass=True).process(tone(220)).max() == 0.25


def test_going_between_presets_does_not_wind_the_volume_down():
    desk, levels = stage(), []
    for name in ["in-ear", "default"] * 2:
        switch(desk, name)
        levels.append(desk.get("output_db"))
    assert levels == [-6] * 4


def test_in_ear_ignores_programs_unless_they_are_listed_and_elsewhere_one_leads_back():
    desk = stage()
    switch(desk, "in-ear")
    assert not any(d.program([0xC0, n]) for d in (desk, stage("in-ear")) for n in range(128))
    switch(desk, write_preset(presets.find("in-ear").read_text().partition("version = 1")[2]))
    assert desk.preset.name == "test" and desk.program([0xC0, 1]) is None
    own = write_preset("[midi]\nprograms = ['drumless', 'in-ear']")
    desk = stage(own)
    switch(desk, "in-ear")
    assert [desk.program([0xC0, n]) for n in range(4)] == ["drumless", "in-ear", own, None]
    assert stage("drumless").program([0xC0, 5]) is None


def test_a_reset_goes_to_the_presets_value_and_a_muted_knob_turns_from_its_old_one():
    desk = stage("in-ear", output_db=3, drums_db=-9)
    desk.reset("output_db", desk.preset_value("output_db"))
    desk.mute("drums_db", True)
    desk.turn("drums_db", 1)
    desk.mute("drums_db", False)
    assert (desk.get("output_db"), desk.get("drums_db")) == (-6, -8)
    desk.reset("drums_db", desk.preset_value("drums_db"))
    assert desk.get("drums_db") == 4


def test_a_learned_fader_finds_its_knob_and_lasts_unless_a_preset_maps_it():
    desk = stage("in-ear")
    learn(desk, "output_db", cc(20, 125, 126, 127))
    assert after(desk, *cc(20, 126, 100, 0), knob="output_db") == [-6, -6, -60]
    for again in (desk, stage("in-ear")):
        switch(again, "drums-only")
        again.set("output_db", -3)
        assert after(again, *cc(20, 0), knob="output_db") == [-60] and again.get("drums_db") == 0
    switch(desk, write_preset("[midi]\nmap = [{ knob = 'decay', cc = 20 }]"))
    assert [binding.knob for binding in desk.mapper.bindings] == ["decay"]


def nrpn(number, *data):
    chosen = [*cc(99, number // 128), *cc(98, number % 128)]
    return chosen + [[0xB0, n, value] for n, value in zip((6, 38), data, strict=False)]


@pytest.mark.parametrize(
    ("messages", "control"),
    [
        (cc(64, 127, 0), {"cc": 64, "mode": "toggle"}),
        (cc(80, 127), {"cc": 80, "mode": "toggle"}),
        (cc(80, *[127] * 5), {"cc": 80, "mode": "relative-1/127"}),
        (nrpn(300, 5, 9), {"nrpn": 300, "mode": "14-bit"}),
        (nrpn(7, 5), {"nrpn": 7}),
        ([[0x90, 104, 127], [0xE0, 1, 2], [0x90, 104, 0]], {"bend": True}),
        ([*cc(110, 127), *cc(7, 50, 51)], {"cc": 7}),
    ],
)
def test_learn_tells_real_controls_apart(messages, control):
    assert recognise(messages) == control | {"channel": 1}


def test_learn_waits_for_a_finger_that_rests_on_a_touch_fader():
    listener = Listener("drums_db")
    assert not listener.hear([[0x90, 104, 127]], 0) and not listener.hear([], 2)
    assert listener.hear([[0xE0, 1, 2]], 2.1) == {"bend": True, "channel": 1}


def test_a_learned_footswitch_toggles_beside_the_fader_and_a_momentary_one_holds():
    desk = stage(drums_db=3)
    assert learn(desk, "drums_db", cc(64, 127, 0)).description == "a button"
    assert after(desk, *cc(64, 127, 0, 127, 0, 127, 127), *cc(20, 0)) == [
        -60,
        -60,
        3,
        3,
        -60,
        3,
        -60,
    ]
    desk = stage(write_preset("[midi]\nmap = [{ knob = 'drums_db', cc = 64, mode = 'momentary' }]"))
    assert after(desk, *cc(64, 127, 0)) == [-60, 0]


def test_an_nrpn_moves_its_own_knob_alone():
    entries = "{ knob = 'drums_db', nrpn = 300, mode = '14-bit' }, { knob = 'decay', cc = 6 }"
    desk = stage(write_preset(f"[midi]\nmap = [{entries}]"))
    values = [after(desk, *nrpn(*m))[-1] for m in ((301, 0, 0), (300, 127, 127), (44, 0, 0))]
    assert values == [0, 12, 12] and desk.get("decay") == 0.5
    assert Feedback(desk.midi).due(0)[:4] == nrpn(300, 127, 127)


def test_an_encoder_takes_half_a_decibel_a_click():
    entry = "{ knob = 'drums_db', cc = 9, mode = 'relative-1/127' }"
    assert after(stage(write_preset(f"[midi]\nmap = [{entry}]")), *cc(9, 1, 1, 125)) == [
        0.5,
        1,
        -0.5,
    ]


def test_a_motor_is_not_sent_its_own_move_and_a_quick_second_press_is_no_echo():
    desk = stage(write_preset("[midi]\nmap = [{knob='decay', cc=1}, {knob='bypass', note=2}]"))
    feedback = Feedback(desk.midi)
    feedback.due(0)
    for message in ([0xB0, 1, 9], [0x90, 2, 127]):
        desk.mapper.feed(message)
    assert feedback.due(5) == [[0x90, 2, 127]] and not feedback.is_echo([0x90, 2, 127], 5.2)


def test_a_take_renders_with_its_own_latency_dictionary_and_bypass(cli, song):
    with io.FileIO("a.mid", "w") as file:
        about = {"latency": "monitor", "dictionary": "jazz"}.items()
        moves = [
            (0, "drums_db", "9"),
            (0, "output_db", "-20"),
            (0, "stage", "1"),
            (1, "bypass", "1"),
        ]
        events = [Event(0, setting=setting, is_about_take=True) for setting in about]
        midi_files.Writer(file).append(events + [Event(at, setting=tuple(s)) for at, *s in moves])
    for name, flags in (("a.wav", []), ("b.wav", ["--latency", "live"])):
        assert cli("render", song, "-o", name, "--automation", "a.mid", *flags)[0] == 0
        engine = Engine(
            48000, latency=flags[1] if flags else "monitor", dictionary="jazz", drums_db=9
        )
        wanted = engine.process(read(song))[:, engine.latency_samples :] / 10
        assert np.allclose(read(name)[:, :40000], wanted[:, :40000], atol=1e-6)
        assert np.allclose(read(name)[:, 60000:], read(song)[:, 60000:] / 10, atol=1e-6)
    assert presets.load("in-ear").midi.programs == ()


def take(*moves):
    with io.FileIO("a.mid", "w") as file:
        midi_files.Writer(file).append([Event(at, setting=tuple(s)) for at, *s in moves])
    return "--automation", "a.mid", "--latency", "live"


@pytest.mark.parametrize("rules", ["1", "2"])
def test_a_flag_is_not_heard_while_a_take_is_bypassed_and_is_after(cli, song, rules):
    flags = take((0, "bypass", "1"), (0, "stage", rules), (1, "bypass", "0"))
    assert cli("render", song, "-o", "a.wav", "--drums-db", -12, *flags)[0] == 0
    wanted = Engine(48000, drums_db=-12).process(read(song))[:, 255:]
    assert np.allclose(read("a.wav")[:, :48000], read(song)[:, :48000], atol=1e-7)
    assert np.allclose(read("a.wav")[:, 52000:90000], wanted[:, 52000:90000], atol=1e-6)


@pytest.mark.parametrize(("rules", "gain"), [("1", 1), ("2", 0.1)])
def test_a_take_is_bypassed_by_the_rules_of_its_day(cli, song, rules, gain):
    cuts = [(0, name, "-20") for name in ("drums_db", "harmonic_db")]
    flags = take(*cuts, (0, "stage", rules), (0.5, "bypass", "1"))
    assert cli("render", song, "-o", "a.wav", *flags)[0] == 0
    assert np.allclose(read("a.wav")[:, 30000:], gain * read(song)[:, 30000:], atol=1e-6)
