"""Builds a .vst3 bundle into the cache, and from there installs or loads it."""

import hashlib
import re
from pathlib import Path
from typing import Any

from rtsep.dsp.knobs import KNOBS
from rtsep.effects import library
from rtsep.errors import InputError
from rtsep.plugin import header, kernels, linking, macos, targets
from rtsep.plugin.targets import Target
from rtsep.store import storage
from rtsep.store.dictionaries import Dictionary

_HERE = Path(__file__).parent


def instance(dictionary: Dictionary, latency: str, knobs: dict[str, float]) -> Any:
    """A loaded plugin. The knobs are set afterwards, so that one build serves them all."""
    target = targets.named(None).only_here()
    defaults = {name: knob.default for name, knob in KNOBS.items()}
    bundle = build("rtsep", dictionary, latency, defaults, target)
    # On Windows pedalboard wants the library, and not the folder around it.
    path = binary(bundle, target) if target.system == "windows" else bundle
    plugin: Any = library.pedalboard().load_plugin(str(path))
    for parameter, name in zip(plugin._parameters, KNOBS, strict=False):
        parameter.raw_value = header.position(name, knobs[name])
    plugin.reset()  # Loading runs audio through it, after which a stream would not be aligned.
    return plugin


def build(
    name: str,
    dictionary: Dictionary,
    latency: str,
    knobs: dict[str, float],
    target: Target,
    compiler: list[str] | None = None,
) -> Path:
    """The bundle in the cache, built now if it is not there."""
    if not re.fullmatch(r"\w[\w .+-]{0,39}", name, re.ASCII):
        raise InputError(
            f'"{name}" cannot name a plugin. Give --name up to 40 plain letters, digits or spaces.'
        )
    files = {path.name: path.read_bytes() for path in sorted(_HERE.glob("*.[ch]"))}
    files["build.h"] = header.text(name, dictionary, latency, knobs, target)
    made_by = (target, compiler, [kernels.digest(target, each) for each in target.instructions])
    tools = [path.read_bytes() for path in sorted(_HERE.glob("*.py"))]
    key = hashlib.sha256(b"".join([repr(made_by).encode(), *tools, *files.values()]))
    bundle = storage.cache_folder() / key.hexdigest()[:16] / f"{name}.vst3"
    if not binary(bundle, target).exists():
        compiler = compiler or linking.compiler(target)
        files |= {
            f"{each.name}.o": kernels.object_code(target, each) for each in target.instructions
        }
        linked = linking.link(compiler, target, files)
        is_macos = target.system == "macos"
        _write(
            bundle,
            macos.contents(name, linked) if is_macos else {target.binary.format(name): linked},
            target,
        )
    return bundle


def install(bundle: Path, target: Target, folder: Path) -> Path:
    """A DAW that has the old one loaded keeps it, as each file is replaced and not rewritten."""
    contents = bundle / "Contents"
    files = [path for path in contents.rglob("[!.]*") if path.is_file()]
    _write(
        folder / bundle.name,
        {path.relative_to(contents).as_posix(): path.read_bytes() for path in files},
        target,
    )
    return folder / bundle.name


def binary(bundle: Path, target: Target) -> Path:
    return bundle / "Contents" / target.binary.format(bundle.stem)


def _write(bundle: Path, contents: dict[str, bytes], target: Target) -> None:
    """The binary comes last, so that a bundle which has one is whole."""
    paths = {bundle / "Contents" / name: data for name, data in contents.items()}
    for path in sorted(paths, key=lambda path: path == binary(bundle, target)):
        with storage.whole(path, sweep=False) as draft:
            draft.write_bytes(paths[path])
            if path == binary(bundle, target):
                draft.chmod(0o755)
