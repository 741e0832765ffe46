import ast
import doctest
import graphlib
import re
import shlex
import subprocess
import sys
import zipfile
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest
import soundfile
import typer.main

import rtsep
from rtsep import cli as commands
from rtsep.store import presets
from tests.cli.test_commands import in_new_process
from tests.support import ROOT, mixture

# A part may import only those before it.
ORDER = (
    "moved dsp errors hush children jit metrics offline store engine media effects plugin control "
    "pedal methods learn batch live cli release __main__"
).split()
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
OTHER_PAGES = [ROOT / "CHANGELOG.md", ROOT / "presets/README.md"]


def test_imports_point_one_way():
    for path in (ROOT / "rtsep").rglob("*.py"):
        part = path.relative_to(ROOT / "rtsep").parts[0].removesuffix(".py")
        for node in (
            ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if part != "__init__" else ()
        ):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rtsep"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert name == "__version__" or ORDER.index(name) <= ORDER.index(part), (
                        path,
                        name,
                    )


def test_no_imports_run_in_circles():
    """Those inside a function, or only for types, count too. A package's own list does not."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "rtsep").rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                names = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph[module] |= names & paths.keys()
    graphlib.TopologicalSorter(graph).prepare()


def test_no_module_reaches_for_another_classs_underscore_names():
    def private(tree):
        """Each use of one, and whether it is on the object's own self."""
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                yield node.attr, ast.unparse(node.value) in ("self", "super()")

    trees = {
        path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "rtsep").rglob("*.py")
    }
    own = {path: {name for name, mine in private(tree) if mine} for path, tree in trees.items()}
    for path, tree in trees.items():
        own[path] |= {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
    ours = set().union(*own.values()) - {*dir(namedtuple("Any", ""))}
    for path, tree in trees.items():
        assert {name for name, _ in private(tree)} & ours <= own[path], path


def test_the_public_names_are_the_promised_ones():
    promised = "Chain Engine InputError Outcome Pieces Separator Stems"
    promised += " render_files separate split_files"
    assert sorted(rtsep.__all__) == promised.split()
    assert all(getattr(rtsep, name).__doc__ for name in rtsep.__all__)


@pytest.mark.parametrize("name", ["Chain", "Engine", "Separator", "separate"])
def test_the_docstrings_examples_work(name):
    found = doctest.DocTestFinder(recurse=False).find(
        getattr(rtsep, name), globs={"np": np, **vars(rtsep), name: getattr(rtsep, name)}
    )
    failed, attempted = doctest.DocTestRunner().run(found[0])
    assert attempted and not failed


def test_only_the_path_and_its_entries_see_the_whole_state():
    for path in (ROOT / "rtsep/dsp").glob("*/**/*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        assert "state" not in {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
        assert "rtsep.dsp.state" not in {getattr(node, "module", "") for node in ast.walk(tree)}


def test_importing_loads_no_device_terminal_or_kernel():
    heavy = "sounddevice rtmidi typer rich textual matplotlib torch numba".split()
    program = f"import sys, rtsep; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


@pytest.mark.parametrize("page", [*PAGES, *OTHER_PAGES], ids=lambda page: page.name)
def test_the_docs_links_lead_to_files_and_headings(page):
    for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists(), link
        headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
        as_anchors = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
        assert anchor in as_anchors, f"{link}#{anchor}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_docs_examples_work(page, request, cli, monkeypatch):
    """Python runs, TOML loads as a preset, and `rtsep` commands run.

    Those that need a device, a cluster or minutes only have their flags and values parsed.
    """
    text, names = page.read_text(encoding="utf-8"), {}
    monkeypatch.setenv("HOME", str(Path.cwd()))
    Path("library").mkdir()
    for name in ("song.wav", "song.flac", "library/a.wav", "library/b.flac"):
        soundfile.write(name, mixture(seconds=1).T, 44100)
    Path("hits.csv").write_text("0.02,kick\n0.6,snare\n")
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if "as_plugin" in code or "rtsep plugin" in code:
            request.getfixturevalue("compiler")
        if language == "python":
            exec(code, names)
        elif language == "toml":
            preset = presets.parse(code, Path("example.toml"))
            if "plugin =" not in code:
                assert rtsep.Separator(preset)(mixture(seconds=0.2), 44100).shape == (2, 8820)
        for line in re.findall(r"^rtsep (.*?)(?:  +#.*| > .*)?$", code, re.M):
            elsewhere = re.search(
                r"^live|^doctor|^learn|^--install|--scheduler|--automation|--allow-plugin", line
            )
            if elsewhere:
                parse(shlex.split(line))
            else:
                status, output = cli(*shlex.split(line))
                assert status == 0, (line, output)


def parse(words):
    group = typer.main.get_command(commands.application(words[0]))
    if words[0] in group.commands:
        group.commands[words[0]].make_context(words[0], words[1:])
    else:
        assert words[0] in {flag for parameter in group.params for flag in parameter.opts}


@pytest.mark.parametrize("line", ["live --speed banana", "live --sped 1", "split"])
def test_parsing_alone_catches_a_wrong_example(line):
    with pytest.raises(Exception) as caught:
        parse(line.split())
    assert caught.value.exit_code == 2  # That of a usage error, in every version of typer.


def test_the_wheel_holds_the_presets_and_the_shim_and_finds_them():
    from hatchling.builders.wheel import WheelBuilder

    with zipfile.ZipFile(
        next(WheelBuilder(str(ROOT)).build(directory="dist", versions=["standard"]))
    ) as wheel:
        wheel.extractall("site")
    assert (
        Path("site/rtsep/plugin/clap/shim.c").exists()
        and Path("site/rtsep/_presets/README.md").exists()
    )
    before = "from rtsep.store import storage; assert 'site' in storage.SHIPPED.parts"
    status, output = in_new_process("presets", before=before, PYTHONPATH="site")
    assert status == 0 and "in-ear" in output and "electronic" in output
