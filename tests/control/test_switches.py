"""Pedals and footswitches, as they really send."""

import pytest

from rtsep.control import midi_learn
from rtsep.control.recognition import Listener
from tests.control.desks import stage
from tests.support import write_preset

HALF_DAMPER = [30, 70, 100, 127, 90, 40, 0]


def desk_with(text):
    desk, done = stage(write_preset(text)), []
    for watchers in (desk.knob_watchers, desk.command_watchers):
        watchers.append(lambda name, _: done.append(name))
    return desk, done


@pytest.mark.parametrize("knob", ["next", "kick_db"])
@pytest.mark.parametrize(
    "press", [HALF_DAMPER, [127, 0], [127], [60, 65, 62, 66, 127, 127, 63, 65, 10]]
)
def test_each_press_acts_once(knob, press):
    desk, done = desk_with(f"[[midi.map]]\nknob = '{knob}'\ncc = 64\nmode = 'toggle'")
    for count in (1, 2, 3):
        for value in press:
            desk.mapper.feed([0xB0, 64, value])
        assert done == [knob] * count


def test_a_pedal_that_is_down_through_a_change_of_preset_does_not_act_again():
    desk, done = desk_with("[[midi.map]]\nknob = 'next'\ncc = 64\nmode = 'toggle'")
    for value in HALF_DAMPER:
        desk.mapper.feed([0xB0, 64, value])
        desk.switch(desk.loaded)
    assert done.count("next") == 1


def test_each_stomp_of_a_latching_switch_acts():
    desk, done = desk_with("[[midi.map]]\nknob = 'pause'\ncc = 80\nmode = 'momentary'")
    for value in (0, 127, 0, 127):
        desk.mapper.feed([0xB0, 80, value])
    assert done == ["pause"] * 4


@pytest.mark.parametrize("entry", ["'loop'\nmode = 'toggle'", "'speed'", "'thru_db'"])
def test_a_control_of_the_hosts_leaves_the_default_faders_working(entry):
    desk, _ = desk_with(f"[[midi.map]]\ncc = 64\nknob = {entry}")
    desk.mapper.feed([0xB0, 20, 0])
    assert desk.get("drums_db") == -60


@pytest.mark.parametrize(("sent", "mode"), [(HALF_DAMPER, "toggle"), ([127], "momentary")])
def test_a_command_is_learned_as_a_switch(sent, mode):
    (desk, done), listener = desk_with(""), Listener("loop")
    listener.hear([[0xB0, 64, value] for value in sent], 0)
    binding, saved = midi_learn.teach(desk.midi, listener, listener.hear([], 4))
    assert binding.mode == mode and binding in saved.midi.bindings and not done
    for value in HALF_DAMPER if mode == "toggle" else [0]:
        desk.mapper.feed([0xB0, 64, value])
    desk.mapper.feed([0xB0, 20, 0])
    assert done == ["loop", "drums_db"]
