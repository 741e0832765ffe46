"""The cache of compiled code, on a copy of the package with an engine that compiles at once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

MODULE = """
from rtsep.dsp.base.jit import export, kernel

@kernel
def _step(n):
    return n + 1

@export
def answer(n: int) -> int:
    return _step(n)
"""
PROGRAM = """
import sys
from rtsep.dsp.base import native
print(native.library("rtsep.dsp.small").answer(41), "cold" if "numba" in sys.modules else "warm")
"""


@pytest.fixture
def start(tmp_path):
    shutil.copytree(ROOT / "rtsep", "rtsep", ignore=shutil.ignore_patterns("__pycache__"))
    Path("rtsep/dsp/small.py").write_text(MODULE)
    Path("rtsep/dsp/__pycache__").touch()  # Not even root can write in a folder that is a file.

    def start(before="", **more):
        environment = os.environ | {"PYTHONPATH": ".", "NUMBA_CACHE_DIR": ""}
        environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
        environment |= {"WIN_PD_OVERRIDE_LOCAL_APPDATA": str(tmp_path / "cache")} | more
        command = [sys.executable, "-c", before + PROGRAM]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    return start


def said(process):
    return process.communicate()[0].strip()


@pytest.mark.slow
def test_a_read_only_install_survives_two_first_runs_an_upgrade_and_another_processor(start):
    assert all(said(each).startswith("42") for each in [start(), start()])
    assert said(start(NUMBA_CPU_NAME="generic")) == "42 cold"
    assert said(start()) == said(start(NUMBA_CPU_NAME="generic")) == "42 warm"
    Path("rtsep/dsp/small.py").write_text(MODULE.replace("n + 1", "n + 100"))
    assert said(start()) == "141 cold"


@pytest.mark.slow
def test_a_kill_while_it_is_written_or_damage_later_costs_only_another_compile(start):
    kill = "import os, zipfile; zipfile.ZipFile.writestr = lambda *_: os._exit(9)"
    assert said(start(kill)) == "" and any(Path().rglob("*.part"))
    assert said(start()) == "42 cold"
    (kept,) = Path().rglob("*.zip")
    data = bytearray(kept.read_bytes())
    data[400] ^= 1
    kept.write_bytes(data)
    assert [said(start()), said(start())] == ["42 cold", "42 warm"]


@pytest.mark.slow
def test_with_nowhere_to_keep_it_it_still_runs(start):
    Path("cache").touch()
    assert said(start()) == "42 cold"


@pytest.mark.slow
def test_a_wheels_build_is_used_until_the_source_or_the_processor_changes(start):
    ready_made = """
from rtsep.dsp.base import builds, compiler
import llvmlite.binding as llvm, sys
architecture = llvm.get_process_triple().partition("-")[0].replace("arm64", "aarch64")
name = builds.prebuilt_name("rtsep.dsp.small", sys.platform, architecture, {features})
builds.write(compiler.build("rtsep.dsp.small")._replace(bitcode=b""), builds.PREBUILT / name)
sys.exit()
"""
    said(start(ready_made.format(features=("unheardof",))))
    assert said(start(XDG_CACHE_HOME=str(Path("other").absolute()))) == "42 cold"
    said(start(ready_made.format(features=())))
    assert said(start()) == "42 warm" and not Path("cache").exists()
    assert said(start(NUMBA_CPU_NAME="generic")) == "42 cold"
    Path("rtsep/dsp/small.py").write_text(MODULE.replace("n + 1", "n + 100"))
    assert said(start()) == "141 cold"


@pytest.mark.slow
def test_a_compile_reports_its_progress(start):
    listen = """
import logging
class Printing(logging.Handler):
    def emit(self, record): print(record.done)
logging.getLogger("rtsep.compiling").addHandler(Printing())
logging.getLogger("rtsep.compiling").setLevel(logging.INFO)
"""
    shares = [float(line) for line in said(start(listen)).splitlines()[:-1]]
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1) and 0.75 in shares
