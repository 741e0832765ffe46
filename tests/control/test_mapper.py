import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsep.control import midi_learn, recognition
from rtsep.control.settings import Settings
from rtsep.dsp.knobs import KNOBS
from rtsep.store import presets
from tests.control.desks import desk_for, load
from tests.support import ROOT, write_preset


def mapped(entry, knob="drums_db", midi=""):
    return desk_for(write_preset(f"[midi]\n{midi}\nmap = [{{ knob = '{knob}', {entry} }}]"))


def after(desk, *messages, knob="drums_db"):
    """The knob's value after each message."""
    return [(desk.mapper.feed(message), round(desk.get(knob), 2))[1] for message in messages]


def cc(number, *values):
    return [[0xB0, number, value] for value in values]


def test_the_default_faders_run_from_silence_through_a_wide_unity():
    desk = desk_for("default")
    for number, knob in ((20, "drums_db"), (21, "harmonic_db")):
        values = after(desk, *cc(number, *range(128)), knob=knob)
        assert (values[0], values[62:67], values[127]) == (-60, [0] * 5, 12)
        assert values == sorted(values) and len(set(values)) == 124
        assert -14 < values[32] < -9


@pytest.mark.parametrize("knob", KNOBS.values(), ids=KNOBS)
def test_every_knob_can_be_mapped_and_reaches_its_ends_and_its_default(knob):
    values = after(mapped("cc = 5", knob.name), *cc(5, *range(128)), knob=knob.name)
    assert (values[0], values[-1]) == (knob.low, min(knob.high, 12))
    assert knob.default in values


def test_ranges_and_curves():
    assert after(mapped("cc = 1, range = [6, -6], curve = 'linear'"), *cc(1, 0, 32, 127)) == [
        6,
        2.98,
        -6,
    ]
    assert after(mapped("cc = 1, range = [-60, 0]"), *cc(1, 0, 127)) == [-60, 0]
    desk = mapped("cc = 1, range = [0.25, 4], curve = 'log'", "sharpness")
    assert after(desk, *cc(1, 0, 64, 127), knob="sharpness") == [0.25, 1.01, 4]


@pytest.mark.parametrize("order", [1, -1])
def test_14_bits_with_either_byte_first(order):
    desk = mapped("cc = 7, mode = '14-bit', range = [-10, 10], curve = 'linear'")
    for value, wanted in ((0, -10), (8192, 0), (8191 + 128, 0.16), (8192 + 128, 0.16), (16383, 10)):
        assert after(desk, *[[0xB0, 7, value >> 7], [0xB0, 39, value & 127]][::order])[-1] == wanted


@pytest.mark.parametrize(
    ("mode", "up", "down_3"), [("1/127", 1, 125), ("63/65", 65, 61), ("1/65", 1, 67)]
)
def test_relative_encoders_move_from_where_the_knob_is(mode, up, down_3):
    desk = mapped(f"cc = 9, mode = 'relative-{mode}', range = [-12.7, 0], curve = 'linear'")
    desk.set("drums_db", -5)
    assert after(desk, *cc(9, up, up, down_3)) == [-4.9, -4.8, -5.1]
    assert after(desk, *cc(9, *[up] * 200, down_3))[-2:] == [0, -0.3]
    through_the_detent = after(mapped(f"cc = 9, mode = 'relative-{mode}'"), *cc(9, *[up] * 5))
    assert through_the_detent[0] == 0 < through_the_detent[-1]


def test_pitch_bend_springs_back_to_neutral():
    assert after(mapped("bend = true"), [0xE0, 0, 0], [0xE0, 127, 127], [0xE0, 0, 64]) == [
        -60,
        12,
        0,
    ]


def test_notes_kill_and_give_back_what_was_there():
    press, release, silent_press = [0x90, 36, 99], [0x80, 36, 64], [0x90, 36, 0]
    toggle, held = mapped("note = 36"), mapped("note = 36, mode = 'momentary'")
    for desk in (toggle, held):
        desk.set("drums_db", 4)
    assert after(toggle, press, release, press, silent_press) == [-60, -60, 4, 4]
    assert after(held, press, press, release, press, silent_press) == [-60, -60, 4, -60, 4]
    assert after(mapped("note = 36", "bypass"), press, press, knob="bypass") == [1, 0]
    toggle.set("drums_db", -60)
    assert after(toggle, press) == [0]


def test_the_channel_filter():
    desk = mapped("cc = 1", midi="channel = 2\nprograms = ['drumless']")
    assert after(desk, [0xB0, 1, 0], [0xB1, 1, 127]) == [0, 12]
    assert [desk.program(message) for message in ([0xC0, 0], [0xC1, 0], [0xC1, 1])] == [
        None,
        "drumless",
        None,
    ]
    assert after(
        mapped("cc = 1, channel = 16", midi="channel = 2"), [0xB1, 1, 0], [0xBF, 1, 127]
    ) == [0, 12]


def test_soft_takeover_waits_for_the_hand_to_reach_the_knob():
    desk = mapped("cc = 1, takeover = true")
    assert after(desk, *cc(1, 0, 30, 127, 0)) == [0, 0, 12, -60]
    desk.set("drums_db", 12)
    assert after(desk, *cc(1, 10, 64, 126, 64)) == [12, 12, 11.8, 0]


