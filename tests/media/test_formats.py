import os
from pathlib import Path

import av
import mediafile
import numpy as np
import pytest
import soundfile

from bench.songs import streamed
from rtsep.media import formats, writing
from rtsep.media.reading import open_audio
from rtsep.metrics import ratio_db, sdr_db
from tests.media.making import convert
from tests.support import mixture, one_error, read

WAVS = "PCM_U8 PCM_16 PCM_24 PCM_32 FLOAT DOUBLE ULAW ALAW IMA_ADPCM MS_ADPCM".split()
KINDS = [
    *(("WAV", subtype, "FILE") for subtype in WAVS),
    ("WAV", "PCM_16", "BIG"),
    *(
        (container, "PCM_24", "FILE")
        for container in ("WAVEX", "RF64", "W64", "AIFF", "CAF", "FLAC")
    ),
    ("OGG", "VORBIS", "FILE"),
    ("OGG", "OPUS", "FILE"),
    ("MP3", "MPEG_LAYER_III", "FILE"),
]


def check_split(cli, path, wanted=None, rate=None):
    assert cli("split", "-o", "out", "--overwrite", "--", path)[0] == 0
    stems = [Path("out", Path(path).stem, f"{name}.wav") for name in ("drums", "harmonic")]
    wanted = read(path) if wanted is None else wanted
    assert soundfile.info(stems[0]).samplerate == (rate or soundfile.info(path).samplerate)
    total = read(stems[0]) + read(stems[1])
    assert total.shape == wanted.shape
    assert np.abs(total - wanted).max() <= 1e-6 * max(1, np.abs(wanted).max())
    return read(stems[0])


@pytest.mark.parametrize(
    ("container", "subtype", "endian"),
    # The quick tests take each container once, and leave WAV's other subtypes to the slow ones.
    [
        pytest.param(*kind, marks=[pytest.mark.slow] * (kind in KINDS[1 : len(WAVS)]))
        for kind in KINDS
    ],
)
def test_every_kind_splits_under_a_wrong_name_and_is_refused_when_cut_short(
    cli, container, subtype, endian
):
    soundfile.write("right", mixture(48000, 2, 4).T, 48000, subtype, endian, container)
    Path("a.RAW").write_bytes(data := Path("right").read_bytes())
    check_split(cli, "a.RAW", read("right"), 48000)
    Path("cut.wav").write_bytes(data[: len(data) * 2 // 3])
    one_error(cli("split", "cut.wav", "-o", "none"), "cut.wav", "cut short")
    assert not [path for path in Path("none").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("rate", "channels", "frames"), [(8000, 1, 1), (44100, 2, 2), (192000, 8, 5), (96000, 6, 70000)]
)
def test_rate_channels_and_length_are_kept_and_nothing_is_rescaled(cli, rate, channels, frames):
    audio = np.random.default_rng(0).normal(0, 2, (channels, frames)).astype("f")
    soundfile.write("a.wav", audio.T, rate, "FLOAT")
    assert np.array_equal(check_split(cli, "a.wav"), streamed(audio, rate, latency="offline"))


@pytest.mark.slow
def test_silence_writes_both_stems_and_a_picture(cli):
    soundfile.write("$a^_{.wav", np.zeros(100), 8000)
    assert cli("split", "$a^_{.wav", "--plot")[0] == 0
    assert not read("stems/$a^_{/drums.wav").any()
    assert Path("stems/$a^_{/stems.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "name", ["-rf.wav", "[red] a b (1).WAV", "鼓 ड्रम 🥁.wav", "a.b.c", "%s{0}*?.wav", "...wav"]
)
def test_any_name_works(cli, song, name):
    name = name.replace("*?", "") if os.name == "nt" else name  # There, no name can hold those.
    song.rename(name)
    status, output = cli("split", "-o", "out", "--", name)
    assert status == 0 and name in output
    assert len([*Path("out").glob("*/*.wav")]) == 2


@pytest.mark.slow
def test_the_public_sample_files_split(cli, shared):
    paths = sorted((shared / "files/audio").iterdir())
    assert len(paths) > 10
    for path in paths:
        check_split(cli, path)


@pytest.mark.parametrize("name", ["a.m4a", "a.aac", "a.wv", "a.wma", "alac.m4a", "a.ac3"])
def test_other_formats_need_no_program_installed(cli, song, ffmpeg, name, monkeypatch):
    convert("-i", song, *["-c:a", "alac"] * name.startswith("alac"), name)
    wanted = np.frombuffer(convert("-i", name, "-f", "f32le", "-"), "<f4").reshape(-1, 2).T
    if name == "a.m4a":  # It states its length, so the encoder's padding is left out.
        wanted = wanted[:, :96000]
    monkeypatch.setenv("PATH", "")
    path = Path(name).rename("-concat:a|b" + name)
    assert cli("render", "-o", "out.wav", "--", path)[0] == 0
    assert sdr_db(wanted, read("out.wav")) > 60


@pytest.mark.parametrize("container", ["wav", "flac", "caf", "au"])
def test_a_stream_of_unknown_length_is_read_to_its_end(cli, song, ffmpeg, container):
    convert("-i", song, "-c:a", "pcm_s16le", "known.wav")
    Path("piped").write_bytes(convert("-i", "known.wav", "-f", container, "-"))
    check_split(cli, "piped", read("known.wav"), 48000)


def test_a_variable_rate_mp3_without_a_header_is_not_cut_off(cli, ffmpeg):
    soundfile.write(
        "a.wav",
        np.append(np.random.default_rng(0).uniform(-0.5, 0.5, 9000), np.zeros(400000)),
        44100,
    )
    convert("-i", "a.wav", "-q:a", "0", "-write_xing", "0", "a.mp3")
    assert cli("render", "a.mp3", "-o", "b.wav")[0] == 0
    assert 409000 <= soundfile.info("b.wav").frames < 413000


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: path.touch(), "empty"),
        (lambda path: None, "no such file"),
        (lambda path: path.write_text("<html>" * 99), "not "),
        (lambda path: soundfile.write(path, np.zeros(0), 8000), "no audio"),
        (lambda path: soundfile.write(path, np.zeros(9), 4000), "8000 to 192000"),
        (lambda path: soundfile.write(path, np.zeros((9, 9)), 8000), "1 to 8 channels"),
    ],
)
def test_an_unusable_file_is_named_with_its_cause(cli, make, words):
    make(Path("bad.wav"))
    one_error(cli("split", "bad.wav"), "bad.wav", words)


