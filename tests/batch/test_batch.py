import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

import rtsep
from bench.rig import wait_for
from rtsep.media import writing
from rtsep.metrics import sdr_db
from tests.support import mixture, one_error, read

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
# A job in a shell's background, as CI may be, would otherwise pass on that it ignores SIGINT.
listening = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)


def files_in(folder):
    return sorted(
        path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file()
    )


@pytest.fixture
def library(song):
    for name in ("a/one.wav", "b/one.wav", "b/One.FLAC", "b/._one.wav", "two.wav"):
        Path("library", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(song, Path("library", name))
    Path("library/broken.mp3").touch()
    Path("library/cover.jpg").touch()
    return Path("library")


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_stops_no_other_and_shows_in_the_status_and_summary(cli, library, jobs):
    status, output = cli(
        "render", library, "-o", "out", "--jobs", jobs, "--summary", "s.json", "--drums-db", 3
    )
    assert status == 1 and "4 done, 0 skipped, 1 failed" in output
    assert files_in("out") == ["a/one.wav", "b/One-FLAC.wav", "b/one-wav.wav", "two.wav"]
    summary = json.loads(Path("s.json").read_text())
    assert (summary["done"], summary["failed"]) == (4, 1)
    assert summary["files"][0]["messages"] == [f"{Path('library/broken.mp3')}: the file is empty."]


def test_namesakes_get_the_same_names_in_any_order(cli, library):
    for order, out in ((1, "x"), (-1, "y")):
        cli(
            "split",
            *["library/a/one.wav", "library/b/one.wav", "library/a/../a/one.wav"][::order],
            "-o",
            out,
        )
        assert sorted(os.listdir(out)) == ["one-a", "one-b"]


def test_resume_redoes_only_what_is_missing_and_never_reads_its_own_output(cli, library):
    cli("split", library, "-o", "library/stems")
    Path("library/stems/two/harmonic.wav").unlink()
    assert (
        "1 done, 3 skipped, 1 failed" in cli("split", library, "-o", "library/stems", "--resume")[1]
    )
    assert len(files_in("library/stems")) == 8


def test_an_input_is_never_overwritten_and_an_output_only_on_request(cli, song):
    before = song.read_bytes()
    os.link(song, "link.wav")
    for name in (song, "link.wav", "."):
        one_error(cli("render", song, "-o", name, "--overwrite"), "is an input")
    one_error(cli("split", song, "--summary", song, "--overwrite"), "is an input")
    Path("a.wav").write_text("precious")
    one_error(cli("render", song, "-o", "a.wav"), "--overwrite")
    assert Path("a.wav").read_text() == "precious" and song.read_bytes() == before
    assert cli("render", song, "-o", "a.wav", "--overwrite")[0] == 0
    assert np.array_equal(read("a.wav"), read(song))


@posix
@pytest.mark.parametrize("extension", ["wav", "flac", "ogg", "mp3"])
def test_a_full_disk_leaves_the_old_output_as_it_was(cli, song, extension):
    import resource

    old = Path("out", f"a.{extension}")
    old.parent.mkdir()
    old.write_text("precious")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (9000, limits[1]))
    try:
        outcome = cli("render", song, "-o", old, "--overwrite")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    one_error(outcome, "cannot write", "too large")
    assert files_in("out") == [old.name] and old.read_text() == "precious"


@posix
@pytest.mark.parametrize(("name", "jobs"), [("SIGKILL", "1"), ("SIGTERM", "1"), ("SIGINT", "2")])
@pytest.mark.slow
def test_a_killed_run_leaves_no_output_and_resumes_clean(cli, song, name, jobs):
    soundfile.write("long.wav", np.tile(mixture(8000, 1, 10)[0], 200), 8000)
    command = [sys.executable, "-m", "rtsep", "split", "long.wav", "-o", "out", "-j", jobs]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=listening
    ) as process:
        wait_for(lambda: len(files_in("out")) == 2, 150)
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.communicate()[1] and process.returncode != 0
    assert all("/." in file for file in files_in("out")) and (
        name == "SIGKILL" or not files_in("out")
    )
    shutil.copy(song, "long.wav")
    assert cli("split", "long.wav", "-o", "out", "--resume")[0] == 0
    assert files_in("out") == ["long/drums.wav", "long/harmonic.wav"]


@pytest.mark.slow
def test_blocks_stay_small_however_long_the_file(cli, monkeypatch):
    soundfile.write("long.wav", np.tile(mixture(48000, 1, 5)[0], 12), 48000)
    sizes, write = [], writing.Sink.write
    monkeypatch.setattr(
        writing.Sink, "write", lambda sink, block: sizes.append(block.size) or write(sink, block)
    )
    cli("render", "long.wav", "-o", "a.wav", "--preset", "dry-drums")
    assert sum(sizes) == 60 * 48000 and max(sizes) <= 2**15


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))],
)
@pytest.mark.slow
def test_any_executor_gives_the_separators_audio(library, song, pool):
    with pool() as executor:
        outcomes = rtsep.render_files(
            library, "out", executor=executor, preset="dry-drums", drums_db=4
        )
    assert [outcome.status for outcome in outcomes] == ["failed"] + ["done"] * 4
    wanted = rtsep.Separator("dry-drums", latency="offline", drums_db=4)(read(song), 48000)
    assert np.allclose(read(outcomes[1].outputs[0]), wanted, atol=1e-6)


@pytest.mark.slow
def test_a_dask_cluster_runs_the_same_job(cli, library, song):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        status, output = cli(
            "split", library, "-o", "out", "--scheduler", cluster.scheduler_address
        )
    assert status == 1 and "4 done, 0 skipped, 1 failed" in output
    here = rtsep.split_files(song, "here")[0].outputs[0]
    assert sdr_db(read(here), read("out/two/drums.wav")) > 90


def test_resume_takes_neither_another_songs_stems_nor_a_users_file_for_its_own(cli, song):
    cli("split", song, "--summary", "s.json")
    assert cli("split", song, "--resume", "--summary", "s.json")[0] == 0
    Path("notes.txt").write_text("precious")
    one_error(cli("split", song, "--resume", "--summary", "notes.txt"), "--overwrite")
    soundfile.write(song, np.zeros(99), 48000)
    one_error(cli("split", song, "--resume"), "made from another file")


def test_an_empty_folder_fails_by_itself_and_clashing_flags_are_refused(cli, song):
    Path("empty").mkdir()
    assert "1 done, 0 skipped, 1 failed" in cli("render", "empty", song, "-o", "Vol. 1")[1]
    assert files_in("Vol. 1") == ["song.wav"]
    one_error(cli("split", ".", "-o", "."), "folder of inputs")
    one_error(cli("split", song, "--resume", "--overwrite"), "Choose one")
    one_error(cli("render", song, "-o", "a.wav", "--format", "mp3"), "is not mp3")