def test_an_effects_parameter_is_mapped():
    desk = desk_for("dry-drums")
    desk.mapper.feed([0xB0, 26, 127])
    assert desk.get("hall.wet_level") == pytest.approx(0.6)


@given(
    st.lists(
        st.lists(
            st.sampled_from([0, 1, 9, 33, 36, 64, 74, 127, 0x91, 0xB1, 0xB2, 0xE1, 0xF0, 0xF8]),
            max_size=4,
        ),
        max_size=200,
    )
)
def test_any_bytes_leave_the_knobs_in_range(messages):
    desk = desk_for(ROOT / "tests/data/version-1.toml")
    for message in messages:
        desk.program(message)
        desk.mapper.feed(message)
    assert all(knob.low <= desk.get(name) <= knob.high for name, knob in KNOBS.items())


@pytest.mark.parametrize(
    ("messages", "control"),
    [
        (cc(7, 60, 61, 63, 65), {"cc": 7}),
        ([*cc(39, 5), *cc(7, 60)], {"cc": 7, "mode": "14-bit"}),
        (cc(7, 65, 65, 63), {"cc": 7, "mode": "relative-63/65"}),
        (cc(7, 1, 1, 127), {"cc": 7, "mode": "relative-1/127"}),
        (cc(7, 1, 1, 65), {"cc": 7, "mode": "relative-1/65"}),
        ([[0xF8], [0x80, 3, 0], [0x90, 36, 9]], {"note": 36}),
        ([[0xE0, 1, 2]], {"bend": True}),
    ],
)
def test_learn_tells_the_kinds_of_control_apart(messages, control):
    assert recognition.recognise(messages) == control | {"channel": 1}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_learn_keeps_every_comment_and_takes_the_control_from_its_old_knob(encoding):
    text = (
        "# top\n[[midi.map]]  # fader\nknob = 'drums_db'\ncc = 1  # left\nrange = [-9, 3]\n"
        "# between\n[[midi.map]]\nknob = 'decay'\ncc = 2  # right\n# end\n"
    )
    path = write_preset("")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    midi_learn.save(presets.load(path), "drums_db", {"cc": 2, "channel": 1})
    midi_learn.save(presets.load(path), "drums_db", {"note": 40, "channel": 1})
    saved = path.read_bytes().decode(encoding)
    assert all(
        f"# {word}\r\n" in saved for word in ("top", "fader", "left", "between", "right", "end")
    )
    fader, switch = presets.load(path).midi.bindings
    assert (fader.knob, fader.label, fader.low, switch.label) == (
        "drums_db",
        "CC 2 ch 1",
        -9,
        "note 40 ch 1",
    )


@pytest.mark.parametrize("name", ["default", "drumless", "dry-drums"])
def test_learning_on_a_shipped_preset_makes_the_users_own_copy(name, home):
    shipped = presets.load(name)
    before = shipped.path.read_bytes()
    midi_learn.save(shipped, "adapt", {"cc": 70, "channel": 1})
    own = presets.load(name)
    assert own.path == home / f"{name}.toml" and shipped.path.read_bytes() == before
    assert set(own.midi.bindings) > set(shipped.midi.bindings)
    assert (own.knobs, own.effects, own.midi.programs) == (
        shipped.knobs,
        shipped.effects,
        shipped.midi.programs,
    )
    assert after(desk_for(name), *cc(70, 127), knob="adapt") == [1]


def test_a_position_is_the_inverse_of_a_value():
    for binding in presets.load(ROOT / "tests/data/version-1.toml").midi.bindings:
        values = [binding.value(position) for position in np.linspace(0, 1, 23)]
        assert [binding.value(binding.position(value)) for value in values] == pytest.approx(values)


def test_a_fader_under_a_kill_switch_sets_what_comes_back():
    desk = mapped("cc = 1 }, { knob = 'drums_db', note = 36, mode = 'momentary'")
    assert after(desk, [0x90, 36, 9], *cc(1, 127), [0x80, 36, 0], *cc(1, 64)) == [-60, -60, 12, 0]


def test_a_coarse_byte_alone_reaches_silence_and_an_encoder_never_jumps_the_wrong_way():
    assert (
        after(mapped("cc = 1, mode = '14-bit'"), *cc(1, 9), *cc(33, 127), *cc(1, 1, 0))[-1] == -60
    )
    desk = mapped("cc = 1, mode = 'relative-1/127'")
    desk.set("drums_db", 18)
    assert after(desk, *cc(1, 1)) == [18]


def test_an_output_that_was_turned_down_stays_down_through_a_program_change():
    desk = desk_for("default")
    desk.set("output_db", -30)
    desk.switch(load(Settings.of("live"), "in-ear"))
    assert (desk.get("output_db"), desk.get("drums_db")) == (-36, 4)


def test_an_inherited_fader_gives_way_to_the_presets_own():
    text = "[[effects.output]]\neffect = 'Gain'\nid = 'g'\n[[midi.map]]\nknob = 'g.gain_db'\n"
    desk = desk_for(write_preset(text + "cc = 20\nrange = [-9, 0]"))
    assert after(desk, *cc(20, 0)) == [0] and desk.get("g.gain_db") == -9
