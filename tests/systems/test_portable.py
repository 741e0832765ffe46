"""What rtsep does for other systems, as far as any system can try it."""

import os
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from rtsep.cli import windows
from rtsep.live import network
from rtsep.store import storage


def test_only_stars_and_question_marks_expand_for_windows():
    for name in ("Song L.wav", "Song [Live] 1.wav", "Song [Live] 2.wav"):
        Path(name).touch()
    as_given = ["Song [Live].wav", "$HOME", "%PATH%", "~take.wav", "*.mp3", "-"]
    assert windows.expanded(as_given) == as_given
    assert windows.expanded(["Song [Live] ?.wav"]) == ["Song [Live] 1.wav", "Song [Live] 2.wav"]
    assert windows.expanded(["~"]) == [os.path.expanduser("~")]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_resume_knows_its_summary_as_windows_saves_it(cli, song, encoding):
    flags = ("split", song, "--resume", "--latency", "live", "--summary")
    Path("run.json").write_text(cli(*flags, "-")[1].partition("}\n")[0], encoding, newline="\r\n")
    status, output = cli(*flags, "run.json")
    assert status == 0 and "1 skipped" in output, output


def listening_with(monkeypatch, interfaces):
    """A socket that says it is on every address, on a machine with these interfaces."""
    entries = {
        name: [SimpleNamespace(family=socket.AF_INET, address=address, netmask=mask, ptp=None)]
        for name, (address, mask, _) in interfaces.items()
    }
    states = {name: SimpleNamespace(isup=up) for name, (_, _, up) in interfaces.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: entries)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: states)
    return SimpleNamespace(getsockname=lambda: ("0.0.0.0", 8000))


def test_the_remote_offers_the_local_network_first_and_lists_the_others(monkeypatch):
    interfaces = {
        "lo0": ("127.0.0.1", "255.0.0.0", True),
        "utun3": ("10.8.0.2", "255.255.255.0", True),
        "Office": ("192.168.77.2", "255.255.255.255", True),
        "vEthernet (WSL)": ("192.168.160.1", "255.255.240.0", True),
        "Ethernet": ("192.168.0.9", "255.255.255.0", False),
        "Ethernet 2": ("169.254.3.3", "255.255.0.0", True),
        "Wi-Fi": ("10.0.0.23", "255.255.255.0", True),
    }
    listening = listening_with(monkeypatch, interfaces)
    first, second, *others = network.addresses(listening)
    assert (first, second) == ("10.0.0.23:8000", "169.254.3.3:8000")
    assert sorted(others) == ["10.8.0.2:8000", "192.168.160.1:8000", "192.168.77.2:8000"]
    assert not network.is_cut_off(listening)


def test_a_machine_on_no_network_is_noticed(monkeypatch):
    listening = listening_with(monkeypatch, {"lo0": ("127.0.0.1", "255.0.0.0", True)})
    assert network.addresses(listening) == ["127.0.0.1:8000"] and network.is_cut_off(listening)


@pytest.mark.parametrize("refused", [False, True])
def test_macos_is_asked_to_flush_the_drive_itself(monkeypatch, refused):
    def control(_descriptor, request):
        calls.append(request)
        if refused:
            raise OSError("not supported")

    calls = []
    monkeypatch.setattr(storage, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=control, F_FULLFSYNC="full"))
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("plain"))
    with storage.whole(Path("a")) as draft:
        draft.touch()
    assert calls == ["full"] + ["plain"] * refused
