"""Files that only look damaged, and `--salvage` for those that are."""

import re
from pathlib import Path

import mutagen
import numpy as np
import pytest
from mutagen import id3

from rtsep.media.reading import open_audio
from tests.media.making import convert, heard, lag, noise
from tests.support import one_error, read

pytestmark = pytest.mark.usefixtures("ffmpeg")
RATE = 44100


@pytest.mark.parametrize(
    "made", ["a.mp3", "-write_xing 0 a.mp3", "a.flac", "a.ogg", "a.aac", "-c:a flac a.mka"]
)
def test_a_hole_is_refused_or_filled_with_silence_and_all_else_stays_in_time(cli, made):
    name = Path(made.split()[-1])
    convert("-i", noise("in.wav", RATE, 8, 1), *made.split())
    whole, data = heard(name)[0], bytearray(name.read_bytes())
    data[len(data) // 4 : len(data) // 4 + 1500] = bytes(1500)
    name.write_bytes(data)
    one_error(cli("render", name, "-o", "b.wav"), "damaged", "--salvage")
    assert not Path("b.wav").exists()

    status, output = cli("render", name, "-o", "b.wav", "--salvage", "--latency", "live")
    start_s, end_s = map(float, re.search(r"lost from ([\d.]+) to ([\d.]+) s", output).groups())
    out = read("b.wav")[0]
    assert status == 0 and 0.5 < start_s < end_s < 3.5
    assert np.allclose(out[: RATE // 2], whole[: RATE // 2], atol=1e-3)
    # AAC's frames differ in size, so the length of a hole in them is an estimate.
    slack = 1024 if name.suffix == ".aac" else 0
    assert abs(lag(whole[6 * RATE : 7 * RATE], out[6 * RATE - 8000 :]) - 8000) <= slack


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3", "a.ogg"])
def test_a_file_that_is_cut_short_is_salvaged_up_to_the_cut(cli, name):
    convert("-i", noise("in.wav", RATE, 4, 1), name)
    whole, data = heard(name), Path(name).read_bytes()
    Path(name).write_bytes(data[: len(data) * 3 // 4])
    status, output = cli("split", name, "--salvage", "--latency", "live")
    both = read("stems/a/drums.wav") + read("stems/a/harmonic.wav")
    assert status == 0 and "salvaged" in output and both.shape[1] > 2 * RATE
    assert np.allclose(both[:, : 2 * RATE], whole[:, : 2 * RATE], atol=1e-3)
    assert "1 skipped" in cli("split", name, "--salvage", "--resume")[1]


def test_a_flac_that_was_cut_without_encoding_is_whole():
    convert("-i", noise("in.wav", RATE, 8), "whole.flac")
    convert("-ss", 2, "-t", 3, "-i", "whole.flac", "-c", "copy", "cut.flac")
    assert open_audio(Path("cut.flac")).read().shape[1] == pytest.approx(3 * RATE, abs=5000)


@pytest.mark.parametrize(("name", "delay"), [("a.mp3", 576), ("a.mp3", 1105), ("a.m4a", 1024)])
def test_itunes_own_tag_gives_the_start_and_the_length(name, delay):
    sound = read(noise("in.wav", RATE, 1, 1))
    convert(
        "-i", "in.wav", *(["-write_xing", 0] if name == "a.mp3" else ["-use_editlist", 0]), name
    )
    padding = -(RATE + delay) % (1152 if name == "a.mp3" else 1024)
    text, tagged = f" 00000000 {delay:08X} {padding:08X} {RATE:016X} 00000000", mutagen.File(name)
    if name == "a.mp3":
        tagged.tags.add(id3.COMM(id3.Encoding.UTF16, "eng", "iTunSMPB", text))
    else:
        tagged["----:com.apple.iTunes:iTunSMPB"] = [text.encode()]
    tagged.save()
    assert heard(name).shape == sound.shape and lag(sound[0], heard(name)[0]) == 0


def test_a_file_of_zeros_is_refused_without_being_read(cli):
    with open("a.flac", "wb") as file:
        file.truncate(1 << 31)
    one_error(cli("split", "a.flac"), "only zeros")