def test_samples_that_are_not_numbers_are_reported(cli):
    soundfile.write("a.wav", [0.5, np.nan, np.inf], 8000, "FLOAT")
    assert "2 samples were NaN or infinite" in cli("render", "a.wav", "-o", "b.wav")[1]
    assert read("b.wav").tolist() == [[0.5, 0, 0]]


@pytest.mark.parametrize("extension", formats.FORMATS)
def test_a_render_has_its_length_gain_and_tags_in_every_format(cli, song, extension):
    with soundfile.SoundFile("a.flac", "w", 48000, 2, "PCM_24") as file:
        file.title, file.artist = "Ünï 鼓", "Band"
        file.write(read(song).T)
    assert cli("render", "a.flac", "-o", f"b.{extension.upper()}", "--output-db", "-6")[0] == 0
    out = open_audio(Path(f"b.{extension.upper()}")).read()
    assert out.shape == (2, 96000) and ratio_db(out, read(song)) == pytest.approx(-6, abs=0.3)
    assert sdr_db(read(song) / 2, out) > 12
    with av.open(f"b.{extension.upper()}") as file:
        labels = {
            key.lower(): text for key, text in (file.metadata | file.streams[0].metadata).items()
        }
    assert (labels["title"], labels.get("artist") or labels["author"]) == ("Ünï 鼓", "Band")


@pytest.mark.slow
def test_cover_art_is_skipped_as_audio_and_carried_as_a_tag(cli, song, ffmpeg):
    cli("split", song, "--plot")
    convert("-i", song, "a.m4a")
    tagged, picture = mediafile.MediaFile("a.m4a"), Path("stems/song/stems.png").read_bytes()
    tagged.update(
        {"images": [mediafile.Image(picture)], "albumartist": "Various", "rg_track_gain": -3.0}
    )
    tagged.save()
    assert cli("render", "a.m4a", "-o", "b.flac")[0] == 0
    copied = mediafile.MediaFile("b.flac")
    assert (copied.images[0].data, copied.albumartist, copied.rg_track_gain) == (
        picture,
        "Various",
        None,
    )


def test_integer_stems_sum_exactly_and_clipping_is_reported(cli, song):
    soundfile.write("a.wav", read(song).T, 48000, "PCM_16")
    cli("split", "a.wav", "--bits", "16")
    total = read("stems/a/drums.wav") + read("stems/a/harmonic.wav")
    assert (total != read("a.wav")).mean() < 0.002 and np.abs(total - read("a.wav")).max() <= 2**-15
    status, output = cli("render", "a.wav", "-o", "b.flac", "--output-db", "20")
    assert status == 0 and "were clipped" in output
    assert np.abs(read("b.flac") - np.clip(10 * read("a.wav"), -1, 1)).max() < 1e-5


def test_an_impossible_output_is_refused(cli, song):
    one_error(cli("render", song, "-o", "a.xyz"), "xyz", "wav, aiff")
    one_error(cli("render", song, "-o", "a.flac", "--bits", "float"), "--bits 16 or 24")
    one_error(cli("render", song, "-o", "song.wav/a.wav"), "cannot write")
    one_error(cli("render", song, "-o", "a.wav", "--bitrate", "192"), "lossless")
    one_error(cli("render", song, "-o", "a.mp3", "--bitrate", "fast"), "such as 192")
    one_error(cli("render", song, "-o", "a.m4a", "--bitrate", "192", "--bits", "16"), "Choose one")
    soundfile.write("b.wav", np.zeros((99, 6)), 44100)
    one_error(cli("render", "b.wav", "-o", "a.mp3"), "a.mp3", "6 channels")


def test_an_output_past_4_gb_becomes_rf64():
    with writing.create(Path("a.wav"), 48000, 2, 2**29) as sink:
        sink.write(np.zeros((2, 9), "f"))
    assert soundfile.info("a.wav").format == "RF64"
