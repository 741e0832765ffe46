"""What comes out is in time, in order and at the quality that was asked for."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile

from rtsep.media import formats, writing
from rtsep.media.reading import open_audio
from rtsep.metrics import sdr_db
from tests.media.making import convert, heard, lag, noise, pitches, probe, tones
from tests.support import one_error, read

SIX = [300, 400, 500, 60, 700, 800]


def copy(source, path, bits=None, bitrate=None):
    """Writes without separating, which is quicker."""
    source, encoding = open_audio(Path(source)), formats.encoding(Path(path).suffix, bits, bitrate)
    with writing.create(
        Path(path), source.rate, source.channels, source.frames, encoding=encoding, source=source
    ) as sink:
        for block in source.blocks():
            sink.write(block)
    return sink.notes


def decoded(path, channels, *flags):
    return (
        np.frombuffer(convert("-i", path, *flags, "-f", "f32le", "-"), "<f4")
        .reshape(-1, channels)
        .T
    )


@pytest.mark.parametrize("extension", formats.FORMATS)
@pytest.mark.parametrize(
    ("rate", "channels", "frames"),
    [(8000, 1, 580), (44100, 2, 1190), (37800, 2, 777), (192000, 1, 40001)],
)
def test_any_rate_and_length_goes_into_any_format(extension, rate, channels, frames):
    soundfile.write("a.wav", np.full((frames, channels), 0.1), rate)
    notes = copy("a.wav", f"b.{extension}")
    made = open_audio(Path(f"b.{extension}"))
    assert made.read().shape == (channels, made.frames)
    assert 0 <= made.frames / made.rate - frames / rate < 1 / 8000
    assert any("resampled" in note for note in notes) == (
        rate not in (formats.encoding(extension).codec.rates or [rate])
    )


@pytest.mark.parametrize(
    ("name", "rate", "new_rate"),
    [
        ("b.mp3", 44100, 44100),
        ("b.mp3", 96000, 48000),
        ("b.mp3", 88200, 44100),
        ("b.opus", 44100, 48000),
        ("b.m4a", 44100, 44100),
        ("b.m4a", 192000, 96000),
        ("b.ogg", 44100, 44100),
        ("b.webm", 48000, 48000),
    ],
)
def test_an_output_is_in_time_with_its_input_in_another_decoder(ffmpeg, name, rate, new_rate):
    copy(noise("a.wav", rate, 0.5, 1), name)
    assert int(probe(name)["streams"][0]["sample_rate"]) == new_rate
    assert lag(decoded("a.wav", 1, "-ar", new_rate)[0], decoded(name, 1)[0]) == 0


@pytest.mark.parametrize("extension", ["mp3", "m4a", "ogg", "opus"])
@pytest.mark.slow
def test_the_usual_bitrate_is_fit_for_music_and_another_can_be_asked_for(cli, song, extension):
    def kbps(*flags):
        assert cli("render", song, "-o", f"a.{extension}", "--overwrite", *flags)[0] == 0
        return os.path.getsize(f"a.{extension}") * 8 / 2000

    assert kbps() > 185
    assert 80 < kbps("--bitrate", "96k") == kbps("--bitrate", 96000) < 135


def test_a_bitrate_that_the_format_lacks_gets_a_word():
    assert "320 kb/s" in copy(noise("a.wav"), "b.mp3", bitrate=500)[0]


@pytest.mark.parametrize("bits", [16, 24])
def test_bits_make_m4a_lossless(bits):
    copy(noise("a.wav", subtype=f"PCM_{bits}"), "b.m4a", bits)
    assert np.array_equal(heard("b.m4a"), read("a.wav"))


def test_sixteen_bits_keep_a_tone_below_their_last_step_and_leave_silence_alone():
    quiet = 0.3 * 2**-15 * np.sin(np.arange(48000) * 2 * np.pi / 48)
    soundfile.write("a.wav", np.stack([quiet, 0 * quiet], 1), 48000, "FLOAT")
    copy("a.wav", "b.flac", 16)
    out, silent = read("b.flac")
    assert out @ quiet / (quiet @ quiet) == pytest.approx(1, abs=0.05) and not silent.any()
    assert np.std(out - quiet) * 2**15 == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    "name", "b.ogg b.opus b.flac b.m4a b.wav b.aiff b.caf b.mkv b.webm".split()
)
@pytest.mark.slow
def test_surround_channels_keep_their_meaning_there_and_back(ffmpeg, name):
    for hz, layout in ((SIX, "5.1"), ([*SIX, 900, 1000], "7.1")):
        convert(
            "-guess_layout_max",
            0,
            "-i",
            tones("plain.wav", *hz, rate=48000, seconds=0.5),
            "-af",
            f"channelmap=channel_layout={layout}",
            "a.wav",
        )
        copy("a.wav", name)
        copy(name, "c.wav")
        assert pitches(decoded(name, len(hz)), 48000) == pitches(read("c.wav"), 48000) == hz
        assert probe("c.wav")["streams"][0]["channel_layout"] == layout


@pytest.mark.parametrize("name", "b.flac b.wav b.aiff b.caf b.mka b.ogg b.opus b.m4a".split())
def test_a_rare_layout_is_kept_or_filled_out_to_one_that_holds_it(ffmpeg, name):
    convert(
        "-i",
        tones("plain.wav", 300, 400, 60, rate=48000),
        "-af",
        "channelmap=channel_layout=2.1",
        "a.wav",
    )
    notes = copy("a.wav", name)
    made = open_audio(Path(name))
    found = dict(zip(made.form.speakers, pitches(made.read(), 48000), strict=True))
    assert {name: hz for name, hz in found.items() if hz} == {"FL": 300, "FR": 400, "LFE": 60}
    assert bool(notes) == (made.channels > 3)


@pytest.mark.slow
def test_rtsep_stands_in_a_pipe(song):
    noise("a.flac", seconds=0.5)
    command = [sys.executable, "-m", "rtsep", "render", "-", "-o", "-", "--format", "flac"]
    done = subprocess.run(
        command, input=Path("a.flac").read_bytes(), capture_output=True, check=True
    )
    Path("out").write_bytes(done.stdout)
    assert np.array_equal(read("out"), read("a.flac")) and not os.path.exists("-")
    done = subprocess.run(command, input=done.stdout[:9999], capture_output=True)
    assert done.returncode == 1 and not done.stdout and b"cut short" in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_named_pipes_work_and_a_file_may_still_be_called_dash(cli, song):
    os.mkfifo("in"), os.mkfifo("out")
    received = []
    ends = [
        threading.Thread(target=Path("in").write_bytes, args=[song.read_bytes()], daemon=True),
        threading.Thread(target=lambda: received.append(Path("out").read_bytes()), daemon=True),
    ]
    for end in ends:
        end.start()
    assert cli("render", "in", "-o", "out")[0] == 0
    ends[1].join()
    Path("-").write_bytes(received[0])
    assert cli("render", "./-", "-o", "Mr.Big/")[0] == 0
    assert sdr_db(read(song), read("Mr.Big/-.wav")) > 120


def test_a_pipe_takes_only_one_thing(cli, song):
    one_error(cli("split", song, "-o", "-"), "a pipe takes one file")
    one_error(cli("render", song, "-o", "-", "--summary", "-"), "cannot both")


@pytest.mark.parametrize("rate", [8000, 44100])
def test_an_mp3_has_its_length_wherever_its_delay_and_padding_fall(rate):
    for frames in (30, 47, 48, 580, 623, 1105, 1152, 1190, 1199, 1200, 2340):
        soundfile.write("a.wav", np.full(frames, 0.1), rate)
        copy("a.wav", "b.mp3")
        assert heard("b.mp3").shape[1] == frames
