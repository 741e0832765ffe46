"""Keeps two threads out of one effect, whichever Chains and Separators they reach it through."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from rtsep.errors import InputError


class _Holder(NamedTuple):
    thread: int
    patient: bool


_changed = threading.Condition()
_holders: dict[int, _Holder] = {}


@contextmanager
def taken(effects: Iterable[Any], *, patient: bool) -> Iterator[None]:
    """Hold all of `effects` at once.

    Whole pieces are `patient`, and wait for each other. A stream's chunks neither wait nor are
    waited for, as whatever came between two of them would spoil the stream.
    """
    me, wanted = _Holder(threading.get_ident(), patient), {id(each): each for each in effects}
    with _changed:
        while busy := [key for key in wanted if _holders.get(key, me).thread != me.thread]:
            # A thread that holds something never waits, so no two can wait for each other.
            holding = any(holder.thread == me.thread for holder in _holders.values())
            if holding or not patient or not all(_holders[key].patient for key in busy):
                raise in_use(wanted[busy[0]])
            _changed.wait()
        mine = wanted.keys() - _holders.keys()
        _holders.update(dict.fromkeys(mine, me))
    try:
        yield
    finally:
        with _changed:
            for key in mine:
                del _holders[key]
            _changed.notify_all()


def in_use(effect: Any) -> InputError:
    return InputError(
        f"this {type(effect).__name__} is in use by another thread or Chain, which would mix up "
        "their audio. Make one for each."
    )
