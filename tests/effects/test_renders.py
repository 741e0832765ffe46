"""Effects in files: the commands, their plugins' own process, tails and automation."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import mido
import numpy as np
import pedalboard
import psutil
import pytest
import soundfile

import rtsep
from bench.rig import wait_for
from rtsep.effects import built_in, finding, loading, remote
from rtsep.effects.description import Effect
from rtsep.metrics import sdr_db
from tests.support import ZAM, mixture, one_error, read, require, tone, write_preset

RATE = 48000
LIVE = ("--latency", "live")
ECHO = "[[effects.output]]\neffect = 'Delay'\ndelay_seconds = 0.5\nfeedback = 0.1\n"


def write(name, audio):
    Path(name).parent.mkdir(exist_ok=True)
    soundfile.write(name, audio.T, RATE, "FLOAT")


def with_habit(habit, more=""):
    return write_preset(f"[[effects.output]]\nplugin = 'Habits'\nhabit = '{habit}'\n{more}")


def command(*arguments):
    return [sys.executable, "-m", "rtsep", *map(str, arguments)]


def by_hand(make, stem):
    """A mono plugin on each channel, and a stereo one on a doubled channel."""
    for way in (
        lambda: make()(stem, RATE),
        lambda: np.vstack([make()(channel[None], RATE) for channel in stem]),
    ):
        try:
            return way()
        except ValueError:
            continue
    return make()(stem[[0, 0]], RATE).mean(axis=0, keepdims=True)


ZAMS = sorted(path.stem for path in ZAM.glob("Za*.vst3"))


@pytest.mark.slow
@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("name", [*built_in.kinds(), *ZAMS])
def test_a_render_is_pedalboard_by_hand_on_the_stems(name, channels, monkeypatch):
    audio = mixture(RATE, channels, 2.1)[:, : 12 * 8192]  # Whole buffers, which ZamVerb needs.
    write("a.wav", audio)
    write("ir.wav", np.random.default_rng(0).standard_normal((1, 999)) * 0.1)
    arguments = ["ir.wav"] if name == "Convolution" else []
    key = "plugin" if name in ZAMS else "effect"
    preset = write_preset(
        f"[[effects.drums]]\n{key} = '{name}'\n" + "file = 'ir.wav'" * len(arguments)
    )
    (outcome,) = rtsep.render_files(
        "a.wav", "b.wav", preset=preset, latency="live", allow_plugins=ZAM
    )
    assert outcome.status == "done", outcome.messages

    def make():
        if name not in ZAMS:
            return getattr(pedalboard, name)(*arguments)
        path = ZAM / f"{name}.vst3"
        if name == "ZamVerb":  # pedalboard's own way takes minutes, and ends by setting a program.
            scan = "__set_initial_parameter_values__"
            monkeypatch.setattr(pedalboard.ExternalPlugin, scan, lambda *_: None, raising=False)
            return loading.load(Effect("a", name, path)).instance
        return pedalboard.load_plugin(str(path))

    drums, harmonic = rtsep.Separator().split(audio, RATE)
    wanted, rendered = by_hand(make, drums), read("b.wav") - harmonic
    if name == "ZamHeadX2":  # In such long blocks, the first one in a process passes the dry sound.
        wanted = max(wanted, drums, key=lambda each: sdr_db(each, rendered))
    if name == "ZamTube":  # In pedalboard alone, two loads may be 52 dB apart. It dies away in 1 s.
        assert sdr_db(wanted, rendered) > 40
        wanted, rendered = wanted[:, RATE:], rendered[:, RATE:]
    # pedalboard's GSM is 16 dB from itself when it is given a piece in two calls.
    assert sdr_db(wanted, rendered) > (10 if "GSM" in name else 60)


def test_a_crash_costs_one_file_and_names_the_plugin(cli, habits):
    for name in "abcd":
        write(f"in/{name}.wav", tone(220, seconds=0.2, channels=2) * (4 if name == "b" else 1))
    flags = ("--preset", with_habit("crash"), "--allow-plugin", "Habits", "--jobs", 2, *LIVE)
    status, output = cli("render", "in", "-o", "out", *flags)
    assert status == 1 and sorted(os.listdir("out")) == ["a.wav", "c.wav", "d.wav"]
    assert "b.wav: the plugin Habits crashed (SIGSEGV). It last printed: about to crash" in output


@pytest.mark.parametrize(("habit", "words"), [("hang", "Habits hung"), ("nan", "Habits, among")])
def test_a_hang_or_a_nan_fails_the_file_by_name(habits, monkeypatch, habit, words):
    monkeypatch.setattr(remote, "_BLOCK_LIMIT_S", 0.5)
    write("a.wav", 4 * tone(220, seconds=0.2, channels=2))
    before = psutil.Process().children()
    options = {"preset": with_habit(habit), "allow_plugins": "Habits", "latency": "live"}
    with ThreadPoolExecutor(1) as pool:
        (outcome,) = pool.submit(rtsep.render_files, "a.wav", "b.wav", **options).result()
    assert outcome.status == "failed" and words in outcome.messages[0]
    assert psutil.Process().children() == before and not Path("b.wav").exists()


@pytest.mark.slow
def test_what_a_plugin_prints_stays_out_of_our_output(habits, song):
    flags = ("--preset", with_habit("print", "now = true"), "--allow-plugin", habits.folder, *LIVE)
    piped = subprocess.run(command("render", song, "-o", "-", *flags), capture_output=True)
    assert sdr_db(read(song), read(io.BytesIO(piped.stdout))) > 100
    summary = command("render", song, "-o", "b.wav", "--summary", "-", *flags)
    printed = subprocess.run(summary, capture_output=True)
    assert json.loads(printed.stdout)["done"] == 1 and b"chatter" not in piped.stderr


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_it_says_what_it_waits_for_and_stops_when_asked(habits, song, ending):
    preset = write_preset(f"[[effects.drums]]\nplugin = '{habits('Stuck', 'AT_LOAD=HANG')}'")
    flags = ("--preset", preset, "--allow-plugin", habits.folder)
    process = subprocess.Popen(
        command("render", song, "-o", "b.wav", *flags),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert b"waiting for the plugin Stuck to load" in process.stderr.readline()
    children = psutil.Process(process.pid).children()
    process.send_signal(ending)
    assert process.wait(20) and b"Traceback" not in process.stderr.read()
    wait_for(lambda: all(not c.is_running() or c.status() == "zombie" for c in children))


def test_built_in_effects_need_no_process_and_no_effects_no_pedalboard(song):
    program = (
        "import sys, rtsep, subprocess, numpy; subprocess.Popen.__init__ = None\n"
        "rtsep.render_files('song.wav', 'a.wav', latency='live')\n"
        "rtsep.split_files('song.wav', 's')\n"
        "rtsep.Chain([rtsep.Separator()])(numpy.zeros(99), 8000)\n"
        "print('pedalboard' in sys.modules)\n"
        "print(rtsep.render_files('song.wav', 'b.wav', preset='dry-drums')[0].status)"
    )
    before = "import soundfile, platform; platform.processor()\n"  # These start processes.
    assert subprocess.check_output([sys.executable, "-c", before + program]).split() == [
        b"False",
        b"done",
    ]


def test_the_true_cause_is_given_for_what_does_not_load(cli, habits, song):
    def render(table):
        preset = write_preset(f"[[effects.drums]]\n{table}")
        flags = ("--preset", preset, "--allow-plugin", "/", "--overwrite", *LIVE)
        return cli("render", song, "-o", "b.wav", *flags)

    Path("amp.lv2").mkdir()
    two = habits("Two", "CLASSES=2")
    one_error(render("plugin = 'Two'"), "several plugins", "plugin_name", '"Other"')
    one_error(render("plugin = 'amp.lv2'"), "is an LV2", "VST3 version")
    one_error(render("plugin = 'habit'"), 'Did you mean "Habits"')
    one_error(render("plugin = 'Habits'\nhabit = 'sulk'"), '"crash", "hang"')
    one_error(render("plugin = 'Habits'\ngain_db = 99"), "from -40 to 40")
    assert render(f"plugin = '{next(two.rglob('*.so'))}'\nplugin_name = 'Other'")[0] == 0


def test_a_state_file_comes_before_the_parameters_and_must_be_the_plugins_own(habits, zam):
    plugin = pedalboard.load_plugin(str(habits("Habits")), {"gain_db": -20, "latency": 7})
    Path("a.vstpreset").write_bytes(plugin.preset_data)
    table = "[[effects.drums]]\nplugin = '{}'\nstate_file = 'a.vstpreset'\n{}"
    (loaded,) = rtsep.Separator(
        write_preset(table.format("Habits", "latency = 9")), allow_plugins="/"
    ).drums
    assert (round(loaded.gain_db), loaded.latency) == (-20, 9)
    with pytest.raises(rtsep.InputError, match="saved by another plugin"):
        rtsep.Separator(write_preset(table.format("ZamComp", "")), allow_plugins="/")


def test_the_list_loads_nothing_and_a_name_shows_its_parameters(cli, habits):
    habits("Stuck", "AT_LOAD=HANG")
    status, listed = cli("effects")
    assert status == 0 and all(name in listed for name in ("Reverb", "Mix", "Habits", "Stuck"))
    rows = [line.split() for line in cli("effects", "habits")[1].splitlines()]
    assert ["gain_db", "-40", "to", "40", "0", "dB"] in rows and rows[1][:2] == [
        "Channels:",
        "stereo.",
    ]
    assert "240 frames" in cli("effects", "BrickwallLimiter")[1]
    assert all(cli("effects", name)[0] == 0 for name in ("Convolution", "Mix", "LadderFilter"))
    one_error(cli("effects", "Reverv"), 'Did you mean "Reverb"')


def test_presets_checks_a_plugin_only_if_it_is_allowed(cli, habits):
    preset = with_habit("none", "bogus = 3")
    status, output = cli("presets", preset)
    assert status == 0 and "not checked: the plugin Habits" in output
    one_error(cli("presets", preset, "--allow-plugin", "Habits"), "bogus")
    one_error(cli("effects", "--edit", preset, "habits"), "--allow-plugin")
    one_error(cli("presets", write_preset("[[effects.thru]]\neffect = 'Gain'\nbogus = 3")), "bogus")


@pytest.mark.slow
def test_what_is_set_in_a_plugins_window_is_saved(zam):
    import shutil

    require(all(map(shutil.which, ("Xvfb", "xsettingsd", "openbox", "xdotool"))), "an X server")
    preset = write_preset("[[effects.drums]]\nplugin = 'ZamCompX2'\nattack_ms = 10  # Quick.\n")
    reading, writing = os.pipe()
    desktop = [
        subprocess.Popen(
            ["Xvfb", "-displayfd", str(writing), "-nolisten", "tcp"], pass_fds=[writing]
        )
    ]
    environment = os.environ | {"DISPLAY": f":{int(os.read(reading, 9))}", "HOME": os.getcwd()}

    def xdotool(*words):
        return subprocess.run(
            ["xdotool", *map(str, words)], env=environment, capture_output=True
        ).stdout

    try:
        Path(".xsettingsd").touch()
        desktop += [subprocess.Popen(name, env=environment) for name in ("xsettingsd", "openbox")]
        time.sleep(1)
        arguments = command("effects", "--edit", preset, "zamcompx2", "--allow-plugin", "ZamCompX2")
        editing = subprocess.Popen(arguments, env=environment)
        desktop.append(editing)
        window = int(
            wait_for(lambda: xdotool("search", "--onlyvisible", "--name", "Pedalboard").split())[0]
        )
        time.sleep(2)
        xdotool(
            "mousemove",
            "--window",
            window,
            45,
            65,
            "sleep",
            0.3,
            "click",
            "--repeat",
            8,
            "--delay",
            200,
            4,
        )
        time.sleep(0.5)
        if picture := os.environ.get("RTSEP_SCREENSHOT"):
            subprocess.run(["import", "-window", "root", picture], env=environment)
        xdotool("key", "alt+F4")
        assert editing.wait(30) == 0
    finally:
        for process in reversed(desktop):
            process.terminate()
            process.wait()
    text = preset.read_text()
    assert "# Quick." in text and 'state_file = "test.zamcompx2.vstpreset"' in text
    preset.write_text(text.replace("attack_ms", "# attack_ms"))
    attack_ms = rtsep.Separator(preset, allow_plugins=zam).drums[0].attack_ms
    assert attack_ms > 11 and f"attack_ms = {attack_ms:.4g}"[:-1] in text


def test_a_tail_rings_out_for_so_long_or_until_it_has_gone(cli, song):
    def rendered(*flags):
        assert (
            cli("render", song, "-o", "b.wav", "--preset", write_preset(ECHO), *LIVE, *flags)[0]
            == 0
        )
        return read("b.wav")

    plain, fixed = rendered(), rendered("--tail", "3", "--overwrite")
    automatic = rendered("--tail", "auto", "--overwrite")
    assert (plain.shape[1], fixed.shape[1]) == (2 * RATE, 5 * RATE)
    assert np.array_equal(fixed[:, : 2 * RATE], plain) and 3 * RATE < automatic.shape[1] < 5 * RATE
    assert np.array_equal(fixed[:, : automatic.shape[1]], automatic)
    assert np.abs(fixed[:, automatic.shape[1] :]).max() <= 1e-4
    assert "skipped" in cli("render", song, "-o", "b.wav", "--tail", "auto", "--resume")[1]
    one_error(cli("render", song, "-o", "c.wav", "--tail", "long"), "tail")


def test_the_ceiling_holds_and_leaves_the_rest_alone(cli, song):
    cli("render", song, "-o", "b.wav", "--output-db", 12, "--ceiling-db", -3, *LIVE)
    assert np.abs(read("b.wav")).max() == pytest.approx(10 ** (-3 / 20))
    cli("render", song, "-o", "c.wav", "--ceiling-db", 0, *LIVE)
    assert np.array_equal(read("c.wav"), read(song))


def test_split_gives_each_stem_its_effects_or_says_that_it_does_not(cli, song):
    preset = write_preset("[[effects.drums]]\neffect = 'Resample'\n" + ECHO)
    assert "--effects" in cli("split", song, "-o", "dry", "--preset", preset, *LIVE)[1]
    assert cli("split", song, "-o", "wet", "--preset", preset, "--effects", *LIVE)[0] == 0
    assert np.array_equal(read("dry/song/harmonic.wav"), read("wet/song/harmonic.wav"))
    assert (
        sdr_db(pedalboard.Resample()(read("dry/song/drums.wav"), RATE), read("wet/song/drums.wav"))
        > 100
    )


def normalise(audio, _rate):
    return audio / np.abs(audio).max()


@pytest.mark.parametrize("pool", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_render_files_takes_effects_as_a_separator_does(song, pool):
    write("other.wav", mixture(RATE, 1, 1))
    effects = {"drums": [pedalboard.Compressor(-30, 4)], "output": normalise}
    with (
        ThreadPoolExecutor(2)
        if pool == "threads"
        else ProcessPoolExecutor(1, get_context("spawn")) as own
    ):
        options = {"preset": "dry-drums", "latency": "live"}
        outcomes = rtsep.render_files(
            [song, "other.wav"], "out", executor=own, effects=effects, **options
        )
    for outcome in outcomes:
        wanted = rtsep.Separator(**options, **effects)(read(outcome.input), RATE)
        assert sdr_db(wanted, read(outcome.outputs[0])) > 100
    with pytest.raises(rtsep.InputError, match='Did you mean "drums"'):
        rtsep.render_files(song, "out", effects={"drum": normalise})


def midi(name, *messages):
    track = mido.MidiTrack(
        mido.Message.from_bytes(message, time=ticks) for ticks, message in messages
    )
    mido.MidiFile(tracks=[track], ticks_per_beat=500).save(name)  # A tick is a millisecond.


def test_a_folder_has_each_files_automation(cli):
    Path("moves").mkdir()
    for name in "abc":
        write(f"in/{name}.wav", tone(220, seconds=0.3))
    midi("moves/a.mid", (0, [0xB0, 20, 0]), (0, [0xB0, 21, 0]))
    midi("moves/B.MID", (0, [0xB0, 1, 0]))
    status, output = cli("render", "in", "-o", "out", "--automation", "moves", *LIVE)
    assert status == 1 and "no automation named c.mid" in output
    assert not read("out/a.wav").any() and sdr_db(read("out/b.wav"), read("in/b.wav")) > 120


def test_midi_reaches_a_list_and_a_switch_with_no_range(song):
    table = "[[effects.output]]\neffect = 'LadderFilter'\nid = 'f'\nenabled = false\n"
    preset = write_preset(
        table + "[[midi.map]]\nknob = 'f.mode'\ncc = 1\n[[midi.map]]\nknob = 'f.enabled'\nnote = 2"
    )
    midi("a.mid", (0, [0xB0, 1, 127]), (0, [0x90, 2, 99]))
    wanted = pedalboard.LadderFilter(pedalboard.LadderFilter.Mode.BPF24)(read(song), RATE)
    assert sdr_db(wanted, rtsep.Separator(preset)(read(song), RATE, automation="a.mid")) > 100


@pytest.mark.parametrize("latency", ["monitor", "live", "studio", "offline"])
@pytest.mark.parametrize("drums", [None, pedalboard.MP3Compressor, lambda: normalise], ids=range(3))
def test_automation_follows_straight_lines_in_time(latency, drums):
    audio, options = mixture(RATE, 2, 1), {"latency": latency, "drums": drums and drums()}
    separator = rtsep.Separator(**options)
    points = [(0.2, -6), (0.5, -30), (0.7, -30), (0.7, 0)]
    moved = rtsep.Chain([separator])(audio, RATE, automation={"output_db": points})
    still, seconds = separator(audio, RATE), np.arange(RATE) / RATE
    gains = 10 ** (np.interp(seconds - 0.007, *np.transpose(points)) / 20)  # The faders' own lag.
    for span in (slice(33500), slice(35600, None)):
        assert sdr_db((still * gains)[:, span], moved[:, span]) > 40
    assert separator.output_db == 0


def test_automation_in_a_stream_counts_from_its_start_and_bad_points_are_refused():
    audio, points = (
        mixture(RATE, 2, 0.5),
        {"drums_db": [(0, 0), (0.4, -20)], "hall.wet_level": [(0, 1)]},
    )
    separator = rtsep.Separator("dry-drums")
    wanted = separator(audio, RATE, automation=points)
    assert separator.harmonic[0].wet_level == pytest.approx(0.2)
    parts = [
        separator(part, RATE, reset=False, automation=points) for part in np.split(audio, 5, 1)
    ]
    assert sdr_db(wanted, np.hstack([*parts, separator.flush()])) > 100
    for wrong in (
        {"drum_db": [(0, 1)]},
        {"drums_db": [(1, 0), (0, 0)]},
        {"drums_db": [(0, 99)]},
        {"a.b": [(0, 1)]},
    ):
        with pytest.raises(rtsep.InputError):
            separator(audio, RATE, automation=wrong)


def test_a_wav_of_64_bit_integers_reads(ffmpeg, song):
    subprocess.run(["ffmpeg", "-v", "error", "-i", song, "-c:a", "pcm_s64le", "a.wav"], check=True)
    rtsep.render_files("a.wav", "b.wav", latency="live")
    assert sdr_db(read(song), read("b.wav")) > 100


def test_the_binary_of_a_windows_bundle_is_what_is_loaded(monkeypatch):
    inside = Path("A.vst3/Contents/x86_64-win/A.vst3")
    inside.parent.mkdir(parents=True)
    inside.touch()
    monkeypatch.setattr(finding.sys, "platform", "win32")
    assert finding.binary(Path("A.vst3")) == inside
