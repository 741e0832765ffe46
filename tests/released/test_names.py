"""Programs keep working: no name, argument or flag of any release goes."""

import inspect

import pytest
import typer.main

import rtsep
from rtsep import cli as commands
from rtsep.dsp.knobs import KNOBS
from rtsep.store import dictionaries, presets
from tests.released.frozen import RELEASES
from tests.support import ROOT

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)


def test_each_name_takes_its_arguments(release):
    """In the list, `name=` is a keyword-only argument."""
    for name, arguments in release.names["python"].items():
        found = rtsep
        for part in name.split("."):
            found = getattr(found, part)
        if words := arguments.split():
            signature = inspect.signature(found)
            positional = [word for word in words if word.isidentifier()]
            keywords = {word[:-1]: None for word in words if word.endswith("=")}
            assert list(signature.parameters)[: len(positional)] == positional, name
            assert keywords.keys() <= signature.parameters.keys(), name
            signature.bind(*positional, **keywords, **{"any": 0} if "**" in words[-1] else {})


def test_each_command_has_its_flags(release):
    for name, released in release.names["commands"].items():
        command = typer.main.get_command(commands.application(name)).commands[name]
        flags = {flag for each in command.params for flag in each.opts + each.secondary_opts}
        assert set(released.split()) <= flags, name


def test_the_knobs_presets_and_dictionaries_are_all_still_there(release):
    knobs = [(knob.name, [knob.low, knob.high, knob.default]) for knob in KNOBS.values()]
    assert knobs[: len(release.names["knobs"])] == list(release.names["knobs"].items())
    assert set(release.names["presets"]) <= presets.available().keys()
    assert set(release.names["dictionaries"]) <= set(dictionaries.names())


def test_main_has_a_later_version_and_the_changelog_has_both(release):
    def number(version):
        return [int(part) for part in version.split(".")]

    assert number(rtsep.__version__) > number(release.version)
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    assert f"## {release.version}\n" in changelog and f"## {rtsep.__version__}\n" in changelog
