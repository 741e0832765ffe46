"""Waits on a running host by its own clock, so that a slow machine changes no result."""

from weakref import WeakKeyDictionary

import numpy as np

from bench.rig import wait_for

_unread = WeakKeyDictionary()


def until(host, condition):
    return wait_for(condition)


def play_for(host, seconds):
    end = host.seconds + seconds
    until(host, lambda: host.seconds >= end)


def said(host):
    """The notices that no test has yet looked at."""
    unread = _unread.setdefault(host, [])
    unread += map(str, host.notices.take())
    return unread


def notice(host, words):
    """The next notice that has these words. Those before it are dropped."""
    dropped = []

    def found():
        while unread := said(host):
            if words in (text := unread.pop(0)):
                return text
            dropped.append(text)

    try:
        return until(host, found)
    except TimeoutError:
        raise TimeoutError(f'the host did not say "{words}", but only {dropped}') from None


def from_first_sound(audio):
    return audio[:, np.flatnonzero(audio.any(axis=0))[0] :]


def heard_peak(host, bay, after_s=0.3):
    """The level at the real output, once a change has settled."""
    play_for(host, after_s)
    return round(float(np.abs(bay.heard(8)).max()), 4)


def hung_driver(host, *_):
    """Takes its code, and then says nothing until it is told to stop."""
    while host.recv() != "stop":
        pass
