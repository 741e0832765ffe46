"""Builds a plugin into the cache, and from there installs or loads it."""

import hashlib
import re
from pathlib import Path
from typing import Any

from rtsep.dsp.knobs import KNOBS
from rtsep.effects import library
from rtsep.errors import InputError
from rtsep.plugin import header, kernels, linking, macos, targets, turtle
from rtsep.plugin.formats import FORMATS, LV2, VST3, Format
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
    kind: Format = VST3,
) -> Path:
    """The bundle, or the one file, in the cache, built now if it is not there."""
    if not re.fullmatch(r"\w[\w .+-]{0,39}", name, re.ASCII):
        raise InputError(
            f'"{name}" cannot name a plugin. Give --name up to 40 plain letters, digits or spaces.'
        )
    sources = sorted([*_HERE.glob("*.h"), *_HERE.glob(f"{kind.name}/*.[ch]")])
    files = {path.name: path.read_bytes() for path in sources}
    files["build.h"] = header.text(name, dictionary, latency, knobs, target)
    made_by = (target, compiler, [kernels.digest(target, each) for each in target.instructions])
    tools = [path.read_bytes() for path in sorted(_HERE.glob("*.py"))]
    key = hashlib.sha256(b"".join([repr(made_by).encode(), *tools, *files.values()]))
    bundle = storage.cache_folder() / key.hexdigest()[:16] / f"{name}.{kind.name}"
    if not binary(bundle, target).exists():
        compiler = compiler or linking.compiler(target)
        files |= {
            f"{each.name}.o": kernels.object_code(target, each) for each in target.instructions
        }
        linked = linking.link(compiler, target, files)
        contents = {kind.binary(name, target): linked}
        if target.system == "macos":
            signed = macos.contents(name, kind.name, linked)
            contents = {Path(bundle.name, "Contents", file): data for file, data in signed.items()}
        if kind is LV2:
            described = turtle.files(name, binary(bundle, target).name, knobs)
            contents |= {Path(bundle.name, file): data for file, data in described.items()}
        _write(bundle, contents, target)
    return bundle


def install(bundle: Path, target: Target, folder: Path) -> Path:
    """A DAW that has the old one loaded keeps it, as each file is replaced and not rewritten."""
    files = [path for path in (bundle, *bundle.rglob("[!.]*")) if path.is_file()]
    contents = {path.relative_to(bundle.parent): path.read_bytes() for path in files}
    _write(folder / bundle.name, contents, target)
    return folder / bundle.name


def binary(bundle: Path, target: Target) -> Path:
    return bundle.parent / FORMATS[bundle.suffix[1:]].binary(bundle.stem, target)


def _write(bundle: Path, contents: dict[Path, bytes], target: Target) -> None:
    """contents: by paths from the bundle's folder. The binary comes last, to mark it as whole."""
    paths = {bundle.parent / name: data for name, data in contents.items()}
    for path in sorted(paths, key=lambda path: path == binary(bundle, target)):
        with storage.whole(path, sweep=False) as draft:
            draft.write_bytes(paths[path])
            if path == binary(bundle, target):
                draft.chmod(0o755)
