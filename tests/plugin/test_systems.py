"""What each system asks of a bundle. The macOS ones cannot be run here, so they are taken apart."""

import hashlib
import platform
import plistlib
import struct
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from rtsep.plugin import bundle, formats, macos, targets
from rtsep.store import storage


def load_commands(code):
    at = 32
    for _ in range(struct.unpack_from("<I", code, 16)[0]):
        kind, size = struct.unpack_from("<2I", code, at)
        yield kind, code[at : at + size]
        at += size
    assert at == 32 + struct.unpack_from("<I", code, 20)[0]


def exports(trie, at=0, prefix=""):
    """The names in dyld's export trie."""

    def number():
        nonlocal at
        value, shift = 0, 0
        while True:
            value, shift, at = value | (trie[at] & 127) << shift, shift + 7, at + 1
            if trie[at - 1] < 128:
                return value

    if size := number():
        yield prefix
    at += size + 1
    for _ in range(trie[at - 1]):
        edge = trie[at : trie.index(0, at)].decode()
        at += len(edge) + 1
        yield from exports(trie, number(), prefix + edge)


def verified(code):
    """Checks each page's hash. Returns the identifier, the special hashes and where the code is."""
    commands = list(load_commands(code))
    start, size = struct.unpack_from("<2I", dict(commands)[0x1D], 8)
    link_edit = next(body for _, body in commands if body[8:18] == b"__LINKEDIT")
    mapped, offset, length = struct.unpack_from("<3Q", link_edit, 32)
    assert start + size == len(code) == offset + length and mapped >= length and start % 16 == 0
    magic, _, _, slot, at = struct.unpack_from(">5I", code, start)
    directory = code[start + at :]
    inner, _, version, flags, hashes, name, specials, pages, limit, width, kind, _, bits = (
        struct.unpack_from(">9I4B", directory)
    )
    assert (magic, slot, inner, version, flags & 2, limit, width, kind) == (
        0xFADE0CC0,
        0,
        0xFADE0C02,
        0x20400,
        2,
        start,
        32,
        2,
    )
    found = [directory[hashes + 32 * n :][:32] for n in range(-specials, pages)]
    assert found[specials:] == [
        hashlib.sha256(code[:limit][at : at + (1 << bits)]).digest()
        for at in range(0, limit, 1 << bits)
    ]
    return directory[name : directory.index(0, name)].decode(), found[:specials], directory[64:88]


@pytest.mark.parametrize(
    ("target", "processor"), [("macos-arm64", 0x100000C), ("macos-x64", 0x1000007)]
)
@pytest.mark.parametrize("kind", ["vst3", "clap"])
@pytest.mark.slow
def test_a_macos_bundle_has_its_layout_exports_and_signature(
    cli, target, processor, kind, monkeypatch
):
    # A bundle that an earlier run left in the cache would not be linked again.
    afresh = SimpleNamespace(whole=storage.whole, cache_folder=Path("bundles").absolute)
    monkeypatch.setattr(bundle, "storage", afresh)
    linked, contents = [], macos.contents
    monkeypatch.setattr(
        macos, "contents", lambda *given: linked.append(given[-1]) or contents(*given)
    )
    assert cli("plugin", "--target", target, "--name", "My Kit", "--format", kind)[0] == 0
    folder = Path(f"My Kit.{kind}/Contents")
    files = {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }
    assert sorted(files) == [
        "Info.plist",
        "MacOS/My Kit",
        "PkgInfo",
        "_CodeSignature/CodeResources",
    ]
    info, code = plistlib.loads(files["Info.plist"]), files["MacOS/My Kit"]
    assert (info["CFBundleExecutable"], info["CFBundlePackageType"]) == ("My Kit", "BNDL")
    assert struct.unpack_from("<2I", code) == (0xFEEDFACF, processor)

    commands = list(load_commands(code))
    assert [body[24:].rstrip(b"\0") for kind, body in commands if kind == 0xC] == [
        b"/usr/lib/libSystem.B.dylib"
    ]
    start, size = struct.unpack_from("<2I", dict(commands)[0x80000022], 40)
    names = {name for name in exports(code[start : start + size]) if not name.startswith("__")}
    entries = {
        "vst3": {"_GetPluginFactory", "_bundleEntry", "_bundleExit"},
        "clap": {"_clap_entry"},
    }
    assert names == entries[kind]

    identifier, (seal, _, plist), text_segment = verified(code)
    assert identifier == info["CFBundleIdentifier"]
    assert plist == hashlib.sha256(files["Info.plist"]).digest()
    assert seal == hashlib.sha256(files["_CodeSignature/CodeResources"]).digest()
    if target == "macos-arm64":  # Zig's own signature passes the same checks, and agrees.
        assert verified(linked[0])[2] == text_segment


@pytest.mark.parametrize(
    ("system", "machine", "target", "folder"),
    [
        ("linux", "aarch64", "linux-arm64", ".vst3"),
        ("darwin", "arm64", "macos-arm64", "Library/Audio/Plug-Ins/VST3"),
        ("darwin", "x86_64", "macos-x64", "Library/Audio/Plug-Ins/VST3"),
        ("win32", "AMD64", "windows-x64", "Common/VST3"),
    ],
)
def test_each_machine_knows_its_target_and_its_folder(
    system, machine, target, folder, monkeypatch, tmp_path
):
    Path("Common").mkdir()
    for name, place in {
        "HOME": "",
        "USERPROFILE": "",
        "COMMONPROGRAMFILES": "Common",
        "LOCALAPPDATA": "Local",
    }.items():
        monkeypatch.setenv(name, str(tmp_path / place))
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(sys, "platform", system)
        elsewhere.setattr(platform, "machine", lambda: machine)
        own = targets.named(None)
        usual = formats.plugin_folder(formats.VST3, own)
        monkeypatch.setenv("COMMONPROGRAMFILES", str(tmp_path / "out of reach"))
        unprivileged = formats.plugin_folder(formats.VST3, own)
    assert (own.name, usual) == (target, tmp_path / folder)
    assert unprivileged == (tmp_path / "Local/Programs/Common/VST3" if system == "win32" else usual)
