"""Windows and macOS, against stand-ins that list devices as PortAudio's sources say they do."""

from types import SimpleNamespace

import pytest

from rtsep import InputError
from rtsep.live.audio import devices, driver
from rtsep.live.audio.routing import Patch, Played, resolve
from rtsep.live.audio.shared_memory import Memory

ENDS = [
    ("Microphone (Realtek Audio)", 2, 0),
    ("Analogue 1 + 2 (Focusrite USB Audio)", 4, 0),
    ("Speakers (Realtek Audio)", 0, 2),
    ("Speakers (Focusrite USB Audio)", 0, 4),
]
WINDOWS = {
    "MME": [(name[:31], *counts) for name, *counts in ENDS],
    "Windows DirectSound": ENDS,
    devices.WASAPI: ENDS,
    "Windows WDM-KS": [("Analogue 1 + 2 (wc4800_8210)", 4, 0)],
}


@pytest.fixture
def machine(monkeypatch):
    def become(systems):
        found, apis = [], []
        for system, ends in systems.items():
            first = {
                f"default_{way}_device": len(found)
                + next((n for n, e in enumerate(ends) if e[i]), 0)
                for i, way in ((1, "input"), (2, "output"))
            }
            for name, inputs, outputs in ends:
                counts = {"max_input_channels": inputs, "max_output_channels": outputs}
                place = {"index": len(found), "hostapi": len(apis)}
                found.append({"name": name, "default_samplerate": 48000} | counts | place)
            apis.append({"name": system} | first)
        portaudio = SimpleNamespace(
            query_devices=lambda: found,
            query_hostapis=lambda index=None: apis if index is None else apis[index],
            default=SimpleNamespace(device={"input": 0, "output": 2}),
            WasapiSettings=dict,
            _StreamBase=dict,
            _ffi=SimpleNamespace(cast=lambda *_: None),
        )
        monkeypatch.setattr(devices, "portaudio", lambda: portaudio)

    return become


def numbers(wanted, **more):
    routing = resolve(Patch(wanted, wanted, **more), None)
    return routing.source.number, routing.sink.number


def test_windows_finds_both_directions_on_the_best_system_and_shows_each_card_once(machine, cli):
    machine(WINDOWS)
    assert numbers("Focusrite") == numbers("9") == numbers("11") == (9, 11)
    assert (numbers(None), numbers("5"), numbers("1")) == ((8, 10), (5, 7), (1, 3))
    assert [line for line in cli("devices")[1].splitlines() if "Focusrite" in line] == [
        "   9  Focusrite USB Audio  (Windows WASAPI, 4 in, 4 out, 48000 Hz)"
    ]
    machine(WINDOWS | {"ASIO": [("Focusrite USB ASIO", 4, 4)]})
    assert numbers("Focusrite", system="ASIO") == (13, 13)


@pytest.mark.parametrize(("exclusive", "channels"), [(False, (4, 4)), (True, (2, 2))])
def test_wasapi_is_opened_shared_at_its_own_count_or_exclusively(machine, exclusive, channels):
    machine(WINDOWS)
    patch = Patch("Focusrite", "Focusrite", "1", "1", exclusive=exclusive)
    asked, _ = driver.new_stream(Memory().shared, resolve(patch, None))
    assert (asked["channels"], asked["extra_settings"]["exclusive"]) == (channels, exclusive)


def test_an_odd_last_output_is_never_left_to_be_copied_to_the_next(machine):
    machine({"ALSA": [("Card: USB Audio (hw:1,0)", 2, 8)]})
    patches = (Patch(output_channels=text) for text in ("1", "3", "2,3", "8"))
    assert [resolve(patch, Played("", 2)).opened_outputs for patch in patches] == [2, 4, 4, 8]


def test_core_audio_cards_of_one_name_are_told_apart(machine):
    codec = [("USB Audio CODEC", 0, 2), ("USB Audio CODEC", 2, 0)]
    machine({"Core Audio": codec})
    assert numbers("CODEC") == (1, 0) and devices.again(devices.listed()[1]).number == 1
    machine({"Core Audio": codec * 2})
    with pytest.raises(InputError, match="more than one"):
        numbers("CODEC")
    second = devices.choose("USB Audio CODEC #2", "output")
    assert devices.again(second).number == second.number == 2
    machine({"Core Audio": codec})
    assert devices.again(second) is None


def test_a_slip_is_counted_where_the_driver_reports_none_and_drift_is_not():
    slips, block_s = driver.Slips(), 0.01
    times = [0.0503 * n for n in range(400)]
    played = [(0.9999 * now - (0.02 if now > 9 else 0)) // block_s * block_s for now in times]
    assert sum(slips.count(*pair, block_s) for pair in zip(times, played, strict=True)) == 1
